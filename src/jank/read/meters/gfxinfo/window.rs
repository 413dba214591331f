//! Makes records of one window's rows.

use std::time::Duration;

use super::row::Row;
use crate::jank::read::context::Context;
use crate::jank::read::meters::dumps::Dumps;
use crate::jank::read::period::{Periods, SIXTY_HERTZ};
use crate::record::{FrameRecord, StatedVerdict};
use crate::time::Timestamp;

/// The rows of a table that is full.
const CAPACITY: usize = 120;

pub(super) struct Window {
    source: usize,
    rows: std::vec::IntoIter<Row>,
    /// The times before which frames may be lost, the latest first.
    gaps: Vec<Timestamp>,
    periods: Periods,
    pub(super) flagged: u64,
    number: u64,
    /// From deadline to screen, for the latest frame that was in time and has both.
    latency: Option<Duration>,
}

impl Window {
    pub(super) fn new(source: usize, dumps: Dumps<Row>) -> Self {
        let (mut rows, mut gaps) = dumps.merge(CAPACITY);
        let (periods, all) = (Periods::infer(rows.iter().map(|row| row.due)), rows.len());
        rows.retain(|row| row.counts);
        gaps.reverse();
        Self {
            source,
            flagged: (all - rows.len()) as u64,
            rows: rows.into_iter(),
            gaps,
            periods,
            number: 0,
            latency: None,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.rows.len() == 0
    }

    pub(super) fn gaps(&self) -> u64 {
        self.gaps.len() as u64
    }

    pub(super) fn lacks_deadlines(&self) -> bool {
        let lacks = |row: &Row| row.period == 0 || row.deadline.after(row.due).is_none();
        self.rows.as_slice().iter().any(lacks)
    }

    pub(super) fn next(&mut self, context: &Context) -> Option<FrameRecord> {
        let row = self.rows.next()?;
        let due = row.due;
        while self.gaps.pop_if(|gap| *gap <= due).is_some() {
            self.number += 1;
        }
        let stated_period = (row.period > 0).then(|| Duration::from_nanos(row.period.into()));
        let known_period = stated_period.or(context.period);
        let period = known_period.or(self.periods.at(due)).unwrap_or(SIXTY_HERTZ);
        let stated_deadline = row.deadline.after(due);
        let deadline = stated_deadline.unwrap_or(due + period);

        let mut frame = FrameRecord::new(context.name(self.source), self.number, period, due, due);
        self.number += 1;
        let [input, animation, traversal] = row.phases.map(|phase| phase.after(due));
        (frame.phases, frame.woke) = ([input, animation, traversal, None], input.unwrap_or(due));
        frame.queued = row.queued.after(due);
        frame.ended = frame.queued.unwrap_or(due);
        (frame.gpu_done, frame.input) = (row.gpu_done.after(due), row.input.after(due));
        frame.buffer_wait = Duration::from_nanos(row.buffer_wait.into());
        frame.presented = row.presented.after(due);
        frame.present_measured = frame.presented.is_some();

        let is_late = frame.gpu_done.unwrap_or(frame.ended) >= deadline;
        if let Some(presented) = frame.presented.filter(|_| !is_late) {
            self.latency = Some(presented - deadline);
        }
        frame.deadline = deadline;
        frame.expected_present = deadline + self.latency.unwrap_or(period);
        frame.stated = stated_deadline.map(|_| match is_late {
            true => StatedVerdict::AppLate,
            false => StatedVerdict::OnTime,
        });
        frame.inferred.period = known_period.is_none();
        frame.inferred.deadline = stated_deadline.is_none();
        frame.inferred.present = !frame.present_measured;
        frame.inferred.interval = true;
        Some(frame)
    }
}
