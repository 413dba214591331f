//! Decides whether each frame was late, and by how many vsyncs.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::blame::Suspects;
use super::drops::Drops;
use super::intervals::Intervals;
use super::{Blame, Cause, Outcome, Verdict, downstream};
use crate::record::{FrameRecord, StatedVerdict};
use crate::time::Timestamp;
use crate::vsync::Budget;

/// Past this many sources, the history of all is forgotten and built again.
pub(super) const MAX_SOURCES: usize = 4096;
/// A source that asks for no frame for this long has paused.
pub(super) const PAUSE: Duration = Duration::from_millis(250);
/// The share of a period allowed for a request to travel, and for noise in timestamps.
const SLACK: f64 = 0.125;

/// Gives each frame a [`Verdict`], as it happens.
///
/// Feed it each source's frames in order; sources may be interleaved. Once it has seen a source's
/// usual callbacks it allocates nothing.
#[derive(Debug, Default)]
pub struct Judge {
    sources: HashMap<Arc<str>, History>,
}

impl Judge {
    /// A judge that has seen no frames.
    pub fn new() -> Self {
        Self::default()
    }

    /// Judges the next frame of a source.
    pub fn judge(&mut self, frame: &FrameRecord) -> Verdict {
        let frame = &*as_judged(frame);
        if let Some(history) = self.sources.get_mut(&frame.source) {
            return history.judge(frame);
        }
        if self.sources.len() == MAX_SOURCES {
            self.sources.clear();
        }
        let history = self.sources.entry(Arc::clone(&frame.source));
        history.or_default().judge(frame)
    }

    /// Judges a frame, and numbers it from the end of the warm-up, unless it is part of that.
    pub(super) fn judge_after(&mut self, warmup: u64, frame: &FrameRecord) -> Option<Verdict> {
        let mut verdict = self.judge(frame);
        verdict.frame = frame.number.checked_sub(warmup)?;
        Some(verdict)
    }
}

/// A frame that began long before it was due was not paced by its plan, which can then be any way
/// ahead. It is judged by how long it took.
pub(super) fn as_judged(frame: &FrameRecord) -> Cow<'_, FrameRecord> {
    if frame.period.is_zero()
        || frame.desired_present.is_some()
        || frame.stated.is_some()
        || frame.due - frame.woke < frame.period / 2
    {
        return Cow::Borrowed(frame);
    }
    let mut frame = frame.clone();
    Budget::default().apply(frame.woke, &mut frame);
    Cow::Owned(frame)
}

#[derive(Debug, Default)]
struct History {
    previous: Option<Previous>,
    /// When the source last changed the screen.
    last_shown: Option<Timestamp>,
    /// When the last frame that missed a vsync reached the screen.
    stall_ended: Timestamp,
    /// How many vsyncs behind their desired times its frames are already known to run.
    arrears: u32,
    /// How many vsyncs the display has been adding to every frame.
    display_latency: u32,
    /// When the last frame that was late for want of a CPU was shown, and how long it had none.
    preempted: Option<(Timestamp, Duration)>,
    drops: Drops,
    intervals: Intervals,
    suspects: Suspects,
}

#[derive(Clone, Copy, Debug)]
struct Previous {
    number: u64,
    expected_present: Timestamp,
    presented: Timestamp,
    /// If it missed its own vsync, its verdict already covers the time until it finished.
    answered_until: Timestamp,
    composing: Duration,
}

/// How a frame's times compare with its plan, in whole vsyncs.
#[derive(Debug)]
struct Lateness {
    /// Between the vsync that it was planned for and the one that showed it.
    behind: u32,
    /// Vsyncs that passed, before it was planned, although it had been asked for.
    skipped: u32,
    /// The time in which those passed.
    unasked: Range<Timestamp>,
    /// Vsyncs at which the screen should have changed, and did not.
    repeated: u32,
}

