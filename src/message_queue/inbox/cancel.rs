//! Ending entries before they run: one, or all.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::control::Flags;
use super::slab::{self, Entry};
use super::slot::{Slot, State, Status};
use super::sync::BLOCK_LEN;
use super::timed::TimedSlot;
use super::{Inbox, plain};
use crate::message_queue::{Host, Key, Ticket};
use crate::time::Timestamp;

pub(crate) enum Cancel<T> {
    /// It will not run. Its payload comes back, unless it is on loan.
    Done(Option<T>),
    /// It has run or was cancelled before; or it was not yet published, and its poster starts again.
    Missed,
}

/// The slot that a ticket names. A timed one may have gone on to another entry.
pub(super) enum Found<'a, T> {
    Plain(plain::Ref<'a, T>, usize),
    Timed(slab::Ref<'a, TimedSlot<T>>, u64),
}

impl<T> Found<'_, T> {
    #[inline(always)]
    pub(super) fn slot(&self) -> &Slot<T> {
        match self {
            Self::Plain(block, offset) => &block.slots()[*offset].0,
            Self::Timed(entry, _) => &entry.slot,
        }
    }

    /// Whether a state of the slot is that of the ticket's entry.
    pub(super) fn matches(&self, state: State) -> bool {
        match self {
            Self::Plain(..) => true,
            Self::Timed(_, generation) => state.number() == *generation,
        }
    }

    /// # Safety
    /// The slot must be done, its payload taken, and this call the only one for its entry.
    #[inline(always)]
    pub(super) unsafe fn give_back(&self) {
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                Self::Plain(block, _) => block.release(1),
                Self::Timed(entry, _) => entry.give_back(),
            }
        }
    }
}

impl<T, H: Host> Inbox<T, H> {
    #[inline(always)]
    pub(super) fn find(&self, ticket: Ticket) -> Option<Found<'_, T>> {
        let (index, generation) = (ticket.index(), ticket.generation());
        if ticket.is_timed() {
            return Some(Found::Timed(self.timed.0.slots.get(index)?, generation));
        }
        let block = self.plain.get(index / BLOCK_LEN as u32)?;
        (block.generation() == generation).then(|| Found::Plain(block, index as usize % BLOCK_LEN))
    }

    /// Whether the entry has neither run nor been cancelled.
    pub(crate) fn is_pending(&self, ticket: Ticket) -> bool {
        self.find(ticket).is_some_and(|found| {
            let state = found.slot().state();
            found.matches(state) && !state.is(Status::Done)
        })
    }

    /// Stops an entry from running, and gives back its slot and its share of the bound.
    pub(crate) fn cancel(&self, ticket: Ticket) -> Cancel<T> {
        let Some(found) = self.find(ticket) else {
            return Cancel::Missed;
        };
        let Some((before, payload)) = found.slot().cancel(|state| found.matches(state)) else {
            return Cancel::Missed;
        };
        match (before.is(Status::Reserved), ticket.is_timed()) {
            (true, _) => return Cancel::Missed,
            (false, true) => self.end_timed(before.kind()),
            (false, false) => {
                self.progress.0.removed.fetch_add(1, Release);
                self.free_place();
            }
        }
        if before.is(Status::Pending) {
            // SAFETY: this thread ended the pending state, and has the payload.
            unsafe { found.give_back() };
        } else if before.is(Status::Awaited) {
            self.notify();
        }
        Cancel::Done(payload)
    }

    pub(crate) fn lift_barrier(&self, ticket: Ticket) {
        if let Cancel::Done(_) = self.cancel(ticket) {
            self.notify();
        }
    }

    /// Refuses further posts, and returns the pending payloads that will not run, in order: all of
    /// them or, with `safely`, those that are not yet due.
    pub(crate) fn quit(&self, safely: bool) -> Vec<T> {
        let flag = if safely {
            Flags::DRAINING
        } else {
            Flags::CLOSED
        };
        self.control.0.set(flag | Flags::CHANGED);
        let payloads = self.remove_after_quit(safely);
        self.notify();
        payloads
    }

    /// The looper calls this too, so that it need not wait for the thread that quit.
    pub(super) fn remove_after_quit(&self, safely: bool) -> Vec<T> {
        let keep_until = safely.then(|| self.keep_until());
        let mut timed = Vec::<(Key, Ticket)>::new();
        self.timed.0.slots.for_each(|index, entry| {
            if let Some((state, key, ())) = entry.read(|_| ())
                && !(state.kind().is_message() && Some(key.when) <= keep_until)
            {
                timed.push((key, Ticket::new(true, index, state.number())));
            }
        });
        timed.sort_unstable();
        let mut tickets = Vec::new();
        if !safely {
            self.plain.for_each(|ticket, _, _| tickets.push(ticket));
        }
        let tickets = tickets.into_iter().chain(timed.into_iter().map(|it| it.1));
        let payload = |ticket| match self.cancel(ticket) {
            Cancel::Done(payload) => payload,
            Cancel::Missed => None,
        };
        tickets.filter_map(payload).collect()
    }

    /// The first thread to ask reads the clock, after every post that was accepted has read it.
    pub(super) fn keep_until(&self) -> Timestamp {
        let (unset, now) = (Timestamp::MAX.as_nanos(), self.host.now().as_nanos());
        let first = (self.keep_until).compare_exchange(unset, now, AcqRel, Acquire);
        Timestamp::from_nanos(first.err().unwrap_or(now))
    }
}
