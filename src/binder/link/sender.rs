//! The sending half of a link. No send blocks: what cannot go yet waits in an outbox.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::memory::{ARMED, Direction, RUNG, WITHDRAWN};
use super::packet::{self, Kind};
use super::ring::{Header, Writer};
use super::{Class, Fault, Frame, Refusal, Socket, Wake};
use crate::binder::limits;
use crate::sys::ipc::{self, Sent};
use crate::sys::{doorbell, sealed, seqpacket};

/// Half of what a peer that does not read can leave in the kernel.
pub(super) const SEND_BUFFER: usize = 64 << 10;
/// What a queued message counts for, besides its bytes, and what each of its fds does.
const MESSAGE_WEIGHT: usize = 64;
const FD_WEIGHT: usize = 16 << 10;
const MAX_REASON: usize = 1024;

/// A message, ready to be copied out.
pub(super) struct Packed<'a> {
    /// `None` for a packet, which is all in `head`.
    header: Option<Header>,
    head: Cow<'a, [u8]>,
    body: Cow<'a, [u8]>,
    fds: Vec<Arc<OwnedFd>>,
    wake: Wake,
    weight: usize,
}

impl<'a> Packed<'a> {
    /// `buffer` holds the head, if that is small.
    pub(super) fn entry(
        frame: &Frame,
        buffer: &'a mut [u8],
        mut body: &'a [u8],
        mut fds: Vec<Arc<OwnedFd>>,
        wake: Wake,
    ) -> Result<Self, Refusal> {
        let head = match postcard::to_slice(frame, buffer) {
            Ok(head) => Cow::Borrowed(&*head),
            Err(_) => postcard::to_stdvec(frame).unwrap_or_default().into(),
        };
        let weight = MESSAGE_WEIGHT + head.len() + body.len() + fds.len() * FD_WEIGHT;
        let mut header = Header {
            head_len: head.len(),
            body_len: body.len(),
            fds: fds.len(),
            is_bulk: false,
        };
        if !header.fits() {
            let memory = sealed::create(std::mem::take(&mut body));
            fds.push(
                memory
                    .map_err(|error| Refusal::System(error.to_string()))?
                    .into(),
            );
            (header.fds, header.is_bulk) = (fds.len(), true);
        }
        if !header.fits() || fds.len() > ipc::MAX_FDS {
            return Err(Refusal::TooLarge(
                "a message has too many references or fds".into(),
            ));
        }
        Ok(Self {
            header: Some(header),
            head,
            body: body.into(),
            fds,
            wake,
            weight,
        })
    }

    pub(super) fn packet(bytes: Vec<u8>, body_len: usize, fds: Vec<Arc<OwnedFd>>) -> Self {
        Self {
            header: None,
            head: bytes.into(),
            body: Cow::default(),
            weight: MESSAGE_WEIGHT + body_len + fds.len() * FD_WEIGHT,
            fds,
            wake: Wake::Socket,
        }
    }
}

/// What the outbox is waiting for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Blocked {
    #[default]
    No,
    /// The peer, which sends a packet once it has read more.
    Peer,
    /// Room in the socket.
    Socket,
    /// The user's programs to have fewer fds in flight. No event tells when they do.
    Fds,
}

struct Doorbell {
    host: u32,
    word: usize,
    fd: OwnedFd,
}

#[derive(Default)]
pub(super) struct Sender {
    /// `None` once the link has ended.
    pub(super) socket: Option<Socket>,
    /// The most weight that the outbox may hold.
    limit: usize,
    outbox: VecDeque<Packed<'static>>,
    queued: usize,
    pub(super) blocked: Blocked,
    writer: Writer,
    fds_sent: u32,
    /// The weight of all one-way calls so far.
    pub(super) credit_used: u32,
    doorbells: Vec<Doorbell>,
}

impl Sender {
    pub(super) fn new(socket: Socket, limit: usize) -> Self {
        Self {
            socket: Some(socket),
            limit,
            ..Self::default()
        }
    }

    #[inline]
    pub(super) fn admit(&self, class: Class, ring: Option<Direction<'_>>) -> Result<(), Refusal> {
        let unfinished =
            |ring: Direction<'_>| self.credit_used.wrapping_sub(ring.finished().load(SeqCst));
        let has_room = match class {
            Class::OneWay if ring.is_some_and(|it| unfinished(it) >= limits::ONE_WAY_CREDIT) => {
                false
            }
            Class::OneWay | Class::Call => self.queued < self.limit / 4,
            Class::Reply => self.queued < self.limit / 2,
            Class::Essential => true,
        };
        match self.socket {
            None => Err(Refusal::Ended),
            Some(_) => has_room.then_some(()).ok_or(Refusal::Full),
        }
    }

    /// Sends a message, or queues it behind those that are waiting.
    pub(super) fn push(
        &mut self,
        message: Packed<'_>,
        ring: Option<Direction<'_>>,
    ) -> Result<(), Fault> {
        if self.outbox.is_empty() {
            self.blocked = self.transmit(&message, ring)?;
            if self.blocked == Blocked::No {
                return Ok(());
            }
        }
        // One large message must not use up the room for the essential ones.
        let weight = message.weight.min(self.limit / 4);
        let Packed {
            header,
            head,
            body,
            fds,
            wake,
            ..
        } = message;
        let (head, body) = (head.into_owned().into(), body.into_owned().into());
        self.queued += weight;
        self.outbox.push_back(Packed {
            header,
            head,
            body,
            fds,
            wake,
            weight,
        });
        match self.limit {
            limit if self.queued <= limit => Ok(()),
            limit => Err(format!("more than {limit} bytes were left unread").into()),
        }
    }

