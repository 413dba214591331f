//! Simulated time, as a test drives it.

use std::cell::RefCell;
use std::os::fd::RawFd;
use std::panic::Location;
use std::pin::pin;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use std::{fmt, thread};

use super::schedule::{Await, OWNER, Rank};
use super::world::{Member, START, World};
use super::{Clock, SimulationError, Timestamp, Wait};

/// An event loop on the simulation's own thread, which has nobody else to run it.
pub(crate) trait Driven {
    /// Runs what is due. Unless the loop is over, returns the fd and the time to wake it by.
    fn drive(&self) -> Option<(RawFd, Timestamp)>;
}

thread_local! {
    static DRIVEN: RefCell<Option<Weak<dyn Driven>>> = const { RefCell::new(None) };
}

pub(crate) fn drive_on_this_thread(event_loop: Weak<dyn Driven>) {
    DRIVEN.set(Some(event_loop));
}

/// Runs this thread's loop, if it has one, and returns what that waits for next.
fn drive_own_loop() -> Await {
    let own_loop = DRIVEN.with_borrow(|driven| driven.as_ref()?.upgrade());
    let wake_by = own_loop.and_then(|own_loop| own_loop.drive());
    Await {
        fd: wake_by.map(|(fd, _)| fd),
        ..Await::until(wake_by.map_or(Timestamp::MAX, |(_, due)| due))
    }
}

struct OwnerWaker {
    world: Arc<World>,
    /// The world forgets a wake-up that comes during a callback's own wait.
    woken: AtomicBool,
}

impl Wake for OwnerWaker {
    fn wake(self: Arc<Self>) {
        self.woken.store(true, Ordering::SeqCst);
        self.world.wake(OWNER);
    }
}

/// A world in which time moves only when every thread is waiting, and then at once.
///
/// The thread that makes a simulation is in it until it is dropped, and so is every looper and
/// thread that is made from inside through this library. The threads are real, but take turns in a
/// fixed order, so a test gives the same result each time. Simulations on different threads share
/// nothing.
///
/// Code takes no time unless it says so with [`Clock::work`]. Work on different threads overlaps,
/// as if each had a CPU of its own. A thread gives up its turn in every wait of this library, so
/// it must hold no lock there that another thread wants.
///
/// ```
/// use std::time::Duration;
/// use frameloop::looper::LooperThread;
/// use frameloop::time::Simulation;
///
/// let simulation = Simulation::new();
/// let counter = LooperThread::spawn("counter", |_| Ok(0))?;
/// counter.post_delayed(Duration::from_secs(3600), |count| *count += 1)?;
///
/// simulation.advance(Duration::from_secs(3600))?;
/// assert_eq!(counter.call(Duration::from_secs(1), |count| *count)?, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Once it has failed or been dropped, its threads run freely and its clock goes on at the real
/// one's pace. After a failure, its loopers and waits end with the error.
#[must_use = "the simulation ends when this is dropped"]
pub struct Simulation {
    member: Rc<Member>,
}

impl Simulation {
    /// Starts a simulation on this thread, with the default options.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// The options, at their defaults.
    pub fn builder() -> SimulationBuilder {
        SimulationBuilder::default()
    }

    /// Its clock, which starts at one second.
    pub fn clock(&self) -> Clock {
        Clock(Some(Arc::clone(&self.member.world)))
    }

    /// The simulated time since it started.
    pub fn elapsed(&self) -> Duration {
        self.member.now() - START
    }

    /// How many times a thread other than this one has been given a turn.
    pub fn wake_ups(&self) -> u64 {
        self.member.world.wake_ups.load(Ordering::Relaxed)
    }

    /// Moves the clock on by `duration`, running everything on the way at its own time.
    ///
    /// That includes the callbacks of this thread's looper, if it has one, whose stated work may
    /// carry the clock further. That looper is run until it rests, so give one that never does a
    /// thread of its own. `Duration::ZERO` runs what can run now.
    ///
    /// # Errors
    /// If the simulation fails, or already has.
    #[track_caller]
    pub fn advance(&self, duration: Duration) -> Result<(), SimulationError> {
        let target = self.member.now() + duration;
        self.run(target)
    }

