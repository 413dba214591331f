//! The times of one frame, and what an app remembers from one frame to the next.

use std::time::Duration;

use crate::record::FramePlan;
use crate::time::Timestamp;

/// The times of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame {
    time: Timestamp,
    deadline: Timestamp,
    present: Timestamp,
    period: Duration,
    skipped: u32,
}

impl Frame {
    /// When the frame was due to begin, moved on by any periods that were skipped. It is later in
    /// each frame than in the one before.
    pub fn time(&self) -> Timestamp {
        self.time
    }

    /// When the frame must be finished, to be shown at its present time.
    pub fn deadline(&self) -> Timestamp {
        self.deadline
    }

    /// When the frame is expected on screen. Animate by this: it rises in whole periods, whereas
    /// [`time`](Self::time) shifts as the pacing adapts.
    pub fn present_time(&self) -> Timestamp {
        self.present
    }

    /// The display's refresh period.
    pub fn period(&self) -> Duration {
        self.period
    }

    /// How many whole periods late the frame began. Those frames are not made up for.
    pub fn skipped(&self) -> u32 {
        self.skipped
    }

    /// The same frame, on a display that shows it `periods` later, and not before `previous`.
    pub(super) fn shown_later(self, periods: u32, previous: Timestamp) -> Self {
        let present = (self.present + self.period * periods).max(just_after(previous));
        Self { present, ..self }
    }
}

/// A wake-up that is planned for one vsync.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tick {
    /// When to wake.
    pub(crate) due: Timestamp,
    /// When to be done.
    pub(crate) deadline: Timestamp,
    /// The vsync.
    pub(crate) present: Timestamp,
    pub(crate) period: Duration,
}

impl Tick {
    /// How many whole periods after it was due `now` is.
    pub(crate) fn periods_late(&self, now: Timestamp) -> u32 {
        let periods = (now - self.due).as_nanos() / self.period.as_nanos();
        u32::try_from(periods).unwrap_or(u32::MAX)
    }

    /// The same wake-up for a later vsync.
    pub(crate) fn later_by(self, periods: u32) -> Self {
        let shift = self.period.saturating_mul(periods);
        Self {
            due: self.due + shift,
            deadline: self.deadline + shift,
            present: self.present + shift,
            period: self.period,
        }
    }

    pub(crate) fn plan(self, requested: Option<Timestamp>, divisor: u32) -> FramePlan {
        FramePlan {
            requested,
            due: self.due,
            deadline: self.deadline,
            expected_present: self.present,
            period: self.period,
            divisor,
        }
    }
}

/// An app's request for one frame. The times are of its previous frame, or zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    pub(crate) divisor: u32,
    pub(crate) due: Timestamp,
    pub(crate) finished: Timestamp,
    pub(crate) present: Timestamp,
}

/// Turns an app's ticks into frames whose times rise, and its frames into the next request.
#[derive(Debug)]
pub(crate) struct Cadence {
    request: Request,
    last_time: Timestamp,
    last_end: Timestamp,
}

impl Default for Cadence {
    fn default() -> Self {
        Self {
            request: Request {
                divisor: 1,
                due: Timestamp::ZERO,
                finished: Timestamp::ZERO,
                present: Timestamp::ZERO,
            },
            last_time: Timestamp::ZERO,
            last_end: Timestamp::ZERO,
        }
    }
}

impl Cadence {
    pub(super) const MAX_DIVISOR: u32 = 1000;

    pub(crate) fn set_divisor(&mut self, divisor: u32) {
        self.request.divisor = divisor.clamp(1, Self::MAX_DIVISOR);
    }

    pub(crate) fn request(&self) -> Request {
        self.request
    }

    pub(crate) fn begin(&mut self, tick: Tick, now: Timestamp) -> Frame {
        let skipped = tick.periods_late(now);
        let current = tick.later_by(skipped);
        let aim = current.later_by(u32::from(current.deadline < now));
        self.request.due = tick.due.min(now);
        self.request.finished = now;
        self.request.present = aim.present.max(just_after(self.request.present));
        self.last_time = current.due.min(now).max(just_after(self.last_time));
        Frame {
            time: self.last_time,
            deadline: aim.deadline,
            present: self.request.present,
            period: tick.period,
            skipped,
        }
    }

    /// The frame as its commit phase sees it. After two periods or more its time is brought up to
    /// the last but one, so that an animation which starts there does not begin with a jump.
    pub(crate) fn commit(&mut self, frame: Frame, now: Timestamp) -> Frame {
        let periods = (now - frame.time).as_nanos() / frame.period.as_nanos();
        let behind = u32::try_from(periods.saturating_sub(1)).unwrap_or(u32::MAX);
        self.last_time = frame.time + frame.period.saturating_mul(behind);
        Frame {
            time: self.last_time,
            ..frame
        }
    }

    pub(crate) fn end(&mut self, now: Timestamp) {
        (self.request.finished, self.last_end) = (now, now);
    }

    /// When the last frame ended, even during the next.
    #[cfg_attr(not(feature = "raw-window-handle-0_6"), allow(dead_code))]
    pub(crate) fn last_end(&self) -> Timestamp {
        self.last_end
    }
}

fn just_after(time: Timestamp) -> Timestamp {
    time + Duration::from_nanos(1)
}
