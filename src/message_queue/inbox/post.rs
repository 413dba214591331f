//! Posting.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::control::Sleep;
use super::slot::{State, Status};
use super::{Cancel, Inbox};
use crate::message_queue::{Host, Key, Kind, Owner, Post, Refusal, Ticket, When};
use crate::record::Origin;
use crate::time::Timestamp;

/// Why an attempt at a plain post failed.
enum Failure {
    Closed,
    BlockIsFull,
    /// The slot is reserved, and must not be published.
    Refused(Ticket),
    Revoked(Ticket),
}

impl<T, H: Host> Inbox<T, H> {
    /// Queues a message. A refused payload comes back. `approve` is told each ticket that it may
    /// get, before it can run, and may refuse it.
    ///
    /// Inlined, a closure goes from registers straight to its slot.
    #[inline(always)]
    pub(crate) fn post(
        &self,
        post: Post,
        approve: impl Fn(Ticket) -> bool + Copy,
        mut payload: T,
    ) -> Result<Ticket, (Refusal, T)> {
        if let Some(bound) = self.bound
            && let Err(refusal) = self.admit(bound, post.is_bounded)
        {
            return Err((refusal, payload));
        }
        if !matches!((post.when, post.kind), (When::Now, Kind::Ordinary)) {
            return self.post_timed_message(post, &{ approve }, payload);
        }
        loop {
            let failure;
            (failure, payload) = match self.try_post_plain(&post, approve, payload) {
                Ok(ticket) => return Ok(ticket),
                Err(failed) => failed,
            };
            if let Err(refusal) = self.recover(failure) {
                return Err((refusal, payload));
            }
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
        approve: impl Fn(Ticket) -> bool,
        payload: T,
    ) -> Result<Ticket, (Failure, T)> {
        let control = &self.control.0;
        let flags = control.flags();
        if !flags.is_open() {
            return Err((Failure::Closed, payload));
        }
        // The time is read first, so that no earlier slot has a time from after this call.
        let is_stamped = flags.needs_stamp(&self.host, &control.coarse);
        let (when, timed_before) = match is_stamped {
            true => (self.host.now(), self.timed.0.serial()),
            false => (Timestamp::ZERO, 0),
        };
        // SAFETY: the slot is not used after `publish`.
        let Some((slot, ticket)) = (unsafe { self.plain.reserve() }) else {
            return Err((Failure::BlockIsFull, payload));
        };
        // A quit that this does not see will see the reservation.
        if !control.flags().is_open() || !approve(ticket) {
            return Err((Failure::Refused(ticket), payload));
        }
        let states = [
            State::empty(Status::Reserved, 0),
            State::pending(Kind::Ordinary, is_stamped, post.owner, timed_before),
        ];
        // SAFETY: the reservation is this thread's.
        let published = unsafe { slot.publish(states, when, post.origin, Some(payload)) };
        if let Err(Some(payload)) = published {
            return Err((Failure::Revoked(ticket), payload));
        }
        let sleep = control.sleep();
        if sleep.is(Sleep::Asleep) {
            control.wake(sleep, &self.host);
        }
        Ok(ticket)
    }

    /// Prepares for another attempt, unless the post is refused.
    #[cold]
    fn recover(&self, failure: Failure) -> Result<(), Refusal> {
        if let Failure::Refused(ticket) | Failure::Revoked(ticket) = failure
            && let Some(found) = self.find(ticket)
        {
            self.revoke(found.slot());
            // SAFETY: a slot that was never published is given back by its poster alone.
            unsafe { found.give_back() };
        }
        let refusal = match failure {
            Failure::Revoked(_) => return Ok(()),
            Failure::BlockIsFull if self.plain.extend() => return Ok(()),
            Failure::BlockIsFull => Refusal::Full,
            Failure::Closed | Failure::Refused(_) => Refusal::Closed,
        };
        self.free_place();
        Err(refusal)
    }

    #[inline(never)]
    fn post_timed_message(
        &self,
        post: Post,
        approve: &dyn Fn(Ticket) -> bool,
        payload: T,
    ) -> Result<Ticket, (Refusal, T)> {
        let posted = self.post_timed(&post, approve, Some(payload));
        posted.map_err(|(refusal, payload)| (refusal, payload.expect("a message has a payload")))
    }

    fn post_timed(
        &self,
        post: &Post,
        approve: &dyn Fn(Ticket) -> bool,
        mut payload: Option<T>,
    ) -> Result<Ticket, (Refusal, Option<T>)> {
        let timed = &self.timed.0;
        self.timed_count(post.kind).fetch_add(1, Release);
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
            if !approve(ticket) {
                reservation.abandon();
                break Refusal::Closed;
            }
            let key = timed.key(due);
            match reservation.publish(key, post, payload) {
                Ok(()) => return self.announce(ticket, key, post),
                Err(revoked) => payload = revoked,
            }
        };
        self.count_timed_end(post.kind);
        Err((refusal, payload))
    }

    /// Tells the looper of a published entry, or takes it back if a quit may have missed it.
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
        self.post_timed(&post, &|_| true, payload).ok()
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
