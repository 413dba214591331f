//! Futures that run on a looper.

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::{fmt, mem};

use crate::looper::core::Core;
use crate::looper::registry::{Registration, Registry, Token};
use crate::looper::shared::without_aborting;
use crate::looper::{Handler, Local, TaskError};
use crate::message_queue::When;
use crate::record::Origin;

/// The flag says that a task was woken in a turn that it took itself.
pub(in crate::looper) type Tasks = Registry<bool, Pin<Box<dyn Future<Output = ()>>>>;

/// A value that one part of a thread waits for, and another gives.
pub(in crate::looper) struct Promise<T> {
    value: Cell<Option<T>>,
    waker: Cell<Option<Waker>>,
}

impl<T> Promise<T> {
    pub(in crate::looper) fn new() -> Rc<Self> {
        Rc::new(Self {
            value: Cell::new(None),
            waker: Cell::new(None),
        })
    }

    pub(in crate::looper) fn resolve(&self, value: T) {
        self.value.set(Some(value));
        self.waker.take().into_iter().for_each(Waker::wake);
    }

    pub(in crate::looper) fn poll(&self, cx: &Context<'_>) -> Poll<T> {
        let value = self.value.take();
        if value.is_none() {
            self.waker.set(Some(cx.waker().clone()));
        }
        value.map_or(Poll::Pending, Poll::Ready)
    }
}

/// A [spawned](Local::spawn) future. Await it for its value. Dropping it drops the future.
#[must_use = "the task is cancelled when this is dropped"]
pub struct Task<T> {
    registration: Registration,
    outcome: Rc<Promise<Result<T, TaskError>>>,
}

impl<T> Task<T> {
    /// Lets it run to its end.
    pub fn detach(mut self) {
        self.registration.detach();
    }
}

impl<T> Future for Task<T> {
    type Output = Result<T, TaskError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.outcome.poll(cx)
    }
}

impl<T> fmt::Debug for Task<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Task").field(&self.registration).finish()
    }
}

/// Reports a failure if the future is dropped before its end.
struct Finisher<T>(Option<Rc<Promise<Result<T, TaskError>>>>);

impl<T> Finisher<T> {
    fn finish(&mut self, outcome: Result<T, TaskError>) {
        if let Some(promise) = self.0.take() {
            promise.resolve(outcome);
        }
    }
}

impl<T> Drop for Finisher<T> {
    fn drop(&mut self) {
        self.finish(Err(TaskError));
    }
}

impl Local {
    /// Runs a future on the looper. Each poll is a message, with this call as its site.
    ///
    /// ```
    /// use std::time::Duration;
    /// use frameloop::looper::Looper;
    ///
    /// let looper = Looper::new()?;
    /// let local = looper.local();
    /// let _task = looper.local().spawn(async move {
    ///     local.sleep(Duration::from_millis(5)).await;
    ///     local.handler().quit();
    /// });
    /// looper.run()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn spawn<F: Future + 'static>(&self, future: F) -> Task<F::Output> {
        let outcome = Promise::new();
        let mut finisher = Finisher(Some(Rc::clone(&outcome)));
        let origin = self.handler.origin();
        let add = |core: &Core| {
            let future = async move { finisher.finish(Ok(future.await)) };
            let token = core.tasks.insert(false, Box::pin(future));
            let handler = self.handler.unbounded();
            Arc::new(TaskWaker {
                handler,
                origin,
                token,
                queued: AtomicBool::new(false),
            })
            .wake();
            token
        };
        let registration = self.register(add, |core, token| drop(core.tasks.remove(token)));
        Task {
            registration,
            outcome,
        }
    }
}

struct TaskWaker {
    handler: Handler,
    origin: Origin,
    token: Token,
    /// A poll is pending, so another wake-up needs no message.
    queued: AtomicBool,
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.queued.swap(true, Ordering::AcqRel) {
            let waker = Arc::clone(self);
            // A refusal means that the looper has quit, and will drop the task.
            let _ = self
                .handler
                .post_from(self.origin, When::Now, move || waker.poll());
        }
    }
}

impl TaskWaker {
    #[inline(always)]
    fn poll(self: Arc<Self>) {
        /// A future that has panicked must not be polled again.
        struct Remove(Rc<Core>, Option<Token>);
        impl Drop for Remove {
            fn drop(&mut self) {
                if let Some(token) = self.1 {
                    without_aborting(|| drop(self.0.tasks.remove(token)));
                }
            }
        }
        let Some(core) = Core::current() else {
            return;
        };
        self.queued.swap(false, Ordering::AcqRel);
        let token = self.token;
        let mut remove = Remove(core, Some(token));
        let waker = Waker::from(self);
        let tasks = &remove.0.tasks;
        let poll = tasks.call(token, |future| {
            future.as_mut().poll(&mut Context::from_waker(&waker))
        });
        if poll != Some(Poll::Ready(())) {
            let was_woken = tasks.with(token, |flag| mem::replace(flag, poll.is_none()));
            if poll.is_some() && was_woken == Some(true) {
                waker.wake();
            }
            remove.1 = None;
        }
    }
}
