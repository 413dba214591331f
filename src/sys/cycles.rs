//! The processor's cycle counter, which takes half as long to read as the clock.
//!
//! It is never turned into a time. It only shows that a reading of the clock is still recent.

use std::cell::Cell;

use super::clock;

/// No counter is slower than 100 MHz, so this many cycles take no more than this many nanoseconds.
const RECENT: (u64, u64) = (100_000, 1_000_000);

thread_local! {
    /// A count, and a time that was read after it.
    static READING: Cell<Option<(u64, u64)>> = const { Cell::new(None) };
}

/// True only if this monotonic time is still to come. Within a millisecond of it, that is not known.
#[inline]
pub(crate) fn is_surely_before(nanos: u64) -> bool {
    let then = match READING.get() {
        Some((cycles, then)) if count().wrapping_sub(cycles) < RECENT.0 => Some(then),
        _ => read_clock(),
    };
    then.is_some_and(|then| then + RECENT.1 < nanos)
}

#[cold]
fn read_clock() -> Option<u64> {
    READING.set(is_steady().then(|| (count(), clock::monotonic())));
    READING.get().map(|reading| reading.1)
}

#[inline(always)]
fn count() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction. In a process that has forbidden it, it
    // raises a signal, as the clock itself then does.
    return unsafe { std::arch::x86_64::_rdtsc() };
    #[cfg(not(target_arch = "x86_64"))]
    0
}

/// Whether there is a counter that keeps its rate, even while the processor idles. It may still jump
/// at a suspend or a change of CPU, which makes the last reading look old.
fn is_steady() -> bool {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::__cpuid;
        use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
        const LEAF: u32 = 0x8000_0007;
        // Asking is slow in a virtual machine. A `OnceLock` would make one poster wait for another.
        static ANSWER: AtomicU8 = AtomicU8::new(u8::MAX);
        if ANSWER.load(Relaxed) == u8::MAX {
            let is_steady = __cpuid(0x8000_0000).eax >= LEAF && __cpuid(LEAF).edx & 1 << 8 != 0;
            ANSWER.store(is_steady.into(), Relaxed);
        }
        ANSWER.load(Relaxed) == 1
    }
    #[cfg(not(target_arch = "x86_64"))]
    false
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_time_that_has_come_is_never_said_to_be_ahead() {
        for sleeps in [false, true] {
            let time = clock::monotonic() + 3_000_000;
            let mut has_come = false;
            while !has_come {
                if sleeps {
                    clock::sleep(Duration::from_micros(1700));
                }
                has_come = clock::monotonic() >= time;
                assert!(!(is_surely_before(time) && has_come));
            }
        }
        assert_eq!(is_surely_before(u64::MAX), is_steady());
    }
}
