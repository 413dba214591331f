//! The one way to read the time, and to wait.

use std::os::fd::{AsRawFd, BorrowedFd};
use std::panic::Location;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, hint, io};

use super::schedule::Await;
use super::world::{Member, World};
use super::{SimulationError, Thread, ThreadUsage, Timestamp};
use crate::sys;

/// How often a thread outside a simulation looks at that simulation's clock while it waits.
const OUTSIDER_POLL: Duration = Duration::from_millis(1);

/// How a wait ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    /// Perhaps for no reason: check, and wait again.
    Woken,
    TimedOut,
    /// The simulation failed, so what is awaited may never come.
    Abandoned,
}

/// The real monotonic clock, or a [`Simulation`](super::Simulation)'s.
///
/// Code that reads the time, sleeps and starts threads through [`Clock::current`] runs unchanged on
/// both. The real clock stops while the machine is suspended.
#[derive(Clone)]
pub struct Clock(pub(super) Option<Arc<World>>);

impl Clock {
    /// The real clock, even inside a simulation.
    pub const fn real() -> Self {
        Self(None)
    }

    /// The clock of the simulation that this thread is in, or else the real one.
    pub fn current() -> Self {
        Self(Member::current().map(|member| Arc::clone(&member.world)))
    }

    /// Whether this is a simulation's clock.
    #[inline]
    pub fn is_simulated(&self) -> bool {
        self.0.is_some()
    }

    /// The time.
    #[inline]
    pub fn now(&self) -> Timestamp {
        match &self.0 {
            None => Timestamp::from_nanos(sys::clock::monotonic()),
            Some(world) => self.simulated_now(world),
        }
    }

    fn simulated_now(&self, world: &World) -> Timestamp {
        let member = world.slowdown.and_then(|_| self.member());
        member.map_or_else(|| world.now(), |member| member.now())
    }

    /// Blocks this thread for at least `duration`.
    #[track_caller]
    pub fn sleep(&self, duration: Duration) {
        self.sleep_until(self.now() + duration);
    }

    /// Blocks this thread until `deadline`, or a little later. It returns early only if its
    /// simulation has failed.
    #[track_caller]
    pub fn sleep_until(&self, deadline: impl Into<Timestamp>) {
        let deadline = deadline.into();
        self.is_at(Location::caller());
        while self.now() < deadline {
            match self.member() {
                Some(member) => drop(member.wait(Await::until(deadline))),
                // The pause keeps a loop of sleeps from spinning.
                None if self.failure().is_some() => return sys::clock::sleep(OUTSIDER_POLL),
                None => sys::clock::sleep(self.real_timeout(deadline)),
            }
        }
    }

    /// Stands for code that computes for `duration`.
    ///
    /// On a simulation's clock that much time passes, while other threads go on. On the real
    /// clock, and in a simulation that [charges CPU time](super::SimulationBuilder::cpu_time),
    /// the thread burns that much CPU time.
    pub fn work(&self, duration: Duration) {
        match self.member() {
            Some(member) if !self.charges_threads() => {
                member.account(duration, false);
                member.catch_up(duration);
            }
            _ => {
                let start = sys::clock::thread_cpu();
                while sys::clock::thread_cpu() - start < duration {
                    hint::spin_loop();
                }
            }
        }
    }

    /// Starts a named thread on this clock. In a simulation, it first runs when the caller waits.
    ///
    /// # Errors
    /// If the system cannot start a thread, or the name holds a NUL.
    pub fn spawn<T, F>(&self, name: impl Into<String>, f: F) -> io::Result<Thread<T>>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        Thread::spawn(self, name.into(), f)
    }

    /// For the library's own threads, which take no signal that is meant for the program.
    pub(crate) fn spawn_own<T: Send + 'static>(
        &self,
        name: &str,
        f: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<Thread<T>> {
        sys::thread::without_signals(|| self.spawn(name, f))
    }

    /// Tells the simulations of one process apart.
    #[cfg(feature = "binder")]
    pub(crate) fn simulation_id(&self) -> Option<u64> {
        Some(self.0.as_ref()?.id)
    }

    pub(super) fn member(&self) -> Option<Rc<Member>> {
        Member::of(self.0.as_ref()?)
    }

    /// How long to block for real before looking at this clock again.
    fn real_timeout(&self, deadline: Timestamp) -> Duration {
        match &self.0 {
            Some(world) if !world.has_ended() => OUTSIDER_POLL,
            _ => deadline - self.now(),
        }
    }

    /// Whether threads are charged their CPU time, so that each runs a little ahead of the rest.
    #[inline]
    pub(crate) fn charges_threads(&self) -> bool {
        self.slowdown().is_some()
    }

    #[inline]
    pub(crate) fn slowdown(&self) -> Option<f64> {
        self.0.as_ref()?.slowdown
    }

    pub(crate) fn thread_usage(&self) -> ThreadUsage {
        self.member()
            .map_or_else(ThreadUsage::read, |member| member.usage())
    }

    /// Lets the time that this thread has been charged pass for the others. Hold no lock.
    pub(crate) fn settle(&self) {
        if self.charges_threads()
            && let Some(member) = self.member()
        {
            member.catch_up(Duration::ZERO);
        }
    }

    /// Notes where this thread is, for a simulation's errors to name.
    pub(crate) fn is_at(&self, site: &'static Location<'static>) {
        if let Some(member) = self.member() {
            member.is_at(site);
        }
    }

    /// Counts a callback against a simulation's step limit.
    pub(crate) fn step(&self, site: &'static Location<'static>) {
        if let Some(member) = self.member() {
            member.is_at(site);
            member.step();
        }
    }

    pub(crate) fn failure(&self) -> Option<SimulationError> {
        self.0.as_ref()?.failure().cloned()
    }

    pub(crate) fn wait_readable(&self, fd: BorrowedFd<'_>, deadline: Timestamp) -> Wait {
        if let Some(member) = self.member() {
            let fd = Some(fd.as_raw_fd());
            member.wait(Await {
                fd,
                ..Await::until(deadline)
            })
        } else if self.failure().is_some() {
            Wait::Abandoned
        } else if sys::poll::wait_readable(fd, self.real_timeout(deadline)) || self.now() < deadline
        {
            Wait::Woken
        } else {
            Wait::TimedOut
        }
    }
}

/// What sampling a thread needs of the simulation that the thread is in.
#[cfg(feature = "stacks")]
impl Clock {
    /// Runs `f` without charging this thread for the time.
    pub(crate) fn unmetered<T>(&self, f: impl FnOnce() -> T) -> T {
        match self.member() {
            Some(member) => member.unmetered(f),
            None => f(),
        }
    }

    /// A flag that is set while this thread's real time is not being charged.
    pub(crate) fn unmetered_flag(&self) -> Option<Arc<std::sync::atomic::AtomicBool>> {
        Some(Arc::clone(&self.member()?.is_unmetered))
    }

    /// This thread is charged `cost` less for each sample of its stack.
    pub(crate) fn set_sample_cost(&self, cost: Duration) {
        if let Some(member) = self.member() {
            member.sample_cost.set(cost);
        }
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_simulated() {
            "Clock(simulated)"
        } else {
            "Clock(real)"
        })
    }
}
