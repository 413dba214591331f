//! Threads that inherit a clock.

use std::panic::Location;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io, thread};

use parking_lot::Mutex;

use super::world::Member;
use super::{Clock, JoinError, Signal, Timestamp, Wait, panic_message};
use crate::sys::fork::Process;

/// How long the threads of a failed simulation get to notice it, and end.
const GRACE: Duration = Duration::from_secs(1);

/// A thread started by [`Clock::spawn`]. Dropping this lets the thread run on.
pub struct Thread<T> {
    handle: thread::JoinHandle<T>,
    exit: Arc<Exit>,
    process: Process,
}

#[derive(Default)]
struct Exit {
    done: Mutex<bool>,
    signal: Signal,
}

/// Announces the thread's end, even after a panic.
struct ExitGuard {
    exit: Arc<Exit>,
    member: Option<Rc<Member>>,
}

impl Drop for ExitGuard {
    fn drop(&mut self) {
        *self.exit.done.lock() = true;
        self.exit.signal.notify_all();
        if let Some(member) = &self.member {
            member.leave();
        }
    }
}

impl<T: Send + 'static> Thread<T> {
    pub(super) fn spawn(
        clock: &Clock,
        name: String,
        f: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<Self> {
        if name.contains('\0') {
            let message = format!("the thread name {name:?} holds a NUL");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let exit = Arc::<Exit>::default();
        let seat = clock.0.clone().map(|world| {
            let id = world.schedule.lock().add(&name);
            (world, id)
        });
        let spawned = thread::Builder::new().name(name).spawn({
            let (exit, seat) = (Arc::clone(&exit), seat.clone());
            move || {
                let member = seat.map(|(world, id)| Member::join(world, id));
                let _exit = ExitGuard { exit, member };
                f()
            }
        });
        if let (Err(_), Some((world, id))) = (&spawned, seat) {
            world.schedule.lock().remove(id);
        }
        Ok(Self {
            handle: spawned?,
            exit,
            process: Process::current(),
        })
    }
}

impl<T> Thread<T> {
    /// Whether the thread's closure has returned or panicked.
    pub fn is_finished(&self) -> bool {
        *self.exit.done.lock()
    }

    /// A forked child has none of its parent's other threads.
    pub(crate) fn is_in_this_process(&self) -> bool {
        self.process.is_current()
    }

    /// Waits for the thread to end, and returns its result.
    ///
    /// # Errors
    /// If it panicked or is the calling thread, or if the caller's simulation has failed.
    #[track_caller]
    pub fn join(self) -> Result<T, JoinError> {
        if !self.is_in_this_process() {
            // Its handle names a thread of the parent's, so it must not even be detached.
            std::mem::forget(self.handle);
            return Err(JoinError::Forked);
        } else if self.handle.thread().id() == thread::current().id() {
            return Err(JoinError::OwnThread);
        }
        let clock = Clock::current();
        clock.is_at(Location::caller());
        let mut done = self.exit.done.lock();
        while !*done {
            if self.exit.signal.wait(&mut done, Timestamp::MAX) == Wait::Abandoned {
                if !*done {
                    self.exit.signal.wait_for_real(&mut done, GRACE);
                }
                break;
            }
        }
        drop(done);
        match clock.failure() {
            Some(error) => Err(JoinError::Simulation(error)),
            None => {
                (self.handle.join()).map_err(|panic| JoinError::Panicked(panic_message(&*panic)))
            }
        }
    }
}

impl<T> fmt::Debug for Thread<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.handle.thread().name();
        f.debug_tuple("Thread")
            .field(&name.unwrap_or_default())
            .finish()
    }
}
