//! The transport between two processes: a Unix seqpacket socket, and a ring in shared memory for
//! each direction. It knows nothing of objects. Any thread may send, and any thread may read.

mod death;
mod frame;
mod memory;
mod message;
mod packet;
mod receiver;
mod ring;
mod sender;
mod small;
mod small_frame;

use std::io;
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize, fence};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

pub(crate) use self::death::{Death, Fault};
pub(crate) use self::frame::{
    Call, Failure, Frame, Identity, ROOT, Reference, ReplyTo, WaitingThread,
};
pub(crate) use self::memory::{DOORBELLS, EventCount, FUTEXES};
use self::memory::{Direction, Memory};
pub(crate) use self::message::{
    Body, Class, Message, Refusal, Wake, one_way_weight, recycle, small_weight, spare_body,
};
use self::packet::Kind;
#[cfg(feature = "remote")]
pub(crate) use self::packet::{check_bulk, take};
use self::receiver::{Receiver, Step};
pub(crate) use self::sender::Blocked;
use self::sender::{Packed, SEND_BUFFER, Sender};
pub(crate) use self::small_frame::{SmallCall, SmallFrame};
use crate::sys::fork::Process;
use crate::sys::fork_close::ClosedOnFork;
use crate::sys::ipc::{self, Credentials};
use crate::sys::seqpacket;

/// The version that has objects and rings.
pub(crate) const VERSION: u32 = 2;
/// A reader hands over after this many messages and references, so that others get their turns.
const READ_BUDGET: usize = 64;
/// The sender hears of finished one-way calls in steps of this weight.
const CREDIT_STEP: u32 = 64 << 10;

pub(crate) type Socket = Arc<ClosedOnFork>;

/// What one side brings to a link.
#[derive(Clone, Debug)]
pub(crate) struct Terms {
    /// The version to greet with. The link speaks that of the side that connected.
    pub(crate) version: u32,
    /// The link ends unless the peer greets with one of these.
    pub(crate) accepts: RangeInclusive<u32>,
    /// The link ends if more than this waits to be sent.
    pub(crate) queued_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Connected,
    Accepted,
}

pub(crate) struct Link {
    pub(crate) credentials: Credentials,
    pub(crate) side: Side,
    pub(crate) process: Process,
    terms: Terms,
    identity: Identity,
    their_version: OnceLock<u32>,
    memory: OnceLock<Memory>,
    sender: Mutex<Sender>,
    reading: Mutex<Reading>,
    /// Where the next entry will be, for a thread that spins.
    position: AtomicUsize,
    /// The weight of the peer's one-way calls that have run.
    finished: AtomicU32,
    death: OnceLock<Death>,
    /// Asks the thread that watches the socket to read, flush and see whether the link has ended.
    notify: Box<dyn Fn() + Send + Sync>,
}

/// A thread takes the receiver out to read, so no thread ever waits for another's reading.
struct Reading {
    receiver: Option<Box<Receiver>>,
    /// What the threads that found it gone wanted.
    is_wanted: bool,
    is_readable: bool,
}

impl Link {
    /// Greets the other end of a connected socket.
    pub(crate) fn new(
        socket: OwnedFd,
        side: Side,
        terms: Terms,
        identity: Identity,
        notify: impl Fn() + Send + Sync + 'static,
    ) -> io::Result<Self> {
        seqpacket::set_send_buffer(socket.as_fd(), SEND_BUFFER)?;
        let socket = Arc::new(ClosedOnFork::new(socket));
        let link = Self {
            credentials: ipc::credentials(socket.as_fd())?,
            side,
            process: Process::current(),
            identity,
            their_version: OnceLock::new(),
            memory: OnceLock::new(),
            sender: Mutex::new(Sender::new(Arc::clone(&socket), terms.queued_bytes)),
            reading: Mutex::new(Reading {
                receiver: Some(Box::new(Receiver::new(socket))),
                is_wanted: false,
                is_readable: false,
            }),
            position: AtomicUsize::new(0),
            finished: AtomicU32::new(0),
            death: OnceLock::new(),
            notify: Box::new(notify),
            terms,
        };
        let greeting = packet::encode(Kind::Greeting, 0, &(packet::MAGIC, link.terms.version));
        let _ = link.push(Packed::packet(greeting, 0, Vec::new()), Class::Essential, 0);
        if side == Side::Connected && link.uses_rings() && link.other_user().is_none() {
            let (memory, fd) = Memory::create()?;
            let packet = Packed::packet(packet::encode(Kind::Memory, 1, &()), 0, vec![fd.into()]);
            let _ = link.push(packet, Class::Essential, 0);
            link.attach(memory);
        }
        Ok(link)
    }

