//! Makes records of frames that have no schedule, and gives each the pace of its neighbours.

use std::collections::VecDeque;
use std::time::Duration;

use super::median;
use crate::jank::judge::PAUSE;
use crate::jank::read::context::Context;
use crate::jank::read::period::SIXTY_HERTZ;
use crate::jank::text::{Count, Ms};
use crate::record::FrameRecord;
use crate::time::Timestamp;

/// A frame's neighbours are this many intervals before it, and as many after.
const NEIGHBOURS: usize = 10;
/// A source holds back no more frames than this, however many of them are dropped.
const MAX_PENDING: usize = 128;

/// One frame that a program handed over.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Present {
    pub(super) started: Option<Timestamp>,
    pub(super) queued: Timestamp,
    pub(super) gpu_done: Option<Timestamp>,
    pub(super) presented: Option<Timestamp>,
    pub(super) input: Option<Timestamp>,
    pub(super) dropped: bool,
    /// The program asked to be shown at every this many vsyncs, or 0 if it did not ask.
    pub(super) sync_interval: u32,
    /// The display's period, if the file states it.
    pub(super) period: Option<Duration>,
    /// Frames before it are missing from the file.
    pub(super) follows_gap: bool,
}

impl Present {
    /// When it changed the screen, as nearly as the file tells.
    fn shown(&self) -> Option<Timestamp> {
        (!self.dropped).then(|| self.presented.unwrap_or(self.queued))
    }
}

#[derive(Default)]
pub(super) struct Presents {
    sources: Vec<Source>,
    ready: VecDeque<FrameRecord>,
    counts: Counts,
}

#[derive(Default)]
struct Counts {
    frames: u64,
    without_period: u64,
    without_display: u64,
    below_rate: u64,
    long_gaps: u64,
}

#[derive(Default)]
struct Source {
    /// Frames that wait for their later neighbours, in the order that they were handed over.
    pending: VecDeque<Present>,
    pending_shown: usize,
    earlier_intervals: VecDeque<Duration>,
    last_queued: Timestamp,
    last_shown: Option<Timestamp>,
    number: u64,
    usual: Option<Duration>,
}

impl Presents {
    /// Rows that are a little out of order are put in order. The error is for one that is further.
    pub(super) fn add(
        &mut self,
        number: usize,
        present: Present,
        context: &Context,
    ) -> Result<(), &'static str> {
        if self.sources.len() <= number {
            self.sources.resize_with(number + 1, Source::default);
        }
        let source = &mut self.sources[number];
        if present.queued < source.last_queued {
            return Err(
                "its time is earlier than that of the rows before it; keep the rows in \
                        the order of the capture, and each capture in a file of its own",
            );
        }
        let place = source
            .pending
            .partition_point(|it| it.queued <= present.queued);
        source.pending.insert(place, present);
        source.pending_shown += usize::from(!present.dropped);
        while source.pending_shown > NEIGHBOURS + 1 || source.pending.len() > MAX_PENDING {
            self.ready
                .extend(source.release(number, context, &mut self.counts));
        }
        Ok(())
    }

    pub(super) fn pop(&mut self) -> Option<FrameRecord> {
        self.ready.pop_front()
    }

    /// Releases the last frames, and notes what the file could not tell. Returns whether it had any.
    pub(super) fn finish(&mut self, context: &mut Context) -> bool {
        for (number, source) in self.sources.iter_mut().enumerate() {
            while let Some(frame) = source.release(number, context, &mut self.counts) {
                self.ready.push_back(frame);
            }
        }
        let counts = &self.counts;
        context.notes.push(match context.period {
            _ if counts.without_period > 0 => "The file has no period or deadlines. They are \
                inferred: each frame is judged against the median interval of its neighbours, which \
                stands for the period. So a rate that is low but steady passes; --refresh HZ holds \
                the frames to a display's rate."
                .into(),
            Some(period) => format!(
                "The file has no deadlines. They are inferred: each frame is due a period ({}) after \
                 the one before.",
                Ms(period)
            ),
            None => "The file has no deadlines. They are inferred: each frame is due as many \
                periods after the one before as its neighbours take."
                .into(),
        });
        if counts.without_display > 0 {
            let note = "The file does not say when frames reached the screen, or which did not. \
                Intervals are between the times that they were handed over.";
            context.notes.push(note.into());
        }
        let why = "came at a steady fraction of the display's rate, which is taken as intended";
        context.note_count("In all,", Count(counts.below_rate, "frame"), why);
        let lead = "The file cannot tell a pause from a stall, so";
        let why = "of over 250 ms had to be counted in every figure";
        context.note_count(lead, Count(counts.long_gaps, "gap"), why);
        counts.frames > 0
    }
}

