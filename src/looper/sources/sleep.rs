//! Futures for a time, and for an fd.

use std::os::fd::{AsFd, AsRawFd};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io};

use rustix::process::{Resource, getrlimit};

use super::borrowed_waits::BorrowedWaits;
use super::task::Promise;
use crate::looper::{Handler, Interest, Local, MessageId, Ready, Repeat, Subscription};
use crate::sys::poll;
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
    _registration: Option<Subscription>,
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
            .post_at(time, move || promise.resolve(()))
            .ok();
        Sleep {
            handler: self.handler.clone(),
            message,
            over,
        }
    }

    /// Ends when `fd` is ready, is hung up or has an error.
    ///
    /// Several may wait for the same fd. Keep it open until then: the wait holds a duplicate of it
    /// only while the process uses under a quarter of its limit of fds, or if `fd` owned it. For a
    /// busy fd, a lasting [adapter](Self::adapt) costs less.
    #[track_caller]
    pub fn ready(&self, fd: impl AsFd, interest: Interest) -> Readiness {
        let outcome = Promise::new();
        let registration = self.wait_for(fd, interest, Rc::clone(&outcome));
        Readiness {
            _registration: registration
                .map_err(|error| outcome.resolve(Err(error)))
                .ok(),
            outcome,
        }
    }

    #[track_caller]
    fn wait_for(
        &self,
        fd: impl AsFd,
        interest: Interest,
        outcome: Rc<Promise<io::Result<Ready>>>,
    ) -> io::Result<Subscription> {
        let (number, duplicate) = (fd.as_fd().as_raw_fd(), fd.as_fd().try_clone_to_owned());
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let is_scarce = !matches!(&duplicate, Ok(it) if (it.as_raw_fd() as u64) < limit / 4);
        let identity = is_scarce.then(|| poll::identity(number)).flatten();
        drop(fd);
        if identity.is_some() && poll::identity(number) == identity {
            drop(duplicate);
            return BorrowedWaits::of(self)?.add(number, interest, outcome);
        }
        let watch = self.watch(duplicate?, interest, move |_, ready| {
            outcome.resolve(Ok(ready));
            Repeat::Stop
        })?;
        Ok(Subscription::new(move || drop(watch)))
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        // It stays over, so that a `select!` in a loop may poll it again.
        self.over.poll(cx).map(|()| self.over.resolve(()))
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
