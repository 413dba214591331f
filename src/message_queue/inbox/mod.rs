//! The queue as threads share it. It has no lock, and no call here waits for another thread.
//!
//! A post reserves a slot, fills it in and publishes it. A thread that would otherwise have to wait
//! for a reserved slot revokes it, and its poster starts again. A cancel and the looper's claim
//! are each a compare-and-swap on the slot, so exactly one of them wins.
//!
//! | file | job |
//! |---|---|
//! | `post`, `lease`, `cancel`, `inspect` | what any thread may do |
//! | `reader`, `cursor` | what only the looper does |
//! | `plain`, `timed`, `control` | what they share |
//! | `slot`, `slab` | the memory of that |

#![allow(unsafe_code)]

mod cancel;
mod control;
mod cursor;
mod inspect;
mod lease;
mod plain;
mod post;
mod reader;
mod slab;
mod slot;
mod timed;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

pub(crate) use self::cancel::Cancel;
use self::control::{Control, Flags, Sleep};
pub(crate) use self::inspect::{Loan, Unavailable};
use self::lease::Lease;
use self::plain::Plain;
pub(crate) use self::reader::{Next, Reader};
use self::sync::AtomicU64;
use self::timed::Timed;
use super::sync;
use crate::message_queue::{Host, Kind};
use crate::time::Timestamp;

/// Posters and the looper write to different ones of these, so they must not share a cache line.
#[repr(align(128))]
struct Padded<T>(T);

pub(crate) struct Inbox<T, H> {
    plain: Plain<T>,
    leases: [Lease<T>; sync::poster::LEASES],
    timed: Padded<Timed<T>>,
    control: Padded<Control>,
    progress: Padded<Progress>,
    counts: Padded<Counts>,
    /// After a safe quit, the last due time that still runs.
    keep_until: AtomicU64,
    bound: Option<usize>,
    /// How long before a timer the looper stops sleeping.
    timer_spin: Duration,
    pub(crate) host: H,
}

/// What has become of the plain slots.
struct Progress {
    claimed: AtomicU64,
    /// Those that the looper has passed without claiming.
    skipped: AtomicU64,
    /// Those that were cancelled, or given back by a post that failed. A lease counts its own.
    removed: AtomicU64,
}

impl Progress {
    fn passed(&self) -> u64 {
        self.claimed.load(Acquire) + self.skipped.load(Acquire)
    }

    fn ended(&self) -> u64 {
        self.claimed.load(Acquire) + self.removed.load(Acquire)
    }
}

struct Counts {
    /// The messages that count against the bound, if there is one.
    admitted: AtomicU64,
    /// The timed entries that were given a key, and are neither pending nor on their way to be.
    timed_ended: AtomicU64,
    /// The other timed entries that are not messages.
    timed_others: AtomicU64,
}

impl<T, H: Host> Inbox<T, H> {
    /// Makes an inbox, and the looper's end of it.
    pub(crate) fn open(host: H, bound: Option<usize>, timer_spin: Duration) -> Reader<T, H> {
        let zero = || AtomicU64::new(0);
        Reader::new(&Arc::new(Self {
            plain: Plain::new(),
            leases: std::array::from_fn(|_| Lease::new()),
            timed: Padded(Timed::new()),
            control: Padded(Control::new()),
            progress: Padded(Progress {
                claimed: zero(),
                skipped: zero(),
                removed: zero(),
            }),
            counts: Padded(Counts {
                admitted: zero(),
                timed_ended: zero(),
                timed_others: zero(),
            }),
            keep_until: AtomicU64::new(Timestamp::MAX.as_nanos()),
            bound,
            timer_spin,
            host,
        }))
    }

    pub(crate) fn is_open(&self) -> bool {
        self.control.0.flags().is_open()
    }

    /// Gives plain messages their true time from now on, or stops doing so.
    pub(crate) fn set_always_stamp(&self, always: bool) {
        match always {
            true => self.control.0.set(Flags::ALWAYS_STAMP),
            false => self.control.0.clear(Flags::ALWAYS_STAMP),
        };
    }

    /// Makes the looper look around, even if it is asleep or about to be.
    pub(crate) fn notify(&self) {
        self.control.0.set(Flags::CHANGED);
        let sleep = self.control.0.sleep();
        if !sleep.is(Sleep::Awake) {
            self.control.0.wake(sleep, &self.host);
        }
    }

    /// For the looper's thread, when its alarm has been lost.
    pub(crate) fn forget_alarm(&self) {
        self.control.0.note_alarm(Timestamp::MAX);
    }

    #[inline]
    fn alarm_for(&self, when: Timestamp) -> Timestamp {
        match when {
            Timestamp::MAX => when,
            when => when - self.timer_spin,
        }
    }

    /// Gives back one message's share of the bound.
    #[inline(always)]
    fn free_place(&self) {
        if self.bound.is_some() {
            std::hint::cold_path();
            self.counts.0.admitted.fetch_sub(1, Release);
        }
    }

    /// Counts a timed entry that has run or been cancelled.
    #[inline]
    fn end_timed(&self, kind: Kind) {
        self.count_timed_end(kind);
        if kind.is_message() {
            self.free_place();
        }
    }

    #[inline]
    fn count_timed_end(&self, kind: Kind) {
        if !kind.is_message() {
            self.counts.0.timed_others.fetch_sub(1, Release);
        }
        self.counts.0.timed_ended.fetch_add(1, Release);
    }
}
