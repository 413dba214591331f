//! The lines, spans and call sites that take more of a frame than they did.

use std::collections::BTreeMap;
use std::fmt;

use super::assumed;
use super::statistics::Samples;
use crate::jank::text::millis;
use crate::jank::{Part, Report};

const ROWS_OF_EACH: usize = 10;
/// Growth does not fail a comparison, so it needs less certainty than a figure does.
const CONFIDENCE: f64 = 95.0;
/// Growth by less than this share of the old frame time, or this many ms, is not listed.
const LEAST_SHARE: f64 = 0.01;
const LEAST_MS: f64 = 0.005;
/// The most ms that one sample of a stack stands for.
const SAMPLE_MS: f64 = 4.0;

/// A line, a span or a call site that takes more of a frame than it did. It displays as a row.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Growth {
    /// What kind of code it is.
    pub part: Part,
    /// Its name in the new runs, made safe to print.
    pub name: String,
    /// Its mean time in a frame of the old runs, in ms.
    pub old_ms: f64,
    /// The same in the new runs.
    pub new_ms: f64,
}

impl Growth {
    /// The old time, the new time and the change.
    pub(in crate::jank) fn cells(&self) -> [String; 3] {
        let (old, new) = (self.old_ms, self.new_ms);
        [
            format!("{old:.3}"),
            format!("{new:.3}"),
            format!("{:+.3}", new - old),
        ]
    }
}

impl fmt::Display for Growth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([old, new, change], part) = (self.cells(), self.part.name());
        write!(f, "{change:>8} ({old} to {new})  {part} {}", self.name)
    }
}

/// One part, over the runs of a side.
struct Row {
    name: String,
    place: Option<(u64, u32)>,
    /// Its ms a frame, in each run.
    times: Vec<f64>,
}

type Rows = BTreeMap<(Part, u64), Row>;

fn rows(runs: &[Report]) -> Rows {
    let mut rows = Rows::new();
    for (index, report) in runs.iter().enumerate() {
        for (key, cost) in report.evidence.costs.parts() {
            let row = rows.entry(key).or_insert_with(|| Row {
                name: cost.name,
                place: cost.place,
                times: vec![0.0; runs.len()],
            });
            row.times[index] = millis(cost.time) / report.frames as f64;
        }
    }
    rows
}

/// Gives the old rows the keys of the new ones that they have moved to. In each file, the sites
/// that only one side has are paired in order.
fn follow_moves(old: &mut Rows, new: &Rows) {
    let unmatched = |rows: &Rows, others: &Rows| {
        let mut files = BTreeMap::<u64, BTreeMap<u32, _>>::new();
        for (key, row) in rows.iter().filter(|(key, _)| !others.contains_key(key)) {
            if let Some((file, line)) = row.place {
                files.entry(file).or_default().insert(line, *key);
            }
        }
        files
    };
    let arrived = unmatched(new, old);
    for (file, left) in unmatched(old, new) {
        let arrived = arrived.get(&file).into_iter().flat_map(BTreeMap::values);
        for (from, to) in left.values().zip(arrived) {
            let row = old.remove(from);
            old.extend(row.map(|row| (*to, row)));
        }
    }
}

/// Both sides have runs, and each run has frames. `threshold` is in percent.
pub(super) fn find(old: &[Report], new: &[Report], threshold: f64) -> Vec<Growth> {
    let (mut before, after) = (rows(old), rows(new));
    follow_moves(&mut before, &after);
    // With stacks off on the old side, every line would seem to have grown from nothing.
    let was_sampled = before.keys().any(|(part, _)| *part == Part::Line);
    let least = (millis(old[0].frame_time.p50) * LEAST_SHARE).max(LEAST_MS);
    let absent = vec![0.0; old.len()];
    let grown = after.into_iter().filter_map(|(key @ (part, _), row)| {
        let samples = Samples::new(before.get(&key).map_or(&absent, |it| &it.times), &row.times);
        let [old_ms, new_ms] = samples.means();
        let noise = match (old, new) {
            ([old], [new]) => {
                let variance = old_ms / old.frames as f64 + new_ms / new.frames as f64;
                let sampling = if part == Part::Line {
                    (variance * SAMPLE_MS).sqrt()
                } else {
                    0.0
                };
                old_ms * assumed::drift(old, new) + 2.0 * sampling
            }
            _ => new_ms - old_ms - samples.interval(CONFIDENCE).0,
        };
        let has_grown = new_ms - old_ms > noise.max(least).max(old_ms * threshold / 100.0);
        (has_grown && (was_sampled || part != Part::Line)).then_some(Growth {
            part,
            name: row.name,
            old_ms,
            new_ms,
        })
    });
    let mut grown = Vec::from_iter(grown);
    grown.sort_by(|a, b| (b.new_ms - b.old_ms).total_cmp(&(a.new_ms - a.old_ms)));
    let mut counts = BTreeMap::new();
    grown.retain(|it| *counts.entry(it.part).and_modify(|n| *n += 1).or_insert(1) <= ROWS_OF_EACH);
    grown
}
