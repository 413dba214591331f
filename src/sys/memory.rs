//! Memory for pixels: private, shared with another process, or mapped from one.

use std::ffi::c_void;
use std::io;
use std::marker::PhantomData;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::ptr::{self, NonNull};
use std::slice;

use rustix::fs::{self, SealFlags};
use rustix::mm::{self, MapFlags, ProtFlags};

/// A mapping of 32-bit words, which starts as zeros.
///
/// Private memory is mapped too, rather than allocated: running out is then an error and not an
/// abort, and the pages of a resized buffer go straight back to the system.
#[derive(Debug)]
pub(crate) struct Memory {
    start: NonNull<u32>,
    len: usize,
    origin: Origin,
}

#[derive(Debug)]
enum Origin {
    Private,
    Shared(OwnedFd),
    /// Its owner may write to it at any moment, so no reference to it is ever made.
    Foreign,
}

// SAFETY: the mapping belongs to this value alone, and is written only through `&mut self`.
unsafe impl Send for Memory {}
// SAFETY: as above.
unsafe impl Sync for Memory {}

impl Memory {
    /// `len` words that only this process sees.
    pub(crate) fn private(len: usize) -> io::Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: with a null address the kernel picks a range that nothing else uses.
        let start =
            unsafe { mm::mmap_anonymous(ptr::null_mut(), bytes(len)?, access, MapFlags::PRIVATE)? };
        Self::mapped(start, len, Origin::Private)
    }

    /// `len` words that another process can read, given [`Memory::fd`].
    pub(crate) fn shared(len: usize) -> io::Result<Self> {
        let fd = super::sealed::unsealed("frameloop-buffer", bytes(len)?)?;
        let start = map_file(fd.as_fd(), len, ProtFlags::READ | ProtFlags::WRITE)?;
        let memory = Self::mapped(start, len, Origin::Shared(fd))?;
        if let Some(fd) = memory.fd() {
            // From here on, this mapping is the only way to write.
            let seals = SealFlags::SHRINK | SealFlags::GROW | SealFlags::FUTURE_WRITE;
            fs::fcntl_add_seals(fd, seals | SealFlags::SEAL)?;
        }
        Ok(memory)
    }

    /// The first `len` words of another process's memory, if reading them can never fault.
    pub(crate) fn foreign(fd: BorrowedFd<'_>, len: usize) -> io::Result<Self> {
        super::sealed::check_mappable(fd, "the buffer", bytes(len)?)?;
        Self::mapped(map_file(fd, len, ProtFlags::READ)?, len, Origin::Foreign)
    }

    fn mapped(start: *mut c_void, len: usize, origin: Origin) -> io::Result<Self> {
        let start = NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { start, len, origin })
    }

    /// What another process needs in order to map it, if it was made for sharing.
    pub(crate) fn fd(&self) -> Option<BorrowedFd<'_>> {
        match &self.origin {
            Origin::Shared(fd) => Some(fd.as_fd()),
            Origin::Private | Origin::Foreign => None,
        }
    }

    /// How many words may be borrowed: none of another process's.
    fn own_len(&self) -> usize {
        match self.origin {
            Origin::Private | Origin::Shared(_) => self.len,
            Origin::Foreign => 0,
        }
    }

    /// Its words, or none if they are another process's.
    pub(crate) fn as_slice(&self) -> &[u32] {
        // SAFETY: these words are mapped, and change only through `as_mut_slice`.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.own_len()) }
    }

    /// Its words, or none if they are another process's.
    pub(crate) fn as_mut_slice(&mut self) -> &mut [u32] {
        // SAFETY: these words are mapped for writing, and `self` is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.own_len()) }
    }

    /// Its words, whoever owns them.
    #[inline]
    pub(crate) fn words(&self) -> Words<'_> {
        Words {
            start: self.start.as_ptr(),
            len: self.len,
            owner: PhantomData,
        }
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: this is the range that was mapped, and nothing borrows it any more.
        if let Err(error) = unsafe { mm::munmap(self.start.as_ptr().cast(), self.len * 4) } {
            log::warn!("cannot unmap a buffer: {error}");
        }
    }
}

fn bytes(words: usize) -> io::Result<usize> {
    (words.checked_mul(4)).ok_or_else(|| io::ErrorKind::OutOfMemory.into())
}

fn map_file(fd: BorrowedFd<'_>, len: usize, access: ProtFlags) -> io::Result<*mut c_void> {
    // SAFETY: with a null address the kernel picks a range that nothing else uses.
    Ok(unsafe {
        mm::mmap(
            ptr::null_mut(),
            bytes(len)?,
            access,
            MapFlags::SHARED,
            fd,
            0,
        )?
    })
}

/// Words that can be read for `'a`, but that another process may be changing. Unlike a slice, it
/// does not promise that two reads agree.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Words<'a> {
    start: *const u32,
    len: usize,
    owner: PhantomData<&'a [u32]>,
}

impl Words<'_> {
    #[inline]
    pub(crate) fn len(self) -> usize {
        self.len
    }

    /// Valid for reading [`Words::len`] words.
    #[inline]
    pub(crate) fn as_ptr(self) -> *const u32 {
        self.start
    }

    /// Panics if `range` is out of bounds.
    #[inline]
    pub(crate) fn part(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.len);
        Self {
            start: self.start.wrapping_add(range.start),
            len: range.end - range.start,
            owner: PhantomData,
        }
    }

    /// Copies them to the end of `out`.
    pub(crate) fn append_to(self, out: &mut Vec<u32>) {
        out.reserve(self.len);
        // SAFETY: the words are readable, the room was reserved, and any bits make a `u32`.
        unsafe {
            (self.start).copy_to_nonoverlapping(out.as_mut_ptr().add(out.len()), self.len);
            out.set_len(out.len() + self.len);
        }
    }
}

impl<'a> From<&'a [u32]> for Words<'a> {
    #[inline]
    fn from(words: &'a [u32]) -> Self {
        Self {
            start: words.as_ptr(),
            len: words.len(),
            owner: PhantomData,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_sees_later_writes_but_cannot_borrow_write_or_shrink() {
        let mut own = Memory::shared(2000).unwrap();
        let mut reader = Memory::foreign(own.fd().unwrap(), 2000).unwrap();
        own.as_mut_slice()[1999] = 7;
        let mut seen = Vec::new();
        reader.words().part(1998..2000).append_to(&mut seen);
        assert_eq!(seen, [0, 7]);
        assert!(reader.as_slice().is_empty() && reader.as_mut_slice().is_empty());

        let fd = own.fd().unwrap();
        assert!(fs::ftruncate(fd, 4).is_err());
        assert!(rustix::io::write(fd, b"x").is_err());
        assert!(map_file(fd, 1, ProtFlags::WRITE).is_err());
    }

    #[test]
    fn memory_that_could_fault_is_refused() {
        let reason = |fd, len| Memory::foreign(fd, len).unwrap_err().to_string();
        let short = Memory::shared(10).unwrap();
        assert!(reason(short.fd().unwrap(), 11).contains("has 40 bytes, but needs 44"));

        let unsealed = crate::sys::sealed::unsealed("unsealed", 4096).unwrap();
        assert!(reason(unsealed.as_fd(), 1).contains("sealed"));

        let (pipe, _writer) = io::pipe().unwrap();
        assert!(reason(pipe.as_fd(), 1).contains("sealed"));
    }
}
