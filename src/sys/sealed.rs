//! Shared memory whose size cannot change.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{BorrowedFd, OwnedFd};

use rustix::fs::{self, MemfdFlags, SealFlags};

/// Shared memory that holds `bytes`, and can never change.
pub(crate) fn create(bytes: &[u8]) -> io::Result<OwnedFd> {
    let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
    let mut file = File::from(fs::memfd_create("frameloop-parcel", flags)?);
    file.write_all(bytes)?;
    let seals = SealFlags::SHRINK | SealFlags::GROW | SealFlags::WRITE | SealFlags::SEAL;
    fs::fcntl_add_seals(&file, seals)?;
    Ok(file.into())
}

/// The size of `fd`, if it is shared memory whose size can never change.
pub(crate) fn size(fd: BorrowedFd<'_>) -> Option<u64> {
    let seals = fs::fcntl_get_seals(fd).ok()?;
    let is_fixed = seals.contains(SealFlags::SHRINK | SealFlags::GROW);
    u64::try_from(is_fixed.then(|| fs::fstat(fd))?.ok()?.st_size).ok()
}
