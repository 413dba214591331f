//! Posting.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::control::{Flags, Sleep, SleepState};
use super::slot::{Slot, State, Status};
use super::sync::poster::{self, Streak};
use super::{Cancel, Inbox};
use crate::message_queue::{Host, Key, Kind, Owner, Post, Refusal, Ticket, When};
use crate::record::Origin;
use crate::time::Timestamp;

/// Why an attempt at a plain post failed.
enum Failure {
    Refused,
    BlockIsFull,
    Revoked,
}

impl<T, H: Host> Inbox<T, H> {
    /// The short way for a plain message, open only to a thread with a lease. Otherwise the payload
    /// comes back, for [`post`](Self::post).
    ///
    /// It calls other functions only in rare cases, so a closure goes from registers straight to its slot.
    #[inline(always)]
    pub(crate) fn post_leased(
        &self,
        origin: Origin,
        owner: Owner,
        payload: T,
    ) -> Result<Ticket, T> {
        // A quit that this does not see will see the lease's reservation.
        let flags = self.control.0.flags();
        if (flags.is_open_and_untimed() || self.may_skip_stamp(flags))
            && self.bound.is_none()
            // SAFETY: the slot is not used after `publish_plain`.
            && let Some((slot, ticket)) = unsafe { self.reserve_leased() }
        {
            // SAFETY: the reservation is this thread's.
            return match unsafe { self.publish_plain(slot, None, origin, owner, payload) } {
                Ok(()) => Ok(ticket),
                Err(payload) => Err(self.abandon(ticket, payload)),
            };
        }
        Err(payload)
    }

    #[cold]
    #[inline(never)]
    fn may_skip_stamp(&self, flags: Flags) -> bool {
        self.has_lease()
            && flags.is_open()
            && !flags.needs_stamp(&self.host, &self.control.0.coarse)
    }

    /// Queues a message. A refused payload comes back. `approve` is told each ticket that it may
    /// get, before it can run, and may refuse it.
    #[inline(always)]
    pub(crate) fn post(
        &self,
        post: Post,
        approve: Option<&dyn Fn(Ticket) -> bool>,
        mut payload: T,
    ) -> Result<Ticket, (Refusal, T)> {
        if let Some(bound) = self.bound
            && let Err(refusal) = self.admit(bound, post.is_bounded)
        {
            return Err((refusal, payload));
        }
        if !matches!((post.when, post.kind), (When::Now, Kind::Ordinary)) {
            let posted = self.post_timed(&post, approve, Some(payload));
            return posted.map_err(|(refusal, it)| (refusal, it.expect("a message has a payload")));
        }
        loop {
            let failure;
            (failure, payload) = match self.try_post_plain(&post, approve, payload) {
                Ok(ticket) => return Ok(ticket),
                Err(failed) => failed,
            };
            let refusal = match failure {
                Failure::Revoked => continue,
                Failure::BlockIsFull if self.plain.extend() => continue,
                Failure::BlockIsFull => Refusal::Full,
                Failure::Refused => Refusal::Closed,
            };
            self.free_place();
            return Err((refusal, payload));
        }
    }

    fn admit(&self, bound: usize, is_bounded: bool) -> Result<(), Refusal> {
        let add = |count| (!is_bounded || count < bound as u64).then_some(count + 1);
        match self.counts.0.admitted.fetch_update(AcqRel, Acquire, add) {
            Ok(_) => Ok(()),
            Err(_) if self.is_open() => Err(Refusal::Full),
            Err(_) => Err(Refusal::Closed),
        }
    }

    #[inline(always)]
    fn try_post_plain(
        &self,
        post: &Post,
        approve: Option<&dyn Fn(Ticket) -> bool>,
        payload: T,
    ) -> Result<Ticket, (Failure, T)> {
        let control = &self.control.0;
        let flags = control.flags();
        if !flags.is_open() {
            return Err((Failure::Refused, payload));
        }
        // The time is read first, so that no earlier slot has a time from after this call.
        let is_stamped = flags.needs_stamp(&self.host, &control.coarse);
        let stamp = is_stamped.then(|| (self.host.now(), self.timed.0.serial()));
        // SAFETY: the slot is not used after `publish_plain` or `abandon`.
        let Some((slot, ticket)) = (unsafe { self.reserve() }) else {
            return Err((Failure::BlockIsFull, payload));
        };
        // A quit that this does not see will see the reservation.
        if !control.flags().is_open() || approve.is_some_and(|it| !it(ticket)) {
            return Err((Failure::Refused, self.abandon(ticket, payload)));
        }
        // SAFETY: the reservation is this thread's.
        match unsafe { self.publish_plain(slot, stamp, post.origin, post.owner, payload) } {
            Ok(()) => Ok(ticket),
            Err(payload) => Err((Failure::Revoked, self.abandon(ticket, payload))),
        }
    }