impl History {
    fn judge(&mut self, frame: &FrameRecord) -> Verdict {
        if self
            .previous
            .is_some_and(|last| frame.number <= last.number)
        {
            // The source has started again under the same name.
            *self = Self::default();
        }
        if self
            .previous
            .is_some_and(|last| frame.number - last.number > 1)
        {
            // The frames between were shown, and are not in the record.
            (self.last_shown, self.drops) = (None, Drops::default());
        }
        let presented = frame.presented.unwrap_or_else(|| {
            frame.expected_present + frame.period.saturating_mul(vsyncs_overrun(frame))
        });
        let lateness = self.lateness(frame, presented);
        let mut verdict = Verdict {
            source: Arc::clone(&frame.source),
            frame: frame.number,
            number: frame.number,
            outcome: Outcome::OnTime,
            missed_vsyncs: 0,
            lost: Duration::ZERO,
            presented,
            interval: self.interval(frame, presented),
            usual_interval: None,
            blame: None,
        };
        let behind = lateness.behind;
        let arrears = frame.desired_present.map_or(0, |_| self.arrears);
        if frame.inferred.schedule {
            self.intervals.judge(frame, &mut verdict);
        } else if let Some(stated) = frame.stated {
            self.follow(stated, frame, &lateness, &mut verdict);
        } else if behind == 0 && lateness.skipped == 0 {
            self.suspects.learn(frame);
        } else if (1..=arrears).contains(&behind) {
            verdict.outcome = Outcome::Delayed;
        } else {
            let lateness = Lateness {
                behind: behind - arrears.min(behind),
                ..lateness
            };
            self.sentence(frame, &lateness, &mut verdict);
        }
        self.judge_drops(frame, &mut verdict);
        self.display_latency = match &verdict.blame {
            Some(blame) if blame.cause == Cause::Display => behind,
            _ => self.display_latency.min(behind),
        };
        // A film's cadence moves a frame by up to a vsync, so the arrears fall one behind.
        self.arrears = if behind == 0 {
            0
        } else {
            arrears.clamp(behind, behind.saturating_add(1))
        };
        self.suspects.remember(frame);
        self.previous = Some(Previous {
            number: frame.number,
            expected_present: frame.expected_present,
            presented,
            composing: downstream::composing(frame),
            answered_until: match lateness.behind {
                0 => Timestamp::ZERO,
                _ => frame.finished(),
            },
        });
        verdict
    }

    /// Takes the outcome from the frame's file, and works out the rest.
    fn follow(
        &mut self,
        stated: StatedVerdict,
        frame: &FrameRecord,
        lateness: &Lateness,
        verdict: &mut Verdict,
    ) {
        let held = verdict.presented - frame.latched.unwrap_or(frame.finished());
        let blame = match stated {
            StatedVerdict::OnTime => return,
            StatedVerdict::Delayed => return verdict.outcome = Outcome::Delayed,
            StatedVerdict::AppLate => self.blame_app(frame, &lateness.unasked).0,
            StatedVerdict::CompositorLate => Blame::new(Cause::Compositor, held),
            StatedVerdict::DisplayLate => Blame::new(Cause::Display, held),
            StatedVerdict::Late => {
                Blame::new(Cause::Unknown, verdict.presented - frame.expected_present)
            }
        };
        (verdict.outcome, verdict.missed_vsyncs) = (Outcome::Late, lateness.repeated);
        verdict.lost = match lateness.repeated {
            0 => {
                (frame.finished() - frame.deadline).max(verdict.presented - frame.expected_present)
            }
            missed => frame.period.saturating_mul(missed),
        };
        verdict.blame = Some(blame);
    }

    /// Another meter's file has no callbacks, so there the app itself is as near as blame gets.
    fn blame_app(&mut self, frame: &FrameRecord, unasked: &Range<Timestamp>) -> (Blame, bool) {
        let (blame, own) = self.suspects.blame(frame, unasked);
        let is_imported = frame.stated.is_some() || frame.inferred.deadline;
        match is_imported && blame.cause == Cause::Unknown {
            true => (Blame::new(Cause::App, frame.frame_time()), own),
            false => (blame, own),
        }
    }

    fn judge_drops(&mut self, frame: &FrameRecord, verdict: &mut Verdict) {
        let is_film = frame.desired_present.is_some() && !frame.period.is_zero();
        if !is_film || verdict.outcome != Outcome::OnTime {
            self.drops = Drops::default();
        } else if frame.dropped {
            self.drops.dropped(verdict.presented);
        } else if let Some((missed, stayed)) = self.drops.shown(verdict.presented, frame.period) {
            (verdict.outcome, verdict.missed_vsyncs) = (Outcome::Late, missed);
            verdict.lost = frame.period.saturating_mul(missed);
            verdict.blame = Some(Blame::new(Cause::Timestamps, stayed));
        }
    }

    fn lateness(&self, frame: &FrameRecord, presented: Timestamp) -> Lateness {
        let periods = |time| periods(time, frame);
        let divisor = frame.divisor.max(1);
        // How many vsyncs after the earliest that the previous frame left free.
        let after_previous = |time: Timestamp| match self.previous {
            Some(last) => (periods(time - last.presented).round() as u32).saturating_sub(divisor),
            None => u32::MAX,
        };
        let behind = match frame.desired_present {
            Some(desired) => (periods(presented - desired) - SLACK) as u32,
            None => periods(presented - frame.expected_present).round() as u32,
        };
        let answered = self.previous.map(|last| last.answered_until);
        let asked = match (wanted_since(frame), frame.desired_present) {
            (Some(wanted), None) => wanted.max(answered.unwrap_or_default()),
            _ => frame.due,
        };
        let waited = (periods(frame.due - asked) - SLACK) as u32;
        // Whole periods only: when the model of the display shifts its phase, nothing is skipped.
        let between_plans = self.previous.map_or(u32::MAX, |last| {
            (periods(frame.expected_present - last.expected_present) + SLACK) as u32
        });
        let skipped = waited
            .saturating_sub(divisor - 1)
            .min(between_plans.saturating_sub(divisor))
            .min(after_previous(frame.expected_present))
            .min(after_previous(presented));
        let unasked_until = match skipped {
            0 => asked,
            _ => frame.due - frame.period.saturating_mul(divisor),
        };
        Lateness {
            behind,
            skipped,
            unasked: asked..unasked_until,
            repeated: behind
                .saturating_add(skipped)
                .min(after_previous(presented)),
        }
    }

