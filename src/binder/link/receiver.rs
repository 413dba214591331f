//! The receiving half of a link: it checks all that arrives, and joins entries with their fds.

use std::collections::VecDeque;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::memory::{Direction, Memory};
use super::packet::{self, Kind, MAGIC, MAX_PACKET};
use super::ring::{self, Next, RING_WORDS};
use super::{Body, Death, Fault, Link, Message, Socket, one_way_weight, sender};
use crate::binder::limits;
use crate::sys::ipc::{self, Received};
use crate::sys::poll;

/// One step of reading.
pub(super) enum Step {
    Nothing,
    /// Something that is no message.
    Progress,
    /// With its [weight](one_way_weight).
    Message(Message, u32),
}

pub(super) struct Receiver {
    socket: Socket,
    /// Whether the socket may hold a packet.
    pub(super) is_readable: bool,
    /// Whether it has taken a packet, which the thread that watches the socket will not see.
    pub(super) took_packet: bool,
    pub(super) reader: ring::Reader,
    head: Vec<u8>,
    /// The fds that came ahead of their entries: `None` for those that there was no room for.
    early_fds: VecDeque<Option<Vec<OwnedFd>>>,
    fds_taken: u32,
    /// How the peer has ended the link.
    closing: Option<Death>,
    pub(super) steps: u64,
    /// The steps when it last looked for a hang-up.
    checked: u64,
    has_hung_up: bool,
}

impl Receiver {
    pub(super) fn new(socket: Socket) -> Self {
        Self {
            socket,
            is_readable: false,
            took_packet: false,
            reader: ring::Reader::default(),
            head: Vec::new(),
            early_fds: VecDeque::new(),
            fds_taken: 0,
            closing: None,
            steps: 0,
            checked: 0,
            has_hung_up: false,
        }
    }

    pub(super) fn step(&mut self, link: &Link) -> Result<Step, Death> {
        self.steps += 1;
        if self.is_due_a_check() {
            self.check_endless_ring()?;
        }
        if let Some(memory) = link.memory.get() {
            let ring = memory.incoming();
            let next = self.reader.read(ring, &mut self.head)?;
            link.position.store(self.reader.position, Relaxed);
            match next {
                Next::Nothing => {}
                Next::Jump => return Ok(self.announce_room(ring).map(|()| Step::Progress)?),
                Next::Entry(header, body) => return self.entry(link, ring, header, body),
            }
        }
        match &self.closing {
            Some(death) => Err(death.clone()),
            None if self.is_readable => self.packet(link),
            None => Ok(Step::Nothing),
        }
    }

    #[inline]
    pub(super) fn is_due_a_check(&self) -> bool {
        self.steps - self.checked >= RING_WORDS as u64
    }

    /// The socket is read only when the ring is empty, and a ring can be made never to be. What a
    /// peer wrote before it hung up takes fewer steps than the ring has words.
    #[cold]
    fn check_endless_ring(&mut self) -> Result<(), Death> {
        if self.has_hung_up {
            return Err(self.closing.clone().unwrap_or(Death::Vanished));
        }
        (self.checked, self.has_hung_up) = (self.steps, poll::is_hung_up(self.socket.as_fd()));
        Ok(())
    }

    fn entry(
        &mut self,
        link: &Link,
        ring: Direction<'_>,
        header: ring::Header,
        body: Vec<u8>,
    ) -> Result<Step, Death> {
        let frame = packet::take(&mut &self.head[..])?;
        if header.body_len > limits::MESSAGE_BYTES || header.is_bulk && header.fds == 0 {
            return Err(Fault::from("the ring is malformed: an entry's bulk body is wrong").into());
        }
        let weight = one_way_weight(
            &frame,
            header.body_len,
            header.fds - usize::from(header.is_bulk),
        );
        let mut message = Message {
            frame,
            body: Body::Inline(body),
            fds: Vec::new(),
        };
        if header.fds > 0 {
            match self.take_fds(link)?.filter(|fds| fds.len() == header.fds) {
                Some(mut fds) => {
                    if let Some(memory) = fds.pop_if(|_| header.is_bulk) {
                        message.body = Body::Bulk(memory, header.body_len);
                    }
                    message.fds = fds.into_iter().map(Arc::new).collect();
                }
                None => message.body = Body::Lost(header.body_len),
            }
            self.fds_taken = self.fds_taken.wrapping_add(header.fd_weight());
            ring.fds_taken().store(self.fds_taken, SeqCst);
            self.announce_room(ring)?;
        }
        Ok(Step::Message(message, weight))
    }

