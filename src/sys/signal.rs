//! Catching signals, on whichever thread the kernel picks.
//!
//! The handler counts each signal and writes to one eventfd. Nothing reads that, so each write is an
//! edge for every poller that watches it.

use std::ffi::{c_int, c_void};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};
use std::{io, mem, ptr};

use parking_lot::Mutex;
use rustix::event::{EventfdFlags, eventfd};

/// Signal numbers are below this on every architecture.
const LIMIT: usize = 129;
/// A handler that returns from one of these runs the faulting instruction again.
pub(super) const FAULTS: [c_int; 4] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE];

static EVENT: OnceLock<OwnedFd> = OnceLock::new();
static COUNTS: [AtomicU64; LIMIT] = [const { AtomicU64::new(0) }; LIMIT];
/// What each signal did before. One that is replaced is leaked, as a handler may be reading it.
static PREVIOUS: [AtomicPtr<libc::sigaction>; LIMIT] =
    [const { AtomicPtr::new(ptr::null_mut()) }; LIMIT];
/// For each signal, how many catch it, and whether the handler is installed.
static USERS: Mutex<[(usize, bool); LIMIT]> = Mutex::new([(0, false); LIMIT]);

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    COUNTS[signal as usize].fetch_add(1, Release);
    // SAFETY: `write` may be called in a handler, and `errno` is put back. A previous action is
    // never freed, and its flags give its handler's type.
    unsafe {
        let errno = *libc::__errno_location();
        if let Some(event) = EVENT.get() {
            libc::write(event.as_raw_fd(), 1u64.to_ne_bytes().as_ptr().cast(), 8);
        }
        *libc::__errno_location() = errno;
        let Some(previous) = PREVIOUS[signal as usize].load(Acquire).as_ref() else {
            return;
        };
        match previous.sa_sigaction {
            libc::SIG_DFL | libc::SIG_IGN => {}
            handler if previous.sa_flags & libc::SA_SIGINFO != 0 => {
                mem::transmute::<usize, Handler>(handler)(signal, info, context);
            }
            handler => mem::transmute::<usize, extern "C" fn(c_int)>(handler)(signal),
        }
    }
}

/// Sets a signal's action if there is a `new` one, and returns the old.
fn action(signal: c_int, new: Option<&libc::sigaction>) -> io::Result<libc::sigaction> {
    // SAFETY: zeroes are a valid `sigaction`. A new one is ours, or came from the kernel.
    unsafe {
        let mut old = mem::zeroed();
        match libc::sigaction(signal, new.map_or(ptr::null(), ptr::from_ref), &mut old) {
            0 => Ok(old),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// Whether [`event`] has been made.
#[cfg(feature = "process")]
pub(crate) fn has_event() -> bool {
    EVENT.get().is_some()
}

/// The fd that gets an edge for each signal that is caught.
pub(crate) fn event() -> io::Result<BorrowedFd<'static>> {
    if let Some(event) = EVENT.get() {
        return Ok(event.as_fd());
    }
    let new = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
    Ok(EVENT.get_or_init(|| new).as_fd())
}

/// Catches one signal. When the last of these is dropped, the signal does what it did before.
#[derive(Debug)]
pub(crate) struct Catch {
    signal: c_int,
    seen: u64,
}

impl Catch {
    pub(crate) fn new(signal: c_int) -> io::Result<Self> {
        if !(1..LIMIT as c_int).contains(&signal) || FAULTS.contains(&signal) {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        event()?;
        let index = signal as usize;
        let (mut users, seen) = (USERS.lock(), COUNTS[index].load(Acquire));
        if !users[index].1 {
            let previous = action(signal, None)?;
            let identity = |it: &libc::sigaction| (it.sa_sigaction, it.sa_flags);
            if stored_action(index).map(identity) != Some(identity(&previous)) {
                PREVIOUS[index].store(Box::into_raw(Box::new(previous)), Release);
            }
            let mut ours = previous;
            ours.sa_sigaction = handle as Handler as usize;
            ours.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART | libc::SA_ONSTACK;
            action(signal, Some(&ours))?;
        }
        users[index] = (users[index].0 + 1, true);
        Ok(Self { signal, seen })
    }

    /// Whether the signal has come since this was last asked.
    pub(crate) fn take(&mut self) -> bool {
        let count = COUNTS[self.signal as usize].load(Acquire);
        mem::replace(&mut self.seen, count) != count
    }
}

fn stored_action(index: usize) -> Option<&'static libc::sigaction> {
    // SAFETY: it is null, or a leaked box.
    unsafe { PREVIOUS[index].load(Acquire).as_ref() }
}

impl Drop for Catch {
    fn drop(&mut self) {
        let index = self.signal as usize;
        let (count, is_installed) = &mut USERS.lock()[index];
        *count -= 1;
        // A handler that was installed later may call ours, and so both stay.
        let is_ours = |it: libc::sigaction| it.sa_sigaction == handle as Handler as usize;
        if *count == 0 && action(self.signal, None).is_ok_and(is_ours) {
            *is_installed = action(self.signal, stored_action(index)).is_err();
        }
    }
}
