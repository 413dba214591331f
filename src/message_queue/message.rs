//! Messages, and what orders and identifies them.

use std::num::NonZeroU64;

use crate::record::Origin;
use crate::time::Timestamp;

/// What the inbox needs of the system.
pub(crate) trait Host {
    fn now(&self) -> Timestamp;
    /// A cheaper reading, which may lag.
    fn coarse(&self) -> Timestamp;
    /// True only if `time` is still to come. Asked often, it is cheaper than [`now`](Self::now).
    fn is_surely_before(&self, time: Timestamp) -> bool;
    /// Ends the looper's current or next sleep.
    fn wake(&self);
    /// Ends its sleep at this time, in place of any set before. Returns false if it cannot, as on
    /// any thread but the looper's.
    fn set_alarm(&self, at: Timestamp) -> bool;
}

/// A place in the queue: by due time, then by posting order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key {
    pub(crate) when: Timestamp,
    /// Front posts count down from the middle and the rest count up. The lowest bit is set when
    /// `when` is a true due time, rather than a bound on it.
    pub(super) order: u64,
}

impl Key {
    pub(super) const MAX: Self = Self {
        when: Timestamp::MAX,
        order: u64::MAX,
    };
    const MIDDLE: u64 = 1 << 63;

    /// For a plain message that came after `timed_before` timed entries.
    #[inline]
    pub(super) fn plain(when: Timestamp, timed_before: u64, exact: bool) -> Self {
        Self {
            when,
            order: Self::MIDDLE + timed_before * 4 + u64::from(exact),
        }
    }

    /// For the timed entry that came after `serial` others.
    pub(super) fn timed(when: Timestamp, serial: u64) -> Self {
        Self {
            when,
            order: Self::MIDDLE + serial * 4 + 3,
        }
    }

    pub(super) fn front(serial: u64) -> Self {
        Self {
            when: Timestamp::ZERO,
            order: Self::MIDDLE - serial * 4 - 2,
        }
    }

    /// The number of a timed entry, which no other of its queue has.
    pub(crate) fn serial(self) -> u64 {
        self.order.abs_diff(Self::MIDDLE) / 4
    }

    /// The true due time, if there is one.
    #[inline]
    pub(crate) fn due(self) -> Option<Timestamp> {
        (self.order % 2 == 1).then_some(self.when)
    }
}

pub(crate) struct Message<T> {
    /// The true due time, if there is one.
    pub(crate) due: Option<Timestamp>,
    pub(crate) origin: Origin,
    pub(crate) owner: Owner,
    pub(crate) payload: T,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum When {
    Now,
    At(Timestamp),
    Front,
}

/// What an entry of the queue is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Ordinary,
    Asynchronous,
    Barrier,
    /// A payload that the looper must drop on its own thread.
    Discarded,
}

impl Kind {
    pub(super) const ALL: [Self; 4] = [
        Self::Ordinary,
        Self::Asynchronous,
        Self::Barrier,
        Self::Discarded,
    ];

    pub(super) fn is_message(self) -> bool {
        matches!(self, Self::Ordinary | Self::Asynchronous)
    }
}

/// The mailbox that a message belongs to. No two of a looper's live mailboxes have the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Owner(pub(super) u32);

impl Owner {
    pub(crate) const NONE: Self = Self(0);
    pub(super) const BITS: u32 = 24;

    pub(crate) fn new(number: u64) -> Self {
        Self((number % ((1 << Self::BITS) - 1)) as u32 + 1)
    }
}

/// How a message is to be queued.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Post {
    pub(crate) when: When,
    pub(crate) origin: Origin,
    pub(crate) kind: Kind,
    pub(crate) owner: Owner,
    /// Whether a full queue refuses it.
    pub(crate) is_bounded: bool,
}

/// Names one entry of one queue, for ever: by its slot, and by which use of that slot it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Ticket(NonZeroU64);

impl Ticket {
    pub(super) const GENERATION_BITS: u32 = 34;
    /// A slot that has been used this often is never used again.
    pub(super) const LAST_GENERATION: u64 = (1 << Self::GENERATION_BITS) - 1;
    const INDEX_BITS: u32 = 63 - Self::GENERATION_BITS;

    /// Generations count from 1.
    #[inline]
    pub(super) fn new(is_timed: bool, index: u32, generation: u64) -> Self {
        let bits = (generation << Self::INDEX_BITS | u64::from(index)) << 1 | u64::from(is_timed);
        Self(NonZeroU64::new(bits).unwrap_or(NonZeroU64::MIN))
    }

    /// The ticket of the plain slot that is `offset` after the one whose ticket has these bits.
    #[inline(always)]
    pub(super) fn plain_after(bits: u64, offset: isize) -> Self {
        let bits = bits.wrapping_add_signed(offset as i64 * 2);
        Self(NonZeroU64::new(bits).unwrap_or(NonZeroU64::MIN))
    }

    pub(super) fn is_timed(self) -> bool {
        self.0.get() % 2 == 1
    }

    pub(super) fn index(self) -> u32 {
        (self.0.get() / 2 % (1 << Self::INDEX_BITS)) as u32
    }

    pub(super) fn generation(self) -> u64 {
        self.0.get() >> (Self::INDEX_BITS + 1)
    }

    /// For keeping it in an atomic. It is never 0.
    pub(crate) fn to_bits(self) -> u64 {
        self.0.get()
    }

    pub(crate) fn from_bits(bits: u64) -> Option<Self> {
        NonZeroU64::new(bits).map(Self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Closed,
    Full,
}
