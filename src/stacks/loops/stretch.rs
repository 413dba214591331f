//! Cuts a loop's time into stretches of work, at each mark and each idle wait.

use std::time::Duration;

use super::{Event, Mark, Waits};
use crate::record::{CallbackKind, Site, StackSample, Work};
use crate::stacks::observation::{self, MAX_SAMPLES, Observation};
use crate::stacks::sampler::LOOK_INTERVAL;
use crate::time::{ThreadUsage, Timestamp};

/// A time in which the thread was never idle.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stretch {
    pub(crate) start: Timestamp,
    pub(crate) running: Duration,
    pub(crate) blocked: Duration,
    pub(crate) preempted: Duration,
    /// The mark that ended it, unless an idle wait did.
    pub(crate) mark: Option<Mark>,
    seen: Vec<Observation>,
}

impl Stretch {
    /// One of no length.
    pub(crate) fn at(start: Timestamp) -> Self {
        Self {
            start,
            ..Self::default()
        }
    }

    pub(crate) fn length(&self) -> Duration {
        self.running + self.blocked + self.preempted
    }

    pub(crate) fn end(&self) -> Timestamp {
        self.start + self.length()
    }

    /// Moves it, and its samples, to begin at `start`.
    pub(crate) fn move_to(&mut self, start: Timestamp) {
        let old = std::mem::replace(&mut self.start, start);
        for sample in self.seen.iter_mut().map(|seen| &mut seen.sample) {
            (sample.start, sample.end) = (start + (sample.start - old), start + (sample.end - old));
        }
    }

    /// Adds the stretch that follows it.
    pub(crate) fn append(&mut self, mut next: Self) {
        if self.length().is_zero() {
            self.start = next.start;
        }
        next.move_to(self.end());
        self.running += next.running;
        self.blocked += next.blocked;
        self.preempted += next.preempted;
        for seen in next.seen {
            observation::push(&mut self.seen, seen, MAX_SAMPLES);
        }
    }

    /// The stretch as a callback. Its samples are added to `samples`, within its times.
    pub(crate) fn into_work(
        self,
        kind: CallbackKind,
        site: Site,
        samples: &mut Vec<StackSample>,
    ) -> Work {
        let mut work = Work::new(kind, site, self.start, self.end());
        (work.blocked, work.preempted) = (self.blocked, self.preempted);
        samples.extend(self.seen.into_iter().map(|seen| StackSample {
            start: seen.sample.start.clamp(work.start, work.end),
            end: seen.sample.end.clamp(work.start, work.end),
            ..seen.sample
        }));
        work
    }
}

/// A moment at which the thread's usage is known exactly: a mark, or a look at it in a wait.
#[derive(Clone, Copy, Debug)]
struct Reading {
    time: Timestamp,
    usage: ThreadUsage,
    state: State,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    AtMark,
    Working,
    Idle,
}

#[derive(Debug, Default)]
pub(super) struct Stretches {
    current: Stretch,
    last: Option<Reading>,
    waits: Option<Waits>,
}

impl Stretches {
    /// Returns the stretch that the event ends, if it ends one.
    pub(super) fn add(&mut self, event: Event, is_idle: bool) -> Option<Stretch> {
        let seen = match event {
            Event::Seen(seen) => seen,
            Event::Restart => {
                *self = Self::default();
                return None;
            }
            Event::Mark(mark) => {
                let follows_idle = self.last.is_some_and(|last| last.state == State::Idle);
                self.read(mark.time, mark.usage, State::AtMark);
                self.waits = Some(mark.then);
                if follows_idle {
                    self.current.start = mark.time - self.current.length();
                }
                return Some(self.cut(mark.time, Some(mark)));
            }
        };
        let StackSample { start, end, .. } = seen.sample;
        // Samples from before the first mark belong to no frame.
        self.last?;
        if let Some(usage) = seen.usage {
            let state = if is_idle { State::Idle } else { State::Working };
            self.read(start, usage, state);
            self.read(end, usage, state);
        }
        if is_idle {
            return Some(self.cut(end, None));
        }
        observation::push(&mut self.current.seen, seen, MAX_SAMPLES);
        None
    }

    fn cut(&mut self, time: Timestamp, mark: Option<Mark>) -> Stretch {
        Stretch {
            mark,
            ..std::mem::replace(&mut self.current, Stretch::at(time))
        }
    }

    /// Accounts for the time since the last reading.
    fn read(&mut self, time: Timestamp, usage: ThreadUsage, state: State) {
        use State::{AtMark, Idle, Working};
        let Some(last) = self.last.replace(Reading { time, usage, state }) else {
            self.current.start = time;
            return;
        };
        let running = usage.cpu.saturating_sub(last.usage.cpu);
        let mut preempted = usage.run_queue.saturating_sub(last.usage.run_queue);
        let asleep = (time - last.time).saturating_sub(running + preempted);
        let never_slept = usage.voluntary_switches == last.usage.voluntary_switches;
        let blocked = match (last.state, state) {
            // Time that a hypervisor stole is in neither count.
            (AtMark, AtMark) if never_slept => {
                preempted += asleep;
                Duration::ZERO
            }
            _ if self.waits == Some(Waits::Work) => asleep,
            (Working, Working | AtMark) | (AtMark, Working) => asleep,
            // Where one wait ended and the other began is known only to within a look.
            (Working, Idle) | (Idle, Working) => (asleep / 2).min(LOOK_INTERVAL / 2),
            // A wait that no look saw is too short to be a stall.
            (AtMark | Idle, AtMark | Idle) => Duration::ZERO,
        };
        if last.state == Idle && state == Working {
            self.current.start = time - (running + preempted + blocked);
        }
        self.current.running += running;
        self.current.blocked += blocked;
        self.current.preempted += preempted;
    }
}
