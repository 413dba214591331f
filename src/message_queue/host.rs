//! The inbox's view of the system.

use std::ops::DerefMut;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::time::Timestamp;

pub(crate) trait Time {
    fn now(&self) -> Timestamp;
    /// A cheaper reading, which may lag.
    fn coarse(&self) -> Timestamp;
}

/// What the inbox needs from around it. The model checker's tests supply their own.
pub(crate) trait Host: Time {
    type Lock<T>: Lock<T>;
    type Word: Word;

    /// Ends the looper's current or next sleep.
    fn wake(&self);
    /// Ends its sleep at this time, in place of any set before. Returns false if it cannot.
    fn set_alarm(&self, at: Timestamp) -> bool;
}

pub(crate) trait Lock<T> {
    fn new(value: T) -> Self;
    fn lock(&self) -> impl DerefMut<Target = T>;

    /// For a poster, which may wait a little longer so that the others go faster.
    fn lock_politely(&self) -> impl DerefMut<Target = T> {
        self.lock()
    }

    #[inline]
    fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        f(&mut self.lock())
    }
}

/// The operations of `AtomicU64`.
pub(crate) trait Word: Default {
    fn load(&self, order: Ordering) -> u64;
    fn store(&self, value: u64, order: Ordering);
    fn fetch_or(&self, bits: u64, order: Ordering) -> u64;
    fn replace_if(&self, current: u64, new: u64, order: Ordering) -> bool;
}

macro_rules! impl_word {
    ($atomic:ty) => {
        impl Word for $atomic {
            #[inline]
            fn load(&self, order: Ordering) -> u64 {
                self.load(order)
            }

            #[inline]
            fn store(&self, value: u64, order: Ordering) {
                self.store(value, order);
            }

            #[inline]
            fn fetch_or(&self, bits: u64, order: Ordering) -> u64 {
                self.fetch_or(bits, order)
            }

            #[inline]
            fn replace_if(&self, current: u64, new: u64, order: Ordering) -> bool {
                self.compare_exchange(current, new, order, Ordering::Relaxed)
                    .is_ok()
            }
        }
    };
}

impl_word!(AtomicU64);
#[cfg(test)]
impl_word!(loom::sync::atomic::AtomicU64);
