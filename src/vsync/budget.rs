//! The deadlines of a loop that keeps its own pace.

use std::time::Duration;

use crate::record::FrameRecord;
use crate::time::Timestamp;

/// Such a loop's place in the refresh cycle is not known, so each frame has one interval from when
/// its work began, and an eighth of a period for jitter. What a frame takes of that eighth is
/// carried to the next, so a loop that is always a little too slow does not pass.
#[derive(Debug, Default)]
pub(crate) struct Budget {
    debt: Duration,
}

impl Budget {
    /// The most that one frame may take.
    pub(crate) fn most(period: Duration, divisor: u32) -> Duration {
        period
            .saturating_mul(divisor.max(1))
            .saturating_add(period / 8)
    }

    /// Gives a frame that has ended the plan of one whose work began at `start`.
    pub(crate) fn apply(&mut self, start: Timestamp, frame: &mut FrameRecord) {
        let interval = frame.period.saturating_mul(frame.divisor.max(1));
        let deadline = start + Self::most(frame.period, frame.divisor).saturating_sub(self.debt);
        let finished = frame.finished();
        self.debt = match finished > deadline {
            true => Duration::ZERO,
            false => (self.debt + (finished - start)).saturating_sub(interval),
        };
        (frame.requested, frame.due) = (None, start);
        (frame.deadline, frame.expected_present) = (deadline, deadline);
        let measured = frame.presented.filter(|_| frame.present_measured);
        frame.presented = None;
        if let Some(time) = measured {
            Self::shown(frame, time);
        }
    }

    /// Such a frame reached the screen. Whatever latency the display adds is taken as planned.
    pub(crate) fn shown(frame: &mut FrameRecord, time: Timestamp) {
        let overrun = (frame.finished() - frame.deadline).div_duration_f64(frame.period);
        frame.expected_present = time - frame.period.saturating_mul(overrun.ceil() as u32);
        frame.presented = Some(time);
    }

    /// When such a frame is taken to have reached the screen, if nothing tells.
    pub(crate) fn modelled_present(frame: &FrameRecord) -> Timestamp {
        let overrun = (frame.finished() - frame.deadline).div_duration_f64(frame.period);
        frame.expected_present + frame.period.saturating_mul(overrun.ceil() as u32)
    }
}
