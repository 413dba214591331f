//! The border with C: errors and panics stop here, and callbacks go out from here.

use std::cell::{Cell, RefCell};
use std::ffi::{CString, c_char, c_void};
use std::io::{self, ErrorKind};
use std::panic::{AssertUnwindSafe, catch_unwind};

use frameloop::looper::{LooperError, PostError};

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
    static CALLBACKS: Cell<u64> = const { Cell::new(0) };
}

/// An `errno`, and the cause in words.
pub(crate) struct Error(pub(crate) i32, pub(crate) String);

pub(crate) type Result<T> = std::result::Result<T, Error>;

pub(crate) fn invalid(cause: &str) -> Error {
    Error(libc::EINVAL, cause.into())
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let code = error.raw_os_error().unwrap_or(match error.kind() {
            ErrorKind::InvalidInput => libc::EINVAL,
            _ => libc::EIO,
        });
        Self(code, error.to_string())
    }
}

impl From<rustix::io::Errno> for Error {
    fn from(error: rustix::io::Errno) -> Self {
        io::Error::from(error).into()
    }
}

impl From<PostError> for Error {
    fn from(error: PostError) -> Self {
        match error {
            PostError::Closed => Self(libc::EPIPE, "the looper's thread has ended".into()),
            _ => Self(libc::EAGAIN, error.to_string()),
        }
    }
}

impl From<LooperError> for Error {
    fn from(error: LooperError) -> Self {
        match error {
            LooperError::System(error) => error.into(),
            _ => Self(libc::EBUSY, error.to_string()),
        }
    }
}

/// Runs the body of an exported call, which gives `failure` after an error or a panic.
pub(crate) fn guarded<T>(failure: T, body: impl FnOnce() -> Result<T>) -> T {
    let Error(code, cause) = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(value)) => return value,
        Ok(Err(error)) => error,
        Err(_) => Error(libc::EIO, "frameloop panicked".into()),
    };
    let _ = LAST_ERROR.try_with(|last| last.replace(CString::new(cause).unwrap_or_default()));
    // SAFETY: this is the thread's own `errno`.
    unsafe { *libc::__errno_location() = code };
    failure
}

#[unsafe(no_mangle)]
extern "C" fn frameloop_last_error() -> *const c_char {
    (LAST_ERROR.try_with(|last| last.borrow().as_ptr())).unwrap_or(c"".as_ptr())
}

/// A callback's argument.
#[derive(Clone, Copy)]
pub(crate) struct Data(pub(crate) *mut c_void);

// SAFETY: it is never read, only handed back to C on the looper's thread, as its owner asked.
unsafe impl Send for Data {}

impl Data {
    /// For a callback that is about to be called, and so is counted.
    pub(crate) fn for_call(self) -> *mut c_void {
        CALLBACKS.set(CALLBACKS.get() + 1);
        self.0
    }
}

/// How many of the program's callbacks this thread has called.
pub(crate) fn callbacks_called() -> u64 {
    CALLBACKS.get()
}

pub(crate) fn required<F>(callback: Option<F>) -> Result<F> {
    callback.ok_or_else(|| invalid("the callback is NULL"))
}
