//! Reserving plain slots, one at a time or several at once.
//!
//! An atomic operation costs as much as all the rest of a post. So a thread that posts a stream
//! reserves several slots with one addition, and that is its *lease*. It uses them only while no later
//! slot has been reserved, which keeps the order. To other threads they are reservations like any
//! other, and can be revoked.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::Inbox;
use super::plain::{Aligned, Tail};
use super::slot::Slot;
use super::sync::poster::{self, Streak};
use super::sync::{AtomicPtr, AtomicU64, BLOCK_LEN, LEASE_AFTER, LEASE_LEN};
use crate::message_queue::{Host, Ticket};
use crate::sys::prefetch;

/// How many slots ahead a poster asks for the memory that the looper's CPU last had.
const PREFETCHED: usize = 16;

/// Only the thread with its [number](poster::lease_number) writes it.
#[repr(align(64))]
pub(super) struct Lease<T> {
    /// The bits of an [`Unused`].
    unused: AtomicU64,
    /// The tail as its reservation left it, which may be past the end of the block.
    tail: AtomicU64,
    /// The slot after its last, and that slot's ticket's bits.
    end: AtomicPtr<Aligned<T>>,
    end_ticket: AtomicU64,
    /// It prefetches no slot from here on.
    end_of_block: AtomicPtr<Aligned<T>>,
}

/// The slots of a thread's leases that never held a message. In the low byte is how many are left
/// at the end of the latest, and above it how many were given back. They share a word so that
/// giving back never changes the count of pending messages, even for a moment.
#[derive(Clone, Copy)]
struct Unused(u64);

impl Unused {
    #[inline(always)]
    fn left(self) -> u64 {
        const { assert!(LEASE_LEN <= 256) };
        self.0 % 256
    }

    fn total(self) -> u64 {
        self.0 / 256 + self.left()
    }

    fn given_back(self) -> Self {
        Self(self.total() * 256)
    }
}

impl<T> Lease<T> {
    #[inline(always)]
    fn unused(&self) -> Unused {
        Unused(self.unused.load(Acquire))
    }

    pub(super) fn new() -> Self {
        Self {
            unused: AtomicU64::new(0),
            tail: AtomicU64::new(0),
            end: AtomicPtr::new(ptr::null_mut()),
            end_ticket: AtomicU64::new(0),
            end_of_block: AtomicPtr::new(ptr::null_mut()),
        }
    }
}

#[inline(always)]
fn prefetch_after<T>(slot: *mut Aligned<T>, end_of_block: *mut Aligned<T>) {
    if slot.wrapping_add(PREFETCHED) < end_of_block {
        prefetch(slot.wrapping_add(PREFETCHED));
    }
}

impl<T, H: Host> Inbox<T, H> {
    /// Reserves a slot, unless the last block is full and needs extending.
    ///
    /// # Safety
    /// The slot may be used only until it is published or given back.
    #[inline(always)]
    pub(super) unsafe fn reserve(&self) -> Option<(&Slot<T>, Ticket)> {
        // SAFETY: the caller's promise.
        unsafe { self.reserve_leased().or_else(|| self.reserve_anew()) }
    }

    /// # Safety
    /// As for [`reserve`](Self::reserve).
    #[inline(always)]
    pub(super) unsafe fn reserve_leased(&self) -> Option<(&Slot<T>, Ticket)> {
        if let Some(lease) = self.leases.get(poster::lease_number())
            && let unused = lease.unused()
            && let left @ 1.. = unused.left()
            && lease.tail.load(Relaxed) == self.plain.tail().0
        {
            lease.unused.store(unused.0 - 1, Release);
            let slot = lease.end.load(Relaxed).wrapping_sub(left as usize);
            prefetch_after(slot, lease.end_of_block.load(Relaxed));
            let ticket = Ticket::plain_after(lease.end_ticket.load(Relaxed), -(left as isize));
            // SAFETY: the lease's slots are this thread's and keep their block. Each is used once.
            return Some((unsafe { &(*slot).0 }, ticket));
        }
        None
    }

