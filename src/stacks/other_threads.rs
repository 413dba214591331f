//! What the rest of the process is doing while a sampled thread waits.

use std::fs::File;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::interrupts::{Interrupts, Mask};
use super::names::Unnamed;
use super::proc::{self, Process, Status, ThreadFiles};
use super::unwind::Unwinder;
use crate::sys::capture::Captures;
use crate::time::Timestamp;

/// This many threads are looked at, and this many that are running are interrupted.
const MAX_THREADS: usize = 64;
const MAX_RUNNING: usize = 4;
const PERIOD: Duration = Duration::from_micros(500);
/// The sampler is blind to its own threads meanwhile, so after this long it leaves the rest for later.
const BUDGET: Duration = Duration::from_millis(1);
/// The names of the threads that do the sampling begin with this.
pub(super) const OWN_THREADS: &str = "stacks-";

/// One look at each of the other threads. A blocked one is unwound at once, and a running one when
/// its timer has fired.
pub(super) struct OtherThreads {
    memory: &'static File,
    unseen: Vec<i32>,
    running: Vec<(Arc<str>, Interrupts, Captures)>,
}

impl OtherThreads {
    /// The threads other than `tid`.
    pub(super) fn new(tid: i32, memory: &'static File) -> Self {
        let others = proc::threads(Process::This).filter(|&it| it != tid);
        Self {
            memory,
            unseen: others.take(MAX_THREADS).collect(),
            running: Vec::new(),
        }
    }

    /// Goes on with the look. The samples get the time `at`, which is within the wait.
    pub(super) fn look(
        &mut self,
        at: Timestamp,
        unwinder: &mut Unwinder,
        found: &mut Vec<Unnamed>,
    ) {
        self.collect(at, unwinder, found);
        let start = Instant::now();
        while start.elapsed() < BUDGET
            && let Some(tid) = self.unseen.pop()
        {
            found.extend(self.look_at(tid, at, unwinder));
        }
    }

    fn look_at(&mut self, tid: i32, at: Timestamp, unwinder: &mut Unwinder) -> Option<Unnamed> {
        let status =
            Status::read(Process::This, tid).filter(|it| !it.name.starts_with(OWN_THREADS))?;
        let (name, files) = (
            Arc::from(status.name),
            ThreadFiles::open(Process::This, tid).ok()?,
        );
        if let Some(blocked) = files.blocked().ok()? {
            return Some(Unnamed {
                wait: Some(blocked.kind),
                thread: Some(name),
                ..Unnamed::new(
                    unwinder.unwind_blocked(&files, blocked)?,
                    at,
                    Duration::ZERO,
                )
            });
        }
        if self.running.len() < MAX_RUNNING {
            let captures = Captures::of_thread(tid, self.memory.as_fd())?;
            let interrupts = Interrupts::start(tid, Mask::of(tid), PERIOD).ok()?;
            self.running.push((name, interrupts, captures));
        }
        None
    }

    /// Unwinds the running threads that have been caught since, and lets them go.
    fn collect(&mut self, at: Timestamp, unwinder: &mut Unwinder, found: &mut Vec<Unnamed>) {
        self.running.retain_mut(|(name, _, captures)| {
            let mut addresses = None;
            captures.drain(|capture, stack| {
                addresses.get_or_insert_with(|| unwinder.unwind(capture.registers, stack));
            });
            let is_awaited = addresses.is_none();
            found.extend(addresses.map(|it| Unnamed {
                thread: Some(Arc::clone(name)),
                ..Unnamed::new(it, at, Duration::ZERO)
            }));
            is_awaited
        });
    }
}
