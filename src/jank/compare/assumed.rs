//! The noise to expect between two single runs, which have none to measure.

use crate::jank::figures::Kind;
use crate::jank::text::millis;
use crate::jank::{ClockKind, Report};

/// A simulated run repeats exactly, so only this share of a figure is put down to rounding.
const SIMULATED_NOISE: f64 = 0.01;
/// The share by which a machine's speed drifts from one run to the next.
const DRIFT: f64 = 0.2;

fn are_on(clock: ClockKind, runs: [&Report; 2]) -> bool {
    runs.iter().all(|report| report.run.clock == clock)
}

/// The share of any time that may differ between two runs of equal code.
pub(super) fn drift(old: &Report, new: &Report) -> f64 {
    match are_on(ClockKind::Simulated, [old, new]) {
        true => SIMULATED_NOISE,
        false => DRIFT,
    }
}

/// `value` is the figure's in the old run.
pub(super) fn noise(kind: Kind, value: f64, old: &Report, new: &Report) -> f64 {
    if are_on(ClockKind::Simulated, [old, new]) {
        return value * SIMULATED_NOISE;
    }
    let period = millis(old.period);
    match kind {
        Kind::Rate => {
            // Vsyncs that the machine took lower the frame rate too.
            let taken = |it: &Report| {
                let missed = it.missed_vsyncs.saturating_sub(it.evidence.missed_vsyncs) as f64;
                missed / (missed + it.frames as f64)
            };
            value * (0.05 + taken(old).max(taken(new)))
        }
        Kind::Low => value * DRIFT * 2.0,
        Kind::Count(sums) => {
            // Late frames are taken to come at random, so a sum's variance is the sum of its
            // squares. On the cpu clock few do, so the one-sided 95% limit is enough.
            let variance = |it: &Report| sums(it).1 / (it.frames as f64).powi(2);
            let deviations = if are_on(ClockKind::Cpu, [old, new]) {
                1.645
            } else {
                2.0
            };
            100.0 * deviations * (variance(old) + variance(new)).sqrt()
        }
        Kind::Stall => (period * 2.5).max(value / 2.0),
        Kind::Percentile(times, percent, periods) => {
            let sampling = |it| millis(times(it).uncertainty(percent));
            (sampling(old).hypot(sampling(new)) + value * DRIFT).max(period * periods)
        }
    }
}
