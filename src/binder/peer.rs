//! The sending half of a link, for any thread.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;

use super::packet::{self, Kind, MAGIC, MAX_HEADER, MAX_PACKET};
use super::{Death, Fault, Parcel};
use crate::looper::Mailbox;
use crate::sys::ipc::{self, Credentials, MAX_FDS, Sent};
use crate::sys::seqpacket;
use crate::time::{Clock, Signal, Wait};

/// Half of what a peer that does not read can leave in the kernel.
const SEND_BUFFER: usize = 64 << 10;
/// What a queued packet counts for, besides its bytes, and what each of its fds does.
const PACKET_OVERHEAD: usize = 64;
const FD_OVERHEAD: usize = 16 << 10;
const MAX_REASON: usize = 1024;

/// What one side brings to a link.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    /// The version to greet with.
    pub(crate) version: u32,
    /// The link ends unless the peer's is from the first of these to the second.
    pub(crate) accepts: (u32, u32),
    /// The link ends if more than this waits for the peer to read.
    pub(crate) queued_bytes: usize,
    /// The most [appends](Peer::append) that go in one message.
    pub(crate) batch: usize,
}

/// Why a call has no reply.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum CallError {
    TimedOut,
    Dead(Death),
    /// The caller is the thread that would have to read the reply.
    OwnThread,
}

/// The process at the other end of a link. What is sent to it arrives in order.
#[derive(Clone)]
pub(crate) struct Peer(Arc<Shared>);

struct Shared {
    socket: OwnedFd,
    credentials: Credentials,
    terms: Terms,
    their_version: OnceLock<u32>,
    state: Mutex<State>,
    /// A reply has come, or the link has ended.
    changed: Signal,
}

#[derive(Default)]
struct State {
    /// The message that is being added to, and how often it has been.
    open: Parcel,
    appends: usize,
    /// The packets that the socket had no room for.
    queue: VecDeque<Queued>,
    queued_bytes: usize,
    /// Tells the endpoint to watch for room.
    endpoint: Option<Mailbox<()>>,
    replies: BTreeMap<u64, Option<Parcel>>,
    calls: u64,
    death: Option<Death>,
}

struct Queued {
    bytes: Vec<u8>,
    fds: Vec<OwnedFd>,
    /// What it counts for against the limit.
    weight: usize,
}

impl Peer {
    /// Greets the other end of a connected socket.
    pub(crate) fn new(socket: OwnedFd, terms: Terms) -> io::Result<Self> {
        seqpacket::set_send_buffer(socket.as_fd(), SEND_BUFFER)?;
        let peer = Self(Arc::new(Shared {
            credentials: ipc::credentials(socket.as_fd())?,
            socket,
            terms,
            their_version: OnceLock::new(),
            state: Mutex::default(),
            changed: Signal::new(),
        }));
        let mut greeting = Parcel::default();
        greeting.write(&(MAGIC, terms.version));
        peer.post(&mut peer.0.state.lock(), Kind::Greeting, &mut greeting);
        Ok(peer)
    }

    pub(crate) fn pid(&self) -> u32 {
        self.0.credentials.pid
    }

    /// Its uid, if that is not this process's.
    pub(crate) fn other_user(&self) -> Option<u32> {
        Some(self.0.credentials.uid).filter(|&uid| uid != ipc::own_uid())
    }

    /// Adds values, and one fd at most, to a one-way message that goes when it is full or with
    /// the next [`Peer::send`]. `write` runs under a lock, unless the link has ended.
    pub(crate) fn append(&self, write: impl FnOnce(&mut Parcel)) {
        self.add(write, false);
    }

    /// Like [`Peer::append`], and sends the message.
    pub(crate) fn send(&self, write: impl FnOnce(&mut Parcel)) {
        self.add(write, true);
    }

    /// Sends a parcel, and blocks until the reply, the timeout or the end of the link.
    pub(crate) fn call(&self, mut parcel: Parcel, timeout: Duration) -> Result<Parcel, CallError> {
        let deadline = Clock::current().now() + timeout;
        let mut state = self.0.state.lock();
        if (state.endpoint.as_ref()).is_some_and(|endpoint| endpoint.handler().is_current()) {
            return Err(CallError::OwnThread);
        }
        let id = state.calls;
        state.calls += 1;
        state.replies.insert(id, None);
        self.flush(&mut state);
        self.post(&mut state, Kind::Call(id), &mut parcel);
        while state.death.is_none()
            && matches!(state.replies.get(&id), Some(None))
            && self.0.changed.wait(&mut state, deadline) == Wait::Woken
        {}
        let failure = (state.death.clone()).map_or(CallError::TimedOut, CallError::Dead);
        state.replies.remove(&id).flatten().ok_or(failure)
    }

    /// Ends the link, and tells the peer why. What it has left no room for is lost.
    pub(crate) fn close(&self, reason: Option<String>) {
        let mut state = self.0.state.lock();
        self.flush(&mut state);
        self.end(&mut state, Death::Closed(reason));
    }

    /// Why the link has ended, if it has.
    pub(crate) fn death(&self) -> Option<Death> {
        self.0.state.lock().death.clone()
    }

    /// The version that the peer greeted with, once it has.
    pub(crate) fn their_version(&self) -> Option<u32> {
        self.0.their_version.get().copied()
    }

