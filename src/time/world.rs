//! The shared half of a simulation: it lets real threads run one at a time.

use std::cell::{Cell, RefCell};
use std::mem;
use std::panic::Location;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::schedule::{Await, OWNER, Schedule, ThreadId};
use super::usage::Stopwatch;
use super::{SimulationError, ThreadUsage, Timestamp, Wait};
use crate::sys;

/// Not zero, so that there is a past to subtract into.
pub(super) const START: Timestamp = Timestamp::from_nanos(1_000_000_000);

thread_local! {
    /// The simulations that this thread is in, the current one last.
    static MEMBERSHIPS: RefCell<Vec<Rc<Member>>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct World {
    /// Never reused in the process.
    #[cfg(feature = "binder")]
    pub(super) id: u64,
    pub(super) schedule: Mutex<Schedule>,
    /// A copy of the schedule's time, to read without the lock.
    now: AtomicU64,
    pub(super) wake_ups: AtomicU64,
    /// Set when threads are charged for the real time that they use.
    pub(super) slowdown: Option<f64>,
    stall_limit: Duration,
    end: OnceLock<End>,
}

/// From here on threads run freely, and the clock moves at the real one's pace.
struct End {
    real_time: u64,
    failure: Option<SimulationError>,
}

impl World {
    pub(super) fn new(slowdown: Option<f64>, step_limit: u64, stall_limit: Duration) -> Self {
        #[cfg(feature = "binder")]
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self {
            #[cfg(feature = "binder")]
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            schedule: Mutex::new(Schedule::new(START, step_limit)),
            now: AtomicU64::new(START.as_nanos()),
            wake_ups: AtomicU64::new(0),
            slowdown,
            stall_limit,
            end: OnceLock::new(),
        }
    }

    /// The time, less whatever the calling thread has been charged and has yet to let pass.
    pub(super) fn now(&self) -> Timestamp {
        let since_end = self
            .end
            .get()
            .map(|end| sys::clock::monotonic() - end.real_time);
        let now = Timestamp::from_nanos(self.now.load(Ordering::Acquire));
        now + Duration::from_nanos(since_end.unwrap_or(0))
    }

    pub(super) fn has_ended(&self) -> bool {
        self.end.get().is_some()
    }

    pub(super) fn failure(&self) -> Option<&SimulationError> {
        self.end.get()?.failure.as_ref()
    }

    pub(super) fn end(&self, schedule: &Schedule, failure: Option<SimulationError>) {
        self.end.get_or_init(|| End {
            real_time: sys::clock::monotonic(),
            failure,
        });
        for seat in &schedule.seats {
            seat.turn.notify_one();
        }
    }

    /// Ends the current or the next wait of a thread.
    pub(super) fn wake(&self, id: ThreadId) {
        if let Some(seat) = self.schedule.lock().seat(id) {
            seat.woken = true;
        }
    }

    fn pass_turn(&self, schedule: &mut Schedule) {
        if self.has_ended() {
            return;
        }
        if let Err(error) = schedule.pass_turn() {
            return self.end(schedule, Some(error));
        }
        self.now.store(schedule.now.as_nanos(), Ordering::Release);
        if schedule.running != OWNER {
            self.wake_ups.fetch_add(1, Ordering::Relaxed);
        }
        if let Some(seat) = schedule.seat(schedule.running) {
            seat.turn.notify_one();
        }
    }

    fn await_turn(&self, schedule: &mut MutexGuard<'_, Schedule>, id: ThreadId) -> Wait {
        // In slices, so that a process that was stopped for a while is not taken to be stuck.
        const SLICES: u32 = 8;
        let mut quiet_slices = 0;
        while schedule.running != id && !self.has_ended() {
            let Some(turn) = schedule.seat(id).map(|seat| Arc::clone(&seat.turn)) else {
                break;
            };
            let progress = schedule.progress;
            let waited = turn.wait_for(schedule, self.stall_limit / SLICES);
            let quiet = waited.timed_out() && schedule.progress == progress;
            quiet_slices = if quiet { quiet_slices + 1 } else { 0 };
            if quiet_slices == SLICES {
                let running = schedule.running;
                let stuck = schedule.seat(running).map(|seat| seat.describe());
                self.end(schedule, stuck.map(SimulationError::Stalled));
            }
        }
        let woken = schedule
            .seat(id)
            .is_some_and(|seat| mem::take(&mut seat.woken));
        match self.end.get() {
            Some(End {
                failure: Some(_), ..
            }) => Wait::Abandoned,
            None if !woken => Wait::TimedOut,
            _ => Wait::Woken,
        }
    }
}

/// One thread's place in a simulation.
pub(super) struct Member {
    pub(super) world: Arc<World>,
    pub(super) id: ThreadId,
    stopwatch: Cell<Option<Stopwatch>>,
    /// Time that the thread has been charged, and that has yet to pass for the others.
    debt: Cell<Duration>,
    usage: Cell<ThreadUsage>,
    /// What one sample of the thread's stack costs it, which it is not charged.
    pub(super) sample_cost: Cell<Duration>,
    /// Whether the thread's real time is passing uncharged, as it does while it waits for a turn.
    pub(super) is_unmetered: Arc<AtomicBool>,
}

impl Member {
    /// Makes the calling thread the one with this id, and waits for its first turn.
    pub(super) fn join(world: Arc<World>, id: ThreadId) -> Rc<Self> {
        world.await_turn(&mut world.schedule.lock(), id);
        let member = Rc::new(Self {
            stopwatch: Cell::new(world.slowdown.map(|_| Stopwatch::start())),
            world,
            id,
            debt: Cell::default(),
            usage: Cell::default(),
            sample_cost: Cell::default(),
            is_unmetered: Arc::default(),
        });
        MEMBERSHIPS.with_borrow_mut(|all| all.push(Rc::clone(&member)));
        member
    }

    pub(super) fn leave(&self) {
        let _ = MEMBERSHIPS.try_with(|all| {
            all.borrow_mut()
                .retain(|member| !std::ptr::eq(&**member, self));
        });
        let mut schedule = self.world.schedule.lock();
        schedule.remove(self.id);
        self.world.pass_turn(&mut schedule);
    }

    /// The calling thread's place in its current simulation.
    pub(super) fn current() -> Option<Rc<Self>> {
        MEMBERSHIPS
            .try_with(|all| all.borrow().last().cloned())
            .ok()?
    }

    /// The calling thread's place in `world`, while that still takes turns.
    pub(super) fn of(world: &Arc<World>) -> Option<Rc<Self>> {
        let find = |all: &RefCell<Vec<Rc<Self>>>| {
            let all = all.borrow();
            all.iter()
                .find(|member| Arc::ptr_eq(&member.world, world))
                .cloned()
        };
        MEMBERSHIPS
            .try_with(find)
            .ok()?
            .filter(|_| !world.has_ended())
    }

    pub(super) fn now(&self) -> Timestamp {
        if let (Some(mut stopwatch), Some(slowdown)) = (self.stopwatch.get(), self.world.slowdown) {
            let (running, blocked) = stopwatch.lap(self.sample_cost.get());
            let running = running.mul_f64(slowdown);
            self.stopwatch.set(Some(stopwatch));
            self.debt.update(|debt| debt + running + blocked);
            self.account(running, !blocked.is_zero());
        }
        self.world.now() + self.debt.get()
    }

    pub(super) fn usage(&self) -> ThreadUsage {
        self.now();
        self.usage.get()
    }

    pub(super) fn account(&self, cpu: Duration, slept: bool) {
        self.usage.update(|usage| ThreadUsage {
            cpu: usage.cpu.saturating_add(cpu),
            voluntary_switches: usage.voluntary_switches + u64::from(slept),
            ..usage
        });
    }

    /// Notes where the thread is, for errors to name.
    pub(super) fn is_at(&self, site: &'static Location<'static>) {
        if let Some(seat) = self.world.schedule.lock().seat(self.id) {
            seat.site = Some(site);
        }
    }

    pub(super) fn step(&self) {
        let mut schedule = self.world.schedule.lock();
        if let Err(error) = schedule.step() {
            self.world.end(&schedule, Some(error));
        }
    }

    /// Lets the others run until the clock has reached this thread's time plus `extra`.
    pub(super) fn catch_up(&self, extra: Duration) {
        self.unmetered(|| self.pay(extra));
    }

    pub(super) fn wait(&self, waits: Await) -> Wait {
        self.account(Duration::ZERO, true);
        self.unmetered(|| {
            if self.pay(Duration::ZERO) {
                self.world.wake(self.id);
            }
            self.yield_turn(waits)
        })
    }

    pub(super) fn unmetered<T>(&self, waiting: impl FnOnce() -> T) -> T {
        self.now();
        self.is_unmetered.store(true, Ordering::Relaxed);
        let result = waiting();
        self.is_unmetered.store(false, Ordering::Relaxed);
        self.stopwatch
            .update(|stopwatch| stopwatch.map(|_| Stopwatch::start()));
        result
    }

    /// Returns whether the thread was woken meanwhile.
    fn pay(&self, extra: Duration) -> bool {
        let until = self.world.now() + self.debt.take() + extra;
        let mut woken = false;
        while self.world.now() < until && !self.world.has_ended() {
            woken |= self.yield_turn(Await::until(until)) == Wait::Woken;
        }
        woken
    }

    fn yield_turn(&self, waits: Await) -> Wait {
        let mut schedule = self.world.schedule.lock();
        if let Some(seat) = schedule.seat(self.id) {
            seat.waits = waits;
        }
        self.world.pass_turn(&mut schedule);
        self.world.await_turn(&mut schedule, self.id)
    }
}
