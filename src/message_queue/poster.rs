//! What the inbox knows of the thread that posts.

use std::cell::Cell;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// How many live threads can have leases. Any others reserve one slot at a time.
pub(super) const LEASES: usize = u32::BITS as usize;

/// A bit for each lease number that a live thread has.
static TAKEN: AtomicU32 = AtomicU32::new(0);

thread_local! {
    /// These have no destructor, so reading them needs no check.
    static NUMBER: Cell<usize> = const { Cell::new(LEASES) };
    static STREAK: Cell<Streak> = const { Cell::new(Streak::NONE) };
    static GUARD: Guard = const { Guard };
}

/// The posts that a thread has made in a row, with no other thread's between them.
#[derive(Clone, Copy)]
pub(super) struct Streak {
    pub(super) len: u32,
    /// The queue's tail after the last of them.
    pub(super) tail: u64,
}

impl Streak {
    pub(super) const NONE: Self = Self { len: 0, tail: 0 };
}

#[inline]
pub(super) fn streak() -> Streak {
    STREAK.get()
}

#[inline]
pub(super) fn set_streak(streak: Streak) {
    STREAK.set(streak);
}

/// Which of each inbox's leases is this thread's alone. It is out of range if none is.
#[inline(always)]
pub(super) fn lease_number() -> usize {
    NUMBER.get()
}

/// Gives this thread a lease number until it ends, unless it has one or all are taken.
pub(super) fn take_lease_number() {
    let add_lowest = |taken: u32| Some(taken | taken.checked_add(1)?);
    if NUMBER.get() == LEASES
        && GUARD.try_with(|_| ()).is_ok()
        && let Ok(before) = TAKEN.fetch_update(Acquire, Relaxed, add_lowest)
    {
        NUMBER.set(before.trailing_ones() as usize);
    }
}

/// The next thread with this number takes over what is left of its leases.
struct Guard;

impl Drop for Guard {
    fn drop(&mut self) {
        let bit = 1u32.unbounded_shl(NUMBER.replace(LEASES) as u32);
        TAKEN.fetch_and(!bit, Release);
    }
}
