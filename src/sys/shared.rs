//! Memory that several processes map: atomics that all may write, or bytes that none may.

use std::ops::Deref;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;
use std::{io, slice};

use rustix::fs::{self, SealFlags};
use rustix::mm::{self, MapFlags, ProtFlags};
use rustix::thread::futex;

use super::sealed;

const WHAT: &str = "the shared memory";

#[derive(Debug)]
struct Mapping {
    /// Aligned for any atomic, and dangling if `len` is 0.
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: a mapping belongs to no thread, and the types below decide how it is accessed.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// The caller has made sure that the file cannot become shorter than `len`.
    fn new(fd: BorrowedFd<'_>, len: usize, access: ProtFlags, more: MapFlags) -> io::Result<Self> {
        if len == 0 {
            let start = NonNull::<u64>::dangling().cast();
            return Ok(Self { start, len });
        }
        // SAFETY: with a null address the kernel picks a range that nothing else uses.
        let start =
            unsafe { mm::mmap(ptr::null_mut(), len, access, MapFlags::SHARED | more, fd, 0)? };
        let start = NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { start, len })
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        if self.len > 0 {
            // SAFETY: this is the range that was mapped, and nothing borrows it any more.
            let _ = unsafe { mm::munmap(self.start.as_ptr().cast(), self.len) };
        }
    }
}

/// 32-bit atomics, which a futex can wait on, and after them 64-bit ones.
#[derive(Debug)]
pub(crate) struct Atomics {
    mapping: Mapping,
    /// The bytes of the 32-bit ones: a multiple of 8.
    split: usize,
}

impl Atomics {
    /// Zeros, and the fd that another process needs to map them. `narrow` is even.
    pub(crate) fn create(name: &str, narrow: usize, wide: usize) -> io::Result<(Self, OwnedFd)> {
        let fd = sealed::unsealed(name, Self::bytes(narrow, wide)?)?;
        fs::fcntl_add_seals(&fd, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
        Ok((Self::map(fd.as_fd(), narrow, wide)?, fd))
    }

    pub(crate) fn map(fd: BorrowedFd<'_>, narrow: usize, wide: usize) -> io::Result<Self> {
        let (len, access) = (
            Self::bytes(narrow, wide)?,
            ProtFlags::READ | ProtFlags::WRITE,
        );
        sealed::check_mappable(fd, WHAT, len)?;
        let mapping = Mapping::new(fd, len, access, MapFlags::empty())?;
        let split = narrow * 4;
        Ok(Self { mapping, split })
    }

    fn bytes(narrow: usize, wide: usize) -> io::Result<usize> {
        assert!(narrow.is_multiple_of(2));
        let words = wide.checked_add(narrow / 2);
        (words.and_then(|words| words.checked_mul(8))).ok_or(io::ErrorKind::OutOfMemory.into())
    }

    #[inline]
    pub(crate) fn narrow(&self) -> &[AtomicU32] {
        // SAFETY: these bytes are mapped and aligned, and this process uses them only as such.
        // Any bits that another process writes make a valid value.
        unsafe { slice::from_raw_parts(self.mapping.start.as_ptr().cast(), self.split / 4) }
    }

    #[inline]
    pub(crate) fn wide(&self) -> &[AtomicU64] {
        let len = (self.mapping.len - self.split) / 8;
        // SAFETY: as above, for the rest of the mapping.
        unsafe { slice::from_raw_parts(self.mapping.start.as_ptr().add(self.split).cast(), len) }
    }
}

/// Bytes that no process can change.
#[derive(Debug)]
pub(crate) struct Frozen(Mapping);

impl Frozen {
    /// Memory that `fill` writes in place, and that is then sealed.
    pub(crate) fn fill(len: usize, fill: impl FnOnce(&mut [u8])) -> io::Result<OwnedFd> {
        let fd = sealed::unsealed("frameloop-parcel", len)?;
        let access = ProtFlags::READ | ProtFlags::WRITE;
        let mapping = Mapping::new(fd.as_fd(), len, access, MapFlags::POPULATE)?;
        // SAFETY: the bytes are mapped for writing, and nothing else has the fd yet.
        fill(unsafe { slice::from_raw_parts_mut(mapping.start.as_ptr(), len) });
        drop(mapping);
        fs::fcntl_add_seals(&fd, sealed::FROZEN)?;
        Ok(fd)
    }

    /// With `will_read`, all pages are mapped at once, which is quicker than a fault for each.
    pub(crate) fn map(fd: BorrowedFd<'_>, len: usize, will_read: bool) -> io::Result<Self> {
        sealed::check_mappable(fd, WHAT, len)?;
        if !fs::fcntl_get_seals(fd)?.contains(SealFlags::WRITE) {
            let why = format!("{WHAT} is not sealed against writing");
            return Err(io::Error::new(io::ErrorKind::InvalidData, why));
        }
        // Mapping a hole would allocate it, at this process's expense.
        let is_dense = || fs::fstat(fd).is_ok_and(|it| it.st_blocks as u64 >= len as u64 / 512);
        let more = match will_read && is_dense() {
            true => MapFlags::POPULATE,
            false => MapFlags::empty(),
        };
        Mapping::new(fd, len, ProtFlags::READ, more).map(Self)
    }
}

impl Deref for Frozen {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are mapped, and the seals keep every process from changing them.
        unsafe { slice::from_raw_parts(self.0.start.as_ptr(), self.0.len) }
    }
}

/// Sleeps while `word` holds `value`, for `timeout` at most. It may return for no reason.
pub(crate) fn futex_wait(word: &AtomicU32, value: u32, timeout: Duration) {
    let timeout = u64::try_from(timeout.as_nanos())
        .ok()
        .map(super::clock::timespec);
    let _ = futex::wait(word, futex::Flags::empty(), value, timeout.as_ref());
}

/// Wakes the threads of every process that sleep on `word`.
pub(crate) fn futex_wake(word: &AtomicU32) {
    let _ = futex::wake(word, futex::Flags::empty(), i32::MAX as u32);
}
