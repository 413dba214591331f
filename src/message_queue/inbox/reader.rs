//! The looper's end of the queue: what runs next, and going to sleep.

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;
use std::time::Duration;
use std::{hint, mem};

use super::control::{Flags, Sleep};
use super::cursor::Cursor;
use super::slot::{State, Status};
use super::{Cancel, Inbox};
use crate::message_queue::order::{Candidate, Order};
use crate::message_queue::{Host, Key, Kind, Message, Owner, Ticket, is_oversized};
use crate::time::Timestamp;

const SHRINK_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) enum Next<T> {
    Run(Message<T>),
    /// Drop these, and ask again.
    Discard(Vec<T>),
    /// Nothing can run before `until`. `stalled` says that something is held back.
    Wait {
        until: Timestamp,
        stalled: bool,
        draining: bool,
    },
    Quit,
}

pub(crate) struct Reader<T, H: Host> {
    cursor: Cursor<T, H>,
    order: Order,
    /// Plain messages from before this time need no look at `order`.
    earliest: Timestamp,
    /// The latest time of any plain message so far.
    floor: Timestamp,
    /// The latest reading of the clock.
    now: Timestamp,
    /// The flags when it last looked at what had changed.
    flags: Flags,
    discarded: Vec<T>,
    /// Timed entries that were posted during the last look, and are left for the next.
    deferred: Vec<(Kind, Key, Ticket)>,
    /// What the last [`Next::Wait`] was for.
    wait: Wait,
    sleeps: u64,
    is_asleep: bool,
    /// The capacity after the last shrinking, how many messages were pending then, and its time.
    shrunk: (usize, usize, Timestamp),
}

#[derive(Clone, Copy, Default)]
struct Wait {
    until: Timestamp,
    stalled: bool,
    /// A plain message is first, and cannot run; so neither can any later one.
    has_plain: bool,
}

impl<T, H: Host> Reader<T, H> {
    pub(super) fn new(inbox: &Arc<Inbox<T, H>>) -> Self {
        let now = inbox.host.now();
        Self {
            cursor: Cursor::new(inbox),
            order: Order::default(),
            earliest: Timestamp::ZERO,
            floor: now,
            now,
            flags: inbox.control.0.flags(),
            discarded: Vec::new(),
            deferred: Vec::new(),
            wait: Wait::default(),
            sleeps: 0,
            is_asleep: true,
            shrunk: (0, 0, now),
        }
    }

    #[inline(always)]
    pub(crate) fn inbox(&self) -> &Arc<Inbox<T, H>> {
        &self.cursor.inbox
    }

    /// Claims the next plain message, if it is there, has this owner, and nothing can come before it.
    #[inline(always)]
    pub(crate) fn next_plain(&mut self, owner: Owner) -> Option<Message<T>> {
        let slot = self.cursor.slot()?;
        let state = slot.state();
        // The flags are read after the state, so they show whatever was posted before it.
        if self.floor >= self.earliest || self.has_changes() {
            return None;
        } else if state == State::pending(Kind::Ordinary, false, owner, 0) {
            return self.cursor.claim(state);
        }
        hint::cold_path();
        let when = slot.stamp(state).max(self.floor);
        if when >= self.earliest || state.owner() != owner {
            return None;
        }
        let message = self.cursor.claim(state)?;
        self.floor = when;
        Some(message)
    }

    /// Decides what the looper does next.
    pub(crate) fn next(&mut self) -> Next<T> {
        self.stop_sleeping();
        let next = loop {
            if let Some(next) = self.try_next() {
                break next;
            }
        };
        self.earliest = self.order.earliest();
        self.inbox().control.0.set_earliest(self.earliest);
        if self.flags.has(Flags::CLOSED) {
            self.earliest = Timestamp::ZERO;
        }
        next
    }

