//! Running a closure on a looper, and getting its answer.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;

use super::wait_graph::Edge;
use crate::looper::{CallError, Handler, Idle, Local, MessageId, Repeat};
use crate::message_queue::When;
use crate::record::Origin;
use crate::time::{Clock, Signal, Wait, panic_message};

/// A place for one answer.
pub(in crate::looper) struct Reply<T> {
    state: Mutex<ReplyState<T>>,
    signal: Signal,
}

struct ReplyState<T> {
    answer: Option<Result<T, CallError>>,
    waker: Option<Waker>,
    started: bool,
    /// The caller has stopped waiting, so the closure must not start.
    withdrawn: bool,
}

/// The answering side. Dropping it unanswered tells the caller that the looper is gone.
pub(in crate::looper) struct Responder<T> {
    reply: Option<Arc<Reply<T>>>,
    edge: Option<Edge>,
}

impl<T> Reply<T> {
    pub(in crate::looper) fn new(edge: Option<Edge>) -> (Arc<Self>, Responder<T>) {
        let state = ReplyState {
            answer: None,
            waker: None,
            started: false,
            withdrawn: false,
        };
        let reply = Arc::new(Self {
            state: Mutex::new(state),
            signal: Signal::new(),
        });
        (
            Arc::clone(&reply),
            Responder {
                reply: Some(reply),
                edge,
            },
        )
    }

    pub(in crate::looper) fn wait(
        &self,
        timeout: Duration,
        origin: Origin,
    ) -> Result<T, CallError> {
        let clock = Clock::current();
        clock.is_at(origin.location);
        let deadline = clock.now() + timeout;
        let mut state = self.state.lock();
        let mut ended = Wait::Woken;
        while state.answer.is_none() && ended == Wait::Woken {
            ended = self.signal.wait(&mut state, deadline);
        }
        state.withdrawn = true;
        match (state.answer.take(), clock.failure()) {
            (None | Some(Err(CallError::Gone)), Some(error)) => Err(CallError::Simulation(error)),
            (Some(answer), _) => answer,
            (None, None) => Err(CallError::TimedOut {
                started: state.started,
            }),
        }
    }
}

impl<T> Responder<T> {
    /// Answers with the outcome of `f`, unless the caller has given up.
    pub(in crate::looper) fn run(mut self, f: impl FnOnce() -> T) {
        let wanted = self.reply.as_ref().is_some_and(|reply| {
            let mut state = reply.state.lock();
            state.started = !state.withdrawn;
            state.started
        });
        if wanted {
            let answer = catching(f);
            Clock::current().settle();
            self.answer(answer);
        }
    }

    fn answer(&mut self, answer: Result<T, CallError>) {
        let Some(reply) = self.reply.take() else {
            return;
        };
        Edge::remove(self.edge);
        let mut state = reply.state.lock();
        state.answer = Some(answer);
        let waker = state.waker.take();
        drop(state);
        reply.signal.notify_all();
        waker.into_iter().for_each(Waker::wake);
    }
}

impl<T> Drop for Responder<T> {
    fn drop(&mut self) {
        self.answer(Err(CallError::Gone));
    }
}

fn catching<T>(f: impl FnOnce() -> T) -> Result<T, CallError> {
    catch_unwind(AssertUnwindSafe(f)).map_err(|panic| CallError::Panicked(panic_message(&*panic)))
}

impl Handler {
    /// Posts `f`, and blocks until it has run or `timeout` has passed. `Duration::MAX` waits for as
    /// long as the looper lives.
    ///
    /// On the looper's own thread, `f` runs at once, ahead of the queue.
    ///
    /// # Errors
    /// If `f` panics, the time runs out, the looper is gone or full, or it is waiting for this
    /// thread's looper.
    #[track_caller]
    pub fn call<T, F>(&self, timeout: Duration, f: F) -> Result<T, CallError>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        if self.is_current() {
            return catching(f);
        }
        self.block_on(self.origin(), timeout, move |responder| responder.run(f))
    }

    /// Posts `f` now, and returns a future of its answer, for any executor.
    #[track_caller]
    pub fn call_async<T, F>(&self, f: F) -> Call<T>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        let (reply, responder) = Reply::new(None);
        let message = self.post(move || responder.run(f));
        if let Err(error) = message {
            reply.state.lock().answer = Some(Err(error.into()));
        }
        Call {
            reply,
            handler: self.clone(),
            message: message.ok(),
        }
    }

    /// Blocks until the looper has nothing due and no barrier holding it.
    ///
    /// # Errors
    /// If the time runs out, the looper is gone, or it is or waits for this thread's looper.
    #[track_caller]
    pub fn wait_idle(&self, timeout: Duration) -> Result<(), CallError> {
        let origin = self.origin();
        self.unbounded()
            .block_on(origin, timeout, move |mut responder| {
                let on_idle = Box::new(move |idle: &Idle| {
                    responder.answer(match idle.timed_out() {
                        true => Err(CallError::TimedOut { started: false }),
                        false => Ok(()),
                    });
                    Repeat::Stop
                });
                if let Some(local) = Local::current() {
                    local.add_idle_handler(origin, timeout, on_idle).detach();
                }
            })
    }

    fn block_on<T: Send + 'static>(
        &self,
        origin: Origin,
        timeout: Duration,
        respond: impl FnOnce(Responder<T>) + Send + 'static,
    ) -> Result<T, CallError> {
        let edge = Edge::add(&self.shared)?;
        let (reply, responder) = Reply::new(edge);
        let message = self.post_from(origin, When::Now, move || respond(responder))?;
        let answer = reply.wait(timeout, origin);
        Edge::remove(edge);
        if answer.is_err() {
            self.cancel(message);
        }
        answer
    }
}

/// The answer of [`Handler::call_async`]. Dropping it cancels the closure, unless that has started.
#[must_use = "the call is cancelled when this is dropped"]
pub struct Call<T> {
    reply: Arc<Reply<T>>,
    handler: Handler,
    message: Option<MessageId>,
}

impl<T> Future for Call<T> {
    type Output = Result<T, CallError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let waker = cx.waker().clone();
        let mut state = self.reply.state.lock();
        let (answer, _old_waker) = match state.answer.take() {
            Some(answer) => (Poll::Ready(answer), Some(waker)),
            None => (Poll::Pending, state.waker.replace(waker)),
        };
        drop(state);
        if answer.is_ready() {
            self.message = None;
        }
        answer.map_err(|error| match (error, self.handler.clock().failure()) {
            (CallError::Gone, Some(failure)) => CallError::Simulation(failure),
            (error, _) => error,
        })
    }
}

impl<T> Drop for Call<T> {
    fn drop(&mut self) {
        if let Some(message) = self.message {
            self.handler.cancel(message);
        }
    }
}

impl<T> fmt::Debug for Call<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Call").field(&self.handler).finish()
    }
}
