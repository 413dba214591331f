//! Bytes with fds attached, on a Unix socket of any type. No call blocks or raises `SIGPIPE`.

use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::{Errno, Result, retry_on_intr};
use rustix::net::{
    self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags, SendAncillaryBuffer,
    SendAncillaryMessage,
};

use super::seqpacket::SEND;

/// The most fds that one call passes.
pub(crate) const MAX_FDS: usize = 66;
const FD_SPACE: usize = rustix::cmsg_space!(ScmRights(MAX_FDS));

/// Returns how many bytes were sent. The fds go with the first of them.
pub(crate) fn send(socket: BorrowedFd<'_>, bytes: &[u8], fds: &[impl AsFd]) -> Result<usize> {
    let mut borrowed = [socket; MAX_FDS];
    let borrowed = borrowed.get_mut(..fds.len()).ok_or(Errno::INVAL)?;
    for (slot, fd) in borrowed.iter_mut().zip(fds) {
        *slot = fd.as_fd();
    }
    let mut space = [MaybeUninit::uninit(); FD_SPACE];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if !fds.is_empty() && !control.push(SendAncillaryMessage::ScmRights(borrowed)) {
        return Err(Errno::INVAL);
    }
    retry_on_intr(|| net::sendmsg(socket, &[IoSlice::new(bytes)], &mut control, SEND))
}

/// Adds the fds that come to `fds`. Returns the number of bytes, and whether any fd was lost.
pub(crate) fn receive(
    socket: BorrowedFd<'_>,
    buffer: &mut [u8],
    fds: &mut Vec<OwnedFd>,
    flags: RecvFlags,
) -> Result<(usize, bool)> {
    let mut space = [MaybeUninit::uninit(); FD_SPACE];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let flags = flags | RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
    let buffers = &mut [IoSliceMut::new(buffer)];
    let received = retry_on_intr(|| net::recvmsg(socket, buffers, &mut control, flags))?;
    for message in control.drain() {
        if let RecvAncillaryMessage::ScmRights(passed) = message {
            fds.extend(passed);
        }
    }
    Ok((received.bytes, received.flags.contains(ReturnFlags::CTRUNC)))
}
