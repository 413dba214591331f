//! Plain messages, first in and first out, in blocks of slots.
//!
//! A poster reserves a slot of the last block with one addition to `tail`. Blocks are numbered in
//! sequence and are not linked, so whoever finishes with one gives it back, wherever it is.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::{array, ptr, slice};

use super::Padded;
use super::slab::{self, Entry, Slab};
use super::slot::{Slot, State, Status};
use super::sync::{AtomicPtr, AtomicU32, AtomicU64, BLOCK_LEN, SHORTCUTS};
use crate::message_queue::Ticket;

pub(super) const LEN: u64 = BLOCK_LEN as u64;

/// The unused slots after a block. A processor's prefetcher runs on past the end of one, and would
/// otherwise take the next block's first slots from the other side of a stream, which halves its speed.
const GAP: usize = BLOCK_LEN * 3 / 16;

/// A slot has a cache line to itself.
#[repr(align(64))]
pub(super) struct Aligned<T>(pub(super) Slot<T>);

#[repr(align(64))]
pub(super) struct Block<T> {
    /// One for each slot that is not yet given back, one for being the last block, and one for each
    /// [`Ref`]. While it is above 0, no field below `is_closed` changes.
    references: AtomicU64,
    /// A hint: the index of the block after it.
    next: AtomicU32,
    /// 1 once it is certain to have been the last block, and to have no slot left to reserve.
    is_closed: AtomicU32,
    sequence: AtomicU64,
    generation: AtomicU64,
    slots: AtomicPtr<Aligned<T>>,
    /// Where its slots wait while it is vacant. Whoever swaps them out owns them.
    spare: AtomicPtr<Aligned<T>>,
    owns: PhantomData<Box<[Aligned<T>]>>,
}

fn allocate_slots<T>() -> *mut Aligned<T> {
    let mut slots = ManuallyDrop::new(Vec::with_capacity(BLOCK_LEN + GAP));
    let slot = || Aligned(Slot::new(State::empty(Status::Reserved, 0)));
    slots.resize_with(BLOCK_LEN, slot);
    slots.as_mut_ptr()
}

/// Frees a block's slots, and returns whether `place` had any.
///
/// # Safety
/// If it has, nothing else may refer to them.
unsafe fn free_slots<T>(place: &AtomicPtr<Aligned<T>>) -> bool {
    let slots = place.swap(ptr::null_mut(), Acquire);
    if !slots.is_null() {
        // SAFETY: they came from `allocate_slots`, and the swap has made them this thread's.
        drop(unsafe { Vec::from_raw_parts(slots, BLOCK_LEN, BLOCK_LEN + GAP) });
    }
    !slots.is_null()
}

impl<T> Drop for Block<T> {
    fn drop(&mut self) {
        // SAFETY: no other thread has the block.
        let _ = unsafe { free_slots(&self.slots) | free_slots(&self.spare) };
    }
}

impl<T> Entry for Block<T> {
    fn new(generation: u64) -> Self {
        Self {
            references: AtomicU64::new(0),
            next: AtomicU32::new(0),
            is_closed: AtomicU32::new(0),
            sequence: AtomicU64::new(0),
            generation: AtomicU64::new(generation),
            slots: AtomicPtr::new(ptr::null_mut()),
            spare: AtomicPtr::new(ptr::null_mut()),
            owns: PhantomData,
        }
    }

    #[inline(always)]
    fn generation(&self) -> u64 {
        self.generation.load(Relaxed)
    }
}

impl<T> Block<T> {
    pub(super) fn sequence(&self) -> u64 {
        self.sequence.load(Relaxed)
    }

    pub(super) fn next(&self) -> u32 {
        self.next.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn ticket(&self, index: u32, offset: usize) -> Ticket {
        let place = index * BLOCK_LEN as u32 + offset as u32;
        Ticket::new(false, place, self.generation())
    }

    pub(super) fn is_closed(&self) -> bool {
        self.is_closed.load(Acquire) == 1
    }
}

/// From the lowest bit: the last block's index, the low bits of its sequence number, and how many
/// slots of it posters have asked for. Each thread that asks too late adds one lease at most.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tail(pub(super) u64);

impl Tail {
    const INDEX_BITS: u32 = 21;
    const ONE_SLOT: u64 = 1 << 46;

    pub(super) fn new(index: u32, sequence: u64) -> Self {
        Self(((sequence << Self::INDEX_BITS) % Self::ONE_SLOT) | u64::from(index))
    }

    #[inline(always)]
    pub(super) fn index(self) -> u32 {
        (self.0 % (1 << Self::INDEX_BITS)) as u32
    }

    #[inline(always)]
    pub(super) fn offset(self) -> usize {
        (self.0 / Self::ONE_SLOT) as usize
    }

