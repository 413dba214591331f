//! The loop itself.

use std::cell::{RefCell, RefMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::rc::{Rc, Weak};
use std::time::Duration;
use std::{fmt, hint, thread};

use super::core::Core;
use super::shared::Shared;
use super::spin::{SPIN, SpinPolicy};
use super::{Handler, Local, LooperBuilder, LooperError};
use crate::message_queue::{GATHER, Next, Reader, Rest, SendCell};
use crate::sys::poll::{self, Events};
use crate::time::{self, Driven, Timestamp, Wait};

/// Watched fds are polled after this many callbacks or this much time, whichever comes first.
const POLL_EVERY: (u32, Duration) = (64, Duration::from_micros(100));
/// A turn ends after this many steps, in case they take no time, as on a simulation's clock.
const MAX_TURN_STEPS: u32 = 1024;

/// An event loop. A thread has one at most, and it stays on that thread.
///
/// Either [`run`](Self::run) it, or let another event loop host it: wait until its
/// [fd](AsFd) is readable, then call [`turn`](Self::turn).
///
/// Dropping it drops every callback, refuses later posts and wakes whoever waits for it.
pub struct Looper(Rc<Driver>);

/// How a [`Looper::turn`] ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Turn {
    /// Nothing more is due. The fd turns readable when something is.
    Idle,
    /// More may be due, and the fd is readable.
    Busy,
    /// The looper has quit, and needs no more turns.
    Quit,
}

struct Driver {
    core: Rc<Core>,
    /// Borrowed for as long as the loop runs. Callbacks can reach it only to be refused.
    state: RefCell<LoopState>,
}

struct LoopState {
    reader: Reader<SendCell>,
    events: Events,
    spin: SpinPolicy,
    /// The time of the last poll of the fds, and the steps since.
    polled: (Timestamp, u32),
}

enum Step {
    Worked,
    /// Nothing is due before this time.
    Wait(Timestamp),
    Quit,
}

impl Looper {
    /// Makes this thread's looper, on [`Clock::current`](crate::time::Clock::current).
    ///
    /// # Errors
    /// If the thread has one already, or the process is out of fds.
    pub fn new() -> Result<Self, LooperError> {
        Self::builder().build()
    }

    /// The options, at their defaults.
    pub fn builder() -> LooperBuilder {
        LooperBuilder::default()
    }

    pub(super) fn install(handler: Handler) -> Self {
        let simulated = handler.clock().is_simulated();
        let may_spin = !simulated && poll::has_several_cpus();
        let driver = Rc::new(Driver {
            core: Core::install(handler),
            state: RefCell::new(LoopState {
                reader: Reader::new(may_spin),
                events: Events::default(),
                spin: SpinPolicy::new(may_spin),
                polled: (Timestamp::ZERO, 0),
            }),
        });
        if simulated {
            time::drive_on_this_thread(Rc::downgrade(&driver) as Weak<Driver>);
        }
        Self(driver)
    }

    /// A way to post to it from any thread.
    pub fn handler(&self) -> Handler {
        self.0.core.handler.clone()
    }

    /// A way to register callbacks from this thread.
    pub fn local(&self) -> Local {
        Local::new(&self.0.core)
    }

    /// Runs callbacks until the looper [quits](Handler::quit).
    ///
    /// # Errors
    /// If called from one of the looper's callbacks, or if its simulation fails.
    ///
    /// # Panics
    /// A callback's panic unwinds out of here. The queue is intact, and the looper can run again.
    pub fn run(&self) -> Result<(), LooperError> {
        let driver = &*self.0;
        let state = &mut *driver.enter()?;
        let _unwind = WakeOnPanic(&driver.core.shared);
        loop {
            match driver.step(state)? {
                Step::Worked => {}
                Step::Wait(limit) => driver.wait(state, limit)?,
                Step::Quit => return Ok(()),
            }
        }
    }

