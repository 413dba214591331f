//! Registering callbacks from the looper's own thread.

use std::any::Any;
use std::fmt;
use std::mem::ManuallyDrop;
use std::rc::{Rc, Weak};
use std::time::Duration;

use super::core::Core;
use super::registry::{Registration, Token};
use super::{Handler, MessageId, PostError};
use crate::message_queue::{LocalCallback, When};
use crate::record::{CallbackKind, InternedSite, Origin};
use crate::time::{Clock, Timestamp};

/// Registers callbacks on this thread's looper. They need not be `Send`, and are always dropped on
/// this thread.
///
/// It does not keep the looper alive: once that is dropped, posts fail and other callbacks are
/// dropped at once.
#[derive(Clone)]
pub struct Local {
    pub(super) core: Weak<Core>,
    pub(super) handler: Handler,
}

impl Local {
    pub(super) fn new(core: &Rc<Core>) -> Self {
        Self {
            core: Rc::downgrade(core),
            handler: core.handler.clone(),
        }
    }

    /// For this thread's looper, if it has one.
    pub fn current() -> Option<Self> {
        Core::current().as_ref().map(Self::new)
    }

    /// The handler with the same settings, for other threads, barriers and quitting.
    pub fn handler(&self) -> &Handler {
        &self.handler
    }

    /// The looper's clock.
    pub fn clock(&self) -> &Clock {
        self.handler.clock()
    }

    /// Like [`Handler::post`].
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post(&self, f: impl FnOnce() + 'static) -> Result<MessageId, PostError> {
        self.post_from(self.handler.origin(), When::Now, f)
    }

    /// Like [`Handler::post_delayed`].
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post_delayed(
        &self,
        delay: Duration,
        f: impl FnOnce() + 'static,
    ) -> Result<MessageId, PostError> {
        self.post_from(self.handler.origin(), self.handler.after(delay), f)
    }

    /// Like [`Handler::post_at`].
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post_at(
        &self,
        time: impl Into<Timestamp>,
        f: impl FnOnce() + 'static,
    ) -> Result<MessageId, PostError> {
        self.post_from(self.handler.origin(), When::At(time.into()), f)
    }

    /// Like [`Handler::post_front`].
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post_front(&self, f: impl FnOnce() + 'static) -> Result<MessageId, PostError> {
        self.post_from(self.handler.origin(), When::Front, f)
    }

    /// Like [`Handler::cancel`].
    pub fn cancel(&self, id: MessageId) -> bool {
        self.handler.cancel(id)
    }

    /// One whose messages, timers, mailboxes and tasks pass barriers.
    #[must_use]
    pub fn asynchronous(&self) -> Self {
        self.with_handler(self.handler.asynchronous())
    }

    /// One whose call sites carry a label, which keeps their identity when lines move.
    #[must_use]
    pub fn labelled(&self, label: &'static str) -> Self {
        self.with_handler(self.handler.labelled(label))
    }

    /// One whose callbacks have this call site, until it is given a label.
    #[must_use]
    pub fn at(&self, site: InternedSite) -> Self {
        self.with_handler(self.handler.at(site))
    }

    pub(crate) fn unbounded(&self) -> Self {
        self.with_handler(self.handler.unbounded())
    }

    pub(super) fn with_handler(&self, handler: Handler) -> Self {
        Self {
            core: Weak::clone(&self.core),
            handler,
        }
    }

    pub(crate) fn post_from(
        &self,
        origin: Origin,
        when: When,
        f: impl FnOnce() + 'static,
    ) -> Result<MessageId, PostError> {
        let core = self.core.upgrade().ok_or(PostError::Closed)?;
        let slot = core
            .closures
            .borrow_mut()
            .insert(LocalCallback::new(f, false));
        let message = LocalMessage {
            looper: core.shared.id,
            slot,
        };
        let id = self
            .handler
            .post_from(origin, when, move || message.call())?;
        Ok(id.local())
    }

    /// Adds a callback to one of the looper's registries, with the function that removes it.
    pub(super) fn register(
        &self,
        add: impl FnOnce(&Core) -> Token,
        end: fn(&Core, Token),
    ) -> Registration {
        match self.core.upgrade() {
            Some(core) => Registration::new(&self.core, add(&core), end),
            None => Registration::void(),
        }
    }

    /// Runs `f` as a callback inside the running one, for observers and the watchdog to see.
    pub(crate) fn traced<R>(&self, kind: CallbackKind, origin: Origin, f: impl FnOnce() -> R) -> R {
        match self.core.upgrade() {
            Some(core) => core.nest(kind, origin, f),
            None => f(),
        }
    }

    /// The looper's one value of this type.
    pub(crate) fn extension<T: Any>(&self) -> Option<Rc<T>> {
        let core = self.core.upgrade()?;
        let extensions = core.extensions.borrow();
        extensions
            .iter()
            .find_map(|value| Rc::clone(value).downcast().ok())
    }

    /// Keeps a value until the looper is dropped. The last one set is dropped first.
    pub(crate) fn set_extension<T: Any>(&self, value: Rc<T>) {
        if let Some(core) = self.core.upgrade() {
            core.extensions.borrow_mut().push(value);
        }
    }
}

/// What the queue holds in place of a closure that cannot leave the looper's thread. If a quit drops
/// this on another thread, the looper drops the closure as it ends.
struct LocalMessage {
    looper: u64,
    slot: usize,
}

impl LocalMessage {
    fn take(&self) -> Option<LocalCallback> {
        let core = Core::current().filter(|core| core.shared.id == self.looper)?;
        core.closures.borrow_mut().try_remove(self.slot)
    }

    fn call(self) {
        if let Some(closure) = ManuallyDrop::new(self).take() {
            closure.run();
        }
    }
}

impl Drop for LocalMessage {
    fn drop(&mut self) {
        self.take();
    }
}

impl fmt::Debug for Local {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Local").field(&self.handler).finish()
    }
}
