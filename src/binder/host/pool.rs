//! A pool of threads as a host.

use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{fmt, io};

use parking_lot::{Mutex, MutexGuard};

use super::pool_queue::{Order, PoolQueue};
use super::{Host, Job, Life};
use crate::binder::call::method::NOTICE;
use crate::binder::call::{Caller, Request, Waiter};
use crate::binder::{Error, Result};
use crate::sys::priority::Priority;
use crate::time::{Clock, Signal, Thread, Timestamp, Wait};

/// A pool that has had no free thread for longer than this says so in the log.
const LONG_FULL: Duration = Duration::from_millis(100);

/// How a [`Pool`] runs.
#[derive(Clone, Debug)]
#[must_use]
pub struct PoolOptions {
    threads: usize,
    inherits_priority: bool,
    nice: Option<i32>,
}

impl Default for PoolOptions {
    fn default() -> Self {
        Self {
            threads: 16,
            inherits_priority: false,
            nice: None,
        }
    }
}

impl PoolOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most threads, at least 1. The default is 16. One peer gets all but one of them at most.
    pub fn max_threads(mut self, threads: usize) -> Self {
        self.threads = threads.max(1);
        self
    }

    /// Runs a blocking call at its caller's priority, real-time too, if that is higher. The default
    /// is not to, which saves a few system calls. It has no effect where the process lacks the right.
    pub fn inherit_priority(mut self, inherits: bool) -> Self {
        self.inherits_priority = inherits;
        self
    }

    /// Runs calls at this nice value or a more urgent one, where the process has the right.
    pub fn min_priority(mut self, nice: i32) -> Self {
        self.nice = Some(nice.clamp(-20, 19));
        self
    }
}

/// Threads that run the methods of objects, several at a time.
///
/// It starts with one thread, and grows while all are busy. Dropping it kills its objects, fails
/// the calls that are waiting, and waits for those that are running.
#[must_use = "the pool's objects die when this is dropped"]
pub struct Pool(Arc<Shared>);

pub(crate) struct Shared {
    pub(super) life: Life,
    options: PoolOptions,
    clock: Clock,
    state: Mutex<State>,
}

struct State {
    queue: PoolQueue<Job>,
    threads: Vec<Thread<()>>,
    /// How many threads there are, with those that are being started.
    count: usize,
    idle: Vec<Arc<Signal>>,
    /// Since when every thread has been busy.
    full_since: Option<Timestamp>,
}

impl Pool {
    /// Starts a pool of up to 16 threads.
    ///
    /// # Errors
    /// If the system refuses a thread.
    pub fn start() -> Result<Self> {
        Self::start_with(PoolOptions::new())
    }

    /// Starts a pool.
    ///
    /// # Errors
    /// If the system refuses a thread.
    pub fn start_with(options: PoolOptions) -> Result<Self> {
        let state = Mutex::new(State {
            queue: PoolQueue::new(options.threads),
            threads: Vec::new(),
            count: 0,
            idle: Vec::new(),
            full_since: None,
        });
        let shared = Arc::new(Shared {
            life: Life::new(),
            options,
            clock: Clock::current(),
            state,
        });
        shared
            .grow(&mut shared.state.lock())
            .map_err(Error::system)?;
        Ok(Self(shared))
    }

    /// How many threads it has now.
    pub fn threads(&self) -> usize {
        self.0.state.lock().count
    }

    pub(crate) fn host(&self) -> Host {
        Host::Pool(Arc::clone(&self.0))
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if !self.0.life.close() {
            return;
        }
        let mut state = self.0.state.lock();
        state.idle.drain(..).for_each(|signal| signal.notify_all());
        let jobs = state.queue.take_all();
        drop(state);
        drop(jobs);
        // A thread that was starting another adds it before it ends.
        let next = || self.0.state.lock().threads.pop();
        std::iter::from_fn(next).for_each(|thread| _ = thread.join());
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pool").field(&self.0.options).finish()
    }
}

