//! The loop itself.

use std::cell::{Cell, RefCell};
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::rc::Rc;
use std::time::Duration;
use std::{hint, thread};

use super::core::Core;
use super::running::Activity;
use super::shared::System;
use super::spin::{SPIN, SpinPolicy};
use super::{Handler, LooperError, Turn};
use crate::message_queue::{Callback, GATHER, Gathering, Next, Reader};
use crate::sys::poll::{self, Events};
use crate::time::{Driven, Timestamp, Wait};

/// Watched fds are polled after this many callbacks or this much time, whichever comes first.
const POLL_EVERY: (u32, Duration) = (64, Duration::from_micros(100));
/// A turn ends after this many steps, in case they take no time, as on a simulation's clock.
const MAX_TURN_STEPS: u32 = 1024;

/// Nothing here is borrowed while a callback runs, so a callback can take a turn of its own.
pub(super) struct Driver {
    pub(super) core: Rc<Core>,
    /// What the last poll found. A turn inside a watch, or after its panic, serves the rest.
    events: RefCell<Events>,
    spin: RefCell<SpinPolicy>,
    gathering: RefCell<Gathering>,
    /// The time of the last poll of the fds, and the steps since.
    polled: Cell<(Timestamp, u32)>,
    pub(super) is_running: Cell<bool>,
}

enum Step {
    Message,
    IdlePass,
    /// No callback ran, and one may be due.
    Again,
    /// Nothing is due. Idle handlers need no call before this time.
    Wait(Timestamp),
    Quit,
}

/// One `run` or turn, which may be inside a callback of another.
struct Entered<'a> {
    driver: &'a Driver,
    was_running: bool,
    outer: Option<Activity>,
}

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        let core = &self.driver.core;
        self.driver.is_running.set(self.was_running);
        core.shared.running.set(self.outer);
        // What was due when a callback panicked must not wait for the next post.
        if thread::panicking() {
            core.shared.poller().wake();
        } else {
            core.mailboxes.release_delivered();
        }
    }
}

impl Driver {
    pub(super) fn new(handler: Handler, reader: Reader<Callback, System>) -> Self {
        let may_spin = !handler.clock().is_simulated() && poll::has_several_cpus();
        Self {
            core: Core::install(handler, reader),
            events: RefCell::default(),
            spin: RefCell::new(SpinPolicy::new(may_spin)),
            gathering: RefCell::new(Gathering::new(may_spin)),
            polled: Cell::new((Timestamp::ZERO, 0)),
            is_running: Cell::new(false),
        }
    }

