//! Posting frame callbacks from other threads.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::queue::{Body, Queue};
use super::{CallbackId, Choreographer, Frame, Phase};
use crate::looper::{Handler, Local, PostError};
use crate::record::{Label, Origin};
use crate::time::Timestamp;

pub(super) struct Shared {
    pub(super) queue: Mutex<Queue>,
    handler: Handler,
    /// Whether a message is on its way to make the looper's thread look at the queue.
    alerted: AtomicBool,
}

impl Shared {
    pub(super) fn new(handler: Handler) -> Self {
        Self {
            queue: Mutex::default(),
            handler,
            alerted: AtomicBool::new(false),
        }
    }

    fn alert(self: &Arc<Self>) -> Result<(), PostError> {
        if self.alerted.swap(true, Ordering::AcqRel) {
            return Ok(());
        }
        let alert = Alert(Arc::clone(self));
        // At the front, so that a long queue does not put off the request for a vsync.
        let posted = self.handler.post_front(move || {
            drop(alert);
            with_current(|choreographer| choreographer.inner.update());
        });
        posted.map(drop)
    }
}

/// Lets the next alert through, whether this one's message ran or was dropped.
struct Alert(Arc<Shared>);

impl Drop for Alert {
    fn drop(&mut self) {
        self.0.alerted.swap(false, Ordering::AcqRel);
    }
}

fn with_current(act: impl FnOnce(&Choreographer)) {
    if let Some(local) = Local::current() {
        act(&Choreographer::of(&local));
    }
}

/// Reaches a [`Choreographer`] from any thread. Callbacks still run on its looper's thread.
#[derive(Clone)]
pub struct ChoreographerHandle {
    shared: Arc<Shared>,
    label: Option<Label>,
}

impl ChoreographerHandle {
    pub(super) fn new(shared: Arc<Shared>, label: Option<Label>) -> Self {
        Self { shared, label }
    }

    /// A handle whose callbacks have this call site.
    #[must_use]
    pub fn at(&self, site: crate::record::InternedSite) -> Self {
        Self::new(Arc::clone(&self.shared), Some(site.0))
    }

    /// As [`Choreographer::post`].
    ///
    /// # Errors
    /// If the looper has quit.
    #[track_caller]
    pub fn post(
        &self,
        phase: Phase,
        callback: impl FnOnce(&Frame) + Send + 'static,
    ) -> Result<CallbackId, PostError> {
        self.post_delayed(phase, Duration::ZERO, callback)
    }

    /// As [`Choreographer::post_delayed`].
    ///
    /// # Errors
    /// If the looper has quit.
    #[track_caller]
    pub fn post_delayed(
        &self,
        phase: Phase,
        delay: Duration,
        callback: impl FnOnce(&Frame) + Send + 'static,
    ) -> Result<CallbackId, PostError> {
        let clock = self.shared.handler.clock();
        let id = CallbackId::new(phase, clock.now() + delay);
        let (origin, body) = (Origin::caller(self.label), Body::Sent(Box::new(callback)));
        let pushed = self.shared.queue.lock().push(id, origin, body);
        pushed.map_err(|_| PostError::Closed)?;
        self.shared.alert().inspect_err(|_| _ = self.cancel(id))?;
        Ok(id)
    }

    /// As [`Choreographer::cancel`]. It cancels callbacks posted on the looper's thread too.
    pub fn cancel(&self, id: CallbackId) -> bool {
        let mut queue = self.shared.queue.lock();
        let removed = queue.remove(id);
        if let Some(Body::Local(key)) = removed {
            queue.cancelled.push(key);
        }
        drop(queue);
        // If the looper has quit, it has no request to withdraw.
        removed.inspect(|_| _ = self.shared.alert()).is_some()
    }

    /// As [`Choreographer::feed_vsync`].
    ///
    /// # Errors
    /// If the looper has quit.
    pub fn feed_vsync(&self, time: impl Into<Timestamp>) -> Result<(), PostError> {
        let time = time.into();
        let feed = move || with_current(|choreographer| choreographer.feed_vsync(time));
        self.shared.handler.post(feed).map(drop)
    }
}

impl fmt::Debug for ChoreographerHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChoreographerHandle")
            .finish_non_exhaustive()
    }
}
