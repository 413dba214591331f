//! Messages, and what orders and identifies them.

use crate::record::Origin;
use crate::time::Timestamp;

/// A place in the queue: by due time, then by posting order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key {
    pub(crate) when: Timestamp,
    /// Front posts count down from the middle and the rest count up. The lowest bit is set when
    /// `when` is a true due time, rather than a bound on it.
    order: u64,
}

impl Key {
    pub(super) const MIN: Self = Self {
        when: Timestamp::ZERO,
        order: 0,
    };
    pub(super) const MAX: Self = Self {
        when: Timestamp::MAX,
        order: u64::MAX,
    };
    const MIDDLE: u64 = 1 << 63;

    #[inline]
    pub(super) fn new(when: Timestamp, serial: u64, exact: bool) -> Self {
        Self {
            when,
            order: Self::MIDDLE + serial * 2 + u64::from(exact),
        }
    }

    pub(super) fn front(serial: u64) -> Self {
        Self {
            when: Timestamp::ZERO,
            order: Self::MIDDLE - serial * 2,
        }
    }

    /// Unique among one queue's keys.
    pub(crate) fn order(self) -> u64 {
        self.order
    }

    /// The true due time, if there is one.
    #[inline]
    pub(crate) fn due(self) -> Option<Timestamp> {
        (self.order % 2 == 1).then_some(self.when)
    }
}

pub(crate) struct Message<T> {
    pub(crate) key: Key,
    pub(crate) origin: Origin,
    pub(crate) payload: T,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum When {
    Now,
    /// Now, but never in the looper's batch, so that a quit drops it without the looper's help.
    NowUnbatched,
    At(Timestamp),
    Front,
}

/// How a message is to be queued.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Post {
    pub(crate) when: When,
    pub(crate) origin: Origin,
    pub(crate) asynchronous: bool,
    /// It is refused if this many messages are pending.
    pub(crate) bound: Option<usize>,
}

/// Names one message of one queue, for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Ticket {
    /// Its place among all the plain messages that were ever posted.
    Plain(u64),
    Timed {
        slot: u32,
        order: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Closed,
    Full,
}