    fn attach(&self, memory: Memory) {
        let _ = self.memory.set(memory);
        self.send_frame(&Frame::Hello(self.identity.clone()));
    }

    /// The version that the peer greeted with, once it has.
    pub(crate) fn their_version(&self) -> Option<u32> {
        self.their_version.get().copied()
    }

    /// The version that the link speaks, or 0 until that is known.
    pub(crate) fn version(&self) -> u32 {
        match self.side {
            Side::Connected => self.terms.version,
            Side::Accepted => self.their_version().unwrap_or(0),
        }
    }

    #[inline]
    pub(crate) fn uses_rings(&self) -> bool {
        self.version() >= VERSION
    }

    /// The peer's uid, if that is not this process's.
    pub(crate) fn other_user(&self) -> Option<u32> {
        Some(self.credentials.uid).filter(|&uid| uid != ipc::own_uid())
    }

    /// `None` once the link has ended.
    pub(crate) fn socket(&self) -> Option<Socket> {
        self.sender.lock().socket.clone()
    }

    /// Why the link has ended, if it has.
    #[inline]
    pub(crate) fn death(&self) -> Option<&Death> {
        self.death.get()
    }

    /// Ends the link, and tells the peer why. What there is no room for is lost.
    pub(crate) fn close(&self, reason: Option<String>) {
        if self.process.is_current() {
            self.flush();
            self.end(Death::Closed(reason));
        }
    }

    pub(crate) fn end(&self, death: Death) {
        if !self.process.is_current() || self.death.set(death).is_err() {
            return;
        }
        self.sender.lock().end(match self.death() {
            Some(Death::Closed(reason)) => Some(reason.as_deref()),
            _ => None,
        });
        let _receiver = self.reading.lock().receiver.take();
        self.outgoing().inspect(|ring| ring.credit().wake());
        (self.notify)();
    }

    #[inline]
    fn outgoing(&self) -> Option<Direction<'_>> {
        self.memory.get().map(Memory::outgoing)
    }

    #[inline]
    fn incoming(&self) -> Option<Direction<'_>> {
        self.memory.get().map(Memory::incoming)
    }
}

/// Sending.
impl Link {
    /// Messages arrive in the order in which they were taken.
    pub(crate) fn send(
        &self,
        frame: &Frame,
        body: &[u8],
        mut fds: Vec<Arc<OwnedFd>>,
        wake: Wake,
        class: Class,
    ) -> Result<(), Refusal> {
        if !self.process.is_current() {
            return Err(Refusal::Ended);
        }
        let credit = match class {
            Class::OneWay => one_way_weight(frame, body.len(), fds.len()),
            _ => 0,
        };
        let mut buffer = [0; 128];
        let message = if self.memory.get().is_some() {
            Packed::entry(frame, &mut buffer, body, fds, wake)?
        } else {
            let packet = packet::from_message(frame, body, &mut fds);
            Packed::packet(
                packet.map_err(|fault| Refusal::TooLarge(fault.0))?,
                body.len(),
                fds,
            )
        };
        self.push(message, class, credit)
    }

    /// Sends an essential frame that needs nothing with it.
    pub(crate) fn send_frame(&self, frame: &Frame) {
        let _ = self.send(frame, &[], Vec::new(), Wake::Socket, Class::Essential);
    }

    fn push(&self, message: Packed<'_>, class: Class, credit: u32) -> Result<(), Refusal> {
        let mut sender = self.sender.lock();
        sender.admit(class, self.outgoing())?;
        sender.credit_used = sender.credit_used.wrapping_add(credit);
        let before = sender.blocked;
        let pushed = sender.push(message, self.outgoing());
        let has_changed = sender.blocked != before;
        drop(sender);
        self.settle(pushed, has_changed);
        Ok(())
    }

    /// Sends what is waiting, as far as there is room.
    pub(crate) fn flush(&self) -> Blocked {
        let mut sender = self.sender.lock();
        let before = sender.blocked;
        let flushed = sender.flush(self.outgoing());
        let after = sender.blocked;
        drop(sender);
        self.settle(flushed, after != before);
        after
    }

    #[inline]
    fn settle(&self, sent: Result<(), Fault>, has_changed: bool) {
        match sent {
            Err(fault) => self.end(fault.into()),
            Ok(()) if has_changed => (self.notify)(),
            Ok(()) => {}
        }
    }

    /// Wakes a further reader for what has been sent.
    pub(crate) fn wake(&self, wake: Wake) {
        if let Some(ring) = self.outgoing() {
            let woken = self.sender.lock().wake(ring, wake);
            self.settle(woken, false);
        }
    }

