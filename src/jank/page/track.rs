//! The little that the timeline keeps of every frame of a source.

use std::time::Duration;

use crate::jank::{Outcome, Verdict, measures};
use crate::record::FrameRecord;
use crate::time::Timestamp;

/// Durations are in µs. The two that may be unknown are 0 then, and otherwise at least 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    /// Never before that of the point before it.
    pub(super) start: Timestamp,
    pub(super) frame_time: u32,
    pub(super) interval: u32,
    pub(super) lost: u32,
    pub(super) outcome: Outcome,
    pub(super) dropped: bool,
}

impl Point {
    /// The height of its bar. A late frame's is at least the time lost.
    pub(super) fn height(&self, by_interval: bool) -> u32 {
        self.lost.max(if by_interval {
            self.interval
        } else {
            self.frame_time
        })
    }
}

#[derive(Debug, Default)]
pub(super) struct Track {
    pub(super) points: Vec<Point>,
    /// The index and the frame's number of each point whose number does not follow the last.
    pub(super) numbering: Vec<(usize, u64)>,
    next_frame: Option<u64>,
    /// Whether its frames are judged by their intervals, so that the bars should show those.
    pub(super) by_interval: bool,
}

impl Track {
    /// Returns the point's index.
    pub(super) fn add(&mut self, frame: &FrameRecord, verdict: &Verdict) -> usize {
        let micros = |time: Duration| u32::try_from(time.as_micros()).unwrap_or(u32::MAX);
        let known = |time: Option<Duration>| time.map_or(0, |time| micros(time).max(1));
        let index = self.points.len();
        if self.next_frame.replace(verdict.frame.wrapping_add(1)) != Some(verdict.frame) {
            self.numbering.push((index, verdict.frame));
        }
        self.by_interval = frame.inferred.schedule;
        let earliest = self
            .points
            .last()
            .map_or(Timestamp::ZERO, |last| last.start);
        self.points.push(Point {
            start: frame.due.min(frame.woke).max(earliest),
            frame_time: known(measures::frame_time(frame)),
            interval: known(verdict.interval),
            lost: micros(verdict.lost),
            outcome: verdict.outcome,
            dropped: frame.dropped,
        });
        index
    }
}

/// The time from the first start of some tracks, which are not empty, to their last.
pub(super) fn extent<'a>(tracks: impl Iterator<Item = &'a Track> + Clone) -> (Timestamp, Duration) {
    let first = tracks
        .clone()
        .filter_map(|it| Some(it.points.first()?.start))
        .min();
    let last = tracks.filter_map(|it| Some(it.points.last()?.start)).max();
    let first = first.unwrap_or_default();
    (first, last.unwrap_or_default() - first)
}
