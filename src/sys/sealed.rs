//! Shared memory whose size cannot change.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};

use rustix::fs::{self, MemfdFlags, SealFlags};

/// The seals of memory that can never change.
#[cfg(feature = "binder")]
pub(super) const FROZEN: SealFlags = (SealFlags::SHRINK.union(SealFlags::GROW))
    .union(SealFlags::WRITE)
    .union(SealFlags::SEAL);

/// `len` zeros, ready to be sealed.
pub(super) fn unsealed(name: &str, len: usize) -> io::Result<OwnedFd> {
    let fd = fs::memfd_create(name, MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    fs::ftruncate(&fd, len as u64)?;
    Ok(fd)
}

/// Shared memory that holds `bytes`, and can never change.
#[cfg(feature = "binder")]
pub(crate) fn create(bytes: &[u8]) -> io::Result<OwnedFd> {
    let mut file = std::fs::File::from(unsealed("frameloop-parcel", 0)?);
    io::Write::write_all(&mut file, bytes)?;
    fs::fcntl_add_seals(&file, FROZEN)?;
    Ok(file.into())
}

/// The size of `fd`, if it is shared memory whose size can never change.
#[cfg(feature = "binder")]
pub(crate) fn size(fd: BorrowedFd<'_>) -> Option<u64> {
    let seals = fs::fcntl_get_seals(fd).ok()?;
    let is_fixed = seals.contains(SealFlags::SHRINK | SealFlags::GROW);
    u64::try_from(is_fixed.then(|| fs::fstat(fd))?.ok()?.st_size).ok()
}

/// Fails unless the first `needed` bytes of another process's memory can be used without a fault.
pub(super) fn check_mappable(fd: BorrowedFd<'_>, what: &str, needed: usize) -> io::Result<()> {
    let refuse = |why: String| Err(io::Error::new(io::ErrorKind::InvalidData, why));
    // The seal comes first: only then does the size stay as it was read.
    if !fs::fcntl_get_seals(fd).is_ok_and(|seals| seals.contains(SealFlags::SHRINK)) {
        return refuse(format!("{what} is not a memfd sealed against shrinking"));
    }
    // A hole in a file of huge pages faults once none is left.
    if i128::from(fs::fstatfs(fd)?.f_type) != i128::from(libc::TMPFS_MAGIC) {
        return refuse(format!("{what} is not in ordinary shared memory"));
    }
    match fs::fstat(fd)?.st_size as u64 {
        held if held < needed as u64 => {
            refuse(format!("{what} has {held} bytes, but needs {needed}"))
        }
        _ => Ok(()),
    }
}
