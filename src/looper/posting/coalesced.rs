//! A callback with at most one run pending.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use parking_lot::Mutex;

use crate::looper::{Handler, PostError};
use crate::message_queue::{Cancel, Ticket, When};
use crate::record::Origin;

/// A callback that is posted any number of times, but has at most one run pending.
///
/// Clones share it. A pending run still happens after the last clone is dropped.
#[derive(Clone)]
pub struct Coalesced(Arc<Inner>);

struct Inner {
    handler: Handler,
    origin: Origin,
    /// The bits of the latest run's ticket, or 0. Of posts that race, the loser cancels its own.
    latest: AtomicU64,
    /// Taken out while it runs. Only the looper's thread takes this lock.
    callback: Mutex<Option<Box<dyn FnMut() + Send>>>,
    /// A run fell due in a turn that the callback took.
    must_run_again: AtomicBool,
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
            latest: AtomicU64::new(0),
            must_run_again: AtomicBool::new(false),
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
        let Inner {
            handler, latest, ..
        } = &*self.0;
        loop {
            // This is a write, and so is the start of a run. So a run that is still pending will
            // see what the caller has stored.
            let seen = latest.fetch_add(0, AcqRel);
            if self.is_pending(seen) {
                return Ok(());
            }
            match self.enqueue(handler.after(delay), false) {
                Ok(own) if latest.compare_exchange(seen, own, AcqRel, Acquire).is_ok() => {
                    return Ok(());
                }
                Ok(own) if !self.cancel_run(own) => return Ok(()),
                Err(error) if latest.load(Acquire) == seen => return Err(error),
                _ => {}
            }
        }
    }

    /// Posts a run for after `delay`, in place of any that is pending.
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    pub fn debounce(&self, delay: Duration) -> Result<(), PostError> {
        // The pending run's place is handed on, so a full queue cannot lose it.
        self.replace(self.0.handler.after(delay), self.cancel())
    }

    /// Makes the pending run, if there is one, due now. Call it before a
    /// [`quit_safely`](Handler::quit_safely) or a join, which drop what is not yet due.
    ///
    /// # Errors
    /// If the looper has quit.
    pub fn flush(&self) -> Result<(), PostError> {
        match self.0.handler.has_quit() {
            true => Err(PostError::Closed),
            false if self.cancel() => self.replace(When::Now, true),
            false => Ok(()),
        }
    }

    /// Cancels the pending run, and returns whether there was one.
    pub fn cancel(&self) -> bool {
        self.cancel_run(self.0.latest.swap(0, AcqRel))
    }

    fn is_pending(&self, bits: u64) -> bool {
        Ticket::from_bits(bits).is_some_and(|it| self.0.handler.shared.inbox.is_pending(it))
    }

    fn cancel_run(&self, bits: u64) -> bool {
        let cancel = |ticket| self.0.handler.shared.inbox.cancel(ticket);
        matches!(Ticket::from_bits(bits).map(cancel), Some(Cancel::Done(_)))
    }

    fn replace(&self, when: When, past_bound: bool) -> Result<(), PostError> {
        let mut own = self.enqueue(when, past_bound)?;
        // If its own run has begun meanwhile, it cannot stand for the one that it cancels.
        while self.cancel_run(self.0.latest.swap(own, AcqRel)) && !self.is_pending(own) {
            own = self.enqueue(when, true)?;
        }
        Ok(())
    }

    /// Returns the bits of the run's ticket.
    fn enqueue(&self, when: When, past_bound: bool) -> Result<u64, PostError> {
        let inner = Arc::clone(&self.0);
        let unbounded = past_bound.then(|| self.0.handler.past_bound());
        let handler = unbounded.as_ref().unwrap_or(&self.0.handler);
        let id = handler.post_from(self.0.origin, when, move || inner.run())?;
        Ok(id.ticket.to_bits())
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
        self.latest.fetch_add(0, AcqRel);
        self.must_run_again.store(true, Relaxed);
        let Some(callback) = self.callback.lock().take() else {
            return;
        };
        let mut loan = Loan(self, Some(callback));
        while let Some(callback) = &mut loan.1
            && self.must_run_again.swap(false, Relaxed)
        {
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