    /// Runs until no thread has anything left to do, moving the clock past every timer and sleep.
    ///
    /// # Errors
    /// If the simulation fails, or already has. A timer that repeats for ever meets the step limit.
    #[track_caller]
    pub fn run_until_idle(&self) -> Result<(), SimulationError> {
        self.run(Timestamp::MAX)
    }

    /// Runs the simulation until `future` is ready, and gives its value. Use it for a future that
    /// waits on the simulation's loopers, which another executor would keep from running.
    ///
    /// # Errors
    /// If the simulation fails, as when nothing in it can make the future ready, or already has.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> Result<F::Output, SimulationError> {
        let world = &self.member.world;
        self.member.is_at(Location::caller());
        let owner = Arc::new(OwnerWaker {
            world: Arc::clone(world),
            woken: AtomicBool::new(false),
        });
        let waker = Waker::from(Arc::clone(&owner));
        let mut future = pin!(future);
        world.schedule.lock().begin_run(Timestamp::ZERO);
        let outcome = loop {
            if let Some(error) = world.failure() {
                break Err(error.clone());
            }
            if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
                break Ok(value);
            }
            let next = drive_own_loop();
            if owner.woken.swap(false, Ordering::SeqCst) {
                world.wake(OWNER);
            }
            self.member.wait(next);
        };
        world.schedule.lock().begin_run(Timestamp::MAX);
        outcome
    }

    #[track_caller]
    fn run(&self, target: Timestamp) -> Result<(), SimulationError> {
        let world = &self.member.world;
        self.member.is_at(Location::caller());
        let horizon = if target == Timestamp::MAX {
            Timestamp::ZERO
        } else {
            target
        };
        world.schedule.lock().begin_run(horizon);
        while !world.has_ended() {
            let Await {
                deadline: due, fd, ..
            } = drive_own_loop();
            let ended = self.member.wait(Await {
                deadline: target.min(due),
                fd,
                rank: Rank::Last,
            });
            let reached = due == Timestamp::MAX || due > world.now() && world.now() >= target;
            if ended == Wait::TimedOut && reached {
                break;
            }
        }
        world.schedule.lock().begin_run(Timestamp::MAX);
        world.failure().cloned().map_or(Ok(()), Err)
    }
}

impl Default for Simulation {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Simulation {
    fn drop(&mut self) {
        let world = &self.member.world;
        world.end(&world.schedule.lock(), None);
        self.member.leave();
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation")
            .field("elapsed", &self.elapsed())
            .finish_non_exhaustive()
    }
}

/// The options of a [`Simulation`].
#[derive(Clone, Debug)]
#[must_use]
pub struct SimulationBuilder {
    slowdown: Option<f64>,
    step_limit: u64,
    stall_limit: Duration,
}

impl Default for SimulationBuilder {
    fn default() -> Self {
        Self {
            slowdown: None,
            step_limit: 1_000_000,
            stall_limit: Duration::from_secs(10),
        }
    }
}

impl SimulationBuilder {
    /// Charges each thread the CPU time that it really uses, times `slowdown`, plus the time that
    /// it is really blocked, but not the time that it waits for a CPU.
    ///
    /// Runs are then no longer identical, but depend little on what else the machine is doing.
    /// The factor is kept within 0 to 1,000,000; NaN counts as 1.
    pub fn cpu_time(mut self, slowdown: f64) -> Self {
        self.slowdown = Some(if slowdown.is_nan() {
            1.0
        } else {
            slowdown.clamp(0.0, 1e6)
        });
        self
    }

    /// Fails the run when one thread takes more steps than this (callbacks and turns) while the
    /// clock stands still, or in one [`run_until_idle`](Simulation::run_until_idle) or other wait
    /// of the simulation's own thread that has no time limit. The default is a million.
    pub fn step_limit(mut self, steps: u64) -> Self {
        self.step_limit = steps;
        self
    }

    /// Fails the run when one thread keeps the others waiting, without a step, for this much real
    /// time. The default is 10 seconds.
    pub fn stall_limit(mut self, limit: Duration) -> Self {
        self.stall_limit = limit;
        self
    }

    /// Starts the simulation on this thread.
    pub fn build(self) -> Simulation {
        let world = World::new(self.slowdown, self.step_limit, self.stall_limit);
        let id = (world.schedule.lock()).add(thread::current().name().unwrap_or("unnamed"));
        Simulation {
            member: Member::join(Arc::new(world), id),
        }
    }
}
