//! Telling a forked child from its parent.

use std::sync::Once;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static FORKS: AtomicU64 = AtomicU64::new(0);

/// The process that something was made in.
#[derive(Debug)]
pub(crate) struct Process(AtomicU64);

impl Process {
    pub(crate) fn current() -> Self {
        extern "C" fn count_fork() {
            FORKS.fetch_add(1, Relaxed);
        }
        static REGISTER: Once = Once::new();
        // SAFETY: the handler only adds to an atomic, which is safe in a forked child.
        REGISTER.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(count_fork)) });
        Self(AtomicU64::new(FORKS.load(Relaxed)))
    }

    /// False in a child that was forked since.
    #[inline]
    pub(crate) fn is_current(&self) -> bool {
        self.0.load(Relaxed) == FORKS.load(Relaxed)
    }

    pub(crate) fn make_current(&self) {
        self.0.store(FORKS.load(Relaxed), Relaxed);
    }
}
