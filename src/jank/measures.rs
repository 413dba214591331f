//! Times that follow from one record. A duration is `None` if the record cannot tell.

use std::time::Duration;

use super::Verdict;
use crate::record::FrameRecord;
use crate::time::Timestamp;

pub(super) fn frame_time(frame: &FrameRecord) -> Option<Duration> {
    (!frame.inferred.start).then(|| frame.frame_time())
}

pub(super) fn overrun(frame: &FrameRecord) -> Option<Duration> {
    (!frame.inferred.deadline).then(|| frame.finished() - frame.deadline)
}

pub(super) fn latency(frame: &FrameRecord, verdict: &Verdict) -> Option<Duration> {
    let is_unknown = frame.dropped || frame.inferred.start || frame.inferred.present;
    (!is_unknown).then(|| verdict.presented - frame.woke)
}

pub(super) fn input_latency(frame: &FrameRecord, verdict: &Verdict) -> Option<Duration> {
    let input = frame.input.filter(|_| !frame.inferred.present)?;
    Some(verdict.presented - input)
}

/// What ended before this ran while no frame was wanted, and so has no bearing on the frame.
pub(super) fn relevant_since(frame: &FrameRecord) -> Timestamp {
    let wanted = [frame.requested, frame.input].into_iter().flatten();
    wanted.fold(frame.due.min(frame.woke), Ord::min) - frame.period
}