    /// Gives `None` if what it chose turned out to be cancelled.
    ///
    /// Whatever it chooses, it has looked at both kinds of entry since that one was published and
    /// fell due. So it cannot miss an earlier entry whose post had returned by then.
    fn try_next(&mut self) -> Option<Next<T>> {
        let mut plain = self.cursor.peek();
        self.update();
        let draining = !self.flags.is_open();
        let mut is_due = false;
        if let (Candidate::Timed(_, key, _), _) = self.candidate(plain) {
            is_due = self.is_due(key.when);
        }
        if is_due || draining {
            self.update();
            if plain.is_none() {
                plain = self.cursor.peek_thoroughly();
                if plain.is_some() {
                    self.update();
                }
            }
        }
        if !self.discarded.is_empty() {
            return Some(Next::Discard(mem::take(&mut self.discarded)));
        } else if self.flags.has(Flags::CLOSED) {
            return Some(Next::Quit);
        } else if draining == self.flags.is_open() {
            // A quit came in between.
            return None;
        }
        let (candidate, stalled) = self.candidate(plain);
        let (until, stalled) = match (candidate, plain) {
            (Candidate::Plain, Some(state)) if state.is(Status::Pending) => {
                self.floor = self.floor.max(self.cursor.slot()?.stamp(state));
                return self.cursor.claim(state).map(Next::Run);
            }
            (Candidate::Plain, Some(state)) => {
                self.cursor.slot()?.advance_loan(state).then_some(())?;
                (Timestamp::MAX, true)
            }
            (Candidate::Timed(kind, key, ticket), _) => {
                match self.claim_timed(kind, ticket, is_due && key.when <= self.now)? {
                    Ok(message) => return Some(Next::Run(message)),
                    Err(Status::Pending) => (key.when, stalled),
                    Err(_) => (Timestamp::MAX, true),
                }
            }
            _ if draining && self.deferred.is_empty() => return Some(Next::Quit),
            _ => (Timestamp::MAX, stalled),
        };
        self.wait = Wait {
            until,
            stalled,
            has_plain: plain.is_some(),
        };
        Some(Next::Wait {
            until,
            stalled,
            draining,
        })
    }

    fn candidate(&self, plain: Option<State>) -> (Candidate, bool) {
        let key = |(slot, state)| self.inbox().plain_key(slot, state, self.floor);
        self.order.candidate(self.cursor.slot().zip(plain).map(key))
    }

    fn is_due(&mut self, when: Timestamp) -> bool {
        if when > self.now && when < Timestamp::MAX {
            self.now = self.now.max(self.inbox().host.now());
        }
        when <= self.now
    }

    /// The message; or `Pending` if it is not due, or `Awaited` if it is on loan.
    fn claim_timed(
        &mut self,
        kind: Kind,
        ticket: Ticket,
        is_due: bool,
    ) -> Option<Result<Message<T>, Status>> {
        let inbox = &*self.cursor.inbox;
        let found = inbox.find(ticket).map(|it| (it.slot().state(), it));
        let Some((state, found)) =
            found.filter(|(it, found)| found.matches(*it) && it.is_published())
        else {
            self.order.pop(kind);
            return None;
        };
        if !is_due {
            return Some(Err(Status::Pending));
        } else if !state.is(Status::Pending) {
            return (found.slot().advance_loan(state)).then_some(Err(Status::Awaited));
        }
        let message = found.slot().claim(state)?;
        // SAFETY: this thread ended the pending state, and has the payload.
        unsafe { found.give_back() };
        inbox.end_timed(kind);
        self.order.pop(kind);
        Some(Ok(message))
    }

    /// Takes in new timed entries, lifted barriers and a quit, if there are any.
    #[inline]
    fn update(&mut self) {
        if self.has_changes() {
            self.take_changes();
        }
    }

    fn take_changes(&mut self) {
        let inbox = &*self.cursor.inbox;
        let flags = inbox.control.0.clear(Flags::CHANGED);
        let before = mem::replace(&mut self.flags, flags);
        // Every post that returned before one of these began is marked by now. A later one may be
        // found when an earlier is not, so it is deferred.
        let serial = inbox.timed.0.serial();
        for (kind, key, ticket) in self.deferred.drain(..) {
            self.order.insert(kind, key, ticket);
        }
        inbox.timed.0.slots.drain_marked(|index, entry| {
            let Some((state, key, ())) = entry.read(|_| ()) else {
                return;
            };
            let (kind, ticket) = (state.kind(), Ticket::new(true, index, state.number()));
            if kind == Kind::Discarded || !flags.is_open() && key.when > inbox.keep_until() {
                if let Cancel::Done(payload) = inbox.cancel(ticket) {
                    self.discarded.extend(payload);
                }
            } else if key.serial() < serial {
                self.order.insert(kind, key, ticket);
            } else {
                self.deferred.push((kind, key, ticket));
            }
        });
        if !self.deferred.is_empty() {
            inbox.control.0.set(Flags::CHANGED);
        }
        let is_new = |flag| flags.has(flag) && !before.has(flag);
        if is_new(Flags::CLOSED) || is_new(Flags::DRAINING) {
            let safely = !flags.has(Flags::CLOSED);
            self.discarded.extend(inbox.remove_after_quit(safely));
        }
        while let Some((_, barrier)) = self.order.first(Kind::Barrier)
            && !(flags.is_open() && inbox.is_pending(barrier))
        {
            self.order.pop(Kind::Barrier);
        }
        let ended = inbox.counts.0.timed_ended.load(Acquire);
        let live = inbox.timed.0.serial() - ended;
        if self.order.len() as u64 > live * 2 + 32 {
            self.order.retain(|ticket| inbox.is_pending(ticket));
        }
    }

