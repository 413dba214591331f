//! Finds what took a late frame's time.

use std::ops::Range;
use std::time::Duration;

use super::profile::{Measured, Profile};
use super::spans::SpanTimes;
use super::usual::EXCUSED;
use super::{Blame, Cause};
use crate::record::{FrameRecord, Site, SpanRecord, StackSample, Work};
use crate::time::Timestamp;

/// The usual times of this many sites are kept, and this many are weighed for one frame.
const MAX_SITES: usize = 256;
/// The weight of the newest frame in a site's usual time.
const LEARNING_RATE: f64 = 0.25;

/// A callback, and the seconds that it takes.
#[derive(Debug)]
struct Share {
    cause: Cause,
    site: Site,
    seconds: f64,
}

impl Share {
    fn is(&self, cause: Cause, site: &Site) -> bool {
        self.cause == cause && self.site == *site
    }
}

/// What one source's thread has been doing.
///
/// The longest callback is not always the guilty one: when drawing always takes 10 ms and a
/// message adds 8, the message made the frame late. So each is weighed against its usual time.
#[derive(Debug, Default)]
pub(super) struct Suspects {
    /// The time that each takes in a frame that is on time.
    usual: Vec<Share>,
    /// The time that each took from the frame being judged.
    shares: Vec<Share>,
    /// A frame can be delayed by the end of the one before it.
    earlier_work: Vec<Work>,
    earlier_spans: Vec<SpanRecord>,
    earlier_samples: Vec<StackSample>,
    spans: SpanTimes,
    profile: Profile,
}

impl Suspects {
    /// Takes a frame that was on time as an example of the usual.
    pub(super) fn learn(&mut self, frame: &FrameRecord) {
        for usual in &mut self.usual {
            usual.seconds *= 1.0 - LEARNING_RATE;
        }
        self.usual.retain(|usual| usual.seconds > 1e-9);
        let window = frame.due..frame.finished();
        for work in &frame.work {
            let seconds = own_time(work) * part_within(work, &window);
            add(&mut self.usual, work, seconds * LEARNING_RATE);
        }
        // What ran long before the frame was due, while none was wanted, is no part of it.
        let window = frame.due.min(frame.woke) - frame.period..frame.ended;
        self.spans.learn(&frame.spans, &window);
        self.profile.learn(&frame.samples, &window);
    }

    pub(super) fn remember(&mut self, frame: &FrameRecord) {
        self.earlier_work.clone_from(&frame.work);
        self.earlier_spans.clone_from(&frame.spans);
        self.earlier_samples.clone_from(&frame.samples);
    }

    fn excused(&self, share: &Share) -> f64 {
        let usual = self.usual.iter().find(|u| u.is(share.cause, &share.site));
        usual.map_or(0.0, |usual| usual.seconds * EXCUSED)
    }

    /// Blames a frame that was finished late, or that nobody could ask for during `unasked`.
    /// Also says whether the cause is the frame's own, not a leftover of the frame before.
    pub(super) fn blame(
        &mut self,
        frame: &FrameRecord,
        unasked: &Range<Timestamp>,
    ) -> (Blame, bool) {
        let overrun = frame.finished() - frame.deadline;
        let handed_over = frame.queued.unwrap_or(frame.ended);
        let drawing_until = if overrun.is_zero() {
            frame.due
        } else {
            handed_over
        };
        let windows = [unasked.clone(), frame.due..drawing_until];
        let within = |work: &Work| windows.iter().map(|w| part_within(work, w)).sum::<f64>();

        let mut preempted = frame.wake_preempted.as_secs_f64();
        let mut unknown = windows.iter().map(seconds).sum::<f64>() - preempted;
        self.shares.clear();
        for work in self.earlier_work.iter().chain(&frame.work) {
            let part = within(work);
            add(&mut self.shares, work, own_time(work) * part);
            preempted += work.preempted.as_secs_f64() * part;
            unknown -= work.held.as_secs_f64() * part;
        }

        // The candidate with the most unusual seconds so far.
        let mut worst = (0.0, Blame::new(Cause::Unknown, overrun), true);
        let shares = self
            .shares
            .iter()
            .map(|share| (share.seconds - self.excused(share), share));
        if let Some((excess, share)) = shares.max_by(|a, b| a.0.total_cmp(&b.0)) {
            let guilty = |w: &&Work| share.is(Cause::of(w.kind), &w.site) && within(w) > 0.0;
            let own = frame.work.iter().filter(guilty);
            let own: f64 = own.map(|work| own_time(work) * within(work)).sum();
            let is_own = own * 2.0 >= share.seconds;
            // A phase runs once a frame, so the calls of two frames are not one stall.
            let works: [&[Work]; 2] = match (share.cause.is_phase(), is_own) {
                (true, true) => [&[], &frame.work],
                (true, false) => [&self.earlier_work, &[]],
                (false, _) => [&self.earlier_work, &frame.work],
            };
            let calls = works.into_iter().flatten().filter(guilty);
            worst = (excess, self.callback(share, calls, frame), is_own);
        }
        let mut consider = |cause, time: Duration| {
            if time.as_secs_f64() > worst.0 {
                worst = (time.as_secs_f64(), Blame::new(cause, time), true);
            }
        };
        if frame.work.is_empty() && !overrun.is_zero() {
            for (cause, time) in phases(frame, handed_over) {
                consider(cause, time);
                unknown -= time.as_secs_f64();
            }
        }
        consider(Cause::Gpu, frame.finished() - handed_over);
        consider(
            Cause::Unknown,
            duration(unknown - frame.buffer_wait.as_secs_f64()),
        );

        let (excess, mut blame, own) = worst;
        let to_explain = overrun.as_secs_f64() + seconds(unasked);
        let starved = frame.buffer_wait.as_secs_f64();
        // Neither is the code's doing. Either is blamed if the frame was in time without it, unless
        // it is only the last straw, or if it dwarfs code that did nothing much wrong.
        let mild = blame.cause == Cause::Unknown || excess < frame.period.as_secs_f64() / 2.0;
        let explains =
            |time: f64| time >= to_explain && time * 4.0 > excess || mild && time > excess * 2.0;
        if starved > preempted && (explains(starved) || starved > excess) {
            (Blame::new(Cause::Buffer, frame.buffer_wait), false)
        } else if preempted > 0.0 && explains(preempted) {
            (Blame::new(Cause::Preempted, duration(preempted)), own)
        } else {
            if blame.cause == Cause::Unknown {
                // The thread may have been in a host's own code, which no callback covers.
                let is_outside = |it: &&StackSample| {
                    (frame.work.iter()).all(|work| it.part_within(work.start, work.end) == 0.0)
                };
                let (running, blocked) = (blame.duration, Duration::ZERO);
                let (samples, measured) = (frame.samples.iter(), Measured { running, blocked });
                blame.code =
                    (self.profile).blame(samples.filter(is_outside), windows.into_iter(), measured);
            }
            (blame, own)
        }
    }

