//! Which entry comes next. It knows nothing of threads or of the clock.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Key, Kind, Ticket, is_oversized};
use crate::time::Timestamp;

/// The message that runs next, once it is due.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Candidate {
    Plain,
    Timed(Kind, Key, Ticket),
    None,
}

/// The timed entries that the looper knows of. One that is cancelled stays until it is found out.
#[derive(Default)]
pub(super) struct Order {
    /// A heap for each of ordinary messages, asynchronous ones and barriers.
    heaps: [BinaryHeap<Reverse<(Key, Ticket)>>; 3],
}

impl Order {
    pub(super) fn len(&self) -> usize {
        self.heaps.iter().map(BinaryHeap::len).sum()
    }

    pub(super) fn insert(&mut self, kind: Kind, key: Key, ticket: Ticket) {
        let heap = &mut self.heaps[kind as usize];
        if heap.len() == heap.capacity() {
            // Growing by a quarter keeps what a pending message costs close to its size.
            heap.reserve_exact((heap.len() / 4).max(16));
        }
        heap.push(Reverse((key, ticket)));
    }

    pub(super) fn first(&self, kind: Kind) -> Option<(Key, Ticket)> {
        self.heaps[kind as usize].peek().map(|first| first.0)
    }

    pub(super) fn pop(&mut self, kind: Kind) {
        self.heaps[kind as usize].pop();
    }

    pub(super) fn retain(&mut self, mut keep: impl FnMut(Ticket) -> bool) {
        for heap in &mut self.heaps {
            heap.retain(|entry| keep(entry.0.1));
            if is_oversized(heap.len(), heap.capacity()) {
                heap.shrink_to_fit();
            }
        }
    }

    /// Plain messages from before this time run without regard to anything else.
    pub(super) fn earliest(&self) -> Timestamp {
        let firsts = self.heaps.iter().filter_map(BinaryHeap::peek);
        firsts.fold(Timestamp::MAX, |time, first| time.min(first.0.0.when))
    }

    /// Given the first plain message, the candidate and whether a barrier is the first entry.
    pub(super) fn candidate(&self, plain: Option<Key>) -> (Candidate, bool) {
        let timed = |kind| match self.first(kind) {
            Some((key, ticket)) => (key, Candidate::Timed(kind, key, ticket)),
            None => (Key::MAX, Candidate::None),
        };
        let asynchronous = timed(Kind::Asynchronous);
        let mut first = plain.map_or((Key::MAX, Candidate::None), |key| (key, Candidate::Plain));
        for other in [timed(Kind::Ordinary), asynchronous] {
            if other.0 < first.0 {
                first = other;
            }
        }
        match timed(Kind::Barrier).0 < first.0 {
            true => (asynchronous.1, true),
            false => (first.1, false),
        }
    }
}
