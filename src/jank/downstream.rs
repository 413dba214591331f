//! Finds what made a frame late after its app had handed it over.

use std::time::Duration;

use super::{Blame, Cause};
use crate::record::FrameRecord;
use crate::time::Timestamp;

/// Whether more of a frame's `total` missed vsyncs were lost after it was handed over than before.
pub(super) fn is_to_blame(frame: &FrameRecord, by_app: u32, total: u32) -> bool {
    // The compositor may be late enough to take a frame that has overrun.
    let taken_in_time = frame.latched.is_some_and(|at| at < frame.expected_present);
    total.saturating_sub(by_app) > by_app
        || by_app == 1
            && taken_in_time
            && composing(frame) > frame.expected_present - frame.deadline
}

/// How long the composition that took a frame lasted.
pub(super) fn composing(frame: &FrameRecord) -> Duration {
    frame.composed.unwrap_or_default() - frame.latched.unwrap_or(Timestamp::MAX)
}

/// Blames a frame whose own lateness accounts for only `by_app` of the vsyncs that it missed. The
/// composition of the frame before it lasted `earlier`.
pub(super) fn blame(
    frame: &FrameRecord,
    presented: Timestamp,
    by_app: u32,
    earlier: Duration,
) -> Blame {
    let allowed = frame.period.saturating_mul(by_app);
    let vsync = frame.expected_present + allowed;
    let Some(composed) = frame.composed.or(frame.latched.filter(|&at| at > vsync)) else {
        // With the GPU's time known and no compositor in the record, only the display is left.
        let display = frame.gpu_done.is_some() && frame.latched.is_none();
        let cause = if display {
            Cause::Display
        } else {
            Cause::Unknown
        };
        return Blame::new(cause, presented - vsync);
    };
    let start = (frame.deadline + allowed).min(frame.latched.unwrap_or(Timestamp::MAX));
    let took = composed - start;
    let budget = frame.expected_present - frame.deadline;
    let (preempted, composing) = (frame.compositor_preempted, composing(frame));
    let own = took.saturating_sub(preempted);
    // Several threads pass a frame on, and the waits of only one are counted. So where none had
    // much to do, any sign of a busy machine explains the wait.
    let of_app = frame.work.iter().map(|work| work.preempted);
    let is_busy =
        of_app.fold(preempted.max(frame.wake_preempted), Duration::max) > frame.period / 8;
    let was_quick = composing.max(earlier) <= budget.min(frame.period / 2);
    // Where the plan allows for a display's latency, whole periods of it are not the compositor's.
    let latency = frame
        .period
        .saturating_mul(budget.div_duration_f64(frame.period) as u32);
    let had_time = took <= budget && took <= budget.saturating_sub(latency).saturating_add(earlier);
    if composed <= vsync && had_time {
        Blame::new(Cause::Display, presented - composed)
    } else if own < took && (own <= budget || own < took.min(frame.period) / 2) {
        Blame::new(Cause::Preempted, preempted)
    } else if is_busy && was_quick && frame.composed.is_some() {
        Blame::new(Cause::Preempted, took.saturating_sub(composing))
    } else {
        // The rest of a slow composition's time was spent behind the one before it.
        let is_slow =
            composing > budget.min(frame.period) || composing >= earlier && earlier > budget / 2;
        let mut blame = Blame::new(Cause::Compositor, if is_slow { composing } else { took });
        blame.preempted = preempted.min(blame.duration);
        blame
    }
}
