//! What an `ALooper *` and an `AChoreographer *` point to. Any thread may use them.

use std::collections::HashMap;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::Relaxed};

use frameloop::choreographer::{Choreographer, ChoreographerHandle};
use frameloop::looper::{Barrier, Handler, Looper};
use parking_lot::Mutex;

use crate::call::{Result, invalid};
use crate::watches::{Watches, new_wake};

/// Each starts with one of these, so that a pointer to something else is an error.
const LOOPER: u64 = u64::from_be_bytes(*b"ALooper.");
const CHOREOGRAPHER: u64 = u64::from_be_bytes(*b"AChoreo.");

#[repr(C)]
pub(crate) struct ALooper {
    tag: u64,
    /// The references of its `Arc` that the program holds.
    pub(crate) acquired: AtomicUsize,
    pub(crate) allows_idents: bool,
    /// It keeps open the fd that `watches` has for messages.
    pub(crate) handler: Handler,
    pub(crate) watches: Mutex<Watches>,
    pub(crate) wake: OwnedFd,
    pub(crate) barriers: Mutex<HashMap<i64, Barrier>>,
    pub(crate) choreographer: AChoreographer,
}

#[repr(C)]
pub(crate) struct AChoreographer {
    tag: u64,
    pub(crate) handle: ChoreographerHandle,
}

/// # Safety
/// `pointer` must be null, or point to a word or more of live memory.
unsafe fn checked<'a, T>(pointer: *const T, tag: u64, name: &str) -> Result<&'a T> {
    // SAFETY: the caller's promise. Only a `T` starts with its tag.
    unsafe {
        if pointer.is_null() {
            Err(invalid(&format!("the {name} is NULL")))
        } else if !pointer.is_aligned() || pointer.cast::<u64>().read() != tag {
            Err(invalid(&format!("the pointer is not to an {name}")))
        } else {
            Ok(&*pointer)
        }
    }
}

impl ALooper {
    pub(crate) fn new(looper: &Looper, allows_idents: bool) -> Result<Self> {
        let wake = new_wake()?;
        Ok(Self {
            tag: LOOPER,
            acquired: AtomicUsize::new(0),
            allows_idents,
            handler: looper.handler(),
            watches: Mutex::new(Watches::new(wake.as_raw_fd(), looper.as_raw_fd())?),
            wake,
            barriers: Mutex::default(),
            choreographer: AChoreographer {
                tag: CHOREOGRAPHER,
                handle: Choreographer::of(&looper.local()).handle(),
            },
        })
    }

    /// # Safety
    /// `pointer` must be null or live.
    pub(crate) unsafe fn from_c<'a>(pointer: *const Self) -> Result<&'a Self> {
        // SAFETY: the caller's promise.
        unsafe { checked(pointer, LOOPER, "ALooper") }
    }
}

impl AChoreographer {
    /// # Safety
    /// `pointer` must be null or live.
    pub(crate) unsafe fn from_c<'a>(pointer: *const Self) -> Result<&'a Self> {
        // SAFETY: the caller's promise.
        unsafe { checked(pointer, CHOREOGRAPHER, "AChoreographer") }
    }
}

/// An id that no other timer or barrier has.
pub(crate) fn new_id() -> i64 {
    static NEXT: AtomicI64 = AtomicI64::new(1);
    NEXT.fetch_add(1, Relaxed)
}
