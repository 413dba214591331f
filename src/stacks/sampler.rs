//! The sampler's work for one thread: it unwinds the captures of the thread as it runs, and looks
//! whether it is blocked.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::Scope;
use super::interrupts::{Interrupts, Mask};
use super::names::{Unnamed, hash_addresses};
use super::other_threads::OtherThreads;
use super::proc::{Blocked, Process, ThreadFiles};
use super::target::Target;
use super::unwind::Unwinder;
use crate::sys::capture::Captures;
use crate::sys::clock;
use crate::time::{Clock, ThreadUsage, Timestamp};

/// The CPU time between two samples of a running thread: as a rule, and once it has been busy for
/// a whole period.
const SPARSE: Duration = Duration::from_millis(4);
const DENSE: Duration = Duration::from_micros(500);
/// The time between two looks at a thread: as a rule, and while it waits in its work.
pub(super) const LOOK_INTERVAL: Duration = Duration::from_millis(4);
const WAIT_LOOK_INTERVAL: Duration = Duration::from_millis(2);
/// After its last callback a thread is watched for this long, so that an animation need not wake
/// the sampler for each frame.
const LINGER: Duration = Duration::from_millis(100);
/// The other threads are looked at no more often than this.
const OTHERS_INTERVAL: Duration = Duration::from_millis(25);
/// Unwinding one thread's samples takes at most one part in this many of the sampler's time. That
/// matters in a build that is not optimised.
const UNWINDING_SHARE: u32 = 12;
/// A loop's wait is known only by a look, so a longer gap between two could hide a stall.
const LONGEST_GAP: Duration = Duration::from_millis(25);
const MASK_CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// A thread blocks every signal for a moment when it starts another, and while it is being sampled.
/// Only a mask that lasts this long is the program's choice.
const MASK_PATIENCE: Duration = Duration::from_millis(200);

/// The wait that the last look found.
struct Wait {
    blocked: Blocked,
    /// A time that is certain to be within it. The sampler may be held up at any point of a look.
    seen_at: Timestamp,
    usage: Option<ThreadUsage>,
    addresses: Vec<u64>,
    is_idle: bool,
    others: Option<OtherThreads>,
}

pub(super) struct Sampler {
    pub(super) target: Arc<Target>,
    memory: &'static File,
    /// It is dropped before `captures`, so that no signal comes without a place for it.
    interrupts: Option<Interrupts>,
    captures: Captures,
    files: Option<ThreadFiles>,
    wait: Option<Wait>,
    last_look: Timestamp,
    last_idle: Timestamp,
    others_due: Timestamp,
    mask_check_due: Timestamp,
    /// Since when each look has found all the usable signals blocked.
    masked_since: Option<Timestamp>,
    /// The CPU time that it takes to unwind a sample, on average.
    unwinding: Duration,
    has_noted_failure: bool,
    has_noted_gap: bool,
}

impl Sampler {
    pub(super) fn start(target: Arc<Target>, captures: Captures, memory: &'static File) -> Self {
        let files = ThreadFiles::open(Process::This, target.tid);
        if let Err(error) = &files {
            target.note(format!(
                "Waits were not sampled: /proc does not show them: {error}."
            ));
        }
        let now = Clock::real().now();
        let mut sampler = Self {
            target,
            memory,
            interrupts: None,
            captures,
            files: files.ok(),
            wait: None,
            last_look: now,
            last_idle: now,
            others_due: now,
            mask_check_due: now,
            masked_since: None,
            unwinding: Duration::ZERO,
            has_noted_failure: false,
            has_noted_gap: false,
        };
        sampler.check_signal(now);
        sampler
    }

    pub(super) fn stop(self) {
        let target = Arc::clone(&self.target);
        drop(self);
        target.output.lock().is_released = true;
        target.progressed.notify_all();
    }

    /// Keeps the timers on a signal that the thread can take.
    fn check_signal(&mut self, now: Timestamp) {
        let tid = self.target.tid;
        let is_displaced = self.interrupts.take_if(|it| it.is_displaced()).is_some();
        if !is_displaced && now < self.mask_check_due {
            return;
        }
        let mask = Mask::of(tid);
        if mask.blocks_all() && now - *self.masked_since.get_or_insert(now) < MASK_PATIENCE {
            self.mask_check_due = now;
            return;
        }
        self.masked_since.take_if(|_| !mask.blocks_all());
        self.mask_check_due = now + MASK_CHECK_INTERVAL;
        self.interrupts.take_if(|it| it.is_in(mask));
        if self.interrupts.is_none() {
            match Interrupts::start(tid, mask, self.target.real(SPARSE)) {
                Ok(interrupts) => self.interrupts = Some(interrupts),
                Err(_) if std::mem::replace(&mut self.has_noted_failure, true) => {}
                Err(error) => (self.target).note(format!("Running code was not sampled: {error}.")),
            }
        }
    }

    /// How soon to look again, or `None` if the thread is still and will say when it is not.
    pub(super) fn next_look(&self, now: Timestamp) -> Option<Duration> {
        if self.wait.as_ref().is_some_and(|wait| !wait.is_idle) {
            return Some(WAIT_LOOK_INTERVAL);
        }
        (self.target.is_busy.load(SeqCst) || now - self.began() < LINGER).then_some(LOOK_INTERVAL)
    }

    fn began(&self) -> Timestamp {
        Timestamp::from_nanos(self.target.began.load(SeqCst))
    }

