//! A looper's options.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use super::core::Core;
use super::driver::Driver;
use super::observer::SlowLog;
use super::shared::Shared;
use super::{Handler, Local, Looper, LooperError, LooperThread, SpawnError};
use crate::time::Clock;

/// The options of a [`Looper`] or a [`LooperThread`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct LooperBuilder {
    bound: Option<usize>,
    timer_spin: Duration,
    slow_dispatch: Option<Duration>,
    slow_delivery: Option<Duration>,
}

impl LooperBuilder {
    /// Refuses posts with [`PostError::Full`](super::PostError::Full) while this many messages are
    /// pending. Repeating timers, tasks and frames count, but are never refused.
    pub fn bound(mut self, messages: usize) -> Self {
        self.bound = Some(messages);
        self
    }

    /// Wakes this long before each timer and spins until it is due, which trades that much CPU
    /// time for a lateness of a few microseconds. 200 µs covers the wake-up on most machines.
    pub fn timer_spin(mut self, lead: Duration) -> Self {
        self.timer_spin = lead;
        self
    }

    /// Logs a warning after each callback, of any kind, that runs for at least this long.
    pub fn slow_dispatch(mut self, threshold: Duration) -> Self {
        self.slow_dispatch = Some(threshold);
        self
    }

    /// Logs a warning when a message starts at least this long after it was due, and then no other
    /// until the queue has caught up.
    pub fn slow_delivery(mut self, threshold: Duration) -> Self {
        self.slow_delivery = Some(threshold);
        self
    }

    /// Makes this thread's looper.
    ///
    /// # Errors
    /// If the thread has one already, or the process is out of fds.
    pub fn build(self) -> Result<Looper, LooperError> {
        if Core::current().is_some() {
            return Err(LooperError::AlreadyExists);
        }
        let (shared, reader) = Shared::new(Clock::current(), self.bound, self.timer_spin)?;
        let thread = shared.thread_name.clone();
        let looper = Looper::install(Driver::new(Handler::new(Arc::new(shared)), reader));
        if self.slow_dispatch.or(self.slow_delivery).is_some() {
            let mut log = SlowLog::new(thread, self.slow_dispatch, self.slow_delivery);
            looper
                .local()
                .observe(move |record| log.check(record))
                .detach();
        }
        Ok(looper)
    }

    /// Like [`LooperThread::spawn`], with these options.
    ///
    /// # Errors
    /// If the thread or its looper cannot be made, or `init` fails or panics.
    #[track_caller]
    pub fn spawn<S, F>(
        self,
        name: impl Into<String>,
        init: F,
    ) -> Result<LooperThread<S>, SpawnError>
    where
        S: 'static,
        F: FnOnce(&Local) -> Result<S, Box<dyn Error + Send + Sync>> + Send + 'static,
    {
        LooperThread::start(self, name.into(), init)
    }
}
