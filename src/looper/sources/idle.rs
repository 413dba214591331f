//! Callbacks for when nothing is due.

use std::cell::Cell;
use std::time::Duration;

use crate::looper::core::Core;
use crate::looper::registry::{Registration, Registry, Token};
use crate::looper::shared::Shared;
use crate::looper::{Local, Repeat};
use crate::record::{CallbackKind, Origin};
use crate::time::{Clock, Timestamp};

/// The most that a handler is told that it has, so that a post that comes meanwhile waits little.
const LONGEST_IDLE: Duration = Duration::from_millis(50);

/// What an idle handler is told.
#[derive(Clone, Debug)]
pub struct Idle {
    clock: Clock,
    deadline: Timestamp,
    timed_out: bool,
}

impl Idle {
    /// When to stop by: the next message or frame, or 50 ms from the call's start if that is sooner.
    pub fn deadline(&self) -> Timestamp {
        self.deadline
    }

    /// The time from now until the [deadline](Self::deadline).
    pub fn remaining(&self) -> Duration {
        self.deadline - self.clock.now()
    }

    /// Whether the looper is not idle, and the handler's [timeout](Local::on_idle_within) forced
    /// the call. No time remains then.
    pub fn timed_out(&self) -> bool {
        self.timed_out
    }
}

/// A registered [idle handler](Local::on_idle). It is removed when this is dropped.
#[derive(Debug)]
#[must_use = "the handler is removed when this is dropped"]
pub struct IdleHandler(Registration);

impl IdleHandler {
    /// Keeps it for as long as the looper lives, or until it answers [`Repeat::Stop`].
    pub fn detach(mut self) {
        self.0.detach();
    }
}

type Callback = Box<dyn FnMut(&Idle) -> Repeat>;

struct Entry {
    origin: Origin,
    timeout: Duration,
    /// When it is called even if the looper is busy. `MAX` while it is owed no call.
    starves_at: Timestamp,
    /// It has yet to get the first call that each new handler is owed.
    fresh: bool,
}

pub(in crate::looper) struct IdleHandlers {
    registry: Registry<Entry, Callback>,
    /// A message has run since the last pass.
    owed: Cell<bool>,
    any_fresh: Cell<bool>,
    in_pass: Cell<bool>,
    /// Some handler's timeout starts with the next message.
    any_unarmed: Cell<bool>,
    /// No later than the earliest `starves_at`.
    next_timeout: Cell<Timestamp>,
    next_frame: Cell<Timestamp>,
    scratch: Cell<Vec<Token>>,
}

impl Default for IdleHandlers {
    fn default() -> Self {
        Self {
            registry: Registry::default(),
            owed: Cell::new(true),
            any_fresh: Cell::new(false),
            in_pass: Cell::new(false),
            any_unarmed: Cell::new(false),
            next_timeout: Cell::new(Timestamp::MAX),
            next_frame: Cell::new(Timestamp::MAX),
            scratch: Cell::default(),
        }
    }
}

impl IdleHandlers {
    #[inline(always)]
    pub(in crate::looper) fn owe_pass(&self) {
        self.owed.set(true);
    }

    /// For when a message begins.
    #[inline(always)]
    pub(in crate::looper) fn start_timeouts(&self, shared: &Shared) {
        if self.any_unarmed.get() {
            std::hint::cold_path();
            self.any_unarmed.set(false);
            let now = shared.clock().now();
            self.update_timeouts(|entry| {
                entry.starves_at = entry.starves_at.min(now + entry.timeout)
            });
        }
    }

    fn update_timeouts(&self, mut change: impl FnMut(&mut Entry)) {
        self.next_timeout.set(Timestamp::MAX);
        self.registry.for_each(|_, entry| {
            change(entry);
            self.next_timeout.update(|next| next.min(entry.starves_at));
        });
    }

    /// Whether some handler's timeout has started, or starts with the next message.
    #[inline]
    pub(in crate::looper) fn has_timeouts(&self) -> bool {
        self.next_timeout.get() < Timestamp::MAX || self.any_unarmed.get()
    }

    pub(in crate::looper) fn next_timeout(&self) -> Timestamp {
        self.next_timeout.get()
    }

    pub(in crate::looper) fn clear(&self, shared: &Shared) -> bool {
        self.registry.clear(shared)
    }

    pub(in crate::looper) fn wants_pass(&self) -> bool {
        (self.owed.get() || self.any_fresh.get()) && !self.registry.is_empty()
    }
}

impl Local {
    /// Calls `f` when nothing is due and no barrier is holding the queue: once at first, and then
    /// once each time that the looper runs out of messages.
    ///
    /// Handlers are called in the order of their registration. One that is added by another waits
    /// until a message has run.
    #[track_caller]
    pub fn on_idle(&self, f: impl FnMut(&Idle) -> Repeat + 'static) -> IdleHandler {
        self.on_idle_within(Duration::MAX, f)
    }