    fn callback<'a>(
        &self,
        share: &Share,
        calls: impl Iterator<Item = &'a Work> + Clone,
        frame: &FrameRecord,
    ) -> Blame {
        let mut blame = Blame::new(share.cause, Duration::ZERO);
        blame.site = Some(share.site.clone());
        for work in calls.clone() {
            blame.calls = blame.calls.saturating_add(work.calls);
            blame.duration = blame.duration.saturating_add(work.held);
            blame.blocked = blame.blocked.saturating_add(work.blocked);
            blame.preempted = blame.preempted.saturating_add(work.preempted);
        }
        let times = calls.take(MAX_SITES).map(|work| work.start..work.end);

        let spans = self.earlier_spans.iter().chain(&frame.spans);
        let (total, excused) = (blame.duration.as_secs_f64(), self.excused(share));
        if let Some((site, time)) = self.spans.blame(spans, times.clone(), total, excused) {
            (blame.span, blame.span_duration) = (Some(site), time);
        }
        let own = blame.duration.saturating_sub(blame.preempted);
        let measured = Measured {
            running: own.saturating_sub(blame.blocked),
            blocked: blame.blocked.min(own),
        };
        let samples = self.earlier_samples.iter().chain(&frame.samples);
        blame.code = self.profile.blame(samples, times, measured);
        blame
    }
}

/// How long each phase lasted before `until`, for a record that names no callbacks.
fn phases(frame: &FrameRecord, mut until: Timestamp) -> impl Iterator<Item = (Cause, Duration)> {
    let causes = [
        Cause::Input,
        Cause::Animation,
        Cause::Traversal,
        Cause::Commit,
    ];
    let latest_first = causes.into_iter().zip(frame.phases).rev();
    latest_first.filter_map(move |(cause, start)| {
        let time = until - start?;
        until = until.min(start?);
        Some((cause, time))
    })
}

fn add(shares: &mut Vec<Share>, work: &Work, seconds: f64) {
    if seconds <= 0.0 {
        return;
    }
    let cause = Cause::of(work.kind);
    if let Some(share) = shares.iter_mut().find(|share| share.is(cause, &work.site)) {
        share.seconds += seconds;
        return;
    }
    let site = work.site.clone();
    let share = Share {
        cause,
        site,
        seconds,
    };
    if shares.len() < MAX_SITES {
        shares.push(share);
    } else if let Some(smaller) = shares.iter_mut().find(|share| share.seconds < seconds) {
        *smaller = share;
    }
}

/// The seconds that the code itself is answerable for: running or blocked.
fn own_time(work: &Work) -> f64 {
    work.held.saturating_sub(work.preempted).as_secs_f64()
}

/// The fraction of `work` that falls in `window`. A run of calls is taken to be evenly spread.
fn part_within(work: &Work, window: &Range<Timestamp>) -> f64 {
    let overlap = work.end.min(window.end) - work.start.max(window.start);
    if overlap.is_zero() {
        return 0.0;
    }
    overlap.div_duration_f64(work.end - work.start)
}

fn seconds(window: &Range<Timestamp>) -> f64 {
    (window.end - window.start).as_secs_f64()
}

pub(super) fn duration(seconds: f64) -> Duration {
    Duration::from_nanos((seconds * 1e9).round() as u64)
}
