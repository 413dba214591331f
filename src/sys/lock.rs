//! A mutex that is released with a plain store.
//!
//! The usual release is an atomic exchange, which is over a third of the cost of a post. It is there
//! to see a waiter that arrives at that very moment. Here such a waiter is missed, and wakes itself.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::{hint, thread};

use parking_lot::lock_api::{self, GuardSend, RawMutex};
use rustix::thread::futex::{self, Flags};

use super::clock::timespec;

/// The longest that a missed waiter sleeps on, in nanoseconds.
const NAP: u64 = 200_000;

pub(crate) type Mutex<T> = lock_api::Mutex<Raw, T>;
pub(crate) type MutexGuard<'a, T> = lock_api::MutexGuard<'a, Raw, T>;

pub(crate) struct Raw {
    locked: AtomicU32,
    /// A hint: 1 if a thread has gone to sleep since the last wake-up.
    sleepers: AtomicU32,
}

impl Raw {
    #[cold]
    fn lock_slowly(&self) {
        let is_won = || self.locked.load(Relaxed) == 0 && self.try_lock();
        for round in 0..10 {
            match round {
                0..5 => (0..4 << round).for_each(|_| hint::spin_loop()),
                _ => thread::yield_now(),
            }
            if is_won() {
                return;
            }
        }
        while !is_won() {
            self.sleepers.store(1, SeqCst);
            // However the wait ends, the next step is to try again.
            let _ = futex::wait(&self.locked, Flags::PRIVATE, 1, Some(&timespec(NAP)));
        }
    }

    #[cold]
    fn wake(&self) {
        self.sleepers.store(0, SeqCst);
        let _ = futex::wake(&self.locked, Flags::PRIVATE, i32::MAX as u32);
    }
}

// SAFETY: only a swap that finds 0 takes the lock, and only its holder stores 0. The two are an
// acquire and a release. The rest decides no more than when a waiter next tries.
unsafe impl RawMutex for Raw {
    const INIT: Self = Self {
        locked: AtomicU32::new(0),
        sleepers: AtomicU32::new(0),
    };

    type GuardMarker = GuardSend;

    #[inline]
    fn lock(&self) {
        if !self.try_lock() {
            self.lock_slowly();
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.locked.swap(1, Acquire) == 0
    }

    #[inline]
    unsafe fn unlock(&self) {
        self.locked.store(0, Release);
        if self.sleepers.load(Relaxed) != 0 {
            self.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn it_excludes_threads_that_spin_and_threads_that_sleep() {
        let count = Mutex::new(0);
        let add = |step: u32| {
            let mut count = count.lock();
            let seen = *count;
            if step.is_multiple_of(1000) {
                thread::sleep(Duration::from_millis(1));
            }
            *count = hint::black_box(seen) + 1;
        };
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..10_000).for_each(add));
            }
        });
        assert_eq!(count.into_inner(), 40_000);
    }
}
