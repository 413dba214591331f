//! The looper's place among the plain messages.

use std::hint;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::Inbox;
use super::plain::{Aligned, LEN, Ref, Tail};
use super::slot::{Slot, State, Status};
use super::sync::{BLOCK_LEN, SPINS_BEFORE_REVOKING};
use crate::message_queue::{Host, Message};
use crate::sys::prefetch;

/// How many slots ahead it asks for the memory that a poster on another CPU has written.
const PREFETCHED: usize = 40;

/// It holds a reference to its block, and the references of the slots that it has claimed there.
pub(super) struct Cursor<T, H: Host> {
    pub(super) inbox: Arc<Inbox<T, H>>,
    index: u32,
    sequence: u64,
    slots: NonNull<[Aligned<T>]>,
    offset: usize,
    /// The slots before this one are known to be reserved. To prefetch a later one would take its
    /// memory from the poster that is about to write it.
    reserved: usize,
    /// How many messages it claimed in earlier blocks.
    claimed_before: u64,
    /// Later blocks, the last first, from a search that was needed since cancels left a gap.
    ahead: Vec<(u64, u32)>,
}

impl<T, H: Host> Cursor<T, H> {
    /// For an inbox to which nothing has been posted.
    pub(super) fn new(inbox: &Arc<Inbox<T, H>>) -> Self {
        let (first, _) = inbox.plain.last();
        first.retain();
        Self {
            inbox: Arc::clone(inbox),
            index: first.index(),
            sequence: first.sequence(),
            slots: first.slots().into(),
            offset: 0,
            reserved: 0,
            claimed_before: 0,
            ahead: Vec::new(),
        }
    }

    /// The slot that it is at, unless it is at the end of a block.
    #[inline(always)]
    pub(super) fn slot(&self) -> Option<&Slot<T>> {
        // SAFETY: the cursor's reference keeps the block's slots, and its `Arc` the inbox.
        let slots = unsafe { self.slots.as_ref() };
        slots.get(self.offset).map(|slot| &slot.0)
    }

    /// Takes the message that it is at, if that is still in the state `seen`.
    #[inline(always)]
    pub(super) fn claim(&mut self, seen: State) -> Option<Message<T>> {
        // A load after the compare-and-swap would wait for it, so these come first.
        let (inbox, slot, next) = (&*self.inbox, self.slot()?, self.offset + 1);
        if self.offset + PREFETCHED < self.reserved {
            let slots = self.slots.cast::<Aligned<T>>().as_ptr();
            prefetch(slots.wrapping_add(self.offset + PREFETCHED));
        }
        let claimed = self.claimed() + 1;
        let message = slot.claim(seen)?;
        inbox.progress.0.claimed.store(claimed, Release);
        inbox.free_place();
        self.offset = next;
        Some(message)
    }

    #[inline(always)]
    fn claimed(&self) -> u64 {
        self.inbox.progress.0.claimed.load(Relaxed)
    }

    /// Finds how many slots are waiting, and asks for the memory of the first ones.
    pub(super) fn look_ahead(&mut self) {
        let tail = self.inbox.plain.tail();
        self.prefetch_until(if self.is_in(tail) {
            tail.offset()
        } else {
            BLOCK_LEN
        });
    }

    fn prefetch_until(&mut self, reserved: usize) {
        self.reserved = reserved.min(BLOCK_LEN);
        let slots = self.slots.cast::<Aligned<T>>().as_ptr();
        (self.offset..self.reserved.min(self.offset + PREFETCHED))
            .for_each(|it| prefetch(slots.wrapping_add(it)));
    }

    /// For when it has passed slots without claiming them.
    fn report_skipped(&self) {
        let passed = self.sequence * LEN + self.offset as u64;
        (self.inbox.progress.0.skipped).store(passed - self.claimed(), Release);
    }

