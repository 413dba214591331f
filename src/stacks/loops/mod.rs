//! Finds the work in a loop that has no looper to say where its callbacks begin and end.

mod idle;
mod sampled;
mod stretch;

use self::idle::IdleWaits;
pub(crate) use self::sampled::{Marker, SampledLoop};
pub(crate) use self::stretch::Stretch;
use self::stretch::Stretches;
use super::observation::Observation;
use crate::time::{Clock, ThreadUsage, Timestamp};

/// What a thread's waits are, from one mark to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Waits {
    /// The loop's usual wait is idle, and any other is work.
    ByStack,
    Work,
    Idle,
}

/// A point in the loop that the program has announced.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark {
    pub(crate) time: Timestamp,
    pub(crate) usage: ThreadUsage,
    /// Whether a frame begins here.
    pub(crate) is_frame: bool,
    pub(crate) then: Waits,
}

impl Mark {
    /// A mark on the calling thread, now.
    fn now(clock: &Clock, is_frame: bool, then: Waits) -> Self {
        Self {
            usage: clock.thread_usage(),
            time: clock.now(),
            is_frame,
            then,
        }
    }
}

/// Something that happened on the loop's thread.
#[derive(Clone, Debug)]
enum Event {
    Mark(Mark),
    Seen(Observation),
    /// What follows is of another thread, or comes after a gap.
    Restart,
}

/// Turns a loop's marks and samples into stretches of work. It is told of both in order of time.
#[derive(Debug, Default)]
struct LoopAnalysis {
    idle: IdleWaits,
    stretches: Stretches,
}

impl LoopAnalysis {
    fn pop(&mut self, is_last: bool) -> Option<Stretch> {
        let mut decided = std::iter::from_fn(|| self.idle.pop(is_last));
        decided.find_map(|(event, is_idle)| self.stretches.add(event, is_idle))
    }
}

#[cfg(test)]
mod tests;
