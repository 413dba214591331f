//! The timers that interrupt a running thread for its samples.

use std::io;
use std::time::Duration;

use super::proc::{Process, Status};
use crate::sys::capture::{CaptureSignal, Captures};
use crate::sys::clock;
use crate::sys::cpu_timer::{PreciseTimer, TickTimer};

/// A sample costs up to about 40 µs, so no period is shorter than this.
const SHORTEST: Duration = Duration::from_micros(200);

/// One thread's timers. The precise one is used where the system allows it. The other always is,
/// since only it sees time in the kernel.
#[derive(Debug)]
pub(super) struct Interrupts {
    signal: CaptureSignal,
    period: Duration,
    precise: Option<PreciseTimer>,
    _tick: TickTimer,
}

/// The signals that a thread blocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mask(u64);

impl Mask {
    pub(super) fn of(tid: i32) -> Self {
        Self(Status::read(Process::This, tid).map_or(0, |status| status.blocked_signals))
    }

    /// Whether it has every signal that sampling could use.
    pub(super) fn blocks_all(self) -> bool {
        CaptureSignal::ALL.iter().all(|signal| signal.is_in(self.0))
    }

    /// A signal that is not blocked, and that the program does not use.
    pub(super) fn free_signal(self) -> io::Result<CaptureSignal> {
        let why = "the program handles or blocks each of SIGURG, SIGVTALRM and SIGPWR";
        CaptureSignal::install(self.0).ok_or_else(|| io::Error::other(why))
    }
}

/// A sample at a tick shares the tick's interrupt, and costs a third as much in a virtual machine. So
/// where the ticks are frequent enough, the precise timer is all but stopped.
fn precise_period(wanted: Duration) -> Duration {
    match wanted >= clock::tick() {
        true => Duration::from_secs(60),
        false => wanted.max(SHORTEST),
    }
}

impl Interrupts {
    pub(super) fn start(tid: i32, mask: Mask, period: Duration) -> io::Result<Self> {
        let (signal, period) = (mask.free_signal()?, precise_period(period));
        Ok(Self {
            signal,
            period,
            _tick: TickTimer::start(tid, signal, SHORTEST)?,
            precise: PreciseTimer::start(tid, signal, period).ok(),
        })
    }

    pub(super) fn set_period(&mut self, period: Duration) {
        let period = precise_period(period);
        if std::mem::replace(&mut self.period, period) != period
            && let Some(precise) = &self.precise
        {
            precise.set_period(period);
        }
    }

    /// Whether the program has since put a handler of its own in place of ours.
    pub(super) fn is_displaced(&self) -> bool {
        !self.signal.is_installed()
    }

    pub(super) fn is_in(&self, mask: Mask) -> bool {
        self.signal.is_in(mask.0)
    }
}

/// Measures what one sample costs the calling thread, whose `captures` these are. Most of that is
/// the kernel's, so it shows only as a gap between two readings of the clock.
pub(super) fn measure_sample_cost(tid: i32, captures: &mut Captures) -> Duration {
    const SAMPLES: usize = 5;
    const PATIENCE: Duration = Duration::from_millis(60);
    let Ok(interrupts) = Interrupts::start(tid, Mask::of(tid), SHORTEST) else {
        return Duration::ZERO;
    };
    let (mut gaps, give_up) = (Vec::new(), clock::thread_cpu() + PATIENCE);
    while gaps.len() < SAMPLES && clock::thread_cpu() < give_up {
        // A sample that is counted between the two readings of the time has a whole gap.
        let mut earlier = (clock::monotonic(), clock::thread_samples());
        for _ in 0..10_000 {
            let (time, samples) = (clock::monotonic(), clock::thread_samples());
            if samples != earlier.1 {
                gaps.push(Duration::from_nanos(clock::monotonic() - earlier.0));
                break;
            }
            earlier = (time, samples);
        }
        captures.drain(|_, _| {});
    }
    drop(interrupts);
    captures.drain(|_, _| {});
    gaps.sort();
    // The lower ones are those that nothing else disturbed.
    gaps.get(gaps.len() / 3)
        .map_or(Duration::ZERO, |&gap| gap.min(SHORTEST / 4))
}
