//! The inbox's lock.

use std::hint;
use std::ops::DerefMut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Lock;
use crate::sys::lock::{Mutex, MutexGuard};

/// A mutex whose posters stand aside for each other.
///
/// Posters that retry at once pass the lock between CPUs at every post. One that pauses for a few
/// microseconds lets the holder post hundreds of messages from its own cache.
pub(crate) struct PoliteMutex<T> {
    /// A hint: whether the last holder was a poster.
    posting: AtomicBool,
    mutex: Mutex<T>,
}

impl<T> PoliteMutex<T> {
    #[cold]
    fn lock_after_a_pause(&self) -> MutexGuard<'_, T> {
        for _ in 0..4 {
            let spins = if self.posting.load(Relaxed) { 128 } else { 8 };
            (0..spins).for_each(|_| hint::spin_loop());
            if let Some(guard) = self.mutex.try_lock() {
                return guard;
            }
        }
        self.mutex.lock()
    }
}

impl<T> Lock<T> for PoliteMutex<T> {
    fn new(value: T) -> Self {
        Self {
            posting: AtomicBool::new(false),
            mutex: Mutex::new(value),
        }
    }

    #[inline]
    fn lock(&self) -> impl DerefMut<Target = T> {
        let guard = self.mutex.lock();
        self.posting.store(false, Relaxed);
        guard
    }

    #[inline]
    fn lock_politely(&self) -> impl DerefMut<Target = T> {
        let guard = self
            .mutex
            .try_lock()
            .unwrap_or_else(|| self.lock_after_a_pause());
        self.posting.store(true, Relaxed);
        guard
    }
}