impl Shared {
    pub(super) fn push(&self, lane: u64, job: Job) {
        let order = match &job {
            Job::Call(call) if call.method == NOTICE => Order::Notice,
            Job::Call(call) if call.responder.is_one_way() => Order::OneWay(call.target.id),
            Job::Call(call) => Order::TwoWay(call.target.id),
            Job::Drop(..) | Job::Doorbell(..) | Job::DropDoorbells(_) => Order::Any,
        };
        let mut state = self.state.lock();
        if self.life.is_closed.load(SeqCst) {
            return drop(state);
        }
        if state.queue.push(lane, order, job) {
            state.idle.pop().inspect(|signal| signal.notify_all());
        }
    }

    pub(super) fn extract(&self, lane: u64, is_chosen: impl Fn(&Job) -> bool) -> VecDeque<Job> {
        self.state.lock().queue.extract(lane, is_chosen)
    }

    fn grow(self: &Arc<Self>, state: &mut MutexGuard<'_, State>) -> io::Result<()> {
        state.count += 1;
        let pool = Arc::clone(self);
        let spawned = MutexGuard::unlocked(state, || {
            self.clock.spawn("frameloop-pool", move || pool.work())
        });
        state.count -= usize::from(spawned.is_err());
        spawned.map(|thread| state.threads.push(thread))
    }

    fn work(self: Arc<Self>) {
        Waiter::join_host(self.life.id);
        let signal = Arc::new(Signal::new());
        let mut state = self.state.lock();
        while !self.life.is_closed.load(SeqCst) {
            let Some((running, job)) = state.queue.take() else {
                state.idle.push(Arc::clone(&signal));
                let wait = signal.wait(&mut state, Timestamp::MAX);
                state.idle.retain(|idle| !Arc::ptr_eq(idle, &signal));
                if wait == Wait::Abandoned {
                    return;
                }
                continue;
            };
            if !state.idle.is_empty() && state.queue.has_runnable() {
                state.idle.pop().inspect(|signal| signal.notify_all());
            }
            // One thread is kept spare, so that whoever hands in a job never has to start one.
            if state.queue.running.len() == self.options.threads {
                state.full_since = Some(self.clock.now());
            } else if state.queue.running.len() == state.count
                && let Err(error) = self.grow(&mut state)
            {
                log::warn!("a Binder pool cannot grow: {error}");
            }
            let culprit = MutexGuard::unlocked(&mut state, || self.run(job));
            state.queue.finish(running);
            let full_for = state
                .full_since
                .take()
                .map(|since| self.clock.now() - since);
            if let (Some(time), Some((interface, caller))) =
                (full_for.filter(|&time| time > LONG_FULL), culprit)
            {
                MutexGuard::unlocked(&mut state, || {
                    log::warn!(
                        "a Binder pool had no free thread for {time:.0?}, until {interface} answered {caller}"
                    );
                });
            }
        }
    }

    /// Returns the interface and the caller, if the job was a call.
    fn run(&self, job: Job) -> Option<(&'static str, Caller)> {
        let Job::Call(mut request) = job else {
            let _ = panic::catch_unwind(AssertUnwindSafe(|| drop(job)));
            return None;
        };
        let culprit = (request.target.interface.name, request.caller().clone());
        let raised = self.priority_for(&request).and_then(|wanted| {
            let own = Priority::of_this_thread().filter(|own| *own < wanted)?;
            wanted.apply();
            Some(own)
        });
        request.run();
        raised.into_iter().for_each(Priority::apply);
        Some(culprit)
    }

    fn priority_for(&self, request: &Request) -> Option<Priority> {
        let caller = request
            .chain
            .last()
            .filter(|_| self.options.inherits_priority);
        let inherited = caller.and_then(|it| Priority::of(request.caller().pid(), it.thread));
        inherited.max(self.options.nice.map(|nice| Priority::Normal(-nice)))
    }
}
