//! The ways to run a looper.

use std::fmt;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::rc::{Rc, Weak};
use std::time::Duration;

use super::driver::Driver;
use super::{Handler, Local, LooperBuilder, LooperError};
use crate::time;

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
    /// No callback ran within the timeout of [`Looper::turn_timeout`].
    TimedOut,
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

    pub(super) fn install(driver: Driver) -> Self {
        let driver = Rc::new(driver);
        if driver.core.shared.clock().is_simulated() {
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
        self.outermost()?.run()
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
        Ok(self.outermost()?.turn(budget)?.0)
    }

    /// Waits for up to `timeout` until a callback is due, and then takes a [`turn`](Self::turn).
    ///
    /// ```
    /// use std::time::Duration;
    /// use frameloop::looper::{Looper, Turn};
    ///
    /// let (looper, ms) = (Looper::new()?, Duration::from_millis(1));
    /// assert_eq!(looper.turn_timeout(ms, ms)?, Turn::TimedOut);
    /// looper.handler().post_delayed(ms, || println!("due"))?;
    /// assert_ne!(looper.turn_timeout(Duration::MAX, ms)?, Turn::TimedOut);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// As for `turn`.
    pub fn turn_timeout(&self, timeout: Duration, budget: Duration) -> Result<Turn, LooperError> {
        self.outermost()?.turn_timeout(timeout, budget)
    }

    /// Like [`turn`](Self::turn), but one of the looper's own callbacks may call it, as a modal
    /// dialog does.
    ///
    /// No callback runs inside itself, and no frame inside a frame: those wait for it to return. So a
    /// watch that calls this should first read its fd, or else every turn is [`Turn::Busy`].
    ///
    /// # Errors
    /// If its simulation fails.
    pub fn turn_nested(&self, budget: Duration) -> Result<Turn, LooperError> {
        Ok(self.0.turn(budget)?.0)
    }

    fn outermost(&self) -> Result<&Driver, LooperError> {
        match self.0.is_running.get() {
            true => Err(LooperError::AlreadyRunning),
            false => Ok(&self.0),
        }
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