    /// Returns what the thread has been doing since the last look.
    pub(super) fn look(&mut self, unwinder: &mut Unwinder) -> Vec<Unnamed> {
        let mut found = Vec::new();
        self.look_for_wait(unwinder, &mut found);
        self.captures.drain(|capture, stack| {
            let start = clock::thread_cpu();
            let addresses = unwinder.unwind(capture.registers, stack);
            // The first sample in a library also loads its tables, which must not count for long.
            let took = (clock::thread_cpu() - start).min(SPARSE / 4);
            self.unwinding = (self.unwinding * 7 + took) / 8;
            let time = capture.cpu.mul_f64(self.target.slowdown);
            found.push(Unnamed {
                // A timer that fell due again and again in one system call fires once.
                count: (capture.cpu.div_duration_f32(clock::tick()) as u32).max(1),
                ..Unnamed::new(addresses, Timestamp::from_nanos(capture.time), time)
            });
        });
        self.check_signal(self.last_look);
        self.adjust_interrupts();
        found.sort_by_key(|it| it.at);
        found
    }

    fn adjust_interrupts(&mut self) {
        let (now, target) = (self.last_look, &self.target);
        let busy_for = now - self.began().max(self.last_idle);
        let Some(interrupts) = &mut self.interrupts else {
            return;
        };
        let at_risk = busy_for > target.real(Duration::from_nanos(target.period.load(Relaxed)));
        let wanted = target.real(if at_risk { DENSE } else { SPARSE });
        // Whole steps, so that the timer is not set again after each sample.
        let steps = (self.unwinding * UNWINDING_SHARE).div_duration_f64(DENSE);
        interrupts.set_period(wanted.max(DENSE * steps as u32));
    }

    fn note_gap(&mut self, gap: Duration) {
        let is_blind = self.target.scope == Scope::Loop && gap > LONGEST_GAP;
        if is_blind && !std::mem::replace(&mut self.has_noted_gap, true) {
            self.target.note(format!(
                "The sampler was held up for {} ms, so a wait may have gone unseen.",
                gap.as_millis()
            ));
        }
    }

    fn is_working(&self) -> bool {
        let unmetered = self.target.is_unmetered.as_ref();
        self.target.is_busy.load(SeqCst) && !unmetered.is_some_and(|flag| flag.load(Relaxed))
    }

    fn look_for_wait(&mut self, unwinder: &mut Unwinder, found: &mut Vec<Unnamed>) {
        let (now, began) = (Clock::real().now(), self.began());
        let last_look = std::mem::replace(&mut self.last_look, now);
        self.note_gap(now - last_look);
        let mut previous = self.wait.take();
        if let Some(others) = previous.as_mut().and_then(|wait| wait.others.as_mut()) {
            others.look(last_look, unwinder, found);
        }
        if !self.is_working() {
            self.last_idle = now;
            return;
        }
        let Some((mut wait, goes_on)) = self.read_wait(previous, unwinder) else {
            return;
        };
        // The callback may have ended, and the looper gone to sleep, while the thread was read.
        if !self.is_working() || self.began() != began {
            return;
        }
        let idle_waits = self.target.idle_waits.lock();
        wait.is_idle = idle_waits.contains(&hash_addresses(&wait.addresses));
        drop(idle_waits);
        if wait.is_idle {
            self.last_idle = now;
        }
        if !(goes_on && wait.is_idle) {
            // A wait that is new began, on average, half way between the two looks.
            let time = (now - last_look.max(began)) / if goes_on { 1 } else { 2 };
            found.push(Unnamed {
                wait: Some(wait.blocked.kind),
                is_like_lock: wait.blocked.is_like_lock,
                usage: wait.usage,
                ..Unnamed::new(wait.addresses.clone(), wait.seen_at, time)
            });
        }
        let wants_others = goes_on && !wait.is_idle && self.target.scope != Scope::Once;
        if wants_others && now >= self.others_due {
            let mut others = OtherThreads::new(self.target.tid, self.memory);
            others.look(now, unwinder, found);
            wait.others = Some(others);
            // A wait of seconds needs no more looks than one of a few frames.
            self.others_due = now + OTHERS_INTERVAL.max((now - began.max(self.last_idle)) / 2);
        }
        if !goes_on {
            self.others_due = self.others_due.min(now + OTHERS_INTERVAL);
        }
        self.wait = Some(wait);
    }

    /// The wait that the thread is in, and whether it is still the `previous` one.
    fn read_wait(&self, previous: Option<Wait>, unwinder: &mut Unwinder) -> Option<(Wait, bool)> {
        let files = self.files.as_ref()?;
        let blocked = files.blocked().ok()??;
        let usage = files.usage();
        let seen_at = Clock::real().now();
        let switches = |usage: Option<ThreadUsage>| usage.map(|it| it.voluntary_switches);
        let is_same = |it: &Wait| it.blocked == blocked && switches(it.usage) == switches(usage);
        if let Some(wait) = previous.filter(is_same) {
            // The look began before the thread was read, and after it was last seen here.
            let seen_at = self.last_look;
            return Some((Wait { seen_at, ..wait }, true));
        }
        let addresses = unwinder.unwind_blocked(files, blocked)?;
        let wait = Wait {
            blocked,
            seen_at,
            usage,
            addresses,
            is_idle: false,
            others: None,
        };
        // A thread that woke and slept again at the same place may have changed its stack.
        (switches(files.usage()) == switches(usage)).then_some((wait, false))
    }
}
