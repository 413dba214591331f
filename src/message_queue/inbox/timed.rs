//! Timed entries. Each has a slot of a slab, which its poster marks for the looper to find.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::slab::{Entry, Ref, Slab};
use super::slot::{Slot, State, Status};
use super::sync::{AtomicU64, FIRST_TIMED};
use crate::message_queue::{Key, Post, Ticket};
use crate::time::Timestamp;

pub(super) struct TimedSlot<T> {
    pub(super) slot: Slot<T>,
    order: AtomicU64,
}

impl<T> Entry for TimedSlot<T> {
    fn new(generation: u64) -> Self {
        Self {
            slot: Slot::new(State::empty(Status::Done, generation)),
            order: AtomicU64::new(0),
        }
    }

    fn generation(&self) -> u64 {
        self.slot.state().number()
    }
}

impl<T> TimedSlot<T> {
    /// Its entry's state and key, and what `more` reads of the slot, if that entry is published.
    pub(super) fn read<R>(&self, more: impl FnOnce(&Slot<T>) -> R) -> Option<(State, Key, R)> {
        let before = Some(self.slot.state()).filter(|state| state.is_published())?;
        let (when, order) = (self.slot.when(), self.order.load(Acquire));
        let (more, after) = (more(&self.slot), self.slot.state());
        (after.is_published() && after.number() == before.number()).then_some((
            after,
            Key { when, order },
            more,
        ))
    }
}

pub(super) struct Timed<T> {
    pub(super) slots: Slab<TimedSlot<T>, FIRST_TIMED>,
    /// How many entries have been given a key.
    serial: AtomicU64,
}

impl<T> Timed<T> {
    pub(super) fn new() -> Self {
        Self {
            slots: Slab::new(),
            serial: AtomicU64::new(0),
        }
    }

    pub(super) fn serial(&self) -> u64 {
        self.serial.load(Acquire)
    }

    /// A front post has no due time.
    pub(super) fn key(&self, due: Option<Timestamp>) -> Key {
        let serial = self.serial.fetch_add(1, AcqRel);
        due.map_or(Key::front(serial), |time| Key::timed(time, serial))
    }

    #[inline(always)]
    pub(super) fn reserve(&self) -> Option<Reservation<'_, T>> {
        let entry = self.slots.take()?;
        let generation = entry.generation() + 1;
        // SAFETY: this thread has just taken it.
        unsafe { entry.slot.reserve(generation) };
        Some(Reservation {
            ticket: Ticket::new(true, entry.index(), generation),
            timed: self,
            entry,
        })
    }
}

pub(super) struct Reservation<'a, T> {
    pub(super) ticket: Ticket,
    timed: &'a Timed<T>,
    entry: Ref<'a, TimedSlot<T>>,
}

impl<T> Reservation<'_, T> {
    /// If the reservation has been revoked, the payload comes back. Only a thread that knows its
    /// ticket can revoke it, so most are not revocable.
    #[inline(always)]
    pub(super) fn publish(
        self,
        key: Key,
        post: &Post,
        payload: Option<T>,
        is_revocable: bool,
    ) -> Result<(), Option<T>> {
        let generation = self.ticket.generation();
        let states = (
            is_revocable.then_some(State::empty(Status::Reserved, generation)),
            State::pending(post.kind, key.due().is_some(), post.owner, generation),
        );
        self.entry.order.store(key.order, Release);
        // SAFETY: the reservation is this one, which the call uses up.
        let published =
            unsafe { (self.entry.slot).publish(states, Some(key.when), post.origin, payload) };
        match published {
            Ok(()) => self.timed.slots.mark(&self.entry),
            Err(_) => self.abandon(),
        }
        published
    }

    pub(super) fn abandon(self) {
        self.entry.slot.cancel(|_| true);
        // SAFETY: a slot that was never published is given back by its poster alone.
        unsafe { self.entry.give_back() };
    }
}
