//! Fds that a forked child does not keep. A child that kept a link's socket would hide its
//! parent's death from the peer.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Once;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// A bit for each fd that the kernel allows by default. Only the pages in use take memory.
static MARKED: [AtomicU64; 1 << 14] = [const { AtomicU64::new(0) }; 1 << 14];
/// How many words of it have ever been used.
static USED: AtomicUsize = AtomicUsize::new(0);

/// An fd that becomes an inert one in a forked child.
#[derive(Debug)]
pub(crate) struct ClosedOnFork(OwnedFd);

impl ClosedOnFork {
    pub(crate) fn new(fd: OwnedFd) -> Self {
        static REGISTER: Once = Once::new();
        // SAFETY: the handler uses only atomics and calls that are safe in a forked child.
        REGISTER.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(replace_all)) });
        let number = fd.as_raw_fd() as usize;
        if let Some(word) = MARKED.get(number / 64) {
            USED.fetch_max(number / 64 + 1, SeqCst);
            word.fetch_or(1 << (number % 64), SeqCst);
        }
        Self(fd)
    }
}

impl Drop for ClosedOnFork {
    fn drop(&mut self) {
        let number = self.0.as_raw_fd() as usize;
        if let Some(word) = MARKED.get(number / 64) {
            word.fetch_and(!(1 << (number % 64)), SeqCst);
        }
    }
}

impl AsFd for ClosedOnFork {
    #[inline]
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// The numbers stay in use, since the child's copies of their owners will close them.
extern "C" fn replace_all() {
    // SAFETY: the call takes no pointer.
    let inert = unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) };
    if inert < 0 {
        return;
    }
    for (index, word) in MARKED[..USED.load(SeqCst)].iter().enumerate() {
        let bits = word.swap(0, SeqCst);
        // The kernel may have copied the fds just before another thread opened and marked one.
        let marked = (0..64).filter(|bit| bits >> bit & 1 == 1);
        for fd in marked
            .map(|bit| index as i32 * 64 + bit)
            .filter(|&fd| fd != inert)
        {
            // SAFETY: a `ClosedOnFork` owns the fd, which stays open.
            unsafe { libc::dup3(inert, fd, libc::O_CLOEXEC) };
        }
    }
    // SAFETY: it was opened above, and nothing else knows it.
    unsafe { libc::close(inert) };
}
