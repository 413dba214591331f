//! Judges frames that have no schedule, by the intervals between them.

use std::time::Duration;

use super::{Blame, Cause, Outcome, Verdict};
use crate::record::FrameRecord;
use crate::time::Timestamp;

/// With no known period, a frame is late only if it adds this much. A fast game's intervals vary
/// by half their length with nothing to see.
const LEAST_VISIBLE: Duration = Duration::from_millis(4);
/// A display may be slower than its stated rate by one part in this many.
const RATE_TOLERANCE: u32 = 32;

#[derive(Debug, Default)]
pub(super) struct Intervals {
    /// When the last frame that was shown was handed over, and when its pixels were ready.
    previous: Option<(Timestamp, Timestamp)>,
    /// How far the frames have fallen behind a known period, a little at a time.
    debt: Duration,
}

impl Intervals {
    /// Completes a verdict that has its interval.
    pub(super) fn judge(&mut self, frame: &FrameRecord, verdict: &mut Verdict) {
        if frame.dropped {
            return;
        }
        let handed_over = frame.queued.unwrap_or(frame.ended);
        let previous = self.previous.replace((handed_over, frame.finished()));
        let (Some(interval), Some((last_handed_over, last_finished))) =
            (verdict.interval, previous)
        else {
            return;
        };
        let usual = frame.period.saturating_mul(frame.divisor.max(1));
        verdict.usual_interval = frame.inferred.period.then_some(usual);
        let Some((missed, lost)) = self.missed(frame, interval, usual) else {
            return;
        };
        (verdict.outcome, verdict.missed_vsyncs) = (Outcome::Late, missed);
        verdict.lost = lost;

        // The interval is the sum of how much longer each stage took than for the frame before.
        let by_app = handed_over - last_handed_over;
        let by_gpu = frame.finished() - handed_over;
        let by_display = verdict.presented - frame.finished();
        let last_by_display = (verdict.presented - interval) - last_finished;
        let stages = [
            (Cause::Display, by_display, last_by_display),
            (Cause::Gpu, by_gpu, last_finished - last_handed_over),
            (Cause::App, by_app, usual),
        ];
        let grew_most = stages
            .into_iter()
            .max_by_key(|(_, time, before)| time.saturating_sub(*before));
        verdict.blame = grew_most.map(|(cause, time, _)| Blame::new(cause, time));
    }

    /// The periods that a late frame missed, and the time that it lost.
    fn missed(
        &mut self,
        frame: &FrameRecord,
        interval: Duration,
        usual: Duration,
    ) -> Option<(u32, Duration)> {
        let (period, excess) = (frame.period, interval.saturating_sub(usual));
        if period.is_zero() {
            return None;
        }
        let periods = excess.div_duration_f64(period).round() as u32;
        if frame.inferred.period {
            return (periods > 0 && excess >= LEAST_VISIBLE).then_some((periods, excess));
        }
        let allowed = usual.saturating_add(period / RATE_TOLERANCE);
        let debt = self.debt.saturating_add(interval).saturating_sub(allowed);
        let missed;
        (missed, self.debt) = match periods {
            0 if debt >= period => (1, debt - period),
            0 => (0, debt),
            periods => (periods, Duration::ZERO),
        };
        (missed > 0).then(|| (missed, period.saturating_mul(missed)))
    }
}