impl Source {
    fn release(
        &mut self,
        number: usize,
        context: &Context,
        counts: &mut Counts,
    ) -> Option<FrameRecord> {
        let present = self.pending.pop_front()?;
        self.pending_shown -= usize::from(!present.dropped);
        self.last_queued = present.queued;
        if present.follows_gap {
            (self.last_shown, self.number) = (None, self.number + 1);
        }
        let interval = present
            .shown()
            .zip(self.last_shown)
            .map(|(now, last)| now - last);
        let usual = match self.usual {
            Some(usual) if present.dropped => usual,
            _ => (self.median_interval(present.shown()).or(interval)).unwrap_or(SIXTY_HERTZ),
        };
        self.usual = Some(usual);
        let (period, divisor) = match (present.period, context.period) {
            (Some(period), _) => (period, usual.div_duration_f64(period).round() as u32),
            (None, Some(period)) => (period, present.sync_interval),
            (None, None) => (usual.max(Duration::from_micros(1)), 1),
        };
        let turn = period.saturating_mul(divisor.max(1));
        let expected = match (present.shown(), self.last_shown) {
            (Some(_), Some(last)) => last + turn,
            (shown, _) => shown.unwrap_or(present.queued),
        };
        let started = present
            .started
            .unwrap_or(present.queued)
            .min(present.queued);
        let mut frame =
            FrameRecord::new(context.name(number), self.number, period, started, expected);
        frame.divisor = divisor.max(1);
        (frame.queued, frame.ended) = (Some(present.queued), present.queued);
        (frame.gpu_done, frame.input) = (present.gpu_done, present.input);
        frame.dropped = present.dropped;
        frame.presented = present.shown();
        frame.present_measured = present.presented.is_some();
        if present.dropped {
            // Its replacement's time, if that has come; else its own, from which nothing follows.
            let next = self.pending.iter().find_map(|it| it.presented);
            frame.presented = Some(next.unwrap_or(frame.finished()));
            frame.present_measured = next.is_some();
        }
        if present.started.is_none() {
            // A compositor may stamp a buffer as queued after it has shown it.
            frame.due = started.min(frame.presented.unwrap_or(started));
            frame.woke = frame.due;
        }
        let inferred = &mut frame.inferred;
        (inferred.deadline, inferred.schedule) = (true, true);
        inferred.period = present.period.or(context.period).is_none();
        inferred.start = present.started.is_none();
        inferred.present = !frame.present_measured;

        counts.frames += 1;
        counts.without_period += u64::from(inferred.period);
        counts.without_display += u64::from(!present.dropped && present.presented.is_none());
        counts.below_rate += u64::from(present.period.is_some() && divisor > 1);
        counts.long_gaps += u64::from(interval > Some(PAUSE));
        self.number += 1;
        self.last_shown = present.shown().or(self.last_shown);
        self.earlier_intervals.extend(interval);
        if self.earlier_intervals.len() > NEIGHBOURS {
            self.earlier_intervals.pop_front();
        }
        Some(frame)
    }

    /// The median of the intervals around a frame that was shown at `shown`.
    fn median_interval(&self, mut shown: Option<Timestamp>) -> Option<Duration> {
        let later = self.pending.iter().filter_map(|present| {
            let (now, before) = (present.shown()?, shown.replace(present.shown()?)?);
            (!present.follows_gap).then(|| now - before)
        });
        let intervals = self.earlier_intervals.iter().copied();
        let mut all = [Duration::ZERO; NEIGHBOURS * 2];
        let filled = all.iter_mut().zip(intervals.chain(later.take(NEIGHBOURS)));
        let count = filled.map(|(slot, interval)| *slot = interval).count();
        median(&mut all[..count])
    }
}