    /// Runs the callbacks that are due, without blocking, until `budget` has passed. So that
    /// nothing starves, it serves the ready fds once and runs one message even with no budget.
    ///
    /// A host that is told only of edges, like mio or tokio, may wait for the next one after any
    /// turn: each piece of work that is left makes a new edge.
    ///
    /// # Errors
    /// If called from one of the looper's callbacks, or if its simulation fails.
    ///
    /// # Panics
    /// A callback's panic unwinds out of here. The queue is intact, and the fd is left readable.
    pub fn turn(&self, budget: Duration) -> Result<Turn, LooperError> {
        let driver = &*self.0;
        Ok(driver.turn(&mut *driver.enter()?, budget)?.0)
    }
}

/// What was due when a callback panicked must not wait for the next post.
struct WakeOnPanic<'a>(&'a Shared);

impl Drop for WakeOnPanic<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.poller().wake();
        }
    }
}

impl Driver {
    fn enter(&self) -> Result<RefMut<'_, LoopState>, LooperError> {
        self.state
            .try_borrow_mut()
            .map_err(|_| LooperError::AlreadyRunning)
    }

    /// Runs one message or idle pass, after whatever must not starve behind messages.
    #[inline(always)]
    fn step(&self, state: &mut LoopState) -> Result<Step, LooperError> {
        let core = &*self.core;
        let inbox = &core.shared.inbox;
        if core.shared.clock().is_simulated() || !core.watches.is_empty() || core.idle.has_timeout()
        {
            self.between_messages(state)?;
        }
        match inbox.next_in_batch(&mut state.reader) {
            Some(message) => core.run_message(message),
            None => return Ok(self.step_through_lock(state)),
        }
        Ok(Step::Worked)
    }

    #[inline(never)]
    fn step_through_lock(&self, state: &mut LoopState) -> Step {
        match self.core.shared.inbox.next(&mut state.reader) {
            Next::Run(message) => {
                self.core.run_message(message);
                Step::Worked
            }
            Next::Discard(_dropped_here) => Step::Worked,
            Next::Gather => {
                let clock = self.core.shared.clock();
                let until = clock.now() + GATHER;
                while clock.now() < until {
                    hint::spin_loop();
                }
                Step::Worked
            }
            Next::Wait { draining: true, .. } => Step::Wait(Timestamp::MAX),
            Next::Wait {
                until,
                stalled: false,
                ..
            } if self.core.run_idle_pass(until) => Step::Worked,
            Next::Wait { .. } => Step::Wait(self.core.idle.next_timeout()),
            Next::Quit => {
                let closures = self.core.closures.take();
                drop(closures);
                // Whoever waits for idleness is waiting on one of these.
                self.core.idle.clear();
                Step::Quit
            }
        }
    }

    fn between_messages(&self, state: &mut LoopState) -> Result<(), LooperError> {
        let clock = self.core.shared.clock();
        clock.settle();
        if let Some(error) = clock.failure() {
            return Err(LooperError::Simulation(error));
        }
        let now = clock.now();
        if now >= self.core.idle.next_timeout() {
            self.core.run_starved_idle_handlers(now);
        }
        state.polled.1 += 1;
        let overdue = state.polled.1 >= POLL_EVERY.0 || now - state.polled.0 >= POLL_EVERY.1;
        if overdue && !self.core.watches.is_empty() {
            self.core.shared.poller().wait(&mut state.events, false)?;
            self.serve(state);
        }
        Ok(())
    }

    /// Calls the watches that the last poll found ready.
    fn serve(&self, state: &mut LoopState) {
        if self.core.watches.is_empty() {
            return;
        }
        let inbox = &self.core.shared.inbox;
        let was_open = state.events.iter().next().is_some() && inbox.stop_resting();
        for (token, flags) in state.events.iter() {
            if !was_open || inbox.wants_attention() && !inbox.is_open() {
                break;
            }
            self.core.serve_watch(token, flags);
        }
        state.polled = (self.core.shared.clock().now(), 0);
    }

    fn wait(&self, state: &mut LoopState, limit: Timestamp) -> Result<(), LooperError> {
        let shared = &*self.core.shared;
        let (clock, poller) = (shared.clock(), shared.poller());
        if state.spin.should_spin() {
            self.spin(state, limit);
            return Ok(());
        }
        let Some(until) = shared.inbox.rest(&mut state.reader, Rest::Asleep, limit) else {
            return Ok(());
        };
        self.core.shrink();
        if clock.is_simulated() {
            if clock.wait_readable(poller.as_fd(), until) == Wait::Abandoned {
                return Ok(());
            }
            poller.wait(&mut state.events, false)?;
        } else {
            let asleep = state.spin.is_allowed().then(|| clock.now());
            poller.wait(&mut state.events, true)?;
            // A spin cannot see fds, so it would only have delayed them.
            let for_fds = state.events.iter().next().is_some();
            let asleep = asleep.filter(|_| !for_fds);
            state
                .spin
                .slept(asleep.map_or(Duration::MAX, |since| clock.now() - since));
        }
        self.serve(state);
        Ok(())
    }

    fn spin(&self, state: &mut LoopState, limit: Timestamp) {
        let (inbox, clock) = (&self.core.shared.inbox, self.core.shared.clock());
        let Some(until) = inbox.rest(&mut state.reader, Rest::Spinning, limit) else {
            return;
        };
        let until = until.min(clock.now() + SPIN);
        let arrived = || {
            hint::spin_loop();
            inbox.wants_attention()
        };
        let paid = loop {
            if (0..16).any(|_| arrived()) {
                break true;
            } else if clock.now() >= until {
                break false;
            }
        };
        state.spin.spun(paid);
    }

    /// Also returns when the next turn is due, at the latest.
    fn turn(
        &self,
        state: &mut LoopState,
        budget: Duration,
    ) -> Result<(Turn, Timestamp), LooperError> {
        let shared = &*self.core.shared;
        let _unwind = WakeOnPanic(shared);
        let end = shared.clock().now() + budget;
        shared.poller().wait(&mut state.events, false)?;
        self.serve(state);
        for _ in 0..MAX_TURN_STEPS {
            match self.step(state)? {
                Step::Worked => {}
                Step::Quit => return Ok((Turn::Quit, Timestamp::MAX)),
                Step::Wait(limit) => {
                    // A watch that leaves its fd ready makes no new edge.
                    if !self.core.watches.is_empty()
                        && poll::wait_readable(shared.poller().as_fd(), Duration::ZERO)
                    {
                        break;
                    }
                    if let Some(until) = shared.inbox.rest(&mut state.reader, Rest::Asleep, limit) {
                        self.core.shrink();
                        return Ok((Turn::Idle, until));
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
}

impl Driven for Driver {
    fn drive(&self) -> Option<(RawFd, Timestamp)> {
        match self.turn(&mut *self.enter().ok()?, Duration::MAX).ok()? {
            (Turn::Quit, _) => None,
            (_, until) => Some((self.core.shared.poller().as_fd().as_raw_fd(), until)),
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.core.handler.quit();
        let reader = &mut self.state.get_mut().reader;
        while let Next::Discard(payloads) = self.core.shared.inbox.next(reader) {
            drop(payloads);
        }
        self.core.clear();
    }
}

/// One fd for the looper's whole life, readable when a post, a timer or a watch needs a
/// [`turn`](Looper::turn), and now and then for no reason. Only wait on it: do not read it.
///
/// On a simulation's clock, timers do not make it readable.
impl AsFd for Looper {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.core.shared.poller().as_fd()
    }
}

impl AsRawFd for Looper {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

impl fmt::Debug for Looper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Looper")
            .field(&self.0.core.shared.thread_name)
            .finish()
    }
}
