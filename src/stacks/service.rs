//! The process's two threads: the sampler, which must look at the right moments, and the
//! symbolizer, which can take a second to read a program's debug info.

use std::fs::File;
use std::os::fd::AsFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};
use std::{io, process};

use parking_lot::Mutex;

use super::names::{Batch, Symbolizer};
use super::other_threads::OWN_THREADS;
use super::proc::Process;
use super::sampler::Sampler;
use super::target::Target;
use super::unwind::Unwinder;
use super::{Scope, StackOptions};
use crate::record::Stack;
use crate::sys;
use crate::sys::capture::{Captures, Registers};
use crate::time::{Clock, Timestamp};

/// Past this many batches waiting for the symbolizer, new ones are dropped.
const MAX_BACKLOG: usize = 4096;
/// A stack that was seen longer ago than this no longer says where its thread is.
const FRESH: Duration = Duration::from_millis(500);

static SERVICE: Mutex<Option<&'static Service>> = Mutex::new(None);

/// A thread for the sampler to take on, perhaps with a capture of where it asked for that.
pub(super) struct Request {
    pub(super) target: Arc<Target>,
    pub(super) captures: Captures,
    pub(super) origin: Option<(Registers, Vec<u8>)>,
}

pub(super) struct Service {
    /// A forked child has none of its parent's threads, and starts its own.
    pid: u32,
    memory: Arc<File>,
    requests: Mutex<Vec<Request>>,
    targets: Mutex<Vec<Weak<Target>>>,
    /// Set while the sampler sleeps with no timeout.
    is_parked: AtomicBool,
    sampler: OnceLock<Thread>,
}

impl Service {
    /// The process's service, which the first call starts.
    pub(super) fn get() -> io::Result<&'static Self> {
        if !cfg!(target_arch = "x86_64") {
            return Err(io::Error::other("they can be read only on x86-64"));
        }
        let mut current = SERVICE.lock();
        if let Some(service) = current.filter(|it| it.pid == process::id()) {
            return Ok(service);
        }
        let unreadable =
            |error| io::Error::other(format!("/proc/self/mem cannot be read: {error}"));
        let service = &*Box::leak(Box::new(Self {
            pid: process::id(),
            memory: Arc::new(File::open("/proc/self/mem").map_err(unreadable)?),
            requests: Mutex::default(),
            targets: Mutex::default(),
            is_parked: AtomicBool::new(false),
            sampler: OnceLock::new(),
        }));
        let (batches, unnamed) = mpsc::sync_channel(MAX_BACKLOG);
        spawn("symbols", move || name_batches(&unnamed))?;
        let sampler = spawn("sampler", move || service.sample(&batches))?;
        service.sampler.get_or_init(|| sampler);
        Ok(*current.insert(service))
    }

    pub(super) fn add(&self, request: Request) {
        let mut targets = self.targets.lock();
        targets.retain(|target| target.strong_count() > 0);
        targets.push(Arc::downgrade(&request.target));
        drop(targets);
        self.requests.lock().push(request);
        self.wake();
    }

    /// Ends a target's sampling. The program may then take the signal for itself, so this waits
    /// until no more can come.
    pub(super) fn remove(&self, target: &Target) {
        const PATIENCE: Duration = Duration::from_secs(1);
        target.has_ended.store(true, SeqCst);
        if self.pid == process::id() {
            self.wait_for(target, PATIENCE, |output| output.is_released);
        }
    }

    /// Has the sampler look now.
    fn wake(&self) {
        self.sampler.get().inspect(|thread| thread.unpark());
    }

    /// Makes sure that the sampler will look soon. Call it after marking a target as busy.
    pub(super) fn resume(&self) {
        if self.is_parked.load(SeqCst) {
            self.wake();
        }
    }

    /// Waits until a target's output is `ready`, or for `patience`.
    pub(super) fn wait_for(
        &self,
        target: &Target,
        patience: Duration,
        ready: impl Fn(&super::target::Output) -> bool,
    ) {
        let deadline = Instant::now() + patience;
        let mut output = target.output.lock();
        if !ready(&output) {
            self.wake();
            (target.progressed).wait_while_until(&mut output, |it| !ready(it), deadline);
        }
    }

    fn sample(&'static self, batches: &SyncSender<Batch>) {
        let mut unwinder = Unwinder::new(Process::This, Arc::clone(&self.memory));
        let mut samplers = Vec::new();
        loop {
            let requests = std::mem::take(&mut *self.requests.lock());
            for Request {
                target,
                captures,
                origin,
            } in requests
            {
                let origin = origin.map(|(registers, stack)| unwinder.unwind(registers, &stack));
                let first = Batch {
                    origin,
                    ..Batch::new(&target, Vec::new(), Timestamp::ZERO)
                };
                samplers.push(Sampler::start(target, captures, &self.memory));
                send(first, batches);
            }
            let has_ended = |sampler: &mut Sampler| sampler.target.has_ended.load(SeqCst);
            samplers.extract_if(.., has_ended).for_each(Sampler::stop);
            for sampler in &mut samplers {
                let now = Clock::real().now();
                let found = sampler.look(&mut unwinder);
                send(Batch::new(&sampler.target, found, now), batches);
            }

            // A thread that becomes busy after this store sees it, and one before it is seen.
            self.is_parked.store(true, SeqCst);
            let now = Clock::real().now();
            match samplers.iter().filter_map(|it| it.next_look(now)).min() {
                Some(interval) => {
                    self.is_parked.store(false, SeqCst);
                    thread::park_timeout(interval);
                }
                None => thread::park(),
            }
            self.is_parked.store(false, SeqCst);
        }
    }
}

fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> io::Result<Thread> {
    let builder = thread::Builder::new().name(format!("{OWN_THREADS}{name}"));
    let spawned = sys::thread::without_signals(|| builder.spawn(run));
    Ok(spawned?.thread().clone())
}

/// A batch with nothing to name need not wake the symbolizer.
fn send(batch: Batch, batches: &SyncSender<Batch>) {
    let target = Arc::clone(&batch.target);
    let mut output = target.output.lock();
    if batch.is_empty() && output.backlog == 0 {
        output.complete_until = output.complete_until.max(batch.complete_until);
        target.progressed.notify_all();
    } else if batches.try_send(batch).is_ok() {
        output.backlog += 1;
    } else if !std::mem::replace(&mut output.has_lost_samples, true) {
        let note = "Some samples were lost: their names could not be found in time.";
        output.notes.push(note.into());
    }
}

fn name_batches(batches: &Receiver<Batch>) {
    sys::thread::become_batch();
    let mut symbolizer = Symbolizer::default();
    batches.iter().for_each(|batch| symbolizer.publish(batch));
}

/// Where a thread is, if it is being sampled. This does not wait.
pub(crate) fn latest_stack(tid: i32) -> Option<Stack> {
    let service = (*SERVICE.lock())?;
    let targets = service.targets.lock();
    let of_thread = targets
        .iter()
        .filter_map(Weak::upgrade)
        .filter(|it| it.tid == tid);
    let latest = of_thread.filter_map(|it| it.output.lock().latest.clone());
    let (time, stack) = latest.max_by_key(|(time, _)| *time)?;
    (Clock::real().now() - time < FRESH).then_some(stack)
}

/// Samples a thread once, and waits for the result. It counts only if the thread `is_there` still.
pub(crate) fn take_stack(
    tid: i32,
    options: &StackOptions,
    is_there: impl Fn() -> bool,
) -> Option<Stack> {
    const STEP: Duration = Duration::from_millis(2);
    const PATIENCE: Duration = Duration::from_secs(2);
    let service = Service::get()
        .inspect_err(|error| log::info!("{}", not_sampled(error)))
        .ok()?;
    let target = Arc::new(Target::new(tid, Scope::Once, options.clone()));
    service.add(Request {
        target: Arc::clone(&target),
        captures: Captures::of_thread(tid, service.memory.as_fd())?,
        origin: None,
    });
    // Naming can take longer than the thread stays, so this notes until when it is known to have.
    let (start, mut there_until) = (Clock::real().now(), Timestamp::ZERO);
    while target.output.lock().latest.is_none() && Clock::real().now() - start < PATIENCE {
        service.wait_for(&target, STEP, |output| output.latest.is_some());
        let now = Clock::real().now();
        there_until = if is_there() { now } else { there_until };
    }
    service.remove(&target);
    let first = target.output.lock().observations.drain(..).next()?.sample;
    (first.start <= there_until).then_some(first.stack)
}

pub(super) fn not_sampled(why: impl std::fmt::Display) -> String {
    format!("Stacks were not sampled: {why}.")
}
