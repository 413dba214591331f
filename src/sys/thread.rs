//! Settings for the library's own background threads.

use std::{mem, ptr};

/// Runs `spawn` with every signal but faults blocked, so that the thread which it starts takes none of the
/// program's.
pub(crate) fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    // SAFETY: zeroes are a valid `sigset_t`, and each pointer is to a live one.
    let before = unsafe {
        let [mut all, mut before]: [libc::sigset_t; 2] = mem::zeroed();
        libc::sigfillset(&mut all);
        for fault in super::signal::FAULTS {
            libc::sigdelset(&mut all, fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &all, &mut before);
        before
    };
    let spawned = spawn();
    // SAFETY: as above.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &before, ptr::null_mut()) };
    spawned
}

/// From now on this thread preempts no other when it wakes. It keeps its share of the CPU.
#[cfg(feature = "stacks")]
pub(crate) fn become_batch() {
    // SAFETY: zeroes are the only valid `sched_param` for this policy, and the call only reads it.
    unsafe { libc::sched_setscheduler(0, libc::SCHED_BATCH, &mem::zeroed()) };
}
