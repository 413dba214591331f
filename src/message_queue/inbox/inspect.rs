//! Looking at the queue from any thread, while the others go on.

use std::sync::atomic::Ordering::Acquire;

use super::Inbox;
use super::cancel::Found;
use super::control::Flags;
use super::slot::{Slot, State, Status};
use crate::message_queue::snapshot::Entry;
use crate::message_queue::{Host, Key, Kind, Owner, Snapshot, Ticket};
use crate::time::Timestamp;

impl<T, H: Host> Inbox<T, H> {
    /// How many messages are pending. A post that is under way may be counted, with its new lease.
    pub(crate) fn pending(&self) -> usize {
        let (progress, counts) = (&self.progress.0, &self.counts.0);
        if self.control.0.flags().has(Flags::CLOSED) {
            return 0;
        } else if self.bound.is_some() {
            return counts.admitted.load(Acquire) as usize;
        }
        // A count is too high by what ended while it was taken. If that was much, it is taken again.
        let ended = || progress.ended() + counts.timed_ended.load(Acquire);
        let mut pending = u64::MAX;
        for _ in 0..4 {
            let before = ended();
            let not_messages = self.unused_slots() + counts.timed_others.load(Acquire);
            let begun = self.plain.reserved() + self.timed.0.serial();
            pending = pending.min(begun.saturating_sub(before + not_messages));
            if ended() - before <= pending / 8 {
                break;
            }
        }
        pending as usize
    }

    /// A time no later than when the next message is due. It is exact just after the looper has
    /// run out of messages.
    pub(crate) fn next_due(&self) -> Timestamp {
        match self.progress.0.passed() < self.plain.reserved() {
            true => Timestamp::ZERO,
            false => self.control.0.flags().earliest(),
        }
    }

    /// The key of a published plain message. `floor` is the latest time of those before it.
    pub(super) fn plain_key(&self, slot: &Slot<T>, state: State, floor: Timestamp) -> Key {
        if !state.is_exact() {
            return Key::plain(floor, 0, false);
        }
        // The slot has only the low bits of the count, and the rest are those of the count now.
        let serial = self.timed.0.serial();
        let since = serial.wrapping_sub(state.number()) & Ticket::LAST_GENERATION;
        Key::plain(slot.when().max(floor), serial.saturating_sub(since), true)
    }

    /// The first `limit` entries, and figures about them all. With a `limit` of 0 this does not
    /// look through the plain messages.
    pub(crate) fn snapshot(&self, limit: usize) -> Snapshot {
        let (passed, posted) = (self.progress.0.passed(), self.used_until());
        let pending = self.pending();
        let mut snapshot = Snapshot {
            pending,
            posted,
            passed: if pending == 0 { posted } else { passed },
            ..Snapshot::default()
        };
        for wants_barriers in [true, false] {
            self.timed.0.slots.for_each(|_, entry| {
                if let Some((state, key, Some(origin))) = entry.read(Slot::origin)
                    && (state.kind() == Kind::Barrier) == wants_barriers
                {
                    let kind = state.kind();
                    snapshot.add(Entry { key, origin, kind }, true, limit);
                }
            });
        }
        if limit > 0 {
            let mut floor = Timestamp::ZERO;
            self.plain.for_each(|_, slot, state| {
                if let Some(origin) = slot.origin().filter(|_| state.is_published()) {
                    let (key, kind) = (self.plain_key(slot, state, floor), Kind::Ordinary);
                    floor = key.when;
                    snapshot.add(Entry { key, origin, kind }, false, limit);
                }
            });
        }
        snapshot
    }

    /// The pending messages with this owner.
    pub(crate) fn owned_by(&self, owner: Owner) -> Vec<Ticket> {
        let (mut tickets, is_owned) = (Vec::new(), |it: State| {
            it.is_published() && it.owner() == owner
        });
        (self.plain).for_each(|ticket, _, state| tickets.extend(is_owned(state).then_some(ticket)));
        self.timed.0.slots.for_each(|index, entry| {
            let state = entry.slot.state();
            tickets.extend(is_owned(state).then(|| Ticket::new(true, index, state.number())));
        });
        tickets
    }

    /// Borrows a pending payload. It may be cancelled meanwhile, but it cannot run.
    pub(crate) fn borrow(&self, ticket: Ticket) -> Result<Loan<'_, T, H>, Unavailable> {
        let found = self.find(ticket).ok_or(Unavailable::Gone)?;
        loop {
            let state = found.slot().state();
            if !found.matches(state) || !state.is_published() {
                return Err(Unavailable::Gone);
            } else if !state.is(Status::Pending) {
                return Err(Unavailable::Lent);
            } else if found.slot().advance_loan(state) {
                return Ok(Loan { inbox: self, found });
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unavailable {
    Gone,
    Lent,
}

pub(crate) struct Loan<'a, T, H: Host> {
    inbox: &'a Inbox<T, H>,
    found: Found<'a, T>,
}

impl<T, H: Host> Loan<'_, T, H> {
    pub(crate) fn test(&mut self, f: impl FnOnce(&T) -> bool) -> bool {
        // SAFETY: this is the loan.
        unsafe { self.found.slot().inspect(f) }.unwrap_or(false)
    }
}

impl<T, H: Host> Drop for Loan<'_, T, H> {
    fn drop(&mut self) {
        let slot = self.found.slot();
        // SAFETY: this is the loan. If it was cancelled, the payload and the slot were left to it.
        unsafe {
            match slot.end_loan() {
                Some(before) if before.is(Status::Awaited) => self.inbox.notify(),
                Some(_) => {}
                None => {
                    let _dropped_last = slot.take();
                    self.found.give_back();
                }
            }
        }
    }
}
