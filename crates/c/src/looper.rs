//! `ALooper_*`.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::call::{Data, Result, guarded, invalid};
use crate::polling::Polled;
use crate::shared::ALooper;
use crate::sites::site;
use crate::thread::Thread;
use crate::watches::{Callback, Target};

const ALLOW_NON_CALLBACKS: c_int = 1;
const POLL_WAKE: c_int = -1;
const POLL_CALLBACK: c_int = -2;
const POLL_TIMEOUT: c_int = -3;
const POLL_ERROR: c_int = -4;

#[unsafe(no_mangle)]
extern "C" fn ALooper_forThread() -> *const ALooper {
    Thread::current().map_or(ptr::null(), |thread| Arc::as_ptr(&thread.shared))
}

#[unsafe(no_mangle)]
extern "C" fn ALooper_prepare(options: c_int) -> *const ALooper {
    guarded(ptr::null(), || {
        let thread = Thread::prepare(options & ALLOW_NON_CALLBACKS != 0)?;
        Ok(Arc::as_ptr(&thread.shared))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ALooper_acquire(looper: *const ALooper) {
    // SAFETY: the header's contract. A live looper is in an `Arc`.
    guarded((), || unsafe {
        let acquired = &ALooper::from_c(looper)?.acquired;
        Arc::increment_strong_count(looper);
        acquired.fetch_add(1, Relaxed);
        Ok(())
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ALooper_release(looper: *const ALooper) {
    // SAFETY: the header's contract. Only a reference that was acquired is released.
    guarded((), || unsafe {
        let acquired = &ALooper::from_c(looper)?.acquired;
        (acquired.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1)))
            .map_err(|_| invalid("the looper is released more often than it was acquired"))?;
        Arc::decrement_strong_count(looper);
        Ok(())
    });
}

/// Where a poll's results go. Each is null, or the caller's to write.
struct Outputs(*mut c_int, *mut c_int, *mut *mut c_void);

impl Outputs {
    fn poll(
        self,
        timeout_ms: c_int,
        poll: impl FnOnce(&Thread, Option<Instant>) -> Result<Polled>,
    ) -> c_int {
        let timeout = u64::try_from(timeout_ms).ok().map(Duration::from_millis);
        let deadline = timeout.map(|timeout| Instant::now() + timeout);
        let polled = guarded(None, || poll(&*Thread::required()?, deadline).map(Some));
        let only = |result| (result, 0, 0, ptr::null_mut());
        let (result, fd, events, data) = match polled {
            Some(Polled::Ident {
                ident,
                fd,
                events,
                data,
            }) => (ident, fd, events, data.0),
            Some(Polled::Wake) => only(POLL_WAKE),
            Some(Polled::Callback) => only(POLL_CALLBACK),
            Some(Polled::Timeout) => only(POLL_TIMEOUT),
            None => only(POLL_ERROR),
        };
        // SAFETY: the header's contract.
        unsafe {
            write_unless_null(self.0, fd);
            write_unless_null(self.1, events);
            write_unless_null(self.2, data);
        }
        result
    }
}

/// # Safety
/// `place` must be null, or the caller's to write.
pub(crate) unsafe fn write_unless_null<T>(place: *mut T, value: T) {
    if !place.is_null() {
        // SAFETY: the caller's promise.
        unsafe { place.write(value) };
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ALooper_pollOnce(
    timeout_ms: c_int,
    fd: *mut c_int,
    events: *mut c_int,
    data: *mut *mut c_void,
) -> c_int {
    Outputs(fd, events, data).poll(timeout_ms, Thread::poll)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ALooper_pollAll(
    timeout_ms: c_int,
    fd: *mut c_int,
    events: *mut c_int,
    data: *mut *mut c_void,
) -> c_int {
    Outputs(fd, events, data).poll(timeout_ms, |thread, deadline| {
        // With no time to wait, it goes on for as long as callbacks are due.
        let end = deadline.filter(|_| timeout_ms > 0);
        loop {
            match thread.poll(deadline)? {
                Polled::Callback if end.is_some_and(|it| it <= Instant::now()) => {
                    return Ok(Polled::Timeout);
                }
                Polled::Callback => {}
                other => return Ok(other),
            }
        }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ALooper_wake(looper: *const ALooper) {
    guarded((), || {
        // SAFETY: the header's contract.
        let looper = unsafe { ALooper::from_c(looper)? };
        // It fails only once the counter has reached 2^64, and then the fd is readable.
        let _ = rustix::io::write(&looper.wake, &1u64.to_ne_bytes());
        Ok(())
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ALooper_addFd(
    looper: *const ALooper,
    fd: c_int,
    ident: c_int,
    events: c_int,
    callback: Option<Callback>,
    data: *mut c_void,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { frameloop_add_fd_at_line(looper, fd, ident, events, callback, data, ptr::null(), 0) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_add_fd_at_line(
    looper: *const ALooper,
    fd: c_int,
    ident: c_int,
    events: c_int,
    callback: Option<Callback>,
    data: *mut c_void,
    file: *const c_char,
    line: c_int,
) -> c_int {
    guarded(-1, || {
        // SAFETY: the header's contract.
        let looper = unsafe { ALooper::from_c(looper)? };
        let target = match callback {
            Some(callback) => {
                // SAFETY: the header's contract.
                Target::Callback(callback, unsafe { site(file, line, callback as _) })
            }
            None if !looper.allows_idents => {
                return Err(invalid(
                    "this looper was prepared for fds with callbacks only",
                ));
            }
            None if ident < 0 => {
                return Err(invalid(
                    "an fd with no callback needs an ident of 0 or more",
                ));
            }
            // SAFETY: the header's contract.
            None => Target::Ident(ident, unsafe { site(file, line, ptr::null()) }),
        };
        looper.watches.lock().add(fd, events, target, Data(data))?;
        Ok(1)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ALooper_removeFd(looper: *const ALooper, fd: c_int) -> c_int {
    guarded(-1, || {
        // SAFETY: the header's contract.
        let looper = unsafe { ALooper::from_c(looper)? };
        looper.watches.lock().remove(fd).map(c_int::from)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_fd(looper: *const ALooper) -> c_int {
    guarded(-1, || {
        // SAFETY: the header's contract.
        unsafe { ALooper::from_c(looper)? }.watches.lock().host_fd()
    })
}
