//! The atomics and sizes that the inbox is built on. `models` builds the same source on loom's.

pub(super) use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};

pub(super) use super::poster;

/// The slots in a block of plain messages.
pub(super) const BLOCK_LEN: usize = 256;
/// The blocks that posters find by the shortest way: as many as are kept between bursts.
pub(super) const SHORTCUTS: usize = super::KEPT_CAPACITY / BLOCK_LEN;
/// The slots in a lease, and how many posts in a row earn one.
pub(super) const LEASE_LEN: usize = 64;
pub(super) const LEASE_AFTER: u32 = 64;
/// The buckets of a slab, which then holds 2^21 times as much as its first.
pub(super) const BUCKETS: usize = 42;
/// The slots in the first bucket of timed entries.
pub(super) const FIRST_TIMED: u32 = 32;
/// How often the looper looks at a reserved slot, for about a microsecond, before it revokes it.
pub(super) const SPINS_BEFORE_REVOKING: u32 = 32;

/// `std`'s cell, with the interface of loom's.
pub(super) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    pub(super) fn new(value: T) -> Self {
        Self(value.into())
    }

    #[inline(always)]
    pub(super) fn with_mut<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
        f(self.0.get())
    }
}
