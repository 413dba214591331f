//! What changed between two runs, and whether it is more than noise.

use std::collections::HashSet;
use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use super::distribution::Distribution;
use super::text::{Ms, Plain, millis};
use super::usual::key;
use super::{Cause, ClockKind, Culprit, Report, json};
use crate::record::{Location, Site};

/// A simulated run repeats exactly, so only this share of a figure is put down to rounding.
const SIMULATED_NOISE: f64 = 0.01;
/// The share by which a machine's speed drifts from one run to the next.
const DRIFT: f64 = 0.2;

/// How one figure changed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// The figure's name, with its unit: `janky_percent`, `frame_time_p95_ms` and so on.
    pub figure: &'static str,
    /// Its value in the old run.
    pub old: f64,
    /// Its value in the new run.
    pub new: f64,
    /// The largest difference that two runs of the same code are expected to show.
    pub noise: f64,
    more_is_better: bool,
}

impl Change {
    /// Whether it got worse by more than the noise.
    pub fn regressed(&self) -> bool {
        self.worsening() > self.noise
    }

    /// Whether it got better by more than the noise.
    pub fn improved(&self) -> bool {
        -self.worsening() > self.noise
    }

    fn worsening(&self) -> f64 {
        let sign = if self.more_is_better { -1.0 } else { 1.0 };
        (self.new - self.old) * sign
    }
}

/// What changed between two runs. It displays as a table.
///
/// Frames that the machine made late ([`Cause::Preempted`], [`Cause::Display`]) are left out of
/// the counts of jank.
///
/// ```
/// use frameloop::jank::{Comparison, Report};
///
/// fn check(before: &Report, after: &Report) {
///     let comparison = Comparison::new(before, after);
///     assert!(!comparison.regressed(), "{comparison}");
/// }
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// Each figure, in both runs.
    pub changes: Vec<Change>,
    /// The call sites that make frames late only in the new run. A labelled site is known by its
    /// file and label, so it is not new for having moved.
    pub new_sites: Vec<Culprit>,
    /// The call sites that made frames late only in the old run.
    pub gone_sites: Vec<Culprit>,
    /// The lines that make frames late only in the new run. A line is not new for having moved
    /// within its function, if it still calls the same code.
    pub new_lines: Vec<Culprit>,
    /// The lines that made frames late only in the old run.
    pub gone_lines: Vec<Culprit>,
    /// The ways in which the runs were not made alike.
    pub caveats: Vec<String>,
    stopped_drawing: bool,
}

impl Comparison {
    /// Compares two reports.
    pub fn new(old: &Report, new: &Report) -> Self {
        let both_drew = old.frames > 0 && new.frames > 0;
        Self {
            changes: if both_drew {
                changes(old, new)
            } else {
                Vec::new()
            },
            new_sites: only_in(new, old),
            gone_sites: only_in(old, new),
            new_lines: lines_only_in(new, old),
            gone_lines: lines_only_in(old, new),
            caveats: caveats(old, new),
            stopped_drawing: new.frames == 0,
        }
    }

    /// Whether any figure got worse by more than the noise, or the new run drew nothing.
    pub fn regressed(&self) -> bool {
        self.stopped_drawing || self.changes.iter().any(Change::regressed)
    }

    /// Writes the comparison as one JSON object.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        json::write_comparison(self, out)
    }
}

fn changes(old: &Report, new: &Report) -> Vec<Change> {
    let exact = [old, new]
        .iter()
        .all(|r| r.run.clock == ClockKind::Simulated);
    let change = |figure, value: &dyn Fn(&Report) -> f64, noise: f64| Change {
        figure,
        old: value(old),
        new: value(new),
        noise: if exact {
            value(old) * SIMULATED_NOISE
        } else {
            noise
        },
        more_is_better: figure == "fps",
    };
    // Late frames are taken to come at random, so a sum's variance is the sum of its squares.
    // The noise is two standard deviations of the difference.
    let per_hundred = |figure, sum: fn(&Report) -> u64, squares: fn(&Report) -> f64| {
        let variance = |report: &Report| squares(report) / (report.frames as f64).powi(2);
        let noise = 200.0 * (variance(old) + variance(new)).sqrt();
        change(figure, &|r| sum(r) as f64 * 100.0 / r.frames as f64, noise)
    };
    let percentile = |figure, times: fn(&Report) -> &Distribution, percent, floor: f64| {
        let value = |report: &Report| millis(times(report).percentile(percent));
        let sampling = |report| millis(times(report).uncertainty(percent));
        let noise = sampling(old).hypot(sampling(new)) + value(old) * DRIFT;
        change(figure, &value, noise.max(floor))
    };
    let period = millis(old.period);
    let stall = |report: &Report| millis(report.evidence.longest_stall);
    // Vsyncs that the machine took lower the frame rate too.
    let taken = |r: &Report| {
        let missed = r.missed_vsyncs.saturating_sub(r.evidence.missed_vsyncs) as f64;
        missed / (missed + r.frames as f64)
    };
    vec![
        change(
            "fps",
            &|r| r.fps,
            old.fps * (0.05 + taken(old).max(taken(new))),
        ),
        per_hundred(
            "janky_percent",
            |r| r.evidence.janky,
            |r| r.evidence.janky as f64,
        ),
        per_hundred(
            "missed_vsyncs_per_100_frames",
            |r| r.evidence.missed_vsyncs,
            |r| r.evidence.missed_vsyncs_squared,
        ),
        change(
            "longest_stall_ms",
            &stall,
            (period * 2.5).max(stall(old) / 2.0),
        ),
        percentile(
            "frame_time_p50_ms",
            |r| &r.evidence.frame_time,
            50,
            period / 32.0,
        ),
        percentile(
            "frame_time_p95_ms",
            |r| &r.evidence.frame_time,
            95,
            period / 4.0,
        ),
        percentile("latency_p50_ms", |r| &r.evidence.latency, 50, period / 2.0),
        percentile("latency_p95_ms", |r| &r.evidence.latency, 95, period),
    ]
}

