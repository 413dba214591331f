//! Carries bytes and fds between a client's socket and the protocol library's.
//!
//! The library reads a socket until it is empty, which a flood never lets it be. Through the relay
//! it gets one bounded piece at a time, and the server can count what passes.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::rc::Rc;

use rustix::io::Errno;
use rustix::net::RecvFlags;

use crate::sys::fd_passing;

/// The most that libwayland sends at once.
const MAX_BYTES: usize = 4096;
const MAX_FDS: usize = 28;

#[derive(Debug, Default)]
struct Piece {
    bytes: Vec<u8>,
    fds: Vec<OwnedFd>,
    /// Whether the kernel refused its fds, as the user's programs have too many in flight.
    is_refused: bool,
}

impl Piece {
    /// Returns `false` if there is nothing to read yet.
    fn read(&mut self, socket: &UnixStream) -> io::Result<bool> {
        let mut bytes = [0; MAX_BYTES];
        let flags = RecvFlags::empty();
        let received = fd_passing::receive(socket.as_fd(), &mut bytes, &mut self.fds, flags);
        let (len, has_lost_fds) = match received {
            Err(Errno::AGAIN) => return Ok(false),
            received => received?,
        };
        if len == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        } else if has_lost_fds || self.fds.len() > MAX_FDS {
            let why = "it sent more fds than could be received";
            return Err(io::Error::new(io::ErrorKind::InvalidData, why));
        }
        self.bytes.extend_from_slice(&bytes[..len]);
        Ok(true)
    }

    /// Returns `false` if some of it is left for lack of room.
    fn write(&mut self, socket: &UnixStream) -> io::Result<bool> {
        while !self.bytes.is_empty() {
            let sent = fd_passing::send(socket.as_fd(), &self.bytes, &self.fds);
            self.is_refused = sent == Err(Errno::TOOMANYREFS);
            let sent = match sent {
                Err(Errno::AGAIN | Errno::TOOMANYREFS) => return Ok(false),
                sent => sent?,
            };
            self.bytes.drain(..sent);
            self.fds.clear();
        }
        Ok(true)
    }
}

#[derive(Debug)]
pub(super) struct Relay {
    client: Rc<UnixStream>,
    library: UnixStream,
    requests: Piece,
    events: Piece,
}

impl Relay {
    /// Also returns the socket for the library.
    pub(super) fn new(client: Rc<UnixStream>) -> io::Result<(Self, UnixStream)> {
        let (library, theirs) = UnixStream::pair()?;
        // What a stalled client leaves unread should wait where it is counted.
        rustix::net::sockopt::set_socket_send_buffer_size(&theirs, 4 * MAX_BYTES)?;
        let relay = Self {
            client,
            library,
            requests: Piece::default(),
            events: Piece::default(),
        };
        Ok((relay, theirs))
    }

    /// Passes on one piece of the client's requests. Returns its numbers of bytes and of fds.
    pub(super) fn pass_requests(&mut self) -> io::Result<(usize, usize)> {
        if !self.requests.is_refused {
            self.requests.read(&self.client)?;
        }
        let counts = (self.requests.bytes.len(), self.requests.fds.len());
        self.requests.write(&self.library)?;
        Ok(if self.requests.is_refused {
            (0, 0)
        } else {
            counts
        })
    }

    /// Whether something waits for fewer fds to be in flight, which no event tells of.
    pub(super) fn must_retry(&self) -> bool {
        self.requests.is_refused || self.events.is_refused
    }

    /// Passes on the events that the library has written. Returns whether the client took them all.
    pub(super) fn pass_events(&mut self) -> io::Result<bool> {
        while self.events.write(&self.client)? {
            if !self.events.read(&self.library)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