    /// For a looper that has let messages gather.
    pub(crate) fn look_ahead(&mut self) {
        self.cursor.look_ahead();
    }

    /// For a looper that spins after a wait: whether a plain message may have come.
    #[inline]
    pub(crate) fn has_news(&self) -> bool {
        !self.wait.has_plain && self.cursor.has_more()
    }

    /// Whether anything other than a plain message has come.
    #[inline]
    pub(crate) fn has_changes(&self) -> bool {
        self.inbox().control.0.flags().has(Flags::CHANGED)
    }

    /// After a wait: whether no plain message is behind a poster that has stopped halfway.
    pub(crate) fn is_out_of_plain(&mut self) -> bool {
        self.wait.has_plain || self.cursor.peek_thoroughly().is_none()
    }

    /// When the looper must stop waiting, by `limit` at the latest; or `None` if that is now.
    pub(crate) fn wait_until(&mut self, limit: Timestamp) -> Option<Timestamp> {
        let until = self.inbox().alarm_for(self.wait.until).min(limit);
        if !self.is_due(until) {
            return Some(until);
        }
        // Otherwise only a sleep would pass an idle thread's lease, and none may come for long.
        if !self.wait.has_plain && !self.cursor.is_at(self.inbox().plain.tail()) {
            self.cursor.peek_thoroughly();
        }
        None
    }

    /// Begins a sleep after [`Next::Wait`], to end by `limit`, and returns when it must end.
    /// Returns `None` instead if there may be work.
    pub(crate) fn start_sleeping(&mut self, limit: Timestamp) -> Option<Timestamp> {
        let until = self.wait_until(limit)?;
        self.shrink();
        let (inbox, control) = (&*self.cursor.inbox, &self.cursor.inbox.control.0);
        // An alarm that has gone off needs no disarming.
        let is_spent = until == Timestamp::MAX && control.alarm() <= self.now;
        if control.alarm() != until && !is_spent {
            inbox.host.set_alarm(until);
        }
        control.note_alarm(until);
        let sleep = match self.wait.stalled {
            true => Sleep::Blocked,
            false => Sleep::Asleep,
        };
        (self.sleeps, self.is_asleep) = (self.sleeps + 1, true);
        control.set_sleep(sleep, self.sleeps);
        // Both of these are writes. A post that they do not show will see that the looper sleeps.
        if !control.set(0).has(Flags::CHANGED)
            && (self.wait.has_plain || self.cursor.is_at(inbox.plain.synchronize()))
        {
            return Some(until);
        }
        self.stop_sleeping();
        self.cursor.peek_thoroughly();
        None
    }

    /// Ends a sleep, so that posts no longer wake the looper.
    #[inline]
    pub(crate) fn stop_sleeping(&mut self) {
        if mem::take(&mut self.is_asleep) {
            self.inbox().control.0.set_sleep(Sleep::Awake, self.sleeps);
        }
    }

    /// Frees the memory of a burst that has passed.
    fn shrink(&mut self) {
        let capacity =
            |inbox: &Inbox<T, H>| inbox.plain.capacity() + inbox.timed.0.slots.capacity();
        let before = capacity(self.inbox());
        if !is_oversized(0, before) || !self.flags.is_open() {
            return;
        }
        // A few entries can keep much from being freed. Trying again soon pays only when fewer are left.
        let (pending, now) = (self.inbox().pending(), self.inbox().host.now());
        let (kept, was_pending, then) = self.shrunk;
        let may_pay = before > kept || pending * 2 < was_pending || now - then >= SHRINK_INTERVAL;
        if is_oversized(pending, before) && may_pay {
            self.inbox().end_lease();
            self.cursor.move_down();
            let inbox = &*self.cursor.inbox;
            inbox.plain.shrink();
            inbox.timed.0.slots.shrink();
            self.order.retain(|ticket| inbox.is_pending(ticket));
            self.shrunk = (capacity(inbox), pending, now);
        }
    }
}
