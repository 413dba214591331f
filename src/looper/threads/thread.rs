//! A thread that runs a looper, and owns a state.

use std::error::Error;
use std::fmt;
use std::ops::Deref;
use std::time::Duration;

use super::call::Reply;
use super::wait_graph::{Edge, EdgeGuard};
use crate::looper::{
    CallError, Local, Looper, LooperBuilder, LooperError, SpawnError, StateHandler,
};
use crate::record::Origin;
use crate::time::{Clock, JoinError, Thread, panic_message};

/// A thread with a looper and a state `S`, which is built there and need not be `Send`.
///
/// It dereferences to a [`StateHandler`], whose closures get `&mut S`. Dropping it is like
/// [`join`](Self::join). A panic in a posted closure ends the thread.
///
/// ```
/// use std::time::Duration;
/// use frameloop::looper::LooperThread;
///
/// let names = LooperThread::spawn("names", |_local| Ok(Vec::new()))?;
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

impl<S: 'static> LooperThread<S> {
    /// Starts a thread on [`Clock::current`], and waits until `init` has built its state there.
    /// [`LooperBuilder::spawn`] takes options.
    ///
    /// # Errors
    /// If the thread or its looper cannot be made, or `init` fails or panics.
    #[track_caller]
    pub fn spawn<F>(name: impl Into<String>, init: F) -> Result<Self, SpawnError>
    where
        F: FnOnce(&Local) -> Result<S, Box<dyn Error + Send + Sync>> + Send + 'static,
    {
        Looper::builder().spawn(name, init)
    }

    /// For the library's own threads, which take no signal that is meant for the program.
    #[cfg(any(feature = "binder", feature = "graphics"))]
    #[track_caller]
    pub(crate) fn spawn_own<F>(name: &str, init: F) -> Result<Self, SpawnError>
    where
        F: FnOnce(&Local) -> Result<S, Box<dyn Error + Send + Sync>> + Send + 'static,
    {
        crate::sys::thread::without_signals(|| Self::spawn(name, init))
    }

    #[track_caller]
    pub(in crate::looper) fn start(
        builder: LooperBuilder,
        name: String,
        init: impl FnOnce(&Local) -> Result<S, Box<dyn Error + Send + Sync>> + Send + 'static,
    ) -> Result<Self, SpawnError> {
        let (reply, responder) = Reply::new(None);
        let parent = Edge::this_looper();
        let main = move || {
            let mut ready = None;
            responder.run(|| {
                let looper = builder.build().map_err(SpawnError::Looper)?;
                let local = looper.local();
                // The parent waits for `init`, which must not wait for the parent in turn.
                let edge = Edge::add_for(parent, &looper.handler().shared);
                let _edge = EdgeGuard(edge.unwrap_or(None));
                let state = init(&local).map_err(SpawnError::Init)?;
                local.set_state(state);
                Ok(ready.insert(looper).handler())
            });
            if let Some(Err(error @ LooperError::System(_))) = ready.map(|looper| looper.run()) {
                log::error!("{error}");
            }
        };
        let thread = Clock::current()
            .spawn(name, main)
            .map_err(|error| SpawnError::Looper(error.into()))?;
        let error = match reply.wait(Duration::MAX, Origin::caller(None)) {
            Ok(Ok(handler)) => {
                let state = StateHandler::new(handler);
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

    /// [Quits safely](crate::looper::Handler::quit_safely), and waits for the thread to end.
    ///
    /// # Errors
    /// If the thread or the drop of one of its closures panicked, if it is the calling thread or
    /// a forked child's parent's, or if the simulation has failed.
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
        if !thread.is_in_this_process() {
            return thread.join();
        }
        self.state.handler().quit_safely();
        // If the thread is waiting for this one, waiting for it is waiting for oneself.
        let edge = Edge::add(&self.state.handler().shared).map_err(|_| JoinError::OwnThread)?;
        let _edge = EdgeGuard(edge);
        thread.join()?;
        let panic = self.state.handler().shared.drop_panic.lock().take();
        panic.map_or(Ok(()), |it| Err(JoinError::Panicked(panic_message(&*it))))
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
            .field(&self.state.handler().thread_name())
            .finish()
    }
}
