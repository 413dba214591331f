//! A source's frames, thinned to as many columns as a chart can show.

use std::time::Duration;

use crate::jank::{Outcome, Verdict};
use crate::record::FrameRecord;

const MAX_COLUMNS: usize = 600;

/// The frame that stands for a column: the worst in it.
#[derive(Debug)]
pub(super) struct Column {
    pub(super) verdict: Verdict,
    pub(super) frame_time: Duration,
}

impl Column {
    fn absorb(&mut self, other: Self) {
        let badness = |column: &Self| {
            let verdict = &column.verdict;
            (
                verdict.lost,
                verdict.outcome != Outcome::OnTime,
                column.frame_time,
            )
        };
        if badness(&other) > badness(self) {
            *self = other;
        }
    }
}

#[derive(Debug)]
pub(super) struct Timeline {
    pub(super) columns: Vec<Column>,
    pub(super) frames_per_column: u64,
    pub(super) first_frame: u64,
    pub(super) last_frame: u64,
    frames: u64,
}

impl Timeline {
    pub(super) fn starting_at(frame: u64) -> Self {
        Self {
            columns: Vec::new(),
            frames_per_column: 1,
            first_frame: frame,
            last_frame: frame,
            frames: 0,
        }
    }

    pub(super) fn add(&mut self, frame: &FrameRecord, verdict: Verdict) {
        if self.frames == self.frames_per_column * MAX_COLUMNS as u64 {
            self.halve();
        }
        self.last_frame = verdict.frame;
        let column = Column {
            verdict,
            frame_time: frame.frame_time(),
        };
        match self
            .columns
            .get_mut((self.frames / self.frames_per_column) as usize)
        {
            Some(last) => last.absorb(column),
            None => self.columns.push(column),
        }
        self.frames += 1;
    }

    fn halve(&mut self) {
        let mut columns = std::mem::take(&mut self.columns).into_iter();
        while let (Some(mut left), Some(right)) = (columns.next(), columns.next()) {
            left.absorb(right);
            self.columns.push(left);
        }
        self.frames_per_column *= 2;
    }
}
