//! The place of one entry. Whoever changes its state by compare-and-swap gets its payload.
//!
//! ```text
//! Done --> Reserved --publish--> Pending --claim or cancel--> Done
//!             '--revoke--> Done    '<--> Lent or Awaited --cancel--> Done
//! ```

use std::mem::MaybeUninit;
use std::panic::Location;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::sync::{AtomicU64, UnsafeCell};
use crate::message_queue::{Kind, Message, Owner, Ticket};
use crate::record::Origin;
use crate::sys::atomic_ref::AtomicRef;
use crate::time::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    Done,
    /// Its poster is filling it in.
    Reserved,
    Pending,
    /// A mailbox's predicate is looking at its payload.
    Lent,
    /// The same, and the looper wants to run it.
    Awaited,
}

/// From the lowest bit: the status, the kind, whether `when` is exact, the owner, and a number. In
/// a timed slot the number is its generation. In a plain one it is the count of timed entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct State(u64);

impl State {
    const STATUS: u64 = 0b111;
    const EXACT: u64 = 1 << 5;
    const OWNER_SHIFT: u32 = 6;
    const NUMBER_SHIFT: u32 = Self::OWNER_SHIFT + Owner::BITS;

    #[inline(always)]
    pub(super) fn empty(status: Status, number: u64) -> Self {
        const { assert!(Self::NUMBER_SHIFT + Ticket::GENERATION_BITS == 64) };
        Self(number << Self::NUMBER_SHIFT | status as u64)
    }

    #[inline(always)]
    pub(super) fn pending(kind: Kind, is_exact: bool, owner: Owner, number: u64) -> Self {
        let details = (kind as u64) << 3
            | (u64::from(is_exact) * Self::EXACT)
            | u64::from(owner.0) << Self::OWNER_SHIFT;
        Self(Self::empty(Status::Pending, number).0 | details)
    }

    #[inline(always)]
    pub(super) fn is(self, status: Status) -> bool {
        self.0 & Self::STATUS == status as u64
    }

    /// Whether it holds an entry that has neither run nor been cancelled.
    #[inline]
    pub(super) fn is_published(self) -> bool {
        self.0 & Self::STATUS >= Status::Pending as u64
    }

    #[inline(always)]
    fn with(self, status: Status) -> Self {
        Self(self.0 & !Self::STATUS | status as u64)
    }

    pub(super) fn kind(self) -> Kind {
        Kind::ALL[(self.0 >> 3) as usize % 4]
    }

    #[inline(always)]
    pub(super) fn is_exact(self) -> bool {
        self.0 & Self::EXACT != 0
    }

    #[inline(always)]
    pub(super) fn owner(self) -> Owner {
        Owner((self.0 >> Self::OWNER_SHIFT) as u32 % (1 << Owner::BITS))
    }

    pub(super) fn number(self) -> u64 {
        self.0 >> Self::NUMBER_SHIFT
    }
}

pub(super) struct Slot<T> {
    state: AtomicU64,
    /// These three are atomic so that a dump can read them while the slot changes hands.
    when: AtomicU64,
    location: AtomicRef<Location<'static>>,
    label: AtomicRef<&'static str>,
    /// It is set from the publishing until it is taken. A barrier's is `None`.
    payload: UnsafeCell<MaybeUninit<Option<T>>>,
}

// SAFETY: the state gives the payload to one thread at a time, so it need only be `Send`.
unsafe impl<T: Send> Sync for Slot<T> {}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        if self.state().is_published() {
            // SAFETY: nothing has taken the payload, and no other thread has the slot.
            drop(unsafe { self.take() });
        }
    }
}

