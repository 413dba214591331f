//! The threads of apps in the compositor's own process.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::Mutex;

use super::shared::Shared;
use super::{CompositorError, CompositorHandle};
use crate::time::{Timestamp, panic_message};

impl CompositorHandle {
    /// Starts an app's thread, which `Compositor::join` waits for. Returns what `run` passes to
    /// its first argument once it has started. It calls the second when its looper has ended.
    pub(crate) fn spawn_app_thread<T: Send + 'static>(
        &self,
        name: &str,
        run: impl FnOnce(&dyn Fn(T), &dyn Fn()) -> Result<(), String> + Send + 'static,
    ) -> Result<T, CompositorError> {
        let start = Arc::new(Mutex::new(None));
        let thread = AppThread::new(&self.shared, name)?;
        let reply = Arc::clone(&start);
        let spawned = self.shared.clock.spawn(name, move || {
            let has_started = std::cell::Cell::new(false);
            let answer = |answer| thread.shared.update(|_| *reply.lock() = Some(answer));
            let started = |value| {
                has_started.set(true);
                answer(Ok(value));
            };
            let finishing = || thread.begin_finishing();
            let reason = match catch_unwind(AssertUnwindSafe(|| run(&started, &finishing))) {
                Ok(Ok(())) => return,
                Ok(Err(reason)) => reason,
                Err(panic) => format!("it panicked: {}", panic_message(&*panic)),
            };
            let name = thread.name.clone();
            let error = CompositorError::App { name, reason };
            match has_started.get() {
                true => {
                    // The compositor goes on, so it may be long before `join` tells of this.
                    log::error!("{error}");
                    thread.shared.note(error);
                }
                false if thread.shared.status.lock().has_quit => {
                    answer(Err(CompositorError::Ended))
                }
                false => answer(Err(error)),
            }
        });
        spawned.map_err(CompositorError::System)?;
        let answer = self.shared.wait(Timestamp::MAX, |_| start.lock().take());
        answer.unwrap_or(Err(CompositorError::Ended))
    }
}

/// Counts an app's thread as running.
struct AppThread {
    shared: Arc<Shared>,
    name: String,
    is_finishing: std::cell::Cell<bool>,
}

impl AppThread {
    fn new(shared: &Arc<Shared>, name: &str) -> Result<Self, CompositorError> {
        let mut status = shared.status.lock();
        if status.has_quit {
            return Err(CompositorError::Ended);
        }
        status.app_threads.push(name.into());
        Ok(Self {
            shared: Arc::clone(shared),
            name: name.into(),
            is_finishing: false.into(),
        })
    }

    fn begin_finishing(&self) {
        if !self.is_finishing.replace(true) {
            self.shared.status.lock().finishing += 1;
        }
    }
}

impl Drop for AppThread {
    fn drop(&mut self) {
        self.shared.update(|status| {
            status.finishing -= usize::from(self.is_finishing.get());
            if let Some(index) = status
                .app_threads
                .iter()
                .position(|name| *name == self.name)
            {
                status.app_threads.remove(index);
            }
        });
    }
}
