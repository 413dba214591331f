//! What a sampled thread, the sampler and the symbolizer share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::observation::Observation;
use super::{Scope, StackOptions};
use crate::record::Stack;
use crate::time::Timestamp;

/// One thread that is being sampled.
#[derive(Debug)]
pub(super) struct Target {
    pub(super) tid: i32,
    pub(super) scope: Scope,
    pub(super) options: StackOptions,
    /// The factor by which the thread's clock stretches its CPU time.
    pub(super) slowdown: f64,
    /// Set while the thread waits for its turn in a simulation.
    pub(super) is_unmetered: Option<Arc<AtomicBool>>,
    /// Whether the thread is in a callback, or else in its loop at all.
    pub(super) is_busy: AtomicBool,
    /// When its latest callback or frame began, in real nanoseconds.
    pub(super) began: AtomicU64,
    /// The display's refresh period, in nanoseconds.
    pub(super) period: AtomicU64,
    /// The hashes of the addresses of waits that are known to be idle.
    pub(super) idle_waits: Mutex<Vec<u64>>,
    pub(super) has_ended: AtomicBool,
    pub(super) output: Mutex<Output>,
    pub(super) progressed: Condvar,
}

/// What has been found out, and not yet taken.
#[derive(Debug, Default)]
pub(super) struct Output {
    pub(super) observations: Vec<Observation>,
    /// No more observations will come from before this real time.
    pub(super) complete_until: Timestamp,
    /// How many batches the symbolizer has yet to name.
    pub(super) backlog: usize,
    /// The stack at which sampling was turned on.
    pub(super) origin: Option<Stack>,
    /// The thread's newest stack, and when it was seen.
    pub(super) latest: Option<(Timestamp, Stack)>,
    pub(super) notes: Vec<String>,
    /// Whether the notes have said how to get better names.
    pub(super) is_advised: bool,
    pub(super) has_lost_samples: bool,
    /// Whether the thread's timers are gone, so that no more signals come.
    pub(super) is_released: bool,
}

impl Target {
    pub(super) fn new(tid: i32, scope: Scope, options: StackOptions) -> Self {
        Self {
            tid,
            scope,
            options,
            slowdown: 1.0,
            is_unmetered: None,
            is_busy: AtomicBool::new(scope != Scope::Callbacks),
            began: AtomicU64::new(crate::sys::clock::monotonic()),
            period: AtomicU64::new(u64::MAX),
            idle_waits: Mutex::default(),
            has_ended: AtomicBool::new(false),
            output: Mutex::default(),
            progressed: Condvar::new(),
        }
    }

    pub(super) fn note(&self, note: String) {
        log::info!("{note}");
        self.output.lock().notes.push(note);
    }

    /// The real time in which the thread uses `cpu` by its own clock.
    pub(super) fn real(&self, cpu: Duration) -> Duration {
        cpu.div_f64(self.slowdown)
    }
}
