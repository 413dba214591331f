//! The kernel's clocks, and its account of a thread's time.

use std::cell::RefCell;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use rustix::time::{ClockId, Timespec, clock_gettime};

use super::fork::Process;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

#[inline]
fn read(clock: ClockId) -> u64 {
    let time = clock_gettime(clock);
    time.tv_sec as u64 * NANOS_PER_SECOND + time.tv_nsec as u64
}

/// `CLOCK_MONOTONIC`, in nanoseconds.
#[inline]
pub(crate) fn monotonic() -> u64 {
    read(ClockId::Monotonic)
}

/// `CLOCK_MONOTONIC` as of the kernel's last tick: cheaper to read, and never ahead.
#[inline]
pub(crate) fn coarse() -> u64 {
    read(ClockId::MonotonicCoarse)
}

pub(crate) fn timespec(nanos: u64) -> Timespec {
    Timespec {
        tv_sec: (nanos / NANOS_PER_SECOND) as _,
        tv_nsec: (nanos % NANOS_PER_SECOND) as _,
    }
}

/// Sleeps until a time, so that signals do not lengthen it as they do `std`'s sleep.
pub(crate) fn sleep(duration: Duration) {
    let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
    let deadline = monotonic().saturating_add(nanos);
    while monotonic() < deadline {
        let _ = rustix::thread::clock_nanosleep_absolute(ClockId::Monotonic, &timespec(deadline));
    }
}

/// The CPU time that this thread has used.
pub(crate) fn thread_cpu() -> Duration {
    Duration::from_nanos(read(ClockId::ThreadCPUTime))
}

thread_local! {
    /// This thread's `schedstat`, with the process that opened it, since a forked child needs its own.
    static SCHEDSTAT: RefCell<Option<(Process, Option<File>)>> = const { RefCell::new(None) };
}

/// Closes the file that [`thread_run_queue_wait`] keeps open.
#[cfg(feature = "process")]
pub(crate) fn close_thread_file() {
    SCHEDSTAT.take();
}

/// How long this thread has waited for a CPU, or `None` where the kernel does not say.
pub(crate) fn thread_run_queue_wait() -> Option<Duration> {
    let mut line = [0; 96];
    let read = SCHEDSTAT.try_with(|kept| {
        let mut kept = kept.borrow_mut();
        kept.take_if(|(process, _)| !process.is_current());
        let open = || File::open("/proc/thread-self/schedstat").ok();
        let (_, file) = kept.get_or_insert_with(|| (Process::current(), open()));
        file.as_ref()?.read_at(&mut line, 0).ok()
    });
    let line = str::from_utf8(&line[..read.ok()??]).ok()?;
    let nanos = line.split_ascii_whitespace().nth(1)?.parse().ok()?;
    Some(Duration::from_nanos(nanos))
}

/// How often this thread has given up the CPU of its own accord.
pub(crate) fn thread_voluntary_switches() -> u64 {
    // SAFETY: `rusage` holds only integers, so zeroes are valid, and `getrusage` writes only
    // to the struct that it is given.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage
    };
    usage.ru_nvcsw as u64
}

thread_local! {
    /// It is atomic because a signal handler counts in it.
    static SAMPLES: AtomicU32 = const { AtomicU32::new(0) };
}

/// How often this thread has been interrupted for a sample of its stack. The count wraps.
pub(crate) fn thread_samples() -> u32 {
    SAMPLES.with(|samples| samples.load(Ordering::Relaxed))
}

/// A thread's first use of a thread-local can allocate, which a signal handler must not.
#[cfg(feature = "stacks")]
pub(super) fn prepare_for_samples() {
    std::hint::black_box(thread_samples());
}

#[cfg(feature = "stacks")]
pub(super) fn count_sample() {
    SAMPLES.with(|samples| samples.fetch_add(1, Ordering::Relaxed));
}

/// The time between the scheduler's ticks.
#[cfg(feature = "stacks")]
pub(crate) fn tick() -> Duration {
    let tick = rustix::time::clock_getres(ClockId::MonotonicCoarse);
    Duration::new(tick.tv_sec as u64, tick.tv_nsec as u32)
}