    fn enter(&self) -> Result<Entered<'_>, LooperError> {
        self.core.renew_after_fork()?;
        self.core.end_batch();
        Ok(Entered {
            driver: self,
            was_running: self.is_running.replace(true),
            outer: self.core.shared.running.get(),
        })
    }

    pub(super) fn run(&self) -> Result<(), LooperError> {
        let _entered = self.enter()?;
        let (core, mut streak) = (&*self.core, 0);
        loop {
            if !core.needs_checks() {
                streak += core.run_batch();
            }
            match self.step(core)? {
                Step::Message => streak += 1,
                Step::IdlePass | Step::Again => {}
                Step::Wait(limit) => self.wait(limit, std::mem::take(&mut streak))?,
                Step::Quit => return Ok(()),
            }
        }
    }

    /// Runs one message or idle pass, after whatever must not starve behind messages.
    #[inline(always)]
    fn step(&self, core: &Core) -> Result<Step, LooperError> {
        if core.needs_checks() {
            self.between_messages()?;
        }
        let Some(message) = core.next_plain() else {
            return Ok(self.general_step());
        };
        core.run_message(message);
        Ok(Step::Message)
    }

    #[inline(never)]
    fn general_step(&self) -> Step {
        let core = &*self.core;
        core.mailboxes.release_delivered();
        let next = core.reader.borrow_mut().next();
        match next {
            Next::Run(message) => {
                core.mailboxes.owner.set(message.owner);
                core.run_message(message);
                Step::Message
            }
            Next::Discard(payloads) => {
                core.shared.drop_all(payloads);
                core.shared.resume_drop_panic();
                Step::Again
            }
            Next::Wait { draining: true, .. } => Step::Wait(Timestamp::MAX),
            Next::Wait { until, stalled, .. } if !stalled => {
                if core.idle.wants_pass() && !core.reader.borrow_mut().is_out_of_plain() {
                    Step::Again
                } else if core.run_idle_pass(until) {
                    Step::IdlePass
                } else {
                    Step::Wait(core.idle.next_timeout())
                }
            }
            Next::Wait { .. } => Step::Wait(core.idle.next_timeout()),
            Next::Quit => {
                core.shared.drop_all(core.closures.take());
                // Whoever waits for idleness is waiting on one of these.
                core.idle.clear(&core.shared);
                core.shared.resume_drop_panic();
                Step::Quit
            }
        }
    }

    fn between_messages(&self) -> Result<(), LooperError> {
        let core = &*self.core;
        let clock = core.shared.clock();
        clock.settle();
        if let Some(error) = clock.failure() {
            return Err(LooperError::Simulation(error));
        }
        let now = clock.now();
        if now >= core.idle.next_timeout() {
            core.run_starved_idle_handlers(now);
        }
        self.polled
            .update(|(time, steps)| (time, steps.saturating_add(1)));
        let (time, steps) = self.polled.get();
        if (steps >= POLL_EVERY.0 || now >= time + POLL_EVERY.1) && !core.watches.is_empty() {
            self.poll_and_serve()?;
        }
        Ok(())
    }

    /// Finds the ready watches, and returns whether there is one.
    fn poll(&self, block: bool) -> Result<bool, LooperError> {
        // In a child that was forked by a callback, the sleep must begin again on the new fds.
        let block = !self.core.renew_after_fork()? && block;
        let events = &mut *self.events.borrow_mut();
        if events.is_empty() {
            self.core.shared.poller().wait(events, block)?;
        }
        self.core.reader.borrow_mut().stop_sleeping();
        Ok(!events.is_empty())
    }

    /// Calls the watches that a poll found ready.
    fn serve(&self) {
        let core = &*self.core;
        core.mailboxes.release_delivered();
        let next = || self.events.borrow_mut().pop();
        while let Some((token, flags)) = next() {
            if core.shared.inbox.is_open() {
                core.serve_watch(token, flags);
            }
        }
        if !core.watches.is_empty() {
            self.polled.set((core.shared.clock().now(), 0));
        }
    }

    fn poll_and_serve(&self) -> Result<(), LooperError> {
        self.poll(false).map(|_| self.serve())
    }

    /// Returns when there may be work, or at `limit`. `streak` messages have run since the last wait.
    fn wait(&self, limit: Timestamp, streak: usize) -> Result<(), LooperError> {
        if self.gathering.borrow_mut().should_pause(streak) {
            self.spin_for(GATHER, limit, |_| false);
            self.core.reader.borrow_mut().look_ahead();
        } else if self.spin.borrow().should_spin() {
            if let Some(paid) = self.spin_for(SPIN, limit, Reader::has_news) {
                self.spin.borrow_mut().spun(paid);
            }
        } else {
            self.sleep(limit)?;
        }
        Ok(())
    }

    /// Returns whether `has_news` ended it, or `None` if there was no time to wait.
    fn spin_for(
        &self,
        duration: Duration,
        limit: Timestamp,
        has_news: impl Fn(&Reader<Callback, System>) -> bool,
    ) -> Option<bool> {
        let (mut reader, clock) = (self.core.reader.borrow_mut(), self.core.shared.clock());
        let (limit, mut until) = (reader.wait_until(limit)?, None);
        let arrived = |_| {
            hint::spin_loop();
            has_news(&reader) || reader.has_changes()
        };
        loop {
            if (0..16).any(arrived) {
                return Some(true);
            }
            let now = clock.now();
            if now >= *until.get_or_insert(limit.min(now + duration)) {
                return Some(false);
            }
        }
    }

    fn sleep(&self, limit: Timestamp) -> Result<(), LooperError> {
        let (clock, poller) = (self.core.shared.clock(), self.core.shared.poller());
        let Some(until) = self.core.reader.borrow_mut().start_sleeping(limit) else {
            return Ok(());
        };
        self.core.shrink();
        if clock.is_simulated() {
            if clock.wait_readable(poller.as_fd(), until) != Wait::Abandoned {
                self.poll_and_serve()?;
            }
            return Ok(());
        }
        let since = self.spin.borrow().is_allowed().then(|| clock.now());
        let is_for_fds = self.poll(true)?;
        // A spin cannot see fds, so it would only have delayed them.
        let since = since.filter(|_| !is_for_fds);
        let slept = since.map_or(Duration::MAX, |since| clock.now() - since);
        self.spin.borrow_mut().slept(slept);
        self.serve();
        Ok(())
    }

    /// Also returns when the next turn is due, at the latest.
    pub(super) fn turn(&self, budget: Duration) -> Result<(Turn, Timestamp), LooperError> {
        let _entered = self.enter()?;
        let shared = &*self.core.shared;
        let end = shared.clock().now() + budget;
        self.poll_and_serve()?;
        for _ in 0..MAX_TURN_STEPS {
            match self.step(&self.core)? {
                Step::Message | Step::IdlePass => {}
                Step::Again => continue,
                Step::Quit => return Ok((Turn::Quit, Timestamp::MAX)),
                Step::Wait(_) if !self.core.reader.borrow_mut().is_out_of_plain() => continue,
                Step::Wait(limit) => {
                    // A watch that leaves its fd ready makes no new edge.
                    if !self.core.watches.is_empty()
                        && poll::wait_readable(shared.poller().as_fd(), Duration::ZERO)
                    {
                        break;
                    }
                    let asleep = self.core.reader.borrow_mut().start_sleeping(limit);
                    if let Some(until) = asleep {
                        self.core.shrink();
                        return Ok((Turn::Idle, until));
                    } else if limit > shared.clock().now() {
                        continue;
                    }
                }
            }
            if shared.clock().now() > end || budget.is_zero() {
                break;
            }
        }
        shared.poller().wake();
        Ok((Turn::Busy, Timestamp::ZERO))
    }

    pub(super) fn turn_timeout(
        &self,
        timeout: Duration,
        budget: Duration,
    ) -> Result<Turn, LooperError> {
        let (shared, before) = (&*self.core.shared, self.core.callbacks_begun());
        let deadline = shared.clock().now() + timeout;
        loop {
            let (turn, until) = self.turn(budget)?;
            if turn == Turn::Quit || self.core.callbacks_begun() != before {
                return Ok(turn);
            } else if shared.clock().now() >= deadline {
                return Ok(Turn::TimedOut);
            } else if turn == Turn::Idle {
                (shared.clock()).wait_readable(shared.poller().as_fd(), until.min(deadline));
            }
        }
    }
}

impl Driven for Driver {
    fn drive(&self) -> Option<(RawFd, Timestamp)> {
        if self.is_running.get() {
            return None;
        }
        match self.turn(Duration::MAX).ok()? {
            (Turn::Quit, _) => None,
            (_, until) => Some((self.core.shared.poller().as_fd().as_raw_fd(), until)),
        }
    }
}

impl Drop for Driver {
    /// It passes on no panic, since the thread may be unwinding or ending.
    fn drop(&mut self) {
        let shared = &self.core.shared;
        shared.drop_all(shared.inbox.quit(false));
        let next = || self.core.reader.borrow_mut().next();
        while let Next::Discard(payloads) = next() {
            shared.drop_all(payloads);
        }
        self.core.uninstall();
    }
}
