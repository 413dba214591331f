//! Shared memory as a value.

use std::ops::Deref;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::{fmt, io};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Fd;
use crate::binder::limits::SHARED_BYTES;
use crate::sys::sealed;
use crate::sys::shared::{Atomics, Frozen};

fn check(bytes: usize) -> io::Result<()> {
    let why = || format!("shared memory has {bytes} bytes, and the limit is {SHARED_BYTES}");
    (bytes <= SHARED_BYTES)
        .then_some(())
        .ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, why()))
}

/// Bytes that are handed over without a copy, and that no process can change. 1 GiB at most.
///
/// ```
/// let memory = frameloop::binder::SharedMemory::fill(4096, |bytes| bytes[0] = 7)?;
/// assert_eq!((memory.len(), memory[0]), (4096, 7));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone)]
pub struct SharedMemory(Fd, Arc<Frozen>);

impl SharedMemory {
    /// A copy of `bytes`.
    ///
    /// # Errors
    /// If there are too many, or the system is out of memory or fds.
    pub fn new(bytes: &[u8]) -> io::Result<Self> {
        check(bytes.len())?;
        Self::made(sealed::create(bytes)?, bytes.len())
    }

    /// `len` zeros, which `fill` may change in place before they are sealed.
    ///
    /// # Errors
    /// As for [`SharedMemory::new`].
    pub fn fill(len: usize, fill: impl FnOnce(&mut [u8])) -> io::Result<Self> {
        check(len)?;
        Self::made(Frozen::fill(len, fill)?, len)
    }

    fn made(fd: OwnedFd, len: usize) -> io::Result<Self> {
        let mapped = Frozen::map(fd.as_fd(), len, false)?;
        Ok(Self(Fd::new(fd), Arc::new(mapped)))
    }
}

impl Deref for SharedMemory {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.1
    }
}

impl Serialize for SharedMemory {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.0, self.len()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for SharedMemory {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (fd, len) = <(Fd, usize)>::deserialize(deserializer)?;
        let mapped = check(len).and_then(|()| Frozen::map(fd.as_fd(), len, true));
        Ok(Self(fd, Arc::new(mapped.map_err(de::Error::custom)?)))
    }
}

impl fmt::Debug for SharedMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SharedMemory({} bytes)", self.len())
    }
}

/// Atomic words that every process with this value can read and write. 1 GiB at most.
#[derive(Clone)]
pub struct SharedWords(Fd, Arc<Atomics>);

impl SharedWords {
    /// `len` zeros.
    ///
    /// # Errors
    /// If there are too many, or the system is out of memory or fds.
    pub fn new(len: usize) -> io::Result<Self> {
        check(len.saturating_mul(8))?;
        let (words, fd) = Atomics::create("frameloop-words", 0, len)?;
        Ok(Self(Fd::new(fd), Arc::new(words)))
    }
}

impl Deref for SharedWords {
    type Target = [AtomicU64];

    fn deref(&self) -> &[AtomicU64] {
        self.1.wide()
    }
}

impl Serialize for SharedWords {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.0, self.len()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for SharedWords {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (fd, len) = <(Fd, usize)>::deserialize(deserializer)?;
        let mapped = check(len.saturating_mul(8)).and_then(|()| Atomics::map(fd.as_fd(), 0, len));
        Ok(Self(fd, Arc::new(mapped.map_err(de::Error::custom)?)))
    }
}

impl fmt::Debug for SharedWords {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SharedWords({} words)", self.len())
    }
}
