//! A thread's own handle on its sampling.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::StackOptions;
use super::interrupts::{Mask, measure_sample_cost};
use super::observation::Observation;
use super::service::{Request, Service, not_sampled};
use super::target::Target;
use crate::record::Stack;
use crate::sys::capture::Captures;
use crate::sys::clock;
use crate::time::{Clock, Timestamp};

/// Which of a thread's waits are sampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Those between [`SampledThread::begin`] and [`SampledThread::end`].
    Callbacks,
    /// All of them, so the sampler never rests.
    Loop,
    /// All of them, for the sake of one stack.
    Once,
}

/// The sampling of the thread that made this, until it is dropped. Its times are real ones.
pub(crate) struct SampledThread {
    service: &'static Service,
    target: Arc<Target>,
}

impl SampledThread {
    /// The error is a sentence for the report.
    pub(crate) fn start(scope: Scope, options: &StackOptions) -> Result<Self, String> {
        let clock = Clock::current();
        let why = match (clock.is_simulated(), clock.slowdown(), scope) {
            (true, None, _) => "on the simulated clock, code takes no time",
            (true, _, Scope::Loop) => "a loop with no looper must be on the real clock",
            _ => {
                return clock
                    .unmetered(|| Self::attach(scope, options, &clock))
                    .map_err(not_sampled);
            }
        };
        Err(not_sampled(why))
    }

    fn attach(scope: Scope, options: &StackOptions, clock: &Clock) -> io::Result<Self> {
        let service = Service::get()?;
        let tid = crate::sys::thread_id();
        let too_many = || io::Error::other("too many threads are being sampled");
        let mut captures = Captures::of_this_thread().ok_or_else(too_many)?;
        let mut origin = None;
        if scope == Scope::Loop
            && let Ok(signal) = Mask::of(tid).free_signal()
        {
            signal.raise();
            captures.drain(|capture, stack| origin = Some((capture.registers, stack.to_vec())));
        }
        if clock.charges_threads() {
            clock.set_sample_cost(measure_sample_cost(tid, &mut captures));
        }
        let target = Arc::new(Target {
            slowdown: clock.slowdown().unwrap_or(1.0),
            is_unmetered: clock.unmetered_flag(),
            ..Target::new(tid, scope, options.clone())
        });
        service.add(Request {
            target: Arc::clone(&target),
            captures,
            origin,
        });
        Ok(Self { service, target })
    }

    /// A callback or a frame begins.
    pub(crate) fn begin(&self) {
        self.target.began.store(clock::monotonic(), SeqCst);
        self.target.is_busy.store(true, SeqCst);
        self.service.resume();
    }

    /// The callback has ended.
    pub(crate) fn end(&self) {
        self.target.is_busy.store(false, SeqCst);
    }

    /// Work that lasts longer than this is sampled more densely.
    pub(crate) fn set_period(&self, period: Duration) {
        self.target.period.store(period.as_nanos() as u64, Relaxed);
    }

    /// A wait at these addresses is of no interest once it has been seen to begin.
    pub(super) fn set_idle_waits(&self, addresses: &[u64]) {
        addresses.clone_into(&mut self.target.idle_waits.lock());
    }

    /// The time before which every sample has been taken and named.
    pub(crate) fn complete_until(&self) -> Timestamp {
        self.target.output.lock().complete_until
    }

    /// Blocks until the samples up to now are complete, and returns that time. A symbolizer that is
    /// stuck must not hang the program, so this gives up after a while.
    pub(crate) fn flush(&self) -> Timestamp {
        const PATIENCE: Duration = Duration::from_secs(8);
        let now = Clock::real().now();
        let wait =
            || (self.service).wait_for(&self.target, PATIENCE, |it| it.complete_until >= now);
        Clock::current().unmetered(wait);
        now
    }

    /// Takes the observations that began before `time`, oldest first.
    pub(crate) fn take_until(&self, time: Timestamp) -> Vec<Observation> {
        let observations = &mut self.target.output.lock().observations;
        let before = |it: &mut Observation| it.sample.start < time;
        let mut taken: Vec<_> = observations.extract_if(.., before).collect();
        taken.sort_by_key(|it| it.sample.start);
        taken
    }

    pub(crate) fn take_notes(&self, notes: &mut Vec<String>) {
        notes.append(&mut self.target.output.lock().notes);
    }

    /// The stack at which the sampling of a loop began, once it has been named.
    pub(super) fn take_origin(&self) -> Option<Stack> {
        self.target.output.lock().origin.take()
    }
}

impl Drop for SampledThread {
    fn drop(&mut self) {
        self.service.remove(&self.target);
    }
}

impl std::fmt::Debug for SampledThread {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("SampledThread")
            .field(&self.target.tid)
            .finish()
    }
}