    #[inline(always)]
    pub(super) fn after(self, slots: usize) -> Self {
        Self(self.0 + slots as u64 * Self::ONE_SLOT)
    }

    pub(super) fn has_same_block(self, other: Self) -> bool {
        self.0 % Self::ONE_SLOT == other.0 % Self::ONE_SLOT
    }
}

pub(super) struct Plain<T> {
    tail: Padded<AtomicU64>,
    /// For each of the first blocks, its slots and its first ticket's bits. A post that finds them
    /// here is a third faster than one that goes through the slab.
    shortcuts: [(AtomicPtr<Aligned<T>>, AtomicU64); SHORTCUTS],
    blocks: Slab<Block<T>, 1>,
    /// How many blocks have slots. It may be too high.
    allocated: AtomicU64,
}

impl<T> Plain<T> {
    pub(super) fn new() -> Self {
        let plain = Self {
            tail: Padded(AtomicU64::new(Tail::new(0, 0).0)),
            shortcuts: array::from_fn(|_| (AtomicPtr::new(ptr::null_mut()), AtomicU64::new(0))),
            blocks: Slab::new(),
            allocated: AtomicU64::new(0),
        };
        plain.new_block(0);
        plain
    }

    /// Reserves as many of `count` slots as the last block has, from the result on.
    #[inline(always)]
    pub(super) fn reserve(&self, count: usize) -> Tail {
        Tail(self.tail.0.fetch_add(Tail(0).after(count).0, AcqRel))
    }

    /// The slots of the block that `tail` names, and its first ticket's bits.
    ///
    /// # Safety
    /// The caller must have reserved a slot of it.
    #[inline(always)]
    pub(super) unsafe fn block_of(&self, tail: Tail) -> (*mut Aligned<T>, u64) {
        // A block's shortcut is set before it becomes the last block.
        if let Some((slots, first)) = self.shortcuts.get(tail.index() as usize) {
            return (slots.load(Relaxed), first.load(Relaxed));
        }
        // SAFETY: the reserved slot is a reference to its block, which therefore stays taken.
        let block = unsafe { self.blocks.get_taken(tail.index()) };
        let first = block.ticket(tail.index(), 0).to_bits();
        (block.slots.load(Relaxed), first)
    }

    #[inline(always)]
    pub(super) fn tail(&self) -> Tail {
        Tail(self.tail.0.load(Acquire))
    }

    /// Reads the tail by writing it. So each poster either has its slot counted in the result, or
    /// sees what this thread stored before.
    pub(super) fn synchronize(&self) -> Tail {
        Tail(self.tail.0.fetch_add(0, AcqRel))
    }

    /// Makes sure that the last block has had room since this call. It fails if the slab is full.
    #[cold]
    pub(super) fn extend(&self) -> bool {
        let (last, tail) = self.last();
        if tail.offset() < BLOCK_LEN {
            return true;
        }
        last.is_closed.store(1, Release);
        let has_room = (self.replace_last(&last, |now| now.has_same_block(tail))).is_some();
        if !has_room {
            // Refused posts must not add up until the count wraps.
            let full = tail.0 % Tail::ONE_SLOT + LEN * Tail::ONE_SLOT;
            let reset = |now| Tail(now).has_same_block(tail).then_some(full);
            let _ = self.tail.0.fetch_update(AcqRel, Acquire, reset);
        }
        has_room
    }

    /// Puts a new block after `last`, if the tail still `matches`, and returns whether it did.
    pub(super) fn replace_last(
        &self,
        last: &Ref<'_, T>,
        matches: impl Fn(Tail) -> bool,
    ) -> Option<bool> {
        let new = self.new_block(last.sequence() + 1)?;
        let tail = Tail::new(new.index(), new.sequence());
        let replace = |now| matches(Tail(now)).then_some(tail.0);
        let is_replaced = self.tail.0.fetch_update(AcqRel, Acquire, replace).is_ok();
        if is_replaced {
            last.next.store(new.index(), Relaxed);
            // SAFETY: this thread has ended its being the last block.
            unsafe { last.release(1) };
        } else {
            // SAFETY: no poster has seen it, so its slots and its place as the last are this thread's.
            unsafe { new.release(LEN + 1) };
        }
        Some(is_replaced)
    }

    fn new_block(&self, sequence: u64) -> Option<Ref<'_, T>> {
        let block = self.blocks.take()?;
        let mut slots = block.spare.swap(ptr::null_mut(), Acquire);
        if slots.is_null() {
            slots = allocate_slots();
            self.allocated.fetch_add(1, Relaxed);
        }
        block.slots.store(slots, Relaxed);
        block.is_closed.store(0, Relaxed);
        block.sequence.store(sequence, Relaxed);
        block.generation.store(block.generation() + 1, Relaxed);
        if let Some((shortcut, first)) = self.shortcuts.get(block.index() as usize) {
            shortcut.store(slots, Relaxed);
            first.store(block.ticket(block.index(), 0).to_bits(), Relaxed);
        }
        block.references.store(LEN + 2, Release);
        Some(Ref(block))
    }