    /// Sends as much of the outbox as there is room for.
    pub(super) fn flush(&mut self, ring: Option<Direction<'_>>) -> Result<(), Fault> {
        while let Some(message) = self.outbox.pop_front() {
            self.blocked = self.transmit(&message, ring)?;
            if self.blocked != Blocked::No {
                self.outbox.push_front(message);
                return Ok(());
            }
            self.queued -= message.weight;
        }
        self.outbox.shrink_to_fit();
        Ok(())
    }

    pub(super) fn set_doorbell(&mut self, host: u32, word: usize, fd: OwnedFd) {
        self.doorbells.retain(|doorbell| doorbell.word != word);
        if self.socket.is_some() {
            self.doorbells.push(Doorbell { host, word, fd });
        }
    }

    /// Hangs up, with a farewell if one is given.
    pub(super) fn end(&mut self, farewell: Option<Option<&str>>) {
        let Some(socket) = std::mem::take(self).socket else {
            return;
        };
        if let Some(reason) = farewell {
            let reason = reason.map(|why| &why[..why.floor_char_boundary(MAX_REASON)]);
            // Makes room, so that even a peer that had stopped reading learns why.
            let _ = seqpacket::set_send_buffer(socket.as_fd(), SEND_BUFFER * 2);
            let _ = send(
                socket.as_fd(),
                &packet::encode(Kind::Farewell, 0, &reason),
                &[],
            );
        }
        ipc::hang_up(socket.as_fd());
    }

    fn transmit(
        &mut self,
        message: &Packed<'_>,
        ring: Option<Direction<'_>>,
    ) -> Result<Blocked, Fault> {
        let (Some(header), Some(ring)) = (message.header, ring) else {
            return self.send_packet(&message.head, &message.fds);
        };
        if !self.has_room(ring, header) {
            ring.wants_room().store(1, SeqCst);
            if !self.has_room(ring, header) {
                self.wake(ring, Wake::Socket)?;
                return Ok(Blocked::Peer);
            }
        }
        if header.fds > 0 {
            match self.send_packet(&packet::wake(header.fds), &message.fds)? {
                Blocked::No => self.fds_sent = self.fds_sent.wrapping_add(header.fd_weight()),
                blocked => return Ok(blocked),
            }
        }
        self.write(ring, header, &message.head, &message.body, message.wake)?;
        // The caller may have given up, and the fds must not wait for the next message.
        if header.fds > 0 && matches!(message.wake, Wake::Caller(_)) {
            self.wake(ring, Wake::Socket)?;
        }
        Ok(Blocked::No)
    }

    /// Whether an entry with no fd can be [written](Self::write) at once.
    #[inline]
    pub(super) fn is_ready_for(&self, header: Header) -> bool {
        self.outbox.is_empty() && self.writer.has_room_here(header)
    }

    #[inline]
    pub(super) fn write(
        &mut self,
        ring: Direction<'_>,
        header: Header,
        head: &[u8],
        body: &[u8],
        wake: Wake,
    ) -> Result<(), Fault> {
        self.writer.write(ring.ring, header, head, body);
        self.wake(ring, wake)
    }

    /// The kernel limits a user's fds in flight, so one peer must not hold many of them.
    fn has_room(&mut self, ring: Direction<'_>, header: Header) -> bool {
        let unread = || self.fds_sent.wrapping_sub(ring.fds_taken().load(SeqCst));
        (header.fds == 0 || unread() < limits::UNREAD_FDS) && self.writer.reserve(ring, header)
    }

    pub(super) fn wake(&mut self, ring: Direction<'_>, wake: Wake) -> Result<(), Fault> {
        // Gives the state that the word had. A plain load spares a busy reader's cache line.
        let mark_rung = |word| {
            let mark = |state| (state == ARMED).then_some(RUNG);
            let (Ok(state) | Err(state)) = ring.doorbell(word).fetch_update(SeqCst, SeqCst, mark);
            state
        };
        match wake {
            Wake::Caller(word) => {
                ring.futex(word).wake_sleepers();
                return Ok(());
            }
            Wake::Host(host) => {
                if let Some(index) = self.doorbells.iter().position(|it| it.host == host) {
                    let Doorbell { word, fd, .. } = &self.doorbells[index];
                    match mark_rung(*word) {
                        ARMED if doorbell::ring(fd.as_fd()).is_ok() => return Ok(()),
                        ARMED | WITHDRAWN => drop(self.doorbells.swap_remove(index)),
                        _ => return Ok(()),
                    }
                }
            }
            Wake::Socket => {}
        }
        // A socket with no room has other packets to wake its reader.
        if mark_rung(0) == ARMED {
            self.send_packet(&packet::wake(0), &[])?;
        }
        Ok(())
    }

    fn send_packet(&self, bytes: &[u8], fds: &[Arc<OwnedFd>]) -> Result<Blocked, Fault> {
        (self.socket.as_ref()).map_or(Ok(Blocked::No), |socket| send(socket.as_fd(), bytes, fds))
    }
}

pub(super) fn send(
    socket: BorrowedFd<'_>,
    bytes: &[u8],
    fds: &[Arc<OwnedFd>],
) -> Result<Blocked, Fault> {
    match ipc::send(socket, bytes, fds) {
        Ok(Sent::Done) => Ok(Blocked::No),
        Ok(Sent::Full) => Ok(Blocked::Socket),
        Ok(Sent::TooManyFds) => Ok(Blocked::Fds),
        Err(error) => Err(format!("a packet cannot be sent: {error}").into()),
    }
}
