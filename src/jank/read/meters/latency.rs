//! Android's `dumpsys SurfaceFlinger --latency LAYER`.

use std::io::BufRead;
use std::time::Duration;

use super::dumps::{Dumps, Keyed, note_gaps};
use super::presents::{Present, Presents};
use crate::jank::read::context::{Context, check_held};
use crate::jank::read::detect::HeldFrames;
use crate::jank::read::error::{ReadError, unusable};
use crate::jank::read::lines::Lines;
use crate::record::FrameRecord;
use crate::time::Timestamp;

pub(in crate::jank::read) const NO_FRAMES: &str = "this dump of SurfaceFlinger has no frames; take \
    the layer's exact name from `adb shell dumpsys SurfaceFlinger --list`, and run `adb shell \
    dumpsys SurfaceFlinger --latency \"'NAME'\"` while it draws";
/// A dump has 127 rows, of which the newest may be pending.
const CAPACITY: usize = 124;
/// A fence that has not yet signalled.
const PENDING: u64 = i64::MAX as u64;

/// The whole numbers on a line, if it has up to three and nothing else.
fn numbers(line: &[u8]) -> Option<Vec<u64>> {
    let parts = str::from_utf8(line)
        .ok()?
        .split([' ', '\t', ',', ';', '|', '"']);
    let numbers = parts.filter(|part| !part.is_empty()).take(4);
    let numbers: Vec<u64> = numbers
        .map(|part| part.parse().ok())
        .collect::<Option<_>>()?;
    (numbers.len() <= 3).then_some(numbers)
}

/// The period that a dump's first line states.
pub(in crate::jank::read) fn period(line: &[u8]) -> Option<Duration> {
    match *numbers(line)? {
        [nanos @ 1_000_000..=1_000_000_000] => Some(Duration::from_nanos(nanos)),
        _ => None,
    }
}

/// Whether a line that follows `period` is a row.
pub(in crate::jank::read) fn is_row(line: &[u8], period: Option<Duration>) -> bool {
    let is_time = |nanos: &u64| period.is_some() || *nanos >= 1_000_000_000;
    numbers(line).is_some_and(|row| row.len() == 3 && row.iter().all(is_time))
}

struct Row {
    queued: Timestamp,
    presented: Timestamp,
    ready: u64,
    /// In ns, or 0 if none is stated.
    period: u32,
}

impl Keyed for Row {
    fn key(&self) -> Timestamp {
        self.presented
    }
}

pub(in crate::jank::read) struct Latency {
    rows: std::vec::IntoIter<Row>,
    gaps: Vec<Timestamp>,
    source: usize,
    last_queued: Timestamp,
    presents: Presents,
}

/// `lines` is at the first row.
pub(in crate::jank::read) fn read(
    mut lines: Lines<impl BufRead>,
    mut stated: Option<Duration>,
    context: &mut Context,
) -> Result<Latency, ReadError> {
    if stated.is_some() {
        context.warn_of_unused_period();
    }
    let (mut dumps, mut held) = (Dumps::default(), 0);
    loop {
        let is_last = !lines.has_line_end();
        match numbers(lines.text()).as_deref() {
            Some(&[_, 0 | PENDING.., _] | []) => {}
            // A time that has lost a digit is a tenth of what it was.
            Some(&[_, presented, ready]) if is_last && ready < presented / 5 => {
                context.is_cut_short = true;
            }
            Some(&[queued, presented, ready]) => {
                let queued = if (1..PENDING).contains(&queued) {
                    queued
                } else {
                    presented
                };
                held += usize::from(dumps.add(Row {
                    queued: Timestamp::from_nanos(queued),
                    presented: Timestamp::from_nanos(presented),
                    ready,
                    period: stated.map_or(0, |period| period.as_nanos() as u32),
                }));
                check_held(held).map_err(|problem| lines.error(problem))?;
            }
            Some(_) if is_last => context.is_cut_short = true,
            Some(_) if period(lines.text()).is_some() => {
                stated = period(lines.text());
                dumps.begin_dump();
            }
            // Each appended dump may begin with a warning.
            None if !lines.text()[0].is_ascii_digit() => {}
            _ => return Err(lines.broken("it is neither a period nor three times in whole ns")),
        }
        if !lines.advance()? {
            break;
        }
    }
    context.is_cut_short |= lines.is_truncated();
    let (rows, gaps) = dumps.merge(CAPACITY);
    let source = context
        .source("SurfaceFlinger")?
        .filter(|_| !rows.is_empty());
    let source = source.ok_or_else(|| context.no_frames(NO_FRAMES))?;
    let note = "The dump has neither the frames' starts nor the frames that were dropped.";
    context.notes.push(note.into());
    note_gaps(context, gaps.len() as u64);
    Ok(Latency {
        rows: rows.into_iter(),
        gaps,
        source,
        last_queued: Timestamp::ZERO,
        presents: Presents::default(),
    })
}

impl HeldFrames for Latency {
    fn next(&mut self, context: &mut Context) -> Result<Option<FrameRecord>, ReadError> {
        loop {
            if let frame @ Some(_) = self.presents.pop() {
                return Ok(frame);
            }
            let Some(row) = self.rows.next() else {
                return Ok(None);
            };
            // An app may put any time of its own there, and the order of the presents is certain.
            self.last_queued = row.queued.min(row.presented).max(self.last_queued);
            let present = Present {
                queued: self.last_queued,
                gpu_done: (1..PENDING)
                    .contains(&row.ready)
                    .then(|| Timestamp::from_nanos(row.ready)),
                presented: Some(row.presented),
                period: (row.period > 0).then(|| Duration::from_nanos(row.period.into())),
                follows_gap: self.gaps.binary_search(&row.presented).is_ok(),
                ..Present::default()
            };
            self.presents
                .add(self.source, present, context)
                .map_err(unusable)?;
            if self.rows.len() == 0 {
                self.presents.finish(context);
            }
        }
    }
}
