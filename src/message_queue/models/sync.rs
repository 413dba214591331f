//! loom's atomics, with the smallest sizes. A thread can be made to stop before any one operation.

use std::cell::RefCell;
use std::sync::atomic::Ordering;

pub(super) use loom::cell::UnsafeCell;

pub(super) use super::poster;

pub(super) const BLOCK_LEN: usize = 2;
pub(super) const SHORTCUTS: usize = 1;
pub(super) const LEASE_LEN: usize = 2;
pub(super) const LEASE_AFTER: u32 = 0;
pub(super) const BUCKETS: usize = 5;
pub(super) const FIRST_TIMED: u32 = 2;
pub(super) const SPINS_BEFORE_REVOKING: u32 = 0;

/// How many operations come first, and what to do then.
type Stop = (usize, Box<dyn FnOnce()>);

loom::thread_local! {
    static STOP: RefCell<Option<Stop>> = RefCell::new(None);
}

/// This thread calls `stop` once it has made this many more operations.
pub(super) fn stop_after(steps: usize, stop: impl FnOnce() + 'static) {
    STOP.with(|it| it.replace(Some((steps, Box::new(stop)))));
}

/// Cancels the stop, and returns whether it had come.
pub(super) fn has_stopped() -> bool {
    STOP.with(|it| it.take()).is_none()
}

pub(super) fn step() {
    match STOP.with(|it| it.take()) {
        Some((0, stop)) => stop(),
        Some((steps, stop)) => stop_after(steps - 1, stop),
        None => {}
    }
}

macro_rules! operations {
    ($value:ty: $($name:ident),*) => {
        pub(super) fn load(&self, order: Ordering) -> $value {
            step();
            self.0.load(order)
        }

        pub(super) fn store(&self, value: $value, order: Ordering) {
            step();
            self.0.store(value, order);
        }

        pub(super) fn compare_exchange(
            &self,
            old: $value,
            new: $value,
            success: Ordering,
            failure: Ordering,
        ) -> Result<$value, $value> {
            step();
            self.0.compare_exchange(old, new, success, failure)
        }

        $(pub(super) fn $name(&self, value: $value, order: Ordering) -> $value {
            step();
            self.0.$name(value, order)
        })*
    };
}

pub(super) struct AtomicU64(loom::sync::atomic::AtomicU64);

impl AtomicU64 {
    operations!(u64: swap, fetch_add, fetch_sub, fetch_or, fetch_and);

    pub(super) fn new(value: u64) -> Self {
        Self(value.into())
    }

    pub(super) fn fetch_update(
        &self,
        success: Ordering,
        failure: Ordering,
        mut f: impl FnMut(u64) -> Option<u64>,
    ) -> Result<u64, u64> {
        let mut old = self.load(failure);
        loop {
            match self.compare_exchange(old, f(old).ok_or(old)?, success, failure) {
                Ok(old) => return Ok(old),
                Err(other) => old = other,
            }
        }
    }
}

pub(super) struct AtomicU32(AtomicU64);

impl AtomicU32 {
    pub(super) fn new(value: u32) -> Self {
        Self(AtomicU64::new(value.into()))
    }

    pub(super) fn load(&self, order: Ordering) -> u32 {
        self.0.load(order) as u32
    }

    pub(super) fn store(&self, value: u32, order: Ordering) {
        self.0.store(value.into(), order);
    }
}

pub(super) struct AtomicPtr<T>(loom::sync::atomic::AtomicPtr<T>);

impl<T> AtomicPtr<T> {
    operations!(*mut T: swap);

    pub(super) fn new(value: *mut T) -> Self {
        Self(value.into())
    }
}