    pub(super) fn greeted(&self, version: u32) {
        self.0.their_version.get_or_init(|| version);
    }

    pub(crate) fn terms(&self) -> Terms {
        self.0.terms
    }

    pub(super) fn attach(&self, endpoint: Mailbox<()>) {
        let mut state = self.0.state.lock();
        if state.death.is_none() {
            state.endpoint = Some(endpoint);
        }
    }

    pub(super) fn kill(&self, death: Death) {
        self.end(&mut self.0.state.lock(), death);
    }

    pub(super) fn reply(&self, id: u64, mut parcel: Parcel) {
        let mut state = self.0.state.lock();
        self.flush(&mut state);
        self.post(&mut state, Kind::Reply(id), &mut parcel);
    }

    /// A reply that comes after its call has timed out is dropped.
    pub(super) fn replied(&self, id: u64, parcel: Parcel) -> Result<(), Fault> {
        let mut state = self.0.state.lock();
        if id >= state.calls {
            return Err("a reply answers no call".into());
        }
        if let Some(slot @ None) = state.replies.get_mut(&id) {
            *slot = Some(parcel);
            self.0.changed.notify_all();
        }
        Ok(())
    }

    /// Sends as much of the queue as there is room for. Returns what holds up the rest.
    pub(super) fn drain(&self) -> Sent {
        let state = &mut *self.0.state.lock();
        while let Some(Queued { bytes, fds, weight }) = state.queue.front() {
            match self.transmit([bytes, &[]], fds) {
                Ok(Sent::Done) => {
                    state.queued_bytes -= weight;
                    state.queue.pop_front();
                }
                Ok(held_up) => return held_up,
                Err(fault) => self.end(state, fault.into()),
            }
        }
        state.queue.shrink_to_fit();
        Sent::Done
    }

    fn add(&self, write: impl FnOnce(&mut Parcel), now: bool) {
        let state = &mut *self.0.state.lock();
        if state.death.is_some() {
            return;
        }
        write(&mut state.open);
        state.appends += 1;
        // One fd is kept spare, in case the values have to go in bulk.
        let is_full = state.appends >= self.0.terms.batch
            || state.open.bytes.len() >= MAX_PACKET / 2
            || state.open.fds.len() >= MAX_FDS - 1;
        if now || is_full {
            self.flush(state);
        }
    }

    fn flush(&self, state: &mut State) {
        state.appends = 0;
        if !state.open.bytes.is_empty() || state.open.fault.is_some() {
            let mut open = std::mem::take(&mut state.open);
            self.post(state, Kind::Message, &mut open);
            open.clear();
            state.open = open;
        }
    }

    fn post(&self, state: &mut State, kind: Kind, parcel: &mut Parcel) {
        if state.death.is_none()
            && let Err(fault) = self.send_or_queue(state, kind, parcel)
        {
            self.end(state, fault.into());
        }
    }

    fn send_or_queue(
        &self,
        state: &mut State,
        kind: Kind,
        parcel: &mut Parcel,
    ) -> Result<(), Fault> {
        let weight = PACKET_OVERHEAD + parcel.bytes.len() + parcel.fds.len() * FD_OVERHEAD;
        let mut header = [0; MAX_HEADER];
        let header = packet::pack(kind, parcel, &mut header)?;
        let parts = [header, &parcel.bytes];
        if state.queue.is_empty() {
            if self.transmit(parts, parcel.fds.make_contiguous())? == Sent::Done {
                return Ok(());
            }
            if let Some(endpoint) = &state.endpoint {
                let _ = endpoint.send(());
            }
        }
        let (bytes, fds) = (parts.concat(), Vec::from_iter(parcel.fds.drain(..)));
        state.queued_bytes += weight;
        state.queue.push_back(Queued { bytes, fds, weight });
        match self.0.terms.queued_bytes {
            limit if state.queued_bytes <= limit => Ok(()),
            limit => Err(format!("more than {limit} bytes were left unread").into()),
        }
    }

    fn transmit(&self, parts: [&[u8]; 2], fds: &[OwnedFd]) -> Result<Sent, Fault> {
        ipc::send(self.as_fd(), parts, fds)
            .map_err(|error| format!("a packet cannot be sent: {error}").into())
    }

    /// The hang-up wakes the endpoint, which gives the notice.
    fn end(&self, state: &mut State, death: Death) {
        if state.death.is_some() {
            return;
        }
        if let Death::Closed(reason) = &death {
            let reason = reason.as_deref();
            let mut farewell = Parcel::default();
            farewell.write(&reason.map(|why| &why[..why.floor_char_boundary(MAX_REASON)]));
            // Makes room, so that even a peer that had stopped reading learns why.
            let _ = seqpacket::set_send_buffer(self.as_fd(), SEND_BUFFER * 2);
            if let Ok(header) = packet::pack(Kind::Farewell, &mut farewell, &mut [0; MAX_HEADER]) {
                let _ = self.transmit([header, &farewell.bytes], &[]);
            }
        }
        ipc::hang_up(self.as_fd());
        (state.open, state.queue, state.endpoint) = Default::default();
        state.death = Some(death);
        self.0.changed.notify_all();
    }
}

impl AsFd for Peer {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.socket.as_fd()
    }
}