    /// Whether a message of this class would be taken now.
    pub(crate) fn admits(&self, class: Class) -> Result<(), Refusal> {
        self.sender.lock().admit(class, self.outgoing())
    }

    /// Where to sleep until the peer has run more one-way calls.
    pub(crate) fn credit(&self) -> Option<EventCount<'_>> {
        self.outgoing().map(Direction::credit)
    }

    pub(crate) fn set_doorbell(&self, host: u32, word: usize, fd: OwnedFd) {
        self.sender.lock().set_doorbell(host, word, fd);
    }
}

/// Receiving.
impl Link {
    /// Hands each message that has arrived to `handle`, with its one-way weight. If another thread
    /// is reading, this returns at once, and that one does it.
    pub(crate) fn read(
        &self,
        is_readable: bool,
        handle: impl FnMut(Message, u32) -> Result<(), Fault>,
    ) {
        if !self.read_some(is_readable, handle) {
            (self.notify)();
        }
    }

    /// Like [`Link::read`], but returns false if it has left some for its caller to come back for.
    pub(crate) fn read_some(
        &self,
        is_readable: bool,
        mut handle: impl FnMut(Message, u32) -> Result<(), Fault>,
    ) -> bool {
        let mut reading = self.reading.lock();
        let Some(mut receiver) = reading.receiver.take() else {
            reading.is_wanted = true;
            reading.is_readable |= is_readable;
            return true;
        };
        drop(reading);
        receiver.is_readable |= is_readable;
        // Whether another thread relies on this one to read to the end.
        let (mut spent, mut is_relied_on) = (0, false);
        while self.death().is_none() {
            let is_idle = match receiver.step(self) {
                Ok(Step::Nothing) => true,
                Ok(Step::Progress) => false,
                Ok(Step::Message(message, weight)) => {
                    spent += match &message.frame {
                        Frame::Acquire(objects) | Frame::Pin(objects) => objects.len(),
                        frame => frame.references().len(),
                    };
                    handle(message, weight).unwrap_or_else(|fault| self.end(fault.into()));
                    !receiver.is_readable && !receiver.took_packet && !self.has_entry()
                }
                Err(death) => {
                    self.end(death);
                    break;
                }
            };
            spent += 1;
            if std::mem::take(&mut receiver.took_packet) {
                is_relied_on = true;
                self.arm(0);
                self.flush();
            }
            if is_idle || spent >= READ_BUDGET {
                let mut reading = self.reading.lock();
                let is_wanted = std::mem::take(&mut reading.is_wanted);
                receiver.is_readable |= std::mem::take(&mut reading.is_readable);
                is_relied_on |= is_wanted;
                let is_done = is_idle && !is_wanted;
                if (is_done || spent >= READ_BUDGET) && self.death().is_none() {
                    reading.receiver = Some(receiver);
                    drop(reading);
                    self.settle(Ok(()), !is_done && is_relied_on);
                    return is_done;
                }
            }
        }
        true
    }

    /// Whether there seems to be an entry to read.
    #[inline]
    pub(crate) fn has_entry(&self) -> bool {
        (self.incoming()).is_some_and(|it| it.ring[self.position.load(Relaxed)].load(Relaxed) != 0)
    }

    /// Asks the peer to ring a doorbell for its next message. Read once more after this.
    pub(crate) fn arm(&self, word: usize) {
        self.set_doorbell_word(word, memory::ARMED);
    }

    /// Asks the peer to use the socket in place of a doorbell. Read once more after this.
    pub(crate) fn withdraw(&self, word: usize) {
        self.set_doorbell_word(word, memory::WITHDRAWN);
    }

    fn set_doorbell_word(&self, word: usize, state: u32) {
        if let Some(ring) = self.incoming() {
            ring.doorbell(word).store(state, SeqCst);
            fence(SeqCst);
        }
    }

    /// Where a caller sleeps until its reply.
    pub(crate) fn futex(&self, word: u8) -> Option<EventCount<'_>> {
        self.incoming().map(|ring| ring.futex(word))
    }

    /// The weight of the peer's one-way calls that have run, which wraps.
    #[inline]
    pub(crate) fn finished(&self) -> u32 {
        self.finished.load(SeqCst)
    }

    /// Gives the peer back the credit of a one-way call.
    pub(crate) fn finish(&self, weight: u32) {
        let before = self.finished.fetch_add(weight, SeqCst);
        if before / CREDIT_STEP != before.wrapping_add(weight) / CREDIT_STEP
            && let Some(ring) = self.incoming()
            && self.process.is_current()
        {
            // The lock keeps two threads from publishing their counts in the wrong order.
            let _sender = self.sender.lock();
            ring.finished().store(self.finished(), SeqCst);
            ring.credit().wake_sleepers();
        }
    }
}
