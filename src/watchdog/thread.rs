//! The watchdog's thread, and the guards of what it watches.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use parking_lot::{Mutex, MutexGuard};

use super::Alert;
use super::monitor::Monitor;
use super::subject::{Subject, Target, interval};
use crate::looper::Handler;
use crate::record::{Site, Stack};
#[cfg(feature = "stacks")]
use crate::stacks::{StackOptions, take_stack};
use crate::time::{Clock, Signal, Thread, Timestamp, Wait};

/// Watches loopers and locks from a thread of its own, which ends when this is dropped.
#[must_use = "the watchdog stops when this is dropped"]
pub struct Watchdog {
    shared: Arc<Shared>,
    thread: Option<Thread<()>>,
}

struct Shared {
    clock: Clock,
    state: Mutex<State>,
    changed: Signal,
    #[cfg(feature = "stacks")]
    stacks: Mutex<Option<StackOptions>>,
}

#[derive(Default)]
struct State {
    subjects: BTreeMap<u64, Subject>,
    serial: u64,
    stopped: bool,
}

impl Watchdog {
    /// Starts the thread, on [`Clock::current`]. It calls `on_alert`, and does nothing else about
    /// a problem: logging, dumping or aborting is up to that.
    ///
    /// # Errors
    /// If the system cannot start a thread.
    pub fn spawn(on_alert: impl FnMut(&Alert) + Send + 'static) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            clock: Clock::current(),
            state: Mutex::default(),
            changed: Signal::new(),
            #[cfg(feature = "stacks")]
            stacks: Mutex::default(),
        });
        let theirs = Arc::clone(&shared);
        let thread = shared
            .clock
            .spawn_own("watchdog", move || theirs.run(on_alert))?;
        Ok(Self {
            shared,
            thread: Some(thread),
        })
    }

    /// Reports a callback, a barrier or a backlog of this looper that lasts half of `timeout`.
    ///
    /// A looper that quits or whose thread dies is no longer watched, and causes no alert.
    pub fn watch(&self, looper: &Handler, timeout: Duration) -> Watched {
        self.add(
            looper.thread_name().to_owned(),
            Target::Looper(looper.clone()),
            timeout,
        )
    }

    /// Starts a thread that calls `take_lock` again and again, and reports a call that lasts half
    /// of `timeout`, or panics. `take_lock` should take a lock and release it.
    ///
    /// # Errors
    /// If the system cannot start a thread.
    #[track_caller]
    pub fn monitor(
        &self,
        name: impl Into<String>,
        timeout: Duration,
        take_lock: impl FnMut() + Send + 'static,
    ) -> io::Result<Watched> {
        let monitor = Monitor::spawn(
            &self.shared.clock,
            Site::caller(),
            interval(timeout),
            take_lock,
        )?;
        Ok(self.add(name.into(), Target::Monitor(monitor), timeout))
    }

    /// From now on, the alert for a stuck callback has its thread's [stack](Alert::stack). Nothing
    /// is sampled until then, and the first such alert waits for the debug info to be read.
    #[cfg(feature = "stacks")]
    pub fn sample_stacks(&self, options: StackOptions) {
        *self.shared.stacks.lock() = Some(options);
    }

    /// Lets it run for as long as the process does.
    pub fn detach(mut self) {
        self.thread = None;
    }

    fn add(&self, name: String, target: Target, timeout: Duration) -> Watched {
        let subject = Subject::new(name, target, timeout, self.shared.clock.now());
        let mut state = self.shared.state.lock();
        state.serial += 1;
        let id = state.serial;
        state.subjects.insert(id, subject);
        self.shared.changed.notify_all();
        Watched {
            shared: Arc::clone(&self.shared),
            id,
            detached: false,
        }
    }
}

impl Shared {
    /// The stack of a looper's callback, unless that ends before it has been seen.
    fn stack_of(&self, looper: &Handler) -> Option<Stack> {
        let serial = || looper.activity().map(|activity| activity.serial);
        let stuck = serial()?;
        #[cfg(feature = "stacks")]
        if let Some(options) = { self.stacks.lock().clone() } {
            let is_stuck = || serial() == Some(stuck);
            return take_stack(looper.thread_id(), &options, is_stuck);
        }
        looper.sampled_stack().filter(|_| serial() == Some(stuck))
    }

    fn run(&self, mut on_alert: impl FnMut(&Alert)) {
        let mut alerts = Vec::new();
        let mut state = self.state.lock();
        while !state.stopped {
            let next = state.subjects.values().map(Subject::next_look).min();
            if self
                .changed
                .wait_in_background(&mut state, next.unwrap_or(Timestamp::MAX))
                == Wait::Abandoned
            {
                return;
            }
            let now = self.clock.now();
            let due = state
                .subjects
                .values_mut()
                .filter(|subject| subject.next_look() <= now);
            due.for_each(|subject| subject.look(now, &mut alerts));
            let over: Vec<_> = state
                .subjects
                .extract_if(.., |_, subject| subject.is_over())
                .collect();
            MutexGuard::unlocked(&mut state, || {
                drop(over);
                for (mut alert, looper) in alerts.drain(..) {
                    alert.stack = looper.and_then(|looper| self.stack_of(&looper));
                    // The panic has been printed, and is no reason to stop watching.
                    let _ = catch_unwind(AssertUnwindSafe(|| on_alert(&alert)));
                }
            });
        }
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        let Some(thread) = self.thread.take() else {
            return;
        };
        let mut state = self.shared.state.lock();
        state.stopped = true;
        let subjects = std::mem::take(&mut state.subjects);
        drop(state);
        drop(subjects);
        self.shared.changed.notify_all();
        let _ = thread.join();
    }
}

/// A looper or a lock that is being watched, until this is dropped.
#[must_use = "the watching ends when this is dropped"]
pub struct Watched {
    shared: Arc<Shared>,
    id: u64,
    detached: bool,
}

impl Watched {
    /// Looks away while the guard lives, as for work that is known to be slow. Pauses may overlap.
    pub fn pause(&self) -> Paused {
        if let Some(subject) = self.shared.state.lock().subjects.get_mut(&self.id) {
            subject.pauses += 1;
        }
        Paused {
            shared: Arc::clone(&self.shared),
            id: self.id,
        }
    }

    /// Keeps watching for as long as the watchdog lives, so keep or [detach](Watchdog::detach) that.
    pub fn detach(mut self) {
        self.detached = true;
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        if !self.detached {
            let subject = self.shared.state.lock().subjects.remove(&self.id);
            drop(subject);
        }
    }
}

/// A [pause](Watched::pause) in the watching, until this is dropped.
#[must_use = "the pause ends when this is dropped"]
pub struct Paused {
    shared: Arc<Shared>,
    id: u64,
}

impl Drop for Paused {
    fn drop(&mut self) {
        if let Some(subject) = self.shared.state.lock().subjects.get_mut(&self.id) {
            subject.pauses -= 1;
        }
    }
}

macro_rules! opaque_debug {
    ($($name:ident),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque_debug!(Watchdog, Watched, Paused);
