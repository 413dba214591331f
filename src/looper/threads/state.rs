//! Reaching the state of a [`LooperThread`](crate::looper::LooperThread).

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::rc::Rc;
use std::time::Duration;

use crate::looper::{
    Call, CallError, Coalesced, Handler, Local, MessageId, PostError, Scope, StateError,
};
use crate::time::Timestamp;

/// The state, as the looper keeps it.
struct Owned<S>(RefCell<S>);

impl Local {
    /// Lends out the state of this [`LooperThread`](crate::looper::LooperThread), as to a timer or a watch.
    ///
    /// ```
    /// use std::time::Duration;
    /// use frameloop::looper::{LooperThread, Repeat};
    ///
    /// let uptime = LooperThread::spawn("uptime", |local| {
    ///     let own = local.clone();
    ///     let tick = move || {
    ///         own.with_state(|seconds: &mut u64| *seconds += 1).expect("the state is a u64");
    ///         Repeat::Again
    ///     };
    ///     local.every(Duration::from_secs(1), tick).detach();
    ///     Ok(0u64)
    /// })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the state is not an `S`, is still being built, or is lent out already.
    pub fn with_state<S: 'static, T>(&self, f: impl FnOnce(&mut S) -> T) -> Result<T, StateError> {
        let owned = self.extension::<Owned<S>>().ok_or(StateError::Absent)?;
        let mut state = owned.0.try_borrow_mut().map_err(|_| StateError::InUse)?;
        Ok(f(&mut state))
    }

    pub(in crate::looper) fn set_state<S: 'static>(&self, state: S) {
        self.set_extension(Rc::new(Owned(RefCell::new(state))));
    }
}

fn with_state<S: 'static, T>(f: impl FnOnce(&mut S) -> T) -> Option<T> {
    Local::current()?.with_state(f).ok()
}

fn bind<S: 'static>(f: impl FnOnce(&mut S)) -> impl FnOnce() {
    move || with_state(f).unwrap_or_default()
}

/// A [`Handler`] whose closures get the state of a [`LooperThread`](crate::looper::LooperThread).
pub struct StateHandler<S> {
    handler: Handler,
    state: PhantomData<fn(&mut S)>,
}

impl<S: 'static> StateHandler<S> {
    /// Like [`Handler::post`].
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post(&self, f: impl FnOnce(&mut S) + Send + 'static) -> Result<MessageId, PostError> {
        self.handler.post(bind(f))
    }

    /// Like [`Handler::post_delayed`].
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post_delayed(
        &self,
        delay: Duration,
        f: impl FnOnce(&mut S) + Send + 'static,
    ) -> Result<MessageId, PostError> {
        self.handler.post_delayed(delay, bind(f))
    }

    /// Like [`Handler::post_at`].
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post_at(
        &self,
        time: impl Into<Timestamp>,
        f: impl FnOnce(&mut S) + Send + 'static,
    ) -> Result<MessageId, PostError> {
        self.handler.post_at(time, bind(f))
    }

    /// Like [`Handler::post_front`].
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post_front(
        &self,
        f: impl FnOnce(&mut S) + Send + 'static,
    ) -> Result<MessageId, PostError> {
        self.handler.post_front(bind(f))
    }

    /// Like [`Handler::coalesced`].
    #[track_caller]
    pub fn coalesced(&self, mut f: impl FnMut(&mut S) + Send + 'static) -> Coalesced {
        self.handler
            .coalesced(move || with_state(&mut f).unwrap_or_default())
    }

    /// Like [`Handler::call`].
    ///
    /// # Errors
    /// As for that. From a closure that has the state already, it gives [`CallError::Cycle`].
    #[track_caller]
    pub fn call<T, F>(&self, timeout: Duration, f: F) -> Result<T, CallError>
    where
        T: Send + 'static,
        F: FnOnce(&mut S) -> T + Send + 'static,
    {
        self.handler
            .call(timeout, move || with_state(f))?
            .ok_or(CallError::Cycle)
    }

    /// Like [`Handler::call_async`].
    #[track_caller]
    pub fn call_async<T, F>(&self, f: F) -> Call<T>
    where
        T: Send + 'static,
        F: FnOnce(&mut S) -> T + Send + 'static,
    {
        self.handler
            .call_async(move || with_state(f).expect("a message has the state to itself"))
    }
}

impl<S> StateHandler<S> {
    pub(in crate::looper) fn new(handler: Handler) -> Self {
        Self {
            handler,
            state: PhantomData,
        }
    }

    /// Like [`Handler::asynchronous`].
    #[must_use]
    pub fn asynchronous(&self) -> Self {
        Self::new(self.handler.asynchronous())
    }

    /// Like [`Handler::labelled`].
    #[must_use]
    pub fn labelled(&self, label: &'static str) -> Self {
        Self::new(self.handler.labelled(label))
    }

    /// Like [`Handler::scope`].
    pub fn scope(&self) -> Scope<Self> {
        Scope::new(&self.handler, Self::new)
    }

    /// The looper's handler, for cancelling, barriers, quitting and closures that need no state.
    pub fn handler(&self) -> &Handler {
        &self.handler
    }
}

impl<S> Clone for StateHandler<S> {
    fn clone(&self) -> Self {
        Self::new(self.handler.clone())
    }
}

impl<S> fmt::Debug for StateHandler<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StateHandler").field(&self.handler).finish()
    }
}
