//! A callback with at most one run pending.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Handler, MessageId, PostError};
use crate::message_queue::When;
use crate::record::Origin;

/// A callback that is posted any number of times, but has at most one run pending.
///
/// Clones share it. A pending run still happens after the last clone is dropped.
#[derive(Clone)]
pub struct Coalesced(Arc<Inner>);

struct Inner {
    handler: Handler,
    origin: Origin,
    latest: Mutex<Option<MessageId>>,
    /// Taken out while it runs.
    callback: Mutex<Option<Box<dyn FnMut() + Send>>>,
}

impl Handler {
    /// Wraps `f` so that many posts make one run. Nothing is posted yet.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let looper = frameloop::looper::Looper::new()?;
    /// let save = looper.handler().coalesced(|| println!("saving"));
    /// save.debounce(Duration::from_millis(300))?; // after each key press
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn coalesced(&self, f: impl FnMut() + Send + 'static) -> Coalesced {
        Coalesced(Arc::new(Inner {
            handler: self.clone(),
            origin: self.origin(),
            latest: Mutex::new(None),
            callback: Mutex::new(Some(Box::new(f))),
        }))
    }
}

impl Coalesced {
    /// Posts a run, unless one is pending. One that has started no longer is, so a run always
    /// begins after this call.
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    pub fn post(&self) -> Result<(), PostError> {
        self.post_delayed(Duration::ZERO)
    }

    /// Posts a run for after `delay`, unless one is pending: a throttle.
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    pub fn post_delayed(&self, delay: Duration) -> Result<(), PostError> {
        let mut latest = self.0.latest.lock();
        if !latest.is_some_and(|id| self.0.handler.is_pending(id)) {
            *latest = Some(self.enqueue(self.0.handler.after(delay), false)?);
        }
        Ok(())
    }

    /// Posts a run for after `delay`, in place of any that is pending.
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    pub fn debounce(&self, delay: Duration) -> Result<(), PostError> {
        let mut latest = self.0.latest.lock();
        // The pending run's place is handed on, so a full queue cannot lose it.
        let replaced = latest.take().is_some_and(|id| self.0.handler.cancel(id));
        *latest = Some(self.enqueue(self.0.handler.after(delay), replaced)?);
        Ok(())
    }

    /// Makes the pending run, if there is one, due now. Call it before a
    /// [`quit_safely`](Handler::quit_safely) or a join, which drop what is not yet due.
    ///
    /// # Errors
    /// If the looper has quit.
    pub fn flush(&self) -> Result<(), PostError> {
        let mut latest = self.0.latest.lock();
        if self.0.handler.has_quit() {
            return Err(PostError::Closed);
        }
        if latest.take().is_some_and(|id| self.0.handler.cancel(id)) {
            *latest = Some(self.enqueue(When::Now, true)?);
        }
        Ok(())
    }

    /// Cancels the pending run, and returns whether there was one.
    pub fn cancel(&self) -> bool {
        self.0
            .latest
            .lock()
            .take()
            .is_some_and(|id| self.0.handler.cancel(id))
    }

    /// Dropping the message's clone under `latest` drops nothing of the user's, as `self` is another.
    fn enqueue(&self, when: When, past_bound: bool) -> Result<MessageId, PostError> {
        let inner = Arc::clone(&self.0);
        let run = move || inner.run();
        match past_bound {
            true => self
                .0
                .handler
                .past_bound()
                .post_from(self.0.origin, when, run),
            false => self.0.handler.post_from(self.0.origin, when, run),
        }
    }
}

impl Inner {
    fn run(&self) {
        struct Loan<'a>(&'a Inner, Option<Box<dyn FnMut() + Send>>);
        impl Drop for Loan<'_> {
            fn drop(&mut self) {
                *self.0.callback.lock() = self.1.take();
            }
        }
        let mut loan = Loan(self, self.callback.lock().take());
        if let Some(callback) = &mut loan.1 {
            callback();
        }
    }
}

impl fmt::Debug for Coalesced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Coalesced")
            .field(self.0.origin.location)
            .finish()
    }
}