    /// The block, if it is in use.
    pub(super) fn get(&self, index: u32) -> Option<Ref<'_, T>> {
        let block = self.blocks.get(index)?;
        let add = |count| (count > 0).then_some(count + 1);
        block.references.fetch_update(Acquire, Relaxed, add).ok()?;
        Some(Ref(block))
    }

    /// The block with this index, if it is closed and has this sequence number.
    pub(super) fn get_closed(&self, index: u32, sequence: u64) -> Option<Ref<'_, T>> {
        (self.get(index)).filter(|block| block.is_closed() && block.sequence() == sequence)
    }

    /// The last block, and a tail that names it.
    pub(super) fn last(&self) -> (Ref<'_, T>, Tail) {
        let mut tail = self.synchronize();
        loop {
            let (block, now) = (self.get(tail.index()), self.synchronize());
            match block {
                Some(block) if now.has_same_block(tail) => return (block, now),
                _ => tail = now,
            }
        }
    }

    /// The sequence number and index of each block in use before `end`, in order.
    pub(super) fn closed_before(&self, end: u64) -> Vec<(u64, u32)> {
        let mut found = Vec::new();
        self.blocks.for_each(|index, block| {
            if block.references.load(Acquire) > 0 && block.is_closed() && block.sequence() < end {
                found.push((block.sequence(), index));
            }
        });
        found.sort_unstable();
        found
    }

    /// Visits each slot that was reserved before this call and is not yet done, in order.
    pub(super) fn for_each(&self, mut f: impl FnMut(Ticket, &Slot<T>, State)) {
        let (last, tail) = self.last();
        let mut visit = |block: &Ref<'_, T>, count| {
            for (offset, slot) in block.slots().iter().enumerate().take(count) {
                let state = slot.0.state();
                if !state.is(Status::Done) {
                    f(block.ticket(block.index(), offset), &slot.0, state);
                }
            }
        };
        for (sequence, index) in self.closed_before(last.sequence()) {
            if let Some(block) = self.get_closed(index, sequence) {
                visit(&block, BLOCK_LEN);
            }
        }
        visit(&last, tail.offset());
    }

    /// How many slots have memory.
    pub(super) fn capacity(&self) -> usize {
        (self.allocated.load(Relaxed) as usize).min(self.blocks.capacity()) * BLOCK_LEN
    }

    /// Frees the slots of each vacant block, since one idle thread's lease can keep a whole bucket.
    pub(super) fn shrink(&self) {
        self.blocks.for_each(|_, block| {
            // SAFETY: a shortcut or a lease may point at spare slots, but neither is followed
            // without a reserved slot.
            let was_freed = unsafe { free_slots(&block.spare) };
            self.allocated.fetch_sub(was_freed.into(), Relaxed);
        });
        self.blocks.shrink();
    }

    /// How many slots were ever reserved.
    pub(super) fn reserved(&self) -> u64 {
        let (last, tail) = self.last();
        last.sequence() * LEN + tail.offset().min(BLOCK_LEN) as u64
    }
}

/// A reference to a block in use.
pub(super) struct Ref<'a, T>(slab::Ref<'a, Block<T>>);

impl<T> Ref<'_, T> {
    pub(super) fn index(&self) -> u32 {
        self.0.index()
    }

    #[inline(always)]
    pub(super) fn slots(&self) -> &[Aligned<T>] {
        // SAFETY: a block has its slots from before its first reference until after its last.
        unsafe { slice::from_raw_parts(self.0.slots.load(Relaxed), BLOCK_LEN) }
    }

    /// Adds a reference, for the caller to release.
    pub(super) fn retain(&self) {
        self.references.fetch_add(1, Relaxed);
    }

    /// # Safety
    /// The references must be the caller's, and are used up.
    pub(super) unsafe fn release(&self, count: u64) {
        if self.references.fetch_sub(count, AcqRel) == count {
            // SAFETY: the count reaches 0 once each time that the block is taken, and then every slot
            // has been given back. They are reset now, while this thread's cache still has them.
            unsafe {
                self.slots().iter().for_each(|slot| slot.0.reserve(0));
                self.spare.store(self.0.slots.load(Relaxed), Release);
                self.0.slots.store(ptr::null_mut(), Relaxed);
                self.0.give_back();
            }
        }
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = Block<T>;

    fn deref(&self) -> &Block<T> {
        &self.0
    }
}

impl<T> Drop for Ref<'_, T> {
    fn drop(&mut self) {
        // SAFETY: each `Ref` is made with one reference.
        unsafe { self.release(1) };
    }
}
