//! A thread that keeps trying one lock.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use crate::record::Site;
use crate::time::{Clock, Signal, Wait};

/// Dropping it ends the thread, as soon as that has got its lock.
pub(super) struct Monitor {
    pub(super) site: Site,
    shared: Arc<(Mutex<State>, Signal)>,
}

#[derive(Default)]
struct State {
    attempts: u64,
    trying: bool,
    stopped: bool,
}

impl Monitor {
    pub(super) fn spawn(
        clock: &Clock,
        site: Site,
        interval: Duration,
        mut take_lock: impl FnMut() + Send + 'static,
    ) -> io::Result<Self> {
        let shared = Arc::<(Mutex<State>, Signal)>::default();
        let monitor = Self {
            site,
            shared: Arc::clone(&shared),
        };
        clock.spawn_own("watchdog-lock", move || {
            let (state, stop) = &*shared;
            let mut state = state.lock();
            while !state.stopped {
                state.attempts += 1;
                // It stays set after a panic: a poisoned lock cannot be taken either.
                state.trying = true;
                MutexGuard::unlocked(&mut state, &mut take_lock);
                state.trying = false;
                let next = Clock::current().now() + interval;
                if state.stopped || stop.wait_in_background(&mut state, next) == Wait::Abandoned {
                    break;
                }
            }
        })?;
        Ok(monitor)
    }

    /// The number of the attempt that is under way.
    pub(super) fn attempt(&self) -> Option<u64> {
        let state = self.shared.0.lock();
        state.trying.then_some(state.attempts)
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        self.shared.0.lock().stopped = true;
        self.shared.1.notify_all();
    }
}
