//! The few words that every post reads, and that seldom change.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::time::Duration;

use super::sync::AtomicU64;
use crate::message_queue::Host;
use crate::time::Timestamp;

/// The coarse clock is trusted to lag by less than this. Its tick is 10 ms at most.
const COARSE_LAG: Duration = Duration::from_secs(1);

/// Four flags and, above them, a time no later than that of any timed entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Flags(u64);

impl Flags {
    /// Something other than a plain message has changed since the looper last looked.
    pub(super) const CHANGED: u64 = 1;
    /// Posts are refused, and what was due still runs.
    pub(super) const DRAINING: u64 = 2;
    /// Posts are refused, and nothing more runs.
    pub(super) const CLOSED: u64 = 4;
    /// Plain messages get their true time even when the order cannot depend on it.
    pub(super) const ALWAYS_STAMP: u64 = 8;
    const ALL: u64 = 15;
    const NO_TIME: u64 = !Self::ALL;

    #[inline(always)]
    pub(super) fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline(always)]
    pub(super) fn is_open(self) -> bool {
        !self.has(Self::DRAINING | Self::CLOSED)
    }

    /// Whether it is open, and no plain message [needs the time](Self::needs_stamp).
    #[inline(always)]
    pub(super) fn is_open_and_untimed(self) -> bool {
        self.0 | Self::CHANGED == Self::NO_TIME | Self::CHANGED
    }

    #[inline(always)]
    pub(super) fn earliest(self) -> Timestamp {
        match self.0 & Self::NO_TIME {
            Self::NO_TIME => Timestamp::MAX,
            bits => Timestamp::from_nanos(bits >> 4),
        }
    }

    /// A time past 36 years is rounded down to that.
    #[inline]
    fn with_earliest(self, time: Timestamp) -> Self {
        let bits = match time {
            Timestamp::MAX => Self::NO_TIME,
            time => time.as_nanos().min((Self::NO_TIME >> 4) - 1) << 4,
        };
        Self(self.0 & Self::ALL | bits)
    }

    /// Whether a plain message needs the time, which costs more than the rest of a post.
    ///
    /// One with no time comes before every timed entry but a front post. That is right for those that
    /// are pending, unless one may have fallen due; and for later ones, unless they are for the past.
    #[inline(always)]
    pub(super) fn needs_stamp(self, host: &impl Host, is_near: &AtomicU64) -> bool {
        if self.is_open_and_untimed() {
            return false;
        } else if self.has(Self::ALWAYS_STAMP) {
            return true;
        }
        let near = self.earliest() - COARSE_LAG;
        if near.as_nanos() > is_near.load(Relaxed) {
            let now = host.coarse();
            if now < near {
                return false;
            }
            is_near.store(now.as_nanos(), Relaxed);
        }
        !host.is_surely_before(self.earliest())
    }
}

/// Whether a post must wake the looper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sleep {
    Awake,
    Asleep,
    /// It is asleep, and no plain message that is posted now can run.
    Blocked,
}

/// A [`Sleep`], and above it a count of the looper's sleeps.
#[derive(Clone, Copy, Debug)]
pub(super) struct SleepState(u64);

impl SleepState {
    #[inline(always)]
    pub(super) fn is(self, sleep: Sleep) -> bool {
        self.0 % 4 == sleep as u64
    }
}

pub(super) struct Control {
    flags: AtomicU64,
    sleep: AtomicU64,
    /// When the looper's sleep ends. Only its own thread writes this.
    alarm: AtomicU64,
    /// A past reading of the coarse clock, which saves another while a timer is near.
    pub(super) coarse: AtomicU64,
}

impl Control {
    pub(super) fn new() -> Self {
        Self {
            flags: AtomicU64::new(Flags::NO_TIME),
            // A host loop may be waiting on the fd before the first turn.
            sleep: AtomicU64::new(Sleep::Asleep as u64),
            alarm: AtomicU64::new(Timestamp::MAX.as_nanos()),
            coarse: AtomicU64::new(0),
        }
    }

    #[inline(always)]
    pub(super) fn flags(&self) -> Flags {
        Flags(self.flags.load(Acquire))
    }

    /// This and the next return the flags as they were. Each is a write, so it either sees, or
    /// is seen by, any other.
    pub(super) fn set(&self, flags: u64) -> Flags {
        Flags(self.flags.fetch_or(flags, AcqRel))
    }

    pub(super) fn clear(&self, flags: u64) -> Flags {
        Flags(self.flags.fetch_and(!flags, AcqRel))
    }

    /// Tells the looper of a timed entry that has just been marked. Flags that say so already are
    /// left alone, for the same reason as [a mark's upper bits](super::slab::Slab::mark).
    #[inline]
    pub(super) fn announce(&self, when: Timestamp) -> Flags {
        let lower = |before| {
            let flags = Flags(before | Flags::CHANGED);
            Some(flags.with_earliest(when.min(flags.earliest())).0).filter(|&it| it != before)
        };
        let (Ok(before) | Err(before)) = self.flags.fetch_update(AcqRel, Acquire, lower);
        Flags(before)
    }

    /// For the looper, which knows of every timed entry unless something has changed.
    pub(super) fn set_earliest(&self, when: Timestamp) {
        let before = self.flags();
        let after = before.with_earliest(when);
        if !before.has(Flags::CHANGED) && after != before {
            let _ = (self.flags).compare_exchange(before.0, after.0, AcqRel, Relaxed);
        }
    }

    #[inline(always)]
    pub(super) fn sleep(&self) -> SleepState {
        SleepState(self.sleep.load(Acquire))
    }

    /// For the looper. `count` differs each time that it goes to sleep.
    pub(super) fn set_sleep(&self, sleep: Sleep, count: u64) {
        self.sleep.swap(count * 4 + sleep as u64, AcqRel);
    }

    /// Does nothing if the looper has woken since `seen`.
    pub(super) fn change_sleep(&self, seen: SleepState, sleep: Sleep) {
        let changed = seen.0 / 4 * 4 + sleep as u64;
        let _ = (self.sleep).compare_exchange(seen.0, changed, AcqRel, Relaxed);
    }

    /// Other posters are told only afterwards, so none relies on one that stops halfway.
    #[cold]
    pub(super) fn wake(&self, seen: SleepState, host: &impl Host) {
        host.wake();
        self.change_sleep(seen, Sleep::Awake);
    }

    #[inline]
    pub(super) fn alarm(&self) -> Timestamp {
        Timestamp::from_nanos(self.alarm.load(Relaxed))
    }

    pub(super) fn note_alarm(&self, at: Timestamp) {
        self.alarm.store(at.as_nanos(), Relaxed);
    }
}
