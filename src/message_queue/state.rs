//! What the inbox's lock guards, and the batch that the looper takes from it.

use std::collections::HashSet;
use std::mem;

use super::gathering::Gathering;
use super::order::{Candidate, Lane, Order};
use super::{Key, Message, Time, is_oversized};
use crate::record::Origin;
use crate::time::Timestamp;

/// How many messages of a batch stay visible to a dump.
const PREVIEW: usize = 8;

pub(super) struct State<T> {
    pub(super) phase: Phase,
    pub(super) rest: Option<Rest>,
    pub(super) order: Order<T>,
    pub(super) alarm: Timestamp,
    /// The looper has something to do that is not a message.
    pub(super) nudged: bool,
    /// The cancelled plain messages that the cursor has not passed.
    pub(super) cancelled: HashSet<u64>,
    /// Those of them whose payload is still in the looper's batch.
    pub(super) to_discard: Vec<u64>,
    /// Payloads for the looper to drop.
    pub(super) trash: Vec<T>,
    /// The place, key and origin of the first messages of the looper's batch.
    pub(super) preview: Vec<(u64, Key, Origin)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Open,
    Draining,
    Closed,
}

/// How the looper waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rest {
    /// It watches the cursor.
    Spinning,
    Asleep,
}

/// The looper's own end of the queue.
pub(crate) struct Reader<T> {
    pub(super) batch: Lane<T>,
    /// The place of the batch's first message.
    pub(super) place: u64,
    pub(super) horizon: Key,
    gathering: Gathering,
}

impl<T> Reader<T> {
    /// Gathering is for a looper that has a CPU to itself, beside its posters.
    pub(crate) fn new(may_gather: bool) -> Self {
        Self {
            batch: Lane::new(),
            place: 0,
            horizon: Key::MIN,
            gathering: Gathering::new(may_gather),
        }
    }

    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<Message<T>> {
        let Message {
            key,
            origin,
            payload,
        } = self.batch.pop_front()?;
        self.place += 1;
        Some(Message {
            key,
            origin,
            payload: payload?,
        })
    }
}

pub(crate) enum Next<T> {
    Run(Message<T>),
    /// Drop these, and ask again.
    Discard(Vec<T>),
    /// Nothing is due. `stalled` says that a barrier is the first entry.
    Wait {
        until: Timestamp,
        stalled: bool,
        draining: bool,
    },
    /// A few plain messages are due. Pause to let more gather, and ask again.
    Gather,
    Quit,
}

impl<T> State<T> {
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            phase: Phase::Open,
            // A host loop may be waiting on the fd before the first turn.
            rest: Some(Rest::Asleep),
            order: Order::new(now),
            alarm: Timestamp::MAX,
            nudged: false,
            cancelled: HashSet::new(),
            to_discard: Vec::new(),
            trash: Vec::new(),
            preview: Vec::with_capacity(PREVIEW),
        }
    }

    pub(super) fn has_chores(&self) -> bool {
        let emptied = || self.order.timed.len() == 0;
        self.nudged
            || !self.trash.is_empty()
            || self.phase == Phase::Closed
            || self.phase == Phase::Draining && emptied()
    }

    pub(super) fn first_untaken(&self) -> u64 {
        self.order.posted - self.order.lane.len() as u64
    }

    pub(super) fn pending(&self, passed: u64) -> usize {
        match self.phase {
            Phase::Closed => 0,
            _ => {
                (self.order.posted - passed) as usize - self.cancelled.len()
                    + self.order.timed.len()
            }
        }
    }

    pub(super) fn next(&mut self, reader: &mut Reader<T>, time: &impl Time) -> Next<T> {
        for place in self.to_discard.drain(..) {
            let message = &mut reader.batch[(place - reader.place) as usize];
            self.trash.extend(message.payload.take());
        }
        if self.phase == Phase::Closed {
            self.trash
                .extend(reader.batch.drain(..).filter_map(|message| message.payload));
            self.preview.clear();
        }
        if !self.trash.is_empty() {
            reader.horizon = Key::MIN;
            return Next::Discard(mem::take(&mut self.trash));
        }
        if reader.batch.is_empty()
            && self.phase == Phase::Open
            && reader.gathering.should_pause(self.order.lane.len())
        {
            return Next::Gather;
        }
        self.refill(reader);
        let (candidate, stalled) = self.order.candidate(&reader.batch);
        let until = match candidate {
            Candidate::Timed { when, .. } => when,
            _ => Timestamp::MAX,
        };
        let message = match candidate {
            Candidate::Plain => reader.pop(),
            Candidate::Timed { asynchronous, when } if self.order.is_due(when, time) => {
                self.order.timed.pop(asynchronous)
            }
            Candidate::None if self.phase != Phase::Open => return Next::Quit,
            _ => None,
        };
        reader.horizon = self.order.horizon();
        if let Some(message) = message {
            return Next::Run(message);
        }
        // What a barrier holds goes back to where cancellers and dumps can reach it.
        if !reader.batch.is_empty() {
            reader.batch.append(&mut self.order.lane);
            mem::swap(&mut reader.batch, &mut self.order.lane);
            self.preview.clear();
        }
        Next::Wait {
            until,
            stalled,
            draining: self.phase != Phase::Open,
        }
    }

    /// Leaves a live message first in the batch, unless there is no plain message at all.
    fn refill(&mut self, reader: &mut Reader<T>) {
        loop {
            match reader.batch.front() {
                Some(first) if first.payload.is_some() => return,
                Some(_) => {
                    self.cancelled.remove(&reader.place);
                    reader.pop();
                }
                None if self.order.lane.is_empty() => return,
                None => {
                    // Clearing rewinds it, so that posters write to memory that is in cache.
                    reader.batch.clear();
                    mem::swap(&mut reader.batch, &mut self.order.lane);
                    self.preview.clear();
                    let first = (reader.place..).zip(&reader.batch).take(PREVIEW);
                    self.preview
                        .extend(first.map(|(place, m)| (place, m.key, m.origin)));
                }
            }
        }
    }

    pub(super) fn shrink(&mut self, reader: &mut Reader<T>) {
        self.order.shrink(&mut reader.batch);
        if is_oversized(self.cancelled.len(), self.cancelled.capacity()) {
            self.cancelled.shrink_to_fit();
            self.to_discard.shrink_to_fit();
        }
    }
}
