//! A looper as a host. Peers take turns, a job each, and the looper's own messages run between
//! slices of them.

use std::any::Any;
use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use parking_lot::Mutex;

use super::{Host, Job, LOCAL_LANE, Life, doorbell};
use crate::binder::call::method::Interface;
use crate::binder::call::{Outcome, Request, Waiter};
use crate::binder::object::Hosted;
use crate::looper::{Handler, Local, Watch};
use crate::record::{CallbackKind, Origin};
use crate::time::Timestamp;

/// How long jobs may keep the looper from its other work, past the one that is running.
pub(super) const SLICE: Duration = Duration::from_micros(100);
/// The same, for simulated time, in which a job may take none.
pub(super) const SLICE_JOBS: usize = 256;

thread_local! {
    static CURRENT: RefCell<Weak<LooperHost>> = const { RefCell::new(Weak::new()) };
}

/// The half that other threads use.
pub(crate) struct LooperQueue {
    pub(super) life: Life,
    handler: Handler,
    lanes: Mutex<Lanes>,
    /// Set with each job, and cleared when the looper finds none, both under the lock.
    has_jobs: AtomicBool,
}

#[derive(Default)]
struct Lanes {
    /// A peer's job that came when there was no other. Most do, and they need no lane.
    first: Option<Job>,
    jobs: BTreeMap<u64, VecDeque<Job>>,
    /// The lanes that have jobs, in the order of their turns.
    turns: VecDeque<u64>,
    /// An empty lane, kept for its memory.
    spare: VecDeque<Job>,
    /// Whether a message has been posted to run the jobs.
    is_posted: bool,
    /// Whether the looper is in a slice, at the end of which it looks at the jobs itself.
    is_serving: bool,
}

impl Lanes {
    fn push(&mut self, lane: u64, job: Job) {
        if self.is_empty() && lane != LOCAL_LANE {
            self.first = Some(job);
            return;
        }
        let jobs = self.jobs.entry(lane).or_insert_with(|| {
            self.turns.push_back(lane);
            std::mem::take(&mut self.spare)
        });
        jobs.push_back(job);
    }

    fn is_empty(&self) -> bool {
        self.first.is_none() && self.turns.is_empty()
    }

    fn pop(&mut self) -> Option<Job> {
        if self.first.is_some() {
            return self.first.take();
        }
        loop {
            let lane = self.turns.pop_front()?;
            let jobs = self.jobs.get_mut(&lane)?;
            let job = jobs.pop_front();
            if jobs.is_empty() {
                self.spare = self
                    .jobs
                    .remove(&lane)
                    .filter(|it| it.capacity() <= 512)
                    .unwrap_or_default();
            } else if matches!(job, Some(Job::Drop(..))) {
                // A call can make many objects, so their drops must not wait a turn each.
                self.turns.push_front(lane);
            } else {
                self.turns.push_back(lane);
            }
            if job.is_some() {
                return job;
            }
        }
    }

    fn needs_post(&mut self) -> bool {
        let is_needed = !self.is_serving && !self.is_posted && !self.is_empty();
        self.is_posted |= is_needed;
        is_needed
    }
}

impl LooperQueue {
    pub(super) fn push(self: &Arc<Self>, lane: u64, job: Job) {
        let mut lanes = self.lanes.lock();
        if self.life.is_closed.load(SeqCst) {
            return drop(lanes);
        }
        lanes.push(lane, job);
        self.has_jobs.store(true, Relaxed);
        let needs_post = lanes.needs_post();
        drop(lanes);
        if needs_post {
            self.post();
        }
    }

    pub(super) fn extract(&self, lane: u64, is_chosen: impl Fn(&Job) -> bool) -> VecDeque<Job> {
        let mut lanes = self.lanes.lock();
        let mut chosen = VecDeque::from_iter(lanes.first.take_if(|job| is_chosen(job)));
        let Some(jobs) = lanes.jobs.get_mut(&lane) else {
            return chosen;
        };
        let (mut later, kept) = jobs.drain(..).partition(is_chosen);
        *jobs = kept;
        chosen.append(&mut later);
        if jobs.is_empty() {
            lanes.jobs.remove(&lane);
            lanes.turns.retain(|&it| it != lane);
        }
        chosen
    }

    fn post(self: &Arc<Self>) {
        let mut posted = Posted(Some(Arc::clone(self)));
        let _ = self.handler.post(move || {
            if let Some(host) = LooperHost::current() {
                posted.disarm();
                host.queue.lanes.lock().is_posted = false;
                let _slice = host.begin_slice();
                host.run_jobs(host.local.clock().now() + SLICE);
            }
        });
    }

    fn close(&self) {
        if self.life.close() {
            let _jobs = std::mem::take(&mut *self.lanes.lock());
        }
    }
}

/// A message that is dropped without running tells that the looper has quit.
struct Posted(Option<Arc<LooperQueue>>);

impl Posted {
    fn disarm(&mut self) {
        self.0 = None;
    }
}

impl Drop for Posted {
    fn drop(&mut self) {
        self.0.iter().for_each(|queue| queue.close());
    }
}

/// A service that stays on its looper's thread.
pub(crate) trait LocalService {
    fn serve(&self, request: &mut Request) -> Outcome;
    fn is_in_use(&self) -> bool;
    fn state(&self) -> Rc<dyn Any>;
}

type Stub<T> = fn(&RefCell<T>, &mut Request) -> Outcome;

impl<T: 'static> LocalService for (Rc<RefCell<T>>, Stub<T>) {
    fn serve(&self, request: &mut Request) -> Outcome {
        (self.1)(&self.0, request)
    }

    fn is_in_use(&self) -> bool {
        self.0.try_borrow_mut().is_err()
    }

    fn state(&self) -> Rc<dyn Any> {
        self.0.clone()
    }
}