    /// Moves to the first published message, and gives its state. It stops at a slot that is still
    /// being filled in, so there may be later ones when it gives `None`.
    pub(super) fn peek(&mut self) -> Option<State> {
        loop {
            match self.slot().map(Slot::state) {
                Some(state) if state.is_published() => return Some(state),
                Some(state) if state.is(Status::Done) => {
                    self.offset += 1;
                    self.report_skipped();
                }
                Some(_) => return None,
                None if self.is_in(self.inbox.plain.tail()) => return None,
                None => self.next_block(),
            }
        }
    }

    /// Like [`peek`](Self::peek), but it passes a poster that has stopped halfway, by revoking its
    /// reservation. So `None` means that no post has returned whose message is pending.
    pub(super) fn peek_thoroughly(&mut self) -> Option<State> {
        let mut spins = 0;
        loop {
            let state = self.peek();
            if state.is_some() || self.is_at(self.inbox.plain.synchronize()) {
                return state;
            }
            if spins != SPINS_BEFORE_REVOKING {
                spins += 1;
                hint::spin_loop();
            } else if let Some(slot) = self.slot() {
                slot.revoke();
            }
        }
    }

    fn is_in(&self, tail: Tail) -> bool {
        tail.has_same_block(Tail::new(self.index, self.sequence))
    }

    /// Whether no slot has been reserved from here on.
    pub(super) fn is_at(&self, tail: Tail) -> bool {
        self.is_in(tail) && self.offset >= tail.offset().min(BLOCK_LEN)
    }

    /// Whether a peek would move it, or find a message.
    #[inline]
    pub(super) fn has_more(&self) -> bool {
        match self.slot() {
            Some(slot) => !slot.state().is(Status::Reserved),
            None => !self.is_in(self.inbox.plain.tail()),
        }
    }

    /// Only once its block is no longer the last.
    fn next_block(&mut self) {
        let inbox = Arc::clone(&self.inbox);
        let plain = &inbox.plain;
        let (current, wanted) = (plain.get(self.index), self.sequence + 1);
        let hint = current.as_ref().map_or(0, |block| block.next());
        let next = plain.get_closed(hint, wanted).unwrap_or_else(|| {
            let (last, _) = plain.last();
            if last.sequence() == wanted {
                return last;
            }
            let first_of = |blocks: &mut Vec<(u64, u32)>| -> Option<Ref<'_, T>> {
                let later = std::iter::from_fn(|| blocks.pop()).filter(|block| block.0 >= wanted);
                { later }.find_map(|(sequence, index)| plain.get_closed(index, sequence))
            };
            first_of(&mut self.ahead).unwrap_or_else(|| {
                self.ahead = plain.closed_before(last.sequence());
                self.ahead.reverse();
                first_of(&mut self.ahead).unwrap_or(last)
            })
        });
        next.retain();
        if let Some(current) = current {
            // SAFETY: these are the cursor's, and it leaves the block.
            unsafe { current.release(1 + self.claimed() - self.claimed_before) };
        }
        (self.index, self.sequence) = (next.index(), next.sequence());
        (self.slots, self.offset) = (next.slots().into(), 0);
        match next.is_closed() {
            true => self.prefetch_until(BLOCK_LEN),
            false => self.look_ahead(),
        }
        self.claimed_before = self.claimed();
        self.report_skipped();
    }

    /// If nothing is queued, moves the queue to the lowest vacant block, so that the buckets of a
    /// burst can be freed.
    pub(super) fn move_down(&mut self) {
        self.peek_thoroughly();
        let inbox = Arc::clone(&self.inbox);
        let (last, tail) = inbox.plain.last();
        if self.is_at(tail) && inbox.plain.replace_last(&last, |now| now == tail) == Some(true) {
            let unused = (BLOCK_LEN - self.offset) as u64;
            inbox.progress.0.removed.fetch_add(unused, Release);
            // SAFETY: these slots were not reserved, and now never can be.
            unsafe { last.release(unused) };
            self.next_block();
            self.ahead = Vec::new();
        }
    }
}
