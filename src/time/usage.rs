//! What a thread has used of the real machine.

use std::time::Duration;

use crate::sys::clock;

/// A gap between wall time and CPU time below this is not worth explaining.
const NOISE: Duration = Duration::from_micros(100);

/// A thread's cumulative use of the CPU.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ThreadUsage {
    pub(crate) cpu: Duration,
    pub(crate) run_queue: Duration,
    pub(crate) voluntary_switches: u64,
}

impl ThreadUsage {
    pub(super) fn read() -> Self {
        Self {
            run_queue: clock::thread_run_queue_wait().unwrap_or_default(),
            voluntary_switches: clock::thread_voluntary_switches(),
            cpu: clock::thread_cpu(),
        }
    }
}

/// Measures the time that this thread runs or is blocked, leaving out waits for a CPU.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stopwatch {
    usage: ThreadUsage,
    wall: u64,
    samples: u32,
}

impl Stopwatch {
    pub(super) fn start() -> Self {
        // Wall time first: a preemption between the two must not look like blocking.
        let wall = clock::monotonic();
        let usage = ThreadUsage::read();
        let samples = clock::thread_samples();
        Self {
            usage,
            wall,
            samples,
        }
    }

    /// The time spent running, and the time spent blocked, since the last lap. Each sample of the
    /// thread's stack took `sample_cost`, which is left out.
    pub(super) fn lap(&mut self, sample_cost: Duration) -> (Duration, Duration) {
        let before = *self;
        self.wall = clock::monotonic();
        self.usage.cpu = clock::thread_cpu();
        let running = self.usage.cpu.saturating_sub(before.usage.cpu);
        let off_cpu = Duration::from_nanos(self.wall - before.wall).saturating_sub(running);
        self.samples = clock::thread_samples();
        let sampling = sample_cost.saturating_mul(self.samples.wrapping_sub(before.samples));
        let running = running.saturating_sub(sampling);
        if off_cpu < NOISE {
            return (running, Duration::ZERO);
        }
        *self = Self::start();
        // Time stolen by a hypervisor is in neither count, so only a thread that slept is charged.
        if self.usage.voluntary_switches == before.usage.voluntary_switches {
            return (running, Duration::ZERO);
        }
        let preempted = self.usage.run_queue.saturating_sub(before.usage.run_queue);
        (running, off_cpu.saturating_sub(preempted))
    }
}