impl<T> Slot<T> {
    pub(super) fn new(state: State) -> Self {
        Self {
            state: AtomicU64::new(state.0),
            when: AtomicU64::new(0),
            location: AtomicRef::default(),
            label: AtomicRef::default(),
            payload: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    #[inline(always)]
    pub(super) fn state(&self) -> State {
        State(self.state.load(Acquire))
    }

    /// A plain message has this only if its state says that it is exact.
    #[inline(always)]
    pub(super) fn when(&self) -> Timestamp {
        Timestamp::from_nanos(self.when.load(Acquire))
    }

    #[inline(always)]
    pub(super) fn origin(&self) -> Option<Origin> {
        let (location, label) = (self.location.load()?, self.label.load());
        Some(Origin { location, label })
    }

    /// # Safety
    /// The slot must be vacant, and the caller's alone.
    #[inline(always)]
    pub(super) unsafe fn reserve(&self, number: u64) {
        let state = State::empty(Status::Reserved, number);
        self.state.store(state.0, Relaxed);
    }

    /// Fills the slot in, and moves it from `reserved` to `pending`. If the reservation has been
    /// revoked, the payload comes back. `reserved` is `None` if no other thread can revoke it.
    ///
    /// # Safety
    /// The reservation must be the caller's, and is used up.
    #[inline(always)]
    pub(super) unsafe fn publish(
        &self,
        (reserved, pending): (Option<State>, State),
        when: Option<Timestamp>,
        origin: Origin,
        payload: Option<T>,
    ) -> Result<(), Option<T>> {
        // SAFETY: until the slot is pending, no other thread touches its payload.
        (self.payload).with_mut(|it| _ = unsafe { (*it).write(payload) });
        if let Some(when) = when {
            self.when.store(when.as_nanos(), Release);
        }
        self.location.store(Some(origin.location));
        self.label.store(origin.label);
        let Some(reserved) = reserved else {
            self.state.store(pending.0, Release);
            return Ok(());
        };
        match self.change(reserved, pending) {
            true => Ok(()),
            // SAFETY: the same, for it never was pending.
            false => Err(unsafe { self.take() }),
        }
    }

    #[inline(always)]
    fn change(&self, from: State, to: State) -> bool {
        (self.state.compare_exchange(from.0, to.0, AcqRel, Acquire)).is_ok()
    }

    /// # Safety
    /// The payload must be the caller's: it has ended the slot's `Pending` state, or its reservation
    /// or loan was ended by another. It is taken only once.
    #[inline(always)]
    pub(super) unsafe fn take(&self) -> Option<T> {
        // SAFETY: the caller's promise.
        self.payload
            .with_mut(|it| unsafe { (*it).assume_init_read() })
    }

    /// The time of a plain message in this state, or zero if it has none.
    #[inline(always)]
    pub(super) fn stamp(&self, state: State) -> Timestamp {
        match state.is_exact() {
            true => self.when(),
            false => Timestamp::ZERO,
        }
    }

    /// Takes the message, if the slot is still in the pending state `seen`.
    #[inline(always)]
    pub(super) fn claim(&self, seen: State) -> Option<Message<T>> {
        if !seen.is(Status::Pending) || !self.change(seen, seen.with(Status::Done)) {
            return None;
        }
        Some(Message {
            // SAFETY: this thread has ended the pending state.
            payload: unsafe { self.take()? },
            due: seen.is_exact().then(|| self.when()),
            origin: self.origin()?,
            owner: seen.owner(),
        })
    }

    /// Ends the entry, if it `matches`. Returns the state that it had and, if that was `Pending`,
    /// its payload. Otherwise its poster or its borrower finds out, and must give the slot back.
    pub(super) fn cancel(&self, matches: impl Fn(State) -> bool) -> Option<(State, Option<T>)> {
        let end = |state: u64| {
            let state = State(state);
            (!state.is(Status::Done) && matches(state)).then_some(state.with(Status::Done).0)
        };
        let before = State(self.state.fetch_update(AcqRel, Acquire, end).ok()?);
        // SAFETY: this thread has ended the pending state.
        let payload = before.is(Status::Pending).then(|| unsafe { self.take() });
        Some((before, payload.flatten()))
    }

    /// Ends its reservation, unless it has been published.
    pub(super) fn revoke(&self) {
        self.cancel(|state| state.is(Status::Reserved));
    }

    /// Moves a pending slot to `Lent`, or a lent one to `Awaited`, if it is still in `seen`.
    pub(super) fn advance_loan(&self, seen: State) -> bool {
        match seen.is(Status::Pending) {
            true => self.change(seen, seen.with(Status::Lent)),
            false => seen.is_published() && self.change(seen, seen.with(Status::Awaited)),
        }
    }

    /// # Safety
    /// The caller must have the slot on loan.
    pub(super) unsafe fn inspect<R>(&self, f: impl FnOnce(&T) -> R) -> Option<R> {
        // SAFETY: even if it is cancelled meanwhile, only the borrower touches a lent payload.
        self.payload
            .with_mut(|it| unsafe { (*it).assume_init_ref().as_ref().map(f) })
    }

    /// Makes the slot pending again, and returns the state that it had; or `None` if it was cancelled.
    ///
    /// # Safety
    /// The caller must have the slot on loan, which this ends.
    pub(super) unsafe fn end_loan(&self) -> Option<State> {
        let restore = |state: u64| {
            let state = State(state);
            (state.is_published()).then_some(state.with(Status::Pending).0)
        };
        let before = self.state.fetch_update(AcqRel, Acquire, restore);
        before.ok().map(State)
    }
}
