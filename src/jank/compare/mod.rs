//! What changed between two sets of runs, and whether it is more than noise.

mod assumed;
mod change;
mod culprits;
mod growth;
mod statistics;
mod text;

use std::io::{self, Write};

pub use self::change::Change;
pub use self::growth::Growth;
use super::figures::FIGURES;
use super::text::{Ms, Plain};
use super::{Culprit, Report, json};

/// The least change that matters, in percent, unless the user says otherwise.
const THRESHOLD: f64 = 5.0;
/// The confidence of each figure's interval, in percent. It is high since any figure can fail.
pub(super) const CONFIDENCE: f64 = 99.0;

/// What changed between two runs, or two sets of runs. It displays as a table.
///
/// Frames that the machine made late ([`Preempted`](super::Cause::Preempted) and
/// [`Display`](super::Cause::Display)) are left out of the counts of jank.
///
/// ```
/// use frameloop::jank::{Comparison, Report};
///
/// fn check(before: &[Report], after: &[Report]) {
///     let comparison = Comparison::of_runs(before, after, None);
///     assert!(!comparison.regressed(), "{comparison}");
/// }
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// Each figure that both sides have.
    pub changes: Vec<Change>,
    /// The call sites that make frames late only in the new runs. A labelled site is known by its
    /// file and label, so it is not new for having moved.
    pub new_sites: Vec<Culprit>,
    /// The call sites that made frames late only in the old runs.
    pub gone_sites: Vec<Culprit>,
    /// The lines that make frames late only in the new runs. A line is not new for having moved
    /// within its function, if it still calls the same code.
    pub new_lines: Vec<Culprit>,
    /// The lines that made frames late only in the old runs.
    pub gone_lines: Vec<Culprit>,
    /// The lines, spans and call sites that take more of a frame than they did, late or not. There
    /// are up to 10 of each, with the greatest growth first.
    pub grew: Vec<Growth>,
    /// The ways in which the runs were not made alike.
    pub caveats: Vec<String>,
    /// The number of old runs, and of new ones.
    pub runs: (usize, usize),
    /// The least change that counts, in percent of the old value.
    pub threshold: f64,
    pub(super) title: String,
    /// Why no figure can be trusted.
    pub(super) flaw: Option<String>,
}

impl Comparison {
    /// Compares two reports, with the noise that such runs usually have.
    pub fn new(old: &Report, new: &Report) -> Self {
        Self::of_runs(std::slice::from_ref(old), std::slice::from_ref(new), None)
    }

    /// Compares two sets of runs. If either has several, the noise is measured from them.
    ///
    /// A change of under `threshold` percent does not count, however certain it is. By default that
    /// is 5 with several runs, and 0 with one a side.
    pub fn of_runs(old: &[Report], new: &[Report], threshold: Option<f64>) -> Self {
        let is_measured = old.len() > 1 || new.len() > 1;
        let threshold = threshold.filter(|percent| *percent >= 0.0);
        let threshold = threshold.unwrap_or(if is_measured { THRESHOLD } else { 0.0 });
        let have_drawn = |runs: &[Report]| !runs.is_empty() && runs.iter().all(|it| it.frames > 0);
        let (mut changes, mut grew) = (Vec::new(), Vec::new());
        if have_drawn(old) && have_drawn(new) {
            changes.extend(
                FIGURES
                    .iter()
                    .filter_map(|it| Change::new(it, old, new, threshold)),
            );
            grew = growth::find(old, new, threshold);
        }
        Self {
            changes,
            new_sites: culprits::sites_only_in(new, old),
            gone_sites: culprits::sites_only_in(old, new),
            new_lines: culprits::lines_only_in(new, old),
            gone_lines: culprits::lines_only_in(old, new),
            grew,
            caveats: caveats(old, new),
            runs: (old.len(), new.len()),
            threshold,
            title: new
                .first()
                .map(|it| it.run.title.clone())
                .unwrap_or_default(),
            flaw: flaw(old, new),
        }
    }

    /// Whether any figure got worse by more than the noise and the threshold. It is also true if a
    /// new run showed no frame, or any run has [invalid](Report::invalid) records.
    pub fn regressed(&self) -> bool {
        self.flaw.is_some() || self.changes.iter().any(Change::regressed)
    }

    /// If nothing has regressed, but the noise could hide a change that matters: about how many
    /// runs a side would tell.
    pub fn runs_needed(&self) -> Option<u32> {
        let needed = self.changes.iter().filter_map(|change| change.runs_needed);
        needed.max().filter(|_| !self.regressed())
    }

    /// Writes the comparison as one JSON object.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        json::write_comparison(self, out)
    }

    pub(super) fn is_measured(&self) -> bool {
        self.runs.0 > 1 || self.runs.1 > 1
    }
}

fn flaw(old: &[Report], new: &[Report]) -> Option<String> {
    if old.is_empty() || new.is_empty() {
        return Some("one side has no runs".into());
    }
    let in_new = new.iter().find_map(Report::flaw);
    let in_old = old
        .iter()
        .filter(|it| it.invalid > 0)
        .find_map(Report::flaw);
    (in_new.map(|flaw| format!("in a new run, {flaw}")))
        .or(in_old.map(|flaw| format!("in an old run, {flaw}")))
}

fn caveats(old: &[Report], new: &[Report]) -> Vec<String> {
    let mut caveats = Vec::new();
    let all = || old.iter().chain(new);
    let Some(first) = all().next() else {
        return caveats;
    };
    if let Some(other) = all().find(|it| it.run.timing() != first.run.timing()) {
        let (old, new) = (first.run.timing(), other.run.timing());
        caveats.push(format!("the clocks differ: {old}, then {new}"));
    }
    if let Some(other) = all().find(|it| it.run.title != first.run.title) {
        let (old, new) = (Plain(&first.run.title), Plain(&other.run.title));
        caveats.push(format!("the titles differ: \"{old}\", then \"{new}\""));
    }
    if all().any(|it| it.run.around_late.is_some()) {
        caveats.push("a recording has only the frames around its late ones".into());
    }
    let differs = |it: &&Report| first.period.abs_diff(it.period) > first.period / 100;
    if all().any(|it| it.frames == 0) {
        let which = if new.iter().any(|it| it.frames == 0) {
            "new"
        } else {
            "old"
        };
        caveats.push(format!("the {which} run drew no frames"));
    } else if all().any(Report::lacks_period) {
        caveats
            .push("a file has no period, so jank is inferred from each frame's neighbours".into());
    } else if let Some(other) = all().find(differs) {
        let (old, new) = (Ms(first.period), Ms(other.period));
        caveats.push(format!("the periods differ: {old}, then {new}"));
    }
    if all().any(|it| it.sources.len() > 1 && !it.inferred.is_empty()) {
        caveats
            .push("a capture has several sources, which are added up; --source picks one".into());
    }
    caveats
}
