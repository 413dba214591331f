//! What the rest of the process is doing while a sampled thread waits.

use std::fs::File;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use super::interrupts::{Interrupts, Mask};
use super::names::Unnamed;
use super::proc::{self, Status, ThreadFiles};
use super::unwind::Unwinder;
use crate::sys::capture::Captures;
use crate::time::Timestamp;

/// This many threads are looked at, and this many that are running are interrupted.
const MAX_THREADS: usize = 64;
const MAX_RUNNING: usize = 4;
const PERIOD: Duration = Duration::from_micros(500);
/// The names of the threads that do the sampling begin with this.
pub(super) const OWN_THREADS: &str = "stacks-";

/// One look at each of the other threads. A blocked one is unwound at once, and a running one when
/// its timer has fired.
#[derive(Default)]
pub(super) struct OtherThreads {
    running: Vec<(Arc<str>, Interrupts, Captures)>,
}

impl OtherThreads {
    /// Looks at the threads other than `tid`.
    pub(super) fn look(
        tid: i32,
        now: Timestamp,
        memory: &'static File,
        unwinder: &mut Unwinder,
        found: &mut Vec<Unnamed>,
    ) -> Self {
        let mut others = Self::default();
        for other in proc::threads().filter(|&it| it != tid).take(MAX_THREADS) {
            let status = Status::read(other).filter(|it| !it.name.starts_with(OWN_THREADS));
            let (Some(status), Ok(files)) = (status, ThreadFiles::open(other)) else {
                continue;
            };
            let name: Arc<str> = status.name.into();
            match files.blocked() {
                Ok(Some(blocked)) => {
                    found.extend(unwinder.unwind_blocked(&files, blocked).map(|it| Unnamed {
                        wait: Some(blocked.kind),
                        thread: Some(name),
                        ..Unnamed::new(it, now, Duration::ZERO)
                    }))
                }
                Ok(None) if others.running.len() < MAX_RUNNING => {
                    let captures = Captures::of_thread(other, memory.as_fd());
                    let sampled =
                        captures.zip(Interrupts::start(other, Mask::of(other), PERIOD).ok());
                    let sampled = sampled.map(|(captures, timers)| (name, timers, captures));
                    others.running.extend(sampled);
                }
                _ => {}
            }
        }
        others
    }

    /// Unwinds the running threads that have been caught since, and lets them go. The samples get
    /// the time `at`, which is within the wait.
    pub(super) fn collect(
        &mut self,
        at: Timestamp,
        unwinder: &mut Unwinder,
        found: &mut Vec<Unnamed>,
    ) {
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
