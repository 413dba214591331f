//! An eventfd with which one process wakes a thread of another, for less than a socket costs.
//!
//! Ringing is a read, which gives epoll an edge of writability. A write would not do: both processes
//! share the fd's flags, so either could make the other's write block, and only a read can refuse to.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::event::{EventfdFlags, eventfd};
use rustix::io::{ReadWriteFlags, preadv2};

/// Each ring takes one from the count, so this lasts for good.
const RINGS: u64 = 1 << 62;
/// The file system of eventfds and their kin.
const ANON_INODE_FS_MAGIC: rustix::fs::FsWord = 0x0904_1934;

/// Fails on a kernel whose eventfds lack `RWF_NOWAIT`.
pub(crate) fn create() -> io::Result<OwnedFd> {
    let fd = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::SEMAPHORE)?;
    rustix::io::write(&fd, &RINGS.to_ne_bytes())?;
    ring(fd.as_fd()).map(|()| fd)
}

/// Whether a peer's fd is safe to ring. A pipe is not, since a peer can hold its lock.
pub(crate) fn is_safe(fd: BorrowedFd<'_>) -> bool {
    rustix::fs::fstatfs(fd).is_ok_and(|it| it.f_type == ANON_INODE_FS_MAGIC)
}

/// Never blocks.
pub(crate) fn ring(fd: BorrowedFd<'_>) -> io::Result<()> {
    let (mut count, no_offset) = ([0; 8], u64::MAX);
    let buffers = &mut [IoSliceMut::new(&mut count)];
    Ok(preadv2(fd, buffers, no_offset, ReadWriteFlags::NOWAIT).map(drop)?)
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsRawFd;

    use super::*;
    use crate::sys::poll::{Epoll, Events, Flags};

    #[test]
    fn each_ring_is_one_edge() {
        let Ok(doorbell) = create() else {
            return assert!(ring(eventfd(1, EventfdFlags::CLOEXEC).unwrap().as_fd()).is_err());
        };
        let (epoll, mut events) = (Epoll::new().unwrap(), Events::default());
        let flags = Some(Flags::OUT | Flags::ET);
        epoll.update(doorbell.as_raw_fd(), 1, None, flags).unwrap();
        for _ in 0..3 {
            for is_rung in [true, false] {
                epoll.wait(&mut events, false).unwrap();
                assert_eq!(!events.is_empty(), is_rung);
            }
            ring(doorbell.as_fd()).unwrap();
        }
    }

    #[test]
    fn no_fd_that_a_peer_offers_can_block_a_ring() {
        let empty_and_blocking = eventfd(0, EventfdFlags::CLOEXEC).unwrap();
        assert!(is_safe(empty_and_blocking.as_fd()));
        assert!(ring(empty_and_blocking.as_fd()).is_err());
        assert!(!is_safe(std::io::pipe().unwrap().0.as_fd()));
    }
}
