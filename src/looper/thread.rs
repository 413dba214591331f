//! A thread that runs a looper, and owns a state.

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::rc::Rc;
use std::time::Duration;

use super::call::Reply;
use super::wait_graph::Edge;
use super::{
    Call, CallError, Handler, Local, Looper, LooperBuilder, LooperError, MessageId, PostError,
    SpawnError,
};
use crate::record::Origin;
use crate::time::{Clock, JoinError, Thread};

/// A thread with a looper and a state `S`, which is built there and need not be `Send`.
///
/// It dereferences to a [`StateHandler`], whose closures get `&mut S`. Dropping it is like
/// [`join`](Self::join). A panic in a posted closure ends the thread.
///
/// ```
/// use std::time::Duration;
/// use frameloop::looper::LooperThread;
///
/// let names = LooperThread::spawn("names", |_local| Ok::<_, std::io::Error>(Vec::new()))?;
/// names.post(|names| names.push("Ada"))?;
/// assert_eq!(names.call(Duration::from_secs(60), |names| names.len())?, 1);
/// names.join()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "the thread quits when this is dropped"]
pub struct LooperThread<S = ()> {
    state: StateHandler<S>,
    thread: Option<Thread<()>>,
}

/// The state, as the looper keeps it.
struct Owned<S>(RefCell<S>);

impl<S: 'static> LooperThread<S> {
    /// Starts a thread on [`Clock::current`], and waits until `init` has built its state there.
    /// [`LooperBuilder::spawn`] takes options.
    ///
    /// # Errors
    /// If the thread or its looper cannot be made, or `init` fails or panics.
    #[track_caller]
    pub fn spawn<E, F>(name: impl Into<String>, init: F) -> Result<Self, SpawnError<E>>
    where
        E: Send + 'static,
        F: FnOnce(&Local) -> Result<S, E> + Send + 'static,
    {
        Looper::builder().spawn(name, init)
    }

    #[track_caller]
    pub(super) fn start<E: Send + 'static>(
        builder: LooperBuilder,
        name: String,
        init: impl FnOnce(&Local) -> Result<S, E> + Send + 'static,
    ) -> Result<Self, SpawnError<E>> {
        let (reply, responder) = Reply::new(None);
        let main = move || {
            let mut ready = None;
            responder.run(|| {
                let looper = builder.build().map_err(SpawnError::Looper)?;
                let local = looper.local();
                let state = init(&local).map_err(SpawnError::Init)?;
                local.set_extension(Rc::new(Owned(RefCell::new(state))));
                Ok(ready.insert(looper).handler())
            });
            if let Some(Err(error @ LooperError::Io(_))) = ready.map(|looper| looper.run()) {
                log::error!("{error}");
            }
        };
        let thread = Clock::current()
            .spawn(name, main)
            .map_err(|error| SpawnError::Looper(error.into()))?;
        let error = match reply.wait(Duration::MAX, Origin::caller(None)) {
            Ok(Ok(handler)) => {
                let state = StateHandler {
                    handler,
                    state: PhantomData,
                };
                return Ok(Self {
                    state,
                    thread: Some(thread),
                });
            }
            Ok(Err(error)) => error,
            Err(CallError::Simulation(error)) => SpawnError::Looper(LooperError::Simulation(error)),
            Err(CallError::Panicked(message)) => SpawnError::Panicked(message),
            Err(other) => SpawnError::Panicked(other.to_string()),
        };
        let _ = thread.join();
        Err(error)
    }
}

impl<S> LooperThread<S> {
    /// A way to reach the state from other threads.
    pub fn state_handler(&self) -> StateHandler<S> {
        self.state.clone()
    }

    /// [Quits safely](Handler::quit_safely), and waits for the thread to end.
    ///
    /// # Errors
    /// If the thread panicked or is the calling thread, or if the simulation has failed.
    #[track_caller]
    pub fn join(mut self) -> Result<(), JoinError> {
        self.stop()
    }

    /// Lets the thread run on, until its looper is told to quit.
    pub fn detach(mut self) {
        self.thread = None;
    }

    #[track_caller]
    fn stop(&mut self) -> Result<(), JoinError> {
        let Some(thread) = self.thread.take() else {
            return Ok(());
        };
        self.state.handler.quit_safely();
        // If the thread is waiting for this one, waiting for it is waiting for oneself.
        let edge = Edge::add(&self.state.handler.shared).map_err(|_| JoinError::OwnThread)?;
        let outcome = thread.join();
        Edge::remove(edge);
        outcome
    }
}

impl<S> Deref for LooperThread<S> {
    type Target = StateHandler<S>;

    fn deref(&self) -> &StateHandler<S> {
        &self.state
    }
}

impl<S> Drop for LooperThread<S> {
    fn drop(&mut self) {
        // A panic has been printed already, and a failed simulation reports itself.
        let _ = self.stop();
    }
}

impl<S> fmt::Debug for LooperThread<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LooperThread")
            .field(&self.state.handler.thread_name())
            .finish()
    }
}

/// Posts closures that get the state of a [`LooperThread`], from any thread.
pub struct StateHandler<S> {
    handler: Handler,
    state: PhantomData<fn(&mut S)>,
}

/// Gives `None` if the state is in use, is still being built, or has been dropped.
fn with_state<S: 'static, T>(f: impl FnOnce(&mut S) -> T) -> Option<T> {
    let owned = Local::current()?.extension::<Owned<S>>()?;
    let mut state = owned.0.try_borrow_mut().ok()?;
    Some(f(&mut state))
}

impl<S: 'static> StateHandler<S> {
    /// Like [`Handler::post`].
    ///
    /// # Errors
    /// If the looper has quit, or its queue is full.
    #[track_caller]
    pub fn post(&self, f: impl FnOnce(&mut S) + Send + 'static) -> Result<MessageId, PostError> {
        self.handler.post(self.bind(f))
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
        self.handler.post_delayed(delay, self.bind(f))
    }

    /// Like [`Handler::coalesced`].
    #[track_caller]
    pub fn coalesced(&self, mut f: impl FnMut(&mut S) + Send + 'static) -> super::Coalesced {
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

    /// The same, posting through a variant of the looper's handler: asynchronous, labelled or
    /// scoped. Gives `None` if `handler` is another looper's.
    pub fn through(&self, handler: &Handler) -> Option<Self> {
        let same = handler.shared.id == self.handler.shared.id;
        same.then(|| Self {
            handler: handler.clone(),
            state: PhantomData,
        })
    }

    fn bind<F: FnOnce(&mut S) + Send + 'static>(&self, f: F) -> impl FnOnce() + Send + use<S, F> {
        move || with_state(f).unwrap_or_default()
    }
}

impl<S> StateHandler<S> {
    /// The looper's handler, for cancelling, barriers, quitting and closures that need no state.
    pub fn handler(&self) -> &Handler {
        &self.handler
    }
}

impl<S> Clone for StateHandler<S> {
    fn clone(&self) -> Self {
        Self {
            handler: self.handler.clone(),
            state: PhantomData,
        }
    }
}

impl<S> fmt::Debug for StateHandler<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StateHandler").field(&self.handler).finish()
    }
}
