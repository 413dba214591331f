//! Named `SOCK_SEQPACKET` sockets that carry fds. No call blocks.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::io::{Errno, retry_on_intr};
use rustix::net::{self, AddressFamily, RecvFlags, Shutdown, SocketAddrUnix, SocketType};

use super::fd_passing;
pub(crate) use super::fd_passing::MAX_FDS;
use super::seqpacket::FLAGS;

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
    match fd_passing::send(socket, packet, fds) {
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
    loop {
        match fd_passing::receive(socket, buffer, fds, RecvFlags::TRUNC) {
            // A peer that closed with packets unread causes one reset, ahead of what it had sent.
            Err(Errno::CONNRESET) => {}
            Err(Errno::AGAIN) => return Ok(Received::Nothing),
            Err(error) => return Err(error.into()),
            Ok((0, _)) => return Ok(Received::End),
            Ok((len, lost_fds)) => return Ok(Received::Packet { len, lost_fds }),
        }
    }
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
