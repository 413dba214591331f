//! How one figure changed.

use super::statistics::Samples;
use super::{CONFIDENCE, THRESHOLD, assumed};
use crate::jank::Report;
use crate::jank::figures::{Figure, Kind};
use crate::jank::text::millis;

/// How one figure changed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// The figure's name, with its unit: `janky_percent`, `frame_time_p95_ms` and so on.
    pub figure: &'static str,
    /// Its mean over the old runs. For a percentile that is the geometric mean.
    pub old: f64,
    /// Its mean over the new runs.
    pub new: f64,
    /// The largest difference that runs of the same code are expected to show: how far the interval
    /// reaches from the change towards zero.
    pub noise: f64,
    /// The range that the true value of `new` less `old` lies in. With several runs it is the 99%
    /// confidence interval.
    pub interval: (f64, f64),
    /// If it has not regressed, but the noise could hide a change that matters: about how many runs
    /// a side would tell.
    pub runs_needed: Option<u32>,
    pub(in crate::jank) unit: &'static str,
    pub(in crate::jank) more_is_better: bool,
    /// The least change that counts.
    least: f64,
}

impl Change {
    /// Unless a run cannot tell the figure. `threshold` is in percent.
    pub(super) fn new(
        figure: &Figure,
        old: &[Report],
        new: &[Report],
        threshold: f64,
    ) -> Option<Self> {
        let values = |runs: &[Report]| {
            runs.iter()
                .map(|it| figure.of(it))
                .collect::<Option<Vec<_>>>()
        };
        let (before, after) = (values(old)?, values(new)?);
        let samples = match (old, new, figure.kind) {
            ([old], [new], kind) => Samples::assumed(
                [before[0], after[0]],
                assumed::noise(kind, before[0], old, new),
            ),
            (.., Kind::Percentile(..)) => Samples::of_ratios(&before, &after),
            _ => Samples::new(&before, &after),
        };
        let ([before, after], interval) = (samples.means(), samples.interval(CONFIDENCE));
        let mut change = Self {
            figure: figure.name,
            old: before,
            new: after,
            noise: match after - before {
                difference @ 0.0.. => difference - interval.0,
                difference => interval.1 - difference,
            },
            interval,
            runs_needed: None,
            unit: figure.unit,
            more_is_better: figure.more_is_better(),
            least: before * threshold / 100.0,
        };
        let resolution = resolution(figure.kind, &old[0]);
        let (matters, worst);
        if let ([_], [_]) = (old, new) {
            // Assumed noise would leave every figure in doubt, so only one that looks worse is.
            let percent = if threshold > 0.0 {
                threshold
            } else {
                THRESHOLD
            };
            (matters, worst) = (
                (before * percent / 100.0).max(resolution),
                change.worsening(),
            );
        } else {
            change.least = change.least.max(resolution);
            (matters, worst) = (
                change.least,
                if change.more_is_better {
                    -interval.0
                } else {
                    interval.1
                },
            );
        }
        if worst > matters && !change.regressed() {
            // Enough to confirm the change if it matters, or else to rule out one that does.
            let wanted = match change.worsening() {
                worse if worse > matters => worse,
                worse => (matters - worse).max(matters / 2.0),
            };
            change.runs_needed = Some(samples.runs_for(wanted, CONFIDENCE));
        }
        Some(change)
    }

    /// Whether it got worse by more than the noise, and by more than the threshold.
    pub fn regressed(&self) -> bool {
        self.worsening() > self.noise.max(self.least)
    }

    /// Whether it got better by more than the noise, and by more than the threshold.
    pub fn improved(&self) -> bool {
        -self.worsening() > self.noise.max(self.least)
    }

    fn worsening(&self) -> f64 {
        let sign = if self.more_is_better { -1.0 } else { 1.0 };
        (self.new - self.old) * sign
    }
}

/// A share of nothing is nothing, so a count must also change in most runs, and a time by 1 µs.
fn resolution(kind: Kind, run: &Report) -> f64 {
    match kind {
        Kind::Count(_) => 0.75 * 100.0 / run.frames as f64,
        Kind::Stall => millis(run.period),
        Kind::Rate | Kind::Low | Kind::Percentile(..) => 0.001,
    }
}