/// The half that the looper keeps. Its objects die with it.
pub(crate) struct LooperHost {
    pub(super) local: Local,
    queue: Arc<LooperQueue>,
    services: RefCell<BTreeMap<u64, Rc<dyn LocalService>>>,
    /// By the key of their link.
    doorbells: RefCell<BTreeMap<u64, Vec<Watch>>>,
}

impl LooperHost {
    pub(crate) fn current() -> Option<Rc<Self>> {
        CURRENT.try_with(|host| host.borrow().upgrade()).ok()?
    }

    pub(crate) fn of(local: &Local) -> Rc<Self> {
        local.extension().unwrap_or_else(|| {
            let local = local.unbounded().asynchronous().labelled("binder");
            let (life, handler) = (Life::new(), local.handler().clone());
            let queue = Arc::new(LooperQueue {
                life,
                handler,
                lanes: Mutex::default(),
                has_jobs: AtomicBool::new(false),
            });
            let host = Rc::new(Self {
                local,
                queue,
                services: RefCell::default(),
                doorbells: RefCell::default(),
            });
            host.local.set_extension(Rc::clone(&host));
            // A looper that has been dropped keeps nothing, and its thread may have another by now.
            if Rc::strong_count(&host) > 1 {
                Waiter::join_host(host.queue.life.id);
                CURRENT.set(Rc::downgrade(&host));
            }
            host
        })
    }

    pub(crate) fn host(&self) -> Host {
        Host::Looper(Arc::clone(&self.queue))
    }

    /// Whether `host` is this looper, and not its original in the process that this one was forked from.
    #[inline]
    pub(crate) fn is(&self, host: &Host) -> bool {
        host.id() == self.queue.life.id && host.process().is_current()
    }

    /// It is true for any job that was pushed by a thread which has since let go of a link.
    #[inline]
    pub(super) fn has_jobs(&self) -> bool {
        self.queue.has_jobs.load(Relaxed)
    }

    pub(crate) fn push(&self, lane: u64, job: Job) {
        self.queue.push(lane, job);
    }

    #[track_caller]
    pub(crate) fn bind<T: 'static>(
        &self,
        interface: &'static Interface,
        state: T,
        stub: Stub<T>,
    ) -> Hosted {
        let hosted = Hosted::new(self.host(), interface, None);
        let service = Rc::new((Rc::new(RefCell::new(state)), stub));
        self.services.borrow_mut().insert(hosted.id, service);
        hosted
    }

    pub(crate) fn service(&self, id: u64) -> Option<Rc<dyn LocalService>> {
        self.services.borrow().get(&id).cloned()
    }

    pub(crate) fn serve(&self, id: u64, origin: Origin, request: &mut Request) -> Option<Outcome> {
        let service = self.service(id)?;
        Some(
            self.local
                .traced(CallbackKind::Message, origin, || service.serve(request)),
        )
    }

    /// Runs this process's waiting calls to an object, so that a call from the looper's own
    /// thread, which runs at once, does not overtake them.
    pub(crate) fn run_own_calls_to(&self, target: &Arc<Hosted>) {
        if self
            .service(target.id)
            .is_none_or(|service| service.is_in_use())
        {
            return;
        }
        let is_for_it = |job: &Job| matches!(job, Job::Call(call) if call.target.id == target.id);
        let count = (self.queue.lanes.lock().jobs.get(&LOCAL_LANE)).map_or(0, VecDeque::len);
        let take = |_| {
            let mut lanes = self.queue.lanes.lock();
            let jobs = lanes.jobs.get_mut(&LOCAL_LANE)?;
            jobs.remove(jobs.iter().position(is_for_it)?)
        };
        (0..count).map_while(take).for_each(|job| self.run(job));
    }

    /// Until the guard is dropped, new jobs post no message.
    pub(super) fn begin_slice(&self) -> Slice<'_> {
        self.queue.lanes.lock().is_serving = true;
        Slice(&self.queue)
    }

    /// Returns false if it had to stop for the time.
    pub(super) fn run_jobs(&self, until: Timestamp) -> bool {
        for _ in 0..SLICE_JOBS {
            let mut lanes = self.queue.lanes.lock();
            let job = lanes.pop();
            self.queue.has_jobs.store(!lanes.is_empty(), Relaxed);
            drop(lanes);
            match job {
                Some(job) => self.run(job),
                None => return true,
            }
            if self.local.clock().now() >= until {
                break;
            }
        }
        false
    }

    fn run(&self, job: Job) {
        match job {
            Job::Call(mut request) => request.run(),
            Job::Drop(id, _shared) => {
                let _service = self.services.borrow_mut().remove(&id);
            }
            Job::Doorbell(peer, host, word) => {
                if let Some(watch) = doorbell::offer(&self.local, &peer, host, word) {
                    self.doorbells
                        .borrow_mut()
                        .entry(peer.key)
                        .or_default()
                        .push(watch);
                }
            }
            Job::DropDoorbells(key) => {
                let _watches = self.doorbells.borrow_mut().remove(&key);
            }
        }
    }
}

impl Drop for LooperHost {
    fn drop(&mut self) {
        self.queue.close();
    }
}

pub(super) struct Slice<'a>(&'a Arc<LooperQueue>);

impl Drop for Slice<'_> {
    fn drop(&mut self) {
        let mut lanes = self.0.lanes.lock();
        lanes.is_serving = false;
        let needs_post = lanes.needs_post();
        drop(lanes);
        if needs_post {
            self.0.post();
        }
    }
}