fn only_in(report: &Report, other: &Report) -> Vec<Culprit> {
    fn place(site: &Site) -> Place<'_> {
        (site.file(), site.label().ok_or(site.line()))
    }
    type Place<'a> = (&'a str, Result<&'a str, u32>);
    fn identity(culprit: &Culprit) -> (Cause, [Option<Place<'_>>; 2]) {
        let sites = [&culprit.site, &culprit.span].map(|site| site.as_ref().map(place));
        (culprit.cause, sites)
    }
    let known: HashSet<_> = other.sites.iter().map(identity).collect();
    let unknown = |culprit: &&Culprit| !known.contains(&identity(culprit));
    report.sites.iter().filter(unknown).cloned().collect()
}

fn lines_only_in(report: &Report, other: &Report) -> Vec<Culprit> {
    fn identities(culprit: &Culprit) -> impl Iterator<Item = u64> {
        culprit.code.iter().flat_map(|code| {
            let callee = code.callee.as_ref().map(Location::short_name);
            [Ok(code.location.line()), Err(callee)].map(|it| key((code.location.identity(), it)))
        })
    }
    let known: HashSet<_> = other.lines.iter().flat_map(identities).collect();
    let unknown = |culprit: &&Culprit| !identities(culprit).any(|it| known.contains(&it));
    report.lines.iter().filter(unknown).cloned().collect()
}

fn caveats(old: &Report, new: &Report) -> Vec<String> {
    let mut caveats = Vec::new();
    let (old_timing, new_timing) = (old.run.timing(), new.run.timing());
    if old_timing != new_timing {
        caveats.push(format!(
            "the clocks differ: {old_timing}, then {new_timing}"
        ));
    }
    if old.run.title != new.run.title {
        let (old, new) = (Plain(&old.run.title), Plain(&new.run.title));
        caveats.push(format!("the titles differ: \"{old}\", then \"{new}\""));
    }
    if old.run.around_late.or(new.run.around_late).is_some() {
        caveats.push("a recording has only the frames around its late ones".into());
    }
    if old.frames == 0 || new.frames == 0 {
        let which = if new.frames == 0 { "new" } else { "old" };
        caveats.push(format!("the {which} run drew no frames"));
    } else if old.period.abs_diff(new.period) > old.period / 100 {
        caveats.push(format!(
            "the periods differ: {}, then {}",
            Ms(old.period),
            Ms(new.period)
        ));
    }
    caveats
}

impl Display for Comparison {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{:<28} {:>9} {:>9} {:>9} {:>8}",
            "", "old", "new", "change", "noise"
        )?;
        for change in &self.changes {
            let Change {
                figure,
                old,
                new,
                noise,
                ..
            } = change;
            write!(
                f,
                "{figure:<28} {old:>9.2} {new:>9.2} {:>+9.2} {noise:>8.2}",
                new - old
            )?;
            match (change.regressed(), change.improved()) {
                (true, _) => writeln!(f, "  worse")?,
                (_, true) => writeln!(f, "  better")?,
                _ => writeln!(f)?,
            }
        }
        let lists = [
            ("New call sites", &self.new_sites),
            ("Call sites no longer blamed", &self.gone_sites),
            ("New lines", &self.new_lines),
            ("Lines no longer blamed", &self.gone_lines),
        ];
        for (title, sites) in lists.iter().filter(|(_, sites)| !sites.is_empty()) {
            writeln!(f, "\n{title}")?;
            for site in *sites {
                writeln!(f, "  {site}")?;
            }
        }
        writeln!(f)?;
        for caveat in &self.caveats {
            writeln!(f, "Note: {caveat}.")?;
        }
        let finding = if self.regressed() { "A" } else { "No" };
        writeln!(f, "{finding} regression beyond the noise.")
    }
}