    /// An entry's fds were sent before it was written, behind a few other packets at most.
    fn take_fds(&mut self, link: &Link) -> Result<Option<Vec<OwnedFd>>, Death> {
        for _ in 0..1024 {
            if let Some(fds) = self.early_fds.pop_front() {
                return Ok(fds);
            }
            if self.closing.is_some() || matches!(self.packet(link)?, Step::Nothing) {
                break;
            }
        }
        Err(Fault::from("the ring is malformed: an entry's fds were not sent").into())
    }

    fn announce_room(&self, ring: Direction<'_>) -> Result<(), Fault> {
        if ring.wants_room().load(SeqCst) != 0 && ring.wants_room().swap(0, SeqCst) != 0 {
            sender::send(self.socket.as_fd(), &packet::wake(0), &[])?;
        }
        Ok(())
    }

    #[inline(never)]
    fn packet(&mut self, link: &Link) -> Result<Step, Death> {
        let (mut small, mut large, mut fds) = ([0; 1100], Vec::new(), Vec::new());
        // Beside a ring, the longest packet is a farewell.
        let buffer = if link.memory.get().is_some() {
            &mut small[..]
        } else {
            large.resize(MAX_PACKET, 0);
            &mut large[..]
        };
        let received = ipc::receive(self.socket.as_fd(), buffer, &mut fds);
        match received.map_err(|error| Fault(format!("a packet cannot be read: {error}")))? {
            Received::Nothing => {
                self.is_readable = false;
                Ok(Step::Nothing)
            }
            Received::End => Ok(self.close(Death::Vanished)),
            Received::Packet { len, lost_fds } => {
                self.took_packet = true;
                let limit = buffer.len();
                let too_long = || {
                    Fault(format!(
                        "a packet has {len} bytes, and the limit is {limit}"
                    ))
                };
                self.unpack(link, buffer.get(..len).ok_or_else(too_long)?, fds, lost_fds)
            }
        }
    }

    fn unpack(
        &mut self,
        link: &Link,
        mut bytes: &[u8],
        fds: Vec<OwnedFd>,
        lost_fds: bool,
    ) -> Result<Step, Death> {
        let refuse = |why: String| Err(Fault(why).into());
        let header: packet::Header = packet::take(&mut bytes)?;
        let has_memory = link.memory.get().is_some();
        match fds.len() {
            _ if has_memory && header.kind == Kind::Wake => {}
            count if count > packet::MAX_FDS => {
                return Err(packet::too_many_fds(packet::MAX_FDS).into());
            }
            _ if lost_fds => return refuse("the receiver of a packet is out of fds".into()),
            count if count != usize::from(header.fds) => {
                return refuse(format!(
                    "a packet has {count} fds, but states {}",
                    header.fds
                ));
            }
            _ => {}
        }
        match (header.kind, link.their_version()) {
            (Kind::Greeting, None) => match packet::take(&mut bytes)? {
                (MAGIC, theirs) if link.terms.accepts.contains(&theirs) => {
                    _ = link.their_version.set(theirs)
                }
                (MAGIC, theirs) => {
                    return Err(Death::Version {
                        ours: *link.terms.accepts.end(),
                        theirs,
                    });
                }
                _ => return refuse("the greeting is not frameloop's".into()),
            },
            (Kind::Greeting, Some(_)) | (_, None) => {
                return refuse("the first packet, and no other, must be a greeting".into());
            }
            (Kind::Farewell, _) => {
                return Ok(self.close(Death::Farewell(packet::take(&mut bytes)?)));
            }
            _ if !link.uses_rings() => {
                return Ok(Step::Message(packet::to_message(&header, bytes, fds)?, 0));
            }
            (Kind::Memory, _) if !has_memory && fds.len() == 1 => {
                link.attach(Memory::map(fds[0].as_fd()).map_err(|error| Fault(error.to_string()))?);
            }
            (Kind::Wake, _) if has_memory && header.fds == 0 => {}
            // The ring is read before each packet, so only an entry that was being written is missed.
            (Kind::Wake, _) if has_memory && self.early_fds.len() < 2 => {
                self.early_fds.push_back((!lost_fds).then_some(fds));
            }
            (kind, _) => return Err(packet::unexpected(kind).into()),
        }
        Ok(Step::Progress)
    }

    /// What the peer wrote before it went is still read.
    fn close(&mut self, death: Death) -> Step {
        (self.closing, self.checked, self.has_hung_up) = (Some(death), self.steps, true);
        Step::Progress
    }
}