    /// A stamp is the time, and the count of timed entries. If the reservation has been revoked,
    /// the payload comes back.
    ///
    /// # Safety
    /// The reservation must be the caller's, and is used up.
    #[inline(always)]
    unsafe fn publish_plain(
        &self,
        slot: &Slot<T>,
        stamp: Option<(Timestamp, u64)>,
        origin: Origin,
        owner: Owner,
        payload: T,
    ) -> Result<(), T> {
        let (when, timed_before) = stamp.unzip();
        let states = (
            Some(State::empty(Status::Reserved, 0)),
            State::pending(
                Kind::Ordinary,
                when.is_some(),
                owner,
                timed_before.unwrap_or(0),
            ),
        );
        // SAFETY: the caller's promise.
        if let Err(Some(payload)) = unsafe { slot.publish(states, when, origin, Some(payload)) } {
            return Err(payload);
        }
        let sleep = self.control.0.sleep();
        if sleep.is(Sleep::Asleep) {
            self.wake_for_plain(sleep);
        }
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn wake_for_plain(&self, seen: SleepState) {
        // A looper that has time to sleep would only have to revoke a lease.
        poster::set_streak(Streak::NONE);
        self.control.0.wake(seen, &self.host);
    }

    /// Gives back a slot that this thread has reserved and not published, and the rest of its lease.
    /// The payload is passed through, so that the caller keeps nothing across the call.
    #[cold]
    #[inline(never)]
    fn abandon(&self, ticket: Ticket, payload: T) -> T {
        if let Some(found) = self.find(ticket) {
            found.slot().revoke();
            self.progress.0.removed.fetch_add(1, Release);
            // SAFETY: a slot that was never published is given back by its poster alone.
            unsafe { found.give_back() };
        }
        self.end_lease();
        payload
    }

    #[inline(always)]
    fn post_timed(
        &self,
        post: &Post,
        approve: Option<&dyn Fn(Ticket) -> bool>,
        mut payload: Option<T>,
    ) -> Result<Ticket, (Refusal, Option<T>)> {
        let timed = &self.timed.0;
        // The time is read first, so that a safe quit which this does not see finds it due.
        let due = match post.when {
            When::Now => Some(self.host.now()),
            When::At(time) => Some(time),
            When::Front => None,
        };
        let refusal = loop {
            if !self.is_open() {
                break Refusal::Closed;
            }
            let Some(reservation) = timed.reserve() else {
                break Refusal::Full;
            };
            let ticket = reservation.ticket;
            if approve.is_some_and(|it| !it(ticket)) {
                reservation.abandon();
                break Refusal::Closed;
            }
            let key = timed.key(due);
            if !post.kind.is_message() {
                self.counts.0.timed_others.fetch_add(1, Release);
            }
            match reservation.publish(key, post, payload, approve.is_some()) {
                Ok(()) => return self.announce(ticket, key, post),
                Err(revoked) => payload = revoked,
            }
            self.count_timed_end(post.kind);
        };
        if post.kind.is_message() {
            self.free_place();
        }
        Err((refusal, payload))
    }

    /// Tells the looper of a published entry, or takes it back if a quit may have missed it.
    #[inline(always)]
    fn announce(
        &self,
        ticket: Ticket,
        key: Key,
        post: &Post,
    ) -> Result<Ticket, (Refusal, Option<T>)> {
        let control = &self.control.0;
        if !control.announce(key.when).is_open() {
            return match self.cancel(ticket) {
                Cancel::Done(payload) if payload.is_some() || !post.kind.is_message() => {
                    self.notify();
                    Err((Refusal::Closed, payload))
                }
                _ => Ok(ticket),
            };
        }
        let (sleep, alarm) = (control.sleep(), self.alarm_for(key.when));
        match (post.kind, post.when) {
            _ if sleep.is(Sleep::Awake) => {}
            (Kind::Barrier, When::Now) => control.change_sleep(sleep, Sleep::Blocked),
            (Kind::Barrier, _) => {}
            (_, When::At(_)) if alarm >= control.alarm() => {}
            (_, When::At(_)) if alarm > self.host.now() && self.host.set_alarm(alarm) => {
                control.note_alarm(alarm);
            }
            _ => control.wake(sleep, &self.host),
        }
        Ok(ticket)
    }

    fn post_other(
        &self,
        kind: Kind,
        when: When,
        origin: Origin,
        payload: Option<T>,
    ) -> Option<Ticket> {
        let post = Post {
            when,
            origin,
            kind,
            owner: Owner::NONE,
            is_bounded: false,
        };
        self.post_timed(&post, None, payload).ok()
    }

    /// Unless the queue has closed.
    pub(crate) fn raise_barrier(&self, when: When, origin: Origin) -> Option<Ticket> {
        self.post_other(Kind::Barrier, when, origin, None)
    }

    /// Leaves a payload for the looper to drop on its own thread. After a quit it is dropped here.
    pub(crate) fn discard_later(&self, payload: T) {
        self.post_other(
            Kind::Discarded,
            When::Now,
            Origin::caller(None),
            Some(payload),
        );
    }
}
