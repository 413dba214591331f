//! Named `SOCK_SEQPACKET` sockets that carry fds. No call blocks.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::io::{Errno, retry_on_intr};
use rustix::net::{
    self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags,
    SendAncillaryBuffer, SendAncillaryMessage, Shutdown, SocketAddrUnix, SocketType,
};

use super::seqpacket::{FLAGS, SEND};

/// The most fds in one packet.
pub(crate) const MAX_FDS: usize = 66;
const FD_SPACE: usize = rustix::cmsg_space!(ScmRights(MAX_FDS));

/// Where a socket listens.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Address<'a> {
    File(&'a Path),
    /// A name that goes when its socket does, and that the whole network namespace can see.
    Abstract(&'a str),
}

impl Address<'_> {
    fn resolve(self) -> io::Result<SocketAddrUnix> {
        Ok(match self {
            Self::File(path) => SocketAddrUnix::new(path)?,
            Self::Abstract(name) => SocketAddrUnix::new_abstract_name(name.as_bytes())?,
        })
    }
}

/// Who was at the other end of a socket when it was connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Credentials {
    /// 0 for a process that this one's pid namespace cannot see.
    pub(crate) pid: u32,
    pub(crate) uid: u32,
}

/// What [`receive`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Received {
    Nothing,
    /// The peer has closed its end, or sent an empty packet, which looks the same.
    End,
    Packet {
        /// Its whole length, which may be more than the buffer took.
        len: usize,
        /// Whether the kernel closed some of its fds, for want of room here or in the fd table.
        lost_fds: bool,
    },
}

pub(crate) fn own_uid() -> u32 {
    rustix::process::geteuid().as_raw()
}

fn socket() -> io::Result<OwnedFd> {
    let (family, kind) = (AddressFamily::UNIX, SocketType::SEQPACKET);
    Ok(net::socket_with(family, kind, FLAGS, None)?)
}

pub(crate) fn listen(address: Address<'_>, backlog: i32) -> io::Result<OwnedFd> {
    let socket = socket()?;
    net::bind(&socket, &address.resolve()?)?;
    net::listen(&socket, backlog)?;
    Ok(socket)
}

pub(crate) fn accept(listener: BorrowedFd<'_>) -> io::Result<Option<OwnedFd>> {
    match retry_on_intr(|| net::accept_with(listener, FLAGS)) {
        Err(Errno::AGAIN | Errno::CONNABORTED) => Ok(None),
        accepted => Ok(Some(accepted?)),
    }
}

/// A listener whose backlog is full gives `WouldBlock`.
pub(crate) fn connect(address: Address<'_>) -> io::Result<OwnedFd> {
    let socket = socket()?;
    net::connect(&socket, &address.resolve()?)?;
    Ok(socket)
}

/// Not through rustix, whose type for the answer cannot hold the pid 0.
pub(crate) fn credentials(socket: BorrowedFd<'_>) -> io::Result<Credentials> {
    let (pid, uid, gid) = (0, u32::MAX, u32::MAX);
    let mut peer = libc::ucred { pid, uid, gid };
    let mut len = size_of::<libc::ucred>() as libc::socklen_t;
    let (fd, out) = (socket.as_raw_fd(), (&raw mut peer).cast());
    // SAFETY: `out` points to `len` writable bytes, and any bytes make a `ucred`.
    if unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_PEERCRED, out, &mut len) } != 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(Credentials {
        pid: peer.pid.cast_unsigned(),
        uid: peer.uid,
    })
}

/// Both ends see a hang-up. The peer can still read what was sent.
pub(crate) fn hang_up(socket: BorrowedFd<'_>) {
    let _ = net::shutdown(socket, Shutdown::Both);
}

/// Sends one packet, whole or not at all. A packet for a peer
/// that has gone counts as sent: the reader finds that out, after the peer's last words.
pub(crate) fn send(socket: BorrowedFd<'_>, packet: &[u8], fds: &[impl AsFd]) -> io::Result<Sent> {
    let mut borrowed = [socket; MAX_FDS];
    let borrowed = borrowed.get_mut(..fds.len()).ok_or(Errno::INVAL)?;
    for (slot, fd) in borrowed.iter_mut().zip(fds) {
        *slot = fd.as_fd();
    }
    let mut space = [MaybeUninit::uninit(); FD_SPACE];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if !fds.is_empty() && !control.push(SendAncillaryMessage::ScmRights(borrowed)) {
        return Err(Errno::INVAL.into());
    }
    match retry_on_intr(|| net::sendmsg(socket, &[IoSlice::new(packet)], &mut control, SEND)) {
        Ok(_) | Err(Errno::PIPE | Errno::CONNRESET) => Ok(Sent::Done),
        Err(Errno::AGAIN) => Ok(Sent::Full),
        Err(Errno::TOOMANYREFS) => Ok(Sent::TooManyFds),
        Err(error) => Err(error.into()),
    }
}

/// Takes one packet, and adds its fds to `fds`.
pub(crate) fn receive(
    socket: BorrowedFd<'_>,
    buffer: &mut [u8],
    fds: &mut Vec<OwnedFd>,
) -> io::Result<Received> {
    let mut space = [MaybeUninit::uninit(); FD_SPACE];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let flags = RecvFlags::DONTWAIT | RecvFlags::TRUNC | RecvFlags::CMSG_CLOEXEC;
    let packet = loop {
        match net::recvmsg(socket, &mut [IoSliceMut::new(buffer)], &mut control, flags) {
            // A peer that closed with packets unread causes one reset, ahead of what it had sent.
            Err(Errno::INTR | Errno::CONNRESET) => {}
            Err(Errno::AGAIN) => return Ok(Received::Nothing),
            packet => break packet?,
        }
    };
    for message in control.drain() {
        if let RecvAncillaryMessage::ScmRights(received) = message {
            fds.extend(received);
        }
    }
    Ok(match packet.bytes {
        0 => Received::End,
        len => Received::Packet {
            len,
            lost_fds: packet.flags.contains(ReturnFlags::CTRUNC),
        },
    })
}

/// Whether the process had plenty of fds left when it got this one.
pub(crate) fn is_in_lower_half(fd: BorrowedFd<'_>) -> bool {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    limit.is_none_or(|limit| (fd.as_raw_fd() as u64) < limit / 2)
}

/// What came of sending a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sent {
    Done,
    /// The socket has no room.
    Full,
    /// The user's programs have too many fds in flight. No event tells when that is over.
    TooManyFds,
}
