//! Signals, as callbacks and as futures.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Poll, Waker};
use std::{fmt, io};

use super::watch::Trigger;
use crate::looper::{Interest, Local, Repeat, Watch};
use crate::sys::signal::{self, Catch};

/// A signal's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Signal(i32);

impl Signal {
    /// `SIGHUP`: the terminal has gone, or a daemon should reload.
    pub const HUP: Self = Self(libc::SIGHUP);
    /// `SIGINT`: Ctrl-C.
    pub const INT: Self = Self(libc::SIGINT);
    /// `SIGQUIT`.
    pub const QUIT: Self = Self(libc::SIGQUIT);
    /// `SIGTERM`: a request to end.
    pub const TERM: Self = Self(libc::SIGTERM);
    /// `SIGUSR1`.
    pub const USR1: Self = Self(libc::SIGUSR1);
    /// `SIGUSR2`.
    pub const USR2: Self = Self(libc::SIGUSR2);
    /// `SIGCHLD`: a child has changed state.
    pub const CHLD: Self = Self(libc::SIGCHLD);
    /// `SIGWINCH`: the terminal has a new size.
    pub const WINCH: Self = Self(libc::SIGWINCH);

    /// Any signal, by the system's number for it.
    pub const fn from_raw(number: i32) -> Self {
        Self(number)
    }

    /// The system's number for it.
    pub const fn as_raw(self) -> i32 {
        self.0
    }
}

/// [Signals to await](Local::signals). They are caught until this is dropped.
#[must_use = "the signals are no longer caught when this is dropped"]
pub struct Signals {
    _watch: Watch,
    received: Rc<Received>,
}

#[derive(Default)]
struct Received {
    signals: RefCell<VecDeque<Signal>>,
    waker: Cell<Option<Waker>>,
}

impl Signals {
    /// The next signal, which may have come before this call. None is lost if the future is dropped.
    pub async fn recv(&mut self) -> Signal {
        poll_fn(|cx| {
            self.received.waker.set(Some(cx.waker().clone()));
            let next = self.received.signals.borrow_mut().pop_front();
            next.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

impl fmt::Debug for Signals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signals").finish_non_exhaustive()
    }
}

impl Local {
    /// Calls `f` on the looper after the process gets one of `signals`, on any of its threads.
    ///
    /// Several of one signal may make one call. Every watch of a signal is called, on any looper, and
    /// so is a handler that was installed before. When the last ends, the signal does what it did
    /// before. A signal that every thread blocks does not come.
    ///
    /// ```
    /// use frameloop::looper::{Looper, Repeat, Signal};
    ///
    /// let looper = Looper::new()?;
    /// let handler = looper.handler();
    /// let _stop = looper.local().on_signal(&[Signal::INT, Signal::TERM], move |_| {
    ///     handler.quit_safely();
    ///     Repeat::Stop // so a second Ctrl-C ends the process at once
    /// })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a signal cannot be caught or is a fault, such as `SIGKILL` and `SIGSEGV`; or as for
    /// [`watch`](Self::watch).
    #[track_caller]
    pub fn on_signal(
        &self,
        signals: &[Signal],
        mut f: impl FnMut(Signal) -> Repeat + 'static,
    ) -> io::Result<Watch> {
        let catch = |&signal: &Signal| match Catch::new(signal.0) {
            Ok(catch) => Ok((signal, catch)),
            Err(error) => {
                let message = format!("cannot catch signal {}: {error}", signal.0);
                Err(io::Error::new(error.kind(), message))
            }
        };
        let mut catches = signals.iter().map(catch).collect::<io::Result<Vec<_>>>()?;
        // Each watch needs an fd of its own.
        let event = signal::event()?.try_clone_to_owned()?;
        self.add_watch(event, Interest::Read, Trigger::Edge, move |_, _| {
            for (signal, catch) in &mut catches {
                if catch.take() && f(*signal) == Repeat::Stop {
                    return Repeat::Stop;
                }
            }
            Repeat::Again
        })
    }

    /// Catches `signals` from now on, as [`on_signal`](Self::on_signal) does, for a task to await.
    ///
    /// # Errors
    /// As for that.
    #[track_caller]
    pub fn signals(&self, signals: &[Signal]) -> io::Result<Signals> {
        let received = Rc::<Received>::default();
        let own = Rc::clone(&received);
        let watch = self.on_signal(signals, move |signal| {
            if !own.signals.borrow().contains(&signal) {
                own.signals.borrow_mut().push_back(signal);
            }
            own.waker.take().into_iter().for_each(Waker::wake);
            Repeat::Again
        })?;
        Ok(Signals {
            _watch: watch,
            received,
        })
    }
}