    fn sentence(&mut self, frame: &FrameRecord, lateness: &Lateness, verdict: &mut Verdict) {
        let total = lateness.behind.saturating_add(lateness.skipped);
        let by_app = vsyncs_overrun(frame).saturating_add(lateness.skipped);
        let (blame, own) = if by_app > 0 && !downstream::is_to_blame(frame, by_app, total) {
            self.blame_app(frame, &lateness.unasked)
        } else {
            let earlier = self.previous.map_or(Duration::ZERO, |last| last.composing);
            let blame = downstream::blame(frame, verdict.presented, vsyncs_overrun(frame), earlier);
            (blame, false)
        };
        // The first vsync may have to wait for the display's phase to be found.
        if self.previous.is_none() && lateness.behind == 0 && blame.cause == Cause::Unknown {
            return;
        }
        let in_wake = frame.due < self.stall_ended;
        verdict.missed_vsyncs = match lateness.repeated {
            0 if own => total,
            // When a stall gives the buffers back, the next chance to draw can be a vsync away.
            1 if in_wake && blame.cause == Cause::Buffer => 0,
            repeated => repeated,
        };
        if verdict.missed_vsyncs > 0 {
            verdict.outcome = Outcome::Late;
            verdict.lost = frame.period.saturating_mul(verdict.missed_vsyncs);
            verdict.blame = Some(self.root_cause(frame, verdict.presented, blame));
            self.stall_ended = verdict.presented;
        } else if in_wake || total <= self.display_latency {
            verdict.outcome = Outcome::Delayed;
        } else {
            verdict.outcome = Outcome::Late;
            verdict.lost = frame.period.saturating_mul(total);
            verdict.blame = Some(Blame::new(Cause::Stuffing, verdict.lost));
        }
    }

    /// A compositor that had no CPU keeps the buffers, so the app finds none free a little later.
    fn root_cause(&mut self, frame: &FrameRecord, presented: Timestamp, blame: Blame) -> Blame {
        let two_periods = frame.period.saturating_mul(2);
        let follows = |(shown, lasted): (Timestamp, Duration)| {
            frame.due < shown + two_periods && blame.duration <= lasted.saturating_add(two_periods)
        };
        match blame.cause {
            Cause::Buffer if self.preempted.is_some_and(follows) => {
                return Blame::new(Cause::Preempted, blame.duration);
            }
            Cause::Preempted => self.preempted = Some((presented, blame.duration)),
            _ => self.preempted = None,
        }
        blame
    }

    fn interval(&mut self, frame: &FrameRecord, presented: Timestamp) -> Option<Duration> {
        if frame.dropped {
            return None;
        }
        let shown = if frame.inferred.interval {
            frame.due
        } else {
            presented
        };
        let last = self.last_shown.replace(shown)?;
        let asked = wanted_since(frame).unwrap_or(frame.due);
        let wanted = frame.desired_present.map_or(asked, |at| at.max(asked));
        let was_stalled = frame.inferred.interval
            && self
                .previous
                .is_some_and(|it| wanted - it.answered_until < PAUSE);
        // With no schedule, nothing tells a pause from a stall, and a stall must not be missed.
        (frame.inferred.schedule || was_stalled || wanted - last < PAUSE).then(|| shown - last)
    }
}

/// When a frame was asked for, or when the input came that a free thread would have asked at.
fn wanted_since(frame: &FrameRecord) -> Option<Timestamp> {
    Some(frame.requested?.min(frame.input.unwrap_or(Timestamp::MAX)))
}

/// `time` in the frame's periods. A frame with no period cannot be late.
fn periods(time: Duration, frame: &FrameRecord) -> f64 {
    if frame.period.is_zero() {
        return 0.0;
    }
    time.div_duration_f64(frame.period)
}

/// How many vsyncs a frame must miss for finishing when it did.
fn vsyncs_overrun(frame: &FrameRecord) -> u32 {
    periods(frame.finished() - frame.deadline, frame).ceil() as u32
}
