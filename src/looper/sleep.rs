//! Futures for a time, and for an fd.

use std::os::fd::AsFd;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io};

use super::task::Promise;
use super::{Handler, Interest, Local, MessageId, Ready, Repeat, Watch};
use crate::time::Timestamp;

/// The future of [`Local::sleep`]. It never ends if the looper quits first.
#[must_use = "futures do nothing unless awaited"]
pub struct Sleep {
    handler: Handler,
    message: Option<MessageId>,
    over: Rc<Promise<()>>,
}

/// The future of [`Local::ready`].
#[must_use = "futures do nothing unless awaited"]
pub struct Readiness {
    _watch: Option<Watch>,
    outcome: Rc<Promise<io::Result<Ready>>>,
}

impl Local {
    /// Ends once `duration` has passed, counted from this call.
    #[track_caller]
    pub fn sleep(&self, duration: Duration) -> Sleep {
        self.sleep_until(self.clock().now() + duration)
    }

    /// Ends at `time`.
    #[track_caller]
    pub fn sleep_until(&self, time: impl Into<Timestamp>) -> Sleep {
        let over = Promise::new();
        let promise = Rc::clone(&over);
        let message = self
            .unbounded()
            .post_at(time, move || promise.keep(()))
            .ok();
        Sleep {
            handler: self.handler.clone(),
            message,
            over,
        }
    }

    /// Ends when `fd` is ready, is hung up or has an error.
    ///
    /// It watches a duplicate of the fd until then, so several may wait for the same one. For a
    /// busy fd, a lasting [`watch`](Self::watch) costs less.
    #[track_caller]
    pub fn ready(&self, fd: impl AsFd, interest: Interest) -> Readiness {
        let outcome = Promise::new();
        let promise = Rc::clone(&outcome);
        let on_ready = move |_: &mut _, ready| {
            promise.keep(Ok(ready));
            Repeat::Stop
        };
        let watch = match fd.as_fd().try_clone_to_owned() {
            Ok(fd) => self.watch(fd, interest, on_ready),
            Err(error) => Err(error),
        };
        Readiness {
            _watch: watch.map_err(|error| outcome.keep(Err(error))).ok(),
            outcome,
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        // It stays over, so that a `select!` in a loop may poll it again.
        self.over.poll(cx).map(|()| self.over.keep(()))
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        if let Some(message) = self.message {
            self.handler.cancel(message);
        }
    }
}

impl Future for Readiness {
    type Output = io::Result<Ready>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.outcome.poll(cx)
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").finish_non_exhaustive()
    }
}

impl fmt::Debug for Readiness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Readiness").finish_non_exhaustive()
    }
}
