//! A pair of `SOCK_SEQPACKET` sockets whose calls never block or raise `SIGPIPE`.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::{Errno, retry_on_intr};
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

pub(super) const FLAGS: SocketFlags = SocketFlags::CLOEXEC.union(SocketFlags::NONBLOCK);
pub(super) const SEND: SendFlags = SendFlags::DONTWAIT.union(SendFlags::NOSIGNAL);

/// Lets about twice `bytes` wait in the kernel, counting its own overhead.
pub(crate) fn set_send_buffer(socket: BorrowedFd<'_>, bytes: usize) -> io::Result<()> {
    Ok(net::sockopt::set_socket_send_buffer_size(socket, bytes)?)
}

/// Two connected sockets, each with a send buffer of about `buffer` bytes.
pub(crate) fn pair(buffer: usize) -> io::Result<(OwnedFd, OwnedFd)> {
    let (a, b) = net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, FLAGS, None)?;
    set_send_buffer(a.as_fd(), buffer)?;
    set_send_buffer(b.as_fd(), buffer)?;
    Ok((a, b))
}

/// Sends one packet, whole or not at all. Returns `false` if the socket is full.
pub(crate) fn send(socket: BorrowedFd<'_>, packet: &[u8]) -> io::Result<bool> {
    match retry_on_intr(|| net::send(socket, packet, SEND)) {
        Ok(_) => Ok(true),
        Err(Errno::AGAIN) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

/// Takes one packet of exactly `N` bytes, if one is waiting. The kernel closes any fds sent with it.
///
/// A peer that has gone is `UnexpectedEof`, and a packet of another size is `InvalidData`.
pub(crate) fn receive<const N: usize>(socket: BorrowedFd<'_>) -> io::Result<Option<[u8; N]>> {
    let mut packet = [0; N];
    let flags = RecvFlags::DONTWAIT | RecvFlags::TRUNC;
    match retry_on_intr(|| net::recv(socket, &mut packet[..], flags)) {
        Ok((_, size)) if size == N => Ok(Some(packet)),
        Ok((_, 0)) | Err(Errno::CONNRESET) => Err(io::ErrorKind::UnexpectedEof.into()),
        Ok((_, size)) => Err(io::Error::new(
            io::ErrorKind::InvalidData,
            format!("a packet has {size} bytes instead of {N}"),
        )),
        Err(Errno::AGAIN) => Ok(None),
        Err(error) => Err(error.into()),
    }
}
