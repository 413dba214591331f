//! One poll of a thread's looper.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use frameloop::record::CallbackKind;
use rustix::event::{Timespec, epoll};
use rustix::io::Errno;

use crate::call::{Data, Result, callbacks_called};
use crate::thread::Thread;
use crate::watches::{MESSAGES, Target, WAKE, from_epoll};

/// Android takes this many events at a time, and programs can tell by the order of their idents.
const MAX_EVENTS: usize = 16;
/// One poll starts messages for this long at most, so that they do not starve the fds.
const BUDGET: Duration = Duration::from_millis(10);

#[derive(Clone, Copy)]
pub(crate) enum Polled {
    Ident {
        ident: c_int,
        fd: RawFd,
        events: c_int,
        data: Data,
    },
    Wake,
    Callback,
    Timeout,
}

/// Which of the set's two other fds are ready.
#[derive(Default)]
struct Found {
    wake: bool,
    messages: bool,
}

impl Thread {
    /// The library's own wake-ups and stale events do not end it.
    pub(crate) fn poll(&self, deadline: Option<Instant>) -> Result<Polled> {
        self.handling.take();
        if let Some(ident) = self.next_ident() {
            return Ok(ident);
        }
        let called = callbacks_called();
        loop {
            if self.pid.replace(std::process::id()) != self.pid.get() {
                // In a forked child the turn renews the fd for messages, which the set must then watch.
                self.turn()?;
                let mut watches = self.shared.watches.lock();
                watches.epoll()?;
                watches.rebuild()?;
            }
            if self.is_in_turn.get() {
                // A looper that is running does not signal its fd, until a turn has put it to sleep.
                self.turn()?;
            }
            let timeout = match callbacks_called() == called {
                true => deadline.map(|it| it.saturating_duration_since(Instant::now())),
                false => Some(Duration::ZERO),
            };
            let found = self.wait(timeout)?;
            if found.messages {
                self.turn()?;
            }
            self.call_watches();
            if let Some(ident) = self.next_ident() {
                return Ok(ident);
            } else if callbacks_called() != called {
                return Ok(Polled::Callback);
            } else if found.wake {
                return Ok(Polled::Wake);
            } else if deadline.is_some_and(|it| it <= Instant::now()) {
                return Ok(Polled::Timeout);
            }
        }
    }

    fn turn(&self) -> Result<()> {
        let was_in_turn = self.is_in_turn.replace(true);
        let turned = self.looper.turn_nested(BUDGET);
        self.is_in_turn.set(was_in_turn);
        Ok(turned.map(drop)?)
    }

    fn wait(&self, timeout: Option<Duration>) -> Result<Found> {
        // A poll inside a callback finds again whichever of these is still ready.
        self.callbacks.borrow_mut().clear();
        self.idents.borrow_mut().clear();
        // Whole milliseconds work on every kernel.
        let millis = timeout.map(|it| it.as_nanos().div_ceil(1_000_000) as u64);
        let timeout = millis.and_then(|it| Timespec::try_from(Duration::from_millis(it)).ok());
        let (set, mut found) = (self.shared.watches.lock().epoll()?, Found::default());
        let mut buffer = [MaybeUninit::uninit(); MAX_EVENTS];
        let (events, _) = match epoll::wait(&set, &mut buffer, timeout.as_ref()) {
            Err(Errno::INTR) => {
                return Ok(Found {
                    wake: true,
                    ..found
                });
            }
            result => result?,
        };
        let (mut watches, mut has_stale) = (self.shared.watches.lock(), false);
        for event in events.iter().copied() {
            let (token, flags) = (event.data.u64(), event.flags);
            match (token, watches.get(token)) {
                (WAKE, _) => found.wake = rustix::io::read(&self.shared.wake, &mut [0; 8]).is_ok(),
                (MESSAGES, _) => found.messages = true,
                (_, None) => has_stale = true,
                (_, Some(watch)) => {
                    let queue = match watch.target {
                        Target::Ident(..) => &self.idents,
                        Target::Callback(..) => &self.callbacks,
                    };
                    (queue.borrow_mut()).push_back((watch, from_epoll(flags.bits())));
                }
            }
        }
        if has_stale {
            watches.drop_stale_entries()?;
        }
        Ok(found)
    }

    fn call_watches(&self) {
        let next = || self.callbacks.borrow_mut().pop_front();
        while let Some((watch, events)) = next() {
            let Target::Callback(callback, site) = watch.target else {
                continue;
            };
            // SAFETY: the program gave the callback with this data.
            let call = || unsafe { callback(watch.fd, events, watch.data.for_call()) };
            if self
                .looper
                .local()
                .at(site)
                .run_as(CallbackKind::Watch, call)
                == 0
            {
                // The callback may have replaced its watch, or closed its fd.
                let mut watches = self.shared.watches.lock();
                if watches.get(watch.token).is_some() {
                    let _ = watches.remove(watch.fd);
                }
            }
        }
    }

    fn next_ident(&self) -> Option<Polled> {
        let (watch, events) = self.idents.borrow_mut().pop_front()?;
        let Target::Ident(ident, site) = watch.target else {
            return None;
        };
        let local = self.looper.local().at(site);
        self.handling.set(local.begin_callback(CallbackKind::Watch));
        Some(Polled::Ident {
            ident,
            fd: watch.fd,
            events,
            data: watch.data,
        })
    }
}
