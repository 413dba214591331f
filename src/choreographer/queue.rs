//! The callbacks that wait for each phase, in order.

use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::record::{CallbackKind, Origin};
use crate::time::Timestamp;
use crate::vsync::Frame;

/// The phases of a frame, in the order in which they run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Phase {
    /// Handle the input that has gathered since the last frame.
    Input,
    /// Move things to where they will be when the frame is shown.
    Animation,
    /// Lay out and draw.
    Traversal,
    /// Act on what was drawn.
    Commit,
}

impl Phase {
    pub(super) const ALL: [Self; 4] = [Self::Input, Self::Animation, Self::Traversal, Self::Commit];

    pub(super) fn kind(self) -> CallbackKind {
        match self {
            Self::Input => CallbackKind::Input,
            Self::Animation => CallbackKind::Animation,
            Self::Traversal => CallbackKind::Traversal,
            Self::Commit => CallbackKind::Commit,
        }
    }
}

/// Names a posted frame callback, for cancelling it. No two are ever the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CallbackId {
    phase: Phase,
    due: Timestamp,
    serial: u64,
}

impl CallbackId {
    /// An id that comes after all those made so far for the same time.
    pub(super) fn new(phase: Phase, due: Timestamp) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let serial = NEXT.fetch_add(1, Ordering::Relaxed);
        Self { phase, due, serial }
    }

    fn order(self) -> (Timestamp, u64) {
        (self.due, self.serial)
    }
}

pub(super) enum Body {
    Sent(Box<dyn FnOnce(&Frame) + Send>),
    /// The key of a callback that stays on the looper's thread.
    Local(usize),
}

pub(super) struct Entry {
    id: CallbackId,
    pub(super) origin: Origin,
    pub(super) body: Body,
}

/// Whatever leaves it is returned, so that the caller can drop it with the lock released.
#[derive(Default)]
pub(super) struct Queue {
    phases: [VecDeque<Entry>; 4],
    /// The keys of local callbacks that another thread has cancelled.
    pub(super) cancelled: Vec<usize>,
    closed: bool,
}

impl Queue {
    pub(super) fn push(&mut self, id: CallbackId, origin: Origin, body: Body) -> Result<(), Body> {
        if self.closed {
            return Err(body);
        }
        let entries = &mut self.phases[id.phase as usize];
        let place = entries.partition_point(|entry| entry.id.order() < id.order());
        entries.insert(place, Entry { id, origin, body });
        Ok(())
    }

    pub(super) fn remove(&mut self, id: CallbackId) -> Option<Body> {
        let entries = &mut self.phases[id.phase as usize];
        let place = entries.binary_search_by_key(&id.order(), |entry| entry.id.order());
        entries.remove(place.ok()?).map(|entry| entry.body)
    }

    /// The next callback of `mark`'s phase, if it comes before `mark`.
    pub(super) fn pop_before(&mut self, mark: CallbackId) -> Option<Entry> {
        self.phases[mark.phase as usize].pop_front_if(|entry| entry.id.order() < mark.order())
    }

    /// When the earliest callback is due.
    pub(super) fn next_due(&self) -> Option<Timestamp> {
        let firsts = self.phases.iter().filter_map(VecDeque::front);
        firsts.map(|entry| entry.id.due).min()
    }

    /// Refuses callbacks from now on, and returns those that were waiting.
    pub(super) fn close(&mut self) -> [VecDeque<Entry>; 4] {
        self.closed = true;
        mem::take(&mut self.phases)
    }
}