    /// # Safety
    /// As for [`reserve`](Self::reserve).
    #[inline(never)]
    unsafe fn reserve_anew(&self) -> Option<(&Slot<T>, Ticket)> {
        self.end_lease();
        let streak = poster::streak();
        let lease = (LEASE_AFTER..).contains(&streak.len).then(|| {
            poster::take_lease_number();
            // A thread that had this number before may have left some of its lease.
            self.end_lease();
            self.leases.get(poster::lease_number())
        });
        let (lease, count) = lease
            .flatten()
            .map_or((None, 1), |it| (Some(it), LEASE_LEN));
        let tail = self.plain.reserve(count);
        if tail.offset() >= BLOCK_LEN {
            return None;
        }
        let goes_on = tail.0 == streak.tail || tail.offset() == 0;
        poster::set_streak(Streak {
            len: u32::from(goes_on) * streak.len.saturating_add(1),
            tail: tail.after(count).0,
        });
        // SAFETY: this thread has reserved a slot of that block.
        let (slots, first) = unsafe { self.plain.block_of(tail) };
        let [slot, end_of_block] = [tail.offset(), BLOCK_LEN].map(|it| slots.wrapping_add(it));
        if let Some(lease) = lease {
            let end = (tail.offset() + count).min(BLOCK_LEN);
            let end_ticket = Ticket::plain_after(first, end as isize);
            lease.end.store(slots.wrapping_add(end), Relaxed);
            lease.end_ticket.store(end_ticket.to_bits(), Relaxed);
            lease.end_of_block.store(end_of_block, Relaxed);
            lease.tail.store(tail.after(count).0, Release);
            let left = (end - tail.offset() - 1) as u64;
            lease.unused.store(lease.unused().0 + left, Release);
        }
        if tail.offset() == 0 {
            (0..PREFETCHED.min(BLOCK_LEN)).for_each(|it| prefetch(slots.wrapping_add(it)));
        }
        prefetch_after(slot, end_of_block);
        let ticket = Ticket::plain_after(first, tail.offset() as isize);
        // SAFETY: the slot is reserved, and keeps its block.
        Some((unsafe { &(*slot).0 }, ticket))
    }

    #[inline]
    pub(super) fn has_lease(&self) -> bool {
        (self.leases.get(poster::lease_number())).is_some_and(|it| it.unused().left() > 0)
    }

    /// Gives back what is left of this thread's lease.
    #[inline]
    pub(super) fn end_lease(&self) {
        if let Some(lease) = self.leases.get(poster::lease_number())
            && let left @ 1.. = lease.unused().left()
        {
            lease.unused.store(lease.unused().given_back().0, Release);
            self.give_back_unused(Tail(lease.tail.load(Relaxed)), left);
        }
    }

    #[cold]
    fn give_back_unused(&self, tail: Tail, left: u64) {
        poster::set_streak(Streak::NONE);
        if let Some(block) = self.plain.get(tail.index()) {
            let end = tail.offset().min(BLOCK_LEN);
            for slot in &block.slots()[end - left as usize..end] {
                slot.0.revoke();
            }
            // SAFETY: slots that were never published are given back by their poster alone.
            unsafe { block.release(left) };
        }
    }

    /// How many slots of all leases have held no message, so far.
    pub(super) fn unused_slots(&self) -> u64 {
        self.leases.iter().map(|it| it.unused().total()).sum()
    }

    /// How many slots were reserved before the one that the latest poster would use next.
    pub(super) fn used_until(&self) -> u64 {
        let (reserved, tail) = (self.plain.reserved(), self.plain.tail());
        let mut leases = self.leases.iter();
        let latest = leases.find(|it| it.tail.load(Acquire) == tail.0);
        reserved.saturating_sub(latest.map_or(0, |it| it.unused().left()))
    }
}