    /// Like [`on_idle`](Self::on_idle), but once `f` has waited `timeout` for a busy looper it is
    /// called between two messages, even while a barrier holds the queue.
    #[track_caller]
    pub fn on_idle_within(
        &self,
        timeout: Duration,
        f: impl FnMut(&Idle) -> Repeat + 'static,
    ) -> IdleHandler {
        self.add_idle_handler(self.handler.origin(), timeout, Box::new(f))
    }

    pub(in crate::looper) fn add_idle_handler(
        &self,
        origin: Origin,
        timeout: Duration,
        f: Callback,
    ) -> IdleHandler {
        let add = |core: &Core| {
            let idle = &core.idle;
            let fresh = !idle.in_pass.get();
            let starves_at = self.clock().now() + timeout;
            idle.any_fresh.update(|any| any || fresh);
            idle.next_timeout.update(|next| next.min(starves_at));
            core.start_checking();
            core.shared.inbox.notify();
            idle.registry.insert(
                Entry {
                    origin,
                    timeout,
                    starves_at,
                    fresh,
                },
                f,
            )
        };
        IdleHandler(self.register(add, |core, token| drop(core.idle.registry.remove(token))))
    }

    /// Tells idle handlers when the next frame is due.
    pub(crate) fn set_next_frame(&self, time: Option<Timestamp>) {
        if let Some(core) = self.core.upgrade() {
            core.idle.next_frame.set(time.unwrap_or(Timestamp::MAX));
        }
    }
}

impl Core {
    /// Makes the calls that are owed, with the next message due at `until`. Returns whether any was.
    pub(in crate::looper) fn run_idle_pass(&self, until: Timestamp) -> bool {
        let (owed, any_fresh) = (self.idle.owed.take(), self.idle.any_fresh.take());
        (owed || any_fresh)
            && !self.idle.registry.is_empty()
            && self.call_idle_handlers(Some(until), |entry| owed || entry.fresh)
    }

    pub(in crate::looper) fn run_starved_idle_handlers(&self, now: Timestamp) {
        self.mailboxes.release_delivered();
        self.call_idle_handlers(None, |entry| entry.starves_at <= now);
    }

    fn call_idle_handlers(
        &self,
        idle_until: Option<Timestamp>,
        chosen: impl Fn(&Entry) -> bool,
    ) -> bool {
        struct Pass<'a>(&'a IdleHandlers, Vec<Token>);
        impl Drop for Pass<'_> {
            fn drop(&mut self) {
                // After a panic, those that were not reached keep their claim to a call.
                for token in self.1.drain(..) {
                    self.0.registry.with(token, |entry| entry.fresh = true);
                    self.0.any_fresh.set(true);
                }
                self.0.scratch.set(std::mem::take(&mut self.1));
                self.0.in_pass.set(false);
                self.0.update_timeouts(|_| ());
            }
        }
        let mut pass = Pass(&self.idle, self.idle.scratch.take());
        self.idle.in_pass.set(true);
        self.idle
            .registry
            .for_each(|token, entry| pass.1.extend(chosen(entry).then_some(token)));
        pass.1.sort_unstable_by(|a, b| b.cmp(a));
        let any = !pass.1.is_empty();
        while let Some(token) = pass.1.pop() {
            self.call_idle_handler(token, idle_until);
        }
        any
    }

    fn call_idle_handler(&self, token: Token, idle_until: Option<Timestamp>) {
        let (idle, clock) = (&self.idle, self.shared.clock());
        let origin = idle.registry.with(token, |entry| {
            (entry.fresh, entry.starves_at) = (false, Timestamp::MAX);
            idle.any_unarmed
                .update(|any| any || entry.timeout < Duration::MAX);
            entry.origin
        });
        self.start_checking();
        let Some(origin) = origin.filter(|_| self.shared.inbox.is_open()) else {
            return;
        };
        let now = clock.now();
        // An earlier handler of this pass may have posted.
        let limit = (self.shared.inbox.next_due().max(now))
            .min(now + LONGEST_IDLE)
            .min(idle.next_frame.get());
        let told = Idle {
            clock: clock.clone(),
            deadline: idle_until.map_or(now, |until| until.min(limit)),
            timed_out: idle_until.is_none(),
        };
        let call = |f: &mut Callback| self.dispatch(CallbackKind::Idle, origin, None, || f(&told));
        if idle.registry.call(token, call) == Some(Repeat::Stop) {
            idle.registry.remove(token);
        }
    }
}
