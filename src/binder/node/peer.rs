//! The process at the other end of a link: what each side holds of the other's, and the calls that
//! await its replies.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;

use super::{Command, Node};
use crate::binder::call::{Destination, Request};
use crate::binder::host::{Host, Job, ROOT_HOST};
use crate::binder::link::{
    Call, Class, Failure, Frame, Identity, Link, ROOT, ReplyTo, Side, SmallCall, SmallFrame,
    WaitingThread, Wake,
};
use crate::binder::object::{Address, Hold, Hosted, Import, Target};
use crate::binder::value::Parcel;
use crate::binder::{Error, Object, Result};

/// A peer's failed one-way calls are logged only this often, so that it cannot flood the log.
const LOGGED_FAILURES: u32 = 16;

/// Every live link of the process, since a host's objects may have been sent over any of them.
static PEERS: Mutex<BTreeMap<u64, Weak<Peer>>> = Mutex::new(BTreeMap::new());

pub(crate) struct Peer {
    /// Never 0, and never reused in the process.
    pub(crate) key: u64,
    pub(crate) link: Link,
    pub(crate) node: Arc<Node>,
    /// The node whose socket this side connected to.
    pub(super) dialled: Option<u64>,
    pub(super) identity: OnceLock<Identity>,
    /// The node at the other end, once it is known, and the lane that all the links to it share.
    pub(super) lane: OnceLock<(u64, u64)>,
    /// Whether the driver has yet to act on a notification.
    pub(super) is_notified: Arc<AtomicBool>,
    /// The weight of its calls that have had no reply, and of all its one-way calls so far.
    pub(super) unanswered: AtomicU32,
    pub(super) one_way: AtomicU32,
    failures: AtomicU32,
    pub(super) state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) is_finished: bool,
    pub(super) root: Option<Arc<Hosted>>,
    /// The objects that the peer holds, each with how often it has been sent.
    pub(super) exports: BTreeMap<u64, (Hold, u64)>,
    /// How often it has asked in vain for each object, which it releases as if it had got it.
    pub(super) refused: BTreeMap<u64, u64>,
    pub(super) imports: BTreeMap<u64, Weak<Import>>,
    /// Where its calls may be waiting.
    pub(super) hosts: Vec<Host>,
    /// By their numbers, which rise.
    calls: VecDeque<(u64, Destination)>,
    pub(super) next_call: u64,
    /// The loopers that it has called, each with how often. A doorbell's word is its place here.
    pub(super) loopers: Vec<(u32, u8)>,
    /// The hosts that have been asked for a doorbell.
    pub(super) doorbells: Vec<Host>,
}

impl State {
    #[inline]
    pub(super) fn take_call(&mut self, number: u64) -> Option<Destination> {
        if let Some((_, latest)) = self.calls.pop_back_if(|call| call.0 == number) {
            return Some(latest);
        }
        let index = self
            .calls
            .binary_search_by_key(&number, |call| call.0)
            .ok()?;
        self.calls.remove(index).map(|call| call.1)
    }
}

/// The [state of one link](crate::binder::Binder::links).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkStats {
    /// The other process.
    pub pid: u32,
    /// The name that it gave itself.
    pub name: String,
    /// How many of this process's objects it holds.
    pub exported: usize,
    /// How many of its objects this process holds.
    pub imported: usize,
    /// How many of this process's calls await its reply.
    pub calls: usize,
}

impl Peer {
    pub(super) fn new(
        node: &Arc<Node>,
        socket: OwnedFd,
        side: Side,
        dialled: Option<u64>,
    ) -> io::Result<Arc<Self>> {
        static NEXT_KEY: AtomicU64 = AtomicU64::new(1);
        let (key, is_notified) = (NEXT_KEY.fetch_add(1, Relaxed), Arc::<AtomicBool>::default());
        let (commands, flag) = (node.commands.clone(), Arc::clone(&is_notified));
        let notify = move || {
            if !flag.swap(true, SeqCst) {
                let _ = commands.send(Command::Attend(key));
            }
        };
        let peer = Arc::new(Self {
            key,
            link: Link::new(
                socket,
                side,
                node.terms.clone(),
                node.identity.clone(),
                notify,
            )?,
            node: Arc::clone(node),
            dialled,
            identity: OnceLock::new(),
            lane: OnceLock::new(),
            is_notified,
            unanswered: AtomicU32::new(0),
            one_way: AtomicU32::new(0),
            failures: AtomicU32::new(0),
            state: Mutex::default(),
        });
        PEERS.lock().insert(key, Arc::downgrade(&peer));
        node.peers
            .lock()
            .insert((peer.link.credentials.pid, key), Arc::downgrade(&peer));
        if let Some(theirs) = dialled {
            node.assign_lane(&peer, theirs);
        }
        Ok(peer)
    }

    /// Where its calls, and the notices of its death, wait at each host.
    #[inline]
    pub(crate) fn lane(&self) -> u64 {
        self.lane.get().map_or(self.key, |&(_, lane)| lane)
    }

    /// What it says of itself, once it has.
    #[inline]
    pub(crate) fn identity(&self) -> Option<&Identity> {
        self.identity.get()
    }

    pub(crate) fn name(&self) -> &str {
        self.identity().map_or("", |identity| &identity.name)
    }

    pub(crate) fn stats(&self) -> LinkStats {
        let state = self.state.lock();
        LinkStats {
            pid: self.link.credentials.pid,
            name: self.name().into(),
            exported: state.exports.len(),
            imported: state.imports.range(ROOT + 1..).count(),
            calls: state.calls.len(),
        }
    }

    /// The weight of its one-way calls that have yet to run.
    pub(super) fn unfinished(&self) -> u32 {
        let finished = self.link.finished();
        self.one_way.load(SeqCst).wrapping_sub(finished)
    }

    pub(crate) fn may_log(&self) -> bool {
        (self.failures.fetch_update(Relaxed, Relaxed, |count| {
            (count < LOGGED_FAILURES).then_some(count + 1)
        }))
        .is_ok()
    }

    /// Offers the object that the peer can call without having been sent it. The link holds it
    /// until it ends.
    pub(crate) fn set_root(&self, root: &Object) {
        let mut state = self.state.lock();
        if !state.is_finished {
            state.root = root.hosted().cloned();
        }
    }

    /// The object that the peer offers. Ask once for it.
    pub(crate) fn root(self: &Arc<Self>) -> Object {
        let address = Address {
            pid: self.link.credentials.pid,
            node: 0,
            object: ROOT,
            host: ROOT_HOST,
        };
        Target::Remote(self.new_import(address)).into()
    }

    /// Returns the call's number.
    #[inline]
    pub(crate) fn expect_reply(&self, destination: Destination) -> Result<u64> {
        let mut state = self.state.lock();
        if state.is_finished {
            drop(state);
            return Err(Error::Dead);
        }
        let number = state.next_call;
        state.next_call += 1;
        state.calls.push_back((number, destination));
        Ok(number)
    }

    #[inline]
    pub(crate) fn forget_call(&self, number: u64) {
        if self.link.process.is_current() {
            let _destination = self.state.lock().take_call(number);
        }
    }

    /// `outer` are the threads that wait for the call's own waiting thread.
    #[inline(always)]
    pub(crate) fn send_call(
        self: &Arc<Self>,
        call: SmallCall,
        outer: Vec<WaitingThread>,
        parcel: &Parcel,
        wake: Wake,
        class: Class,
    ) -> Result<()> {
        let is_small = outer.is_empty() && parcel.has_only_bytes();
        if is_small && (self.link).send_small(SmallFrame::Call(call), parcel.bytes(), wake, class) {
            return Ok(());
        }
        self.send_any_call(call, outer, parcel, wake, class)
    }

    #[inline(never)]
    fn send_any_call(
        self: &Arc<Self>,
        call: SmallCall,
        mut chain: Vec<WaitingThread>,
        parcel: &Parcel,
        wake: Wake,
        class: Class,
    ) -> Result<()> {
        let SmallCall {
            reply_to,
            object,
            interface,
            method,
            ..
        } = call;
        chain.extend(call.waiting);
        let frame = |references| {
            Frame::Call(Call {
                reply_to,
                object,
                interface,
                method,
                chain,
                references,
            })
        };
        self.send_parcel(frame, parcel, wake, class)
    }

    /// Sends a result that is only bytes, if that can go at once. Returns whether it did.
    #[inline]
    pub(crate) fn reply_small(&self, to: ReplyTo, weight: u32, body: &[u8]) -> bool {
        let wake = to.futex.map_or(Wake::Socket, Wake::Caller);
        self.unanswered.fetch_sub(weight, SeqCst);
        let is_sent =
            (self.link).send_small(SmallFrame::Reply(to.number), body, wake, Class::Reply);
        if !is_sent {
            self.unanswered.fetch_add(weight, SeqCst);
        }
        is_sent
    }

    pub(crate) fn reply(
        self: &Arc<Self>,
        to: ReplyTo,
        weight: u32,
        reply: std::result::Result<Parcel, Failure>,
    ) {
        self.unanswered.fetch_sub(weight, SeqCst);
        let (number, wake) = (to.number, to.futex.map_or(Wake::Socket, Wake::Caller));
        let failure = match reply {
            Err(failure) => failure,
            Ok(parcel) => {
                let frame = |references| Frame::Reply {
                    number,
                    outcome: Ok(references),
                };
                match self.send_parcel(frame, &parcel, wake, Class::Reply) {
                    // The caller may have given up, and then nothing else would release them.
                    Ok(()) if !parcel.objects.is_empty() => return self.link.wake(Wake::Socket),
                    Ok(()) | Err(Error::Dead | Error::Forked) => return parcel.recycle(),
                    Err(error) => Failure::BadReply(error.to_string()),
                }
            }
        };
        let frame = Frame::Reply {
            number,
            outcome: Err(failure),
        };
        let _ = self
            .link
            .send(&frame, &[], Vec::new(), wake, Class::Essential);
    }

    /// Tells each process which of its references have died with a host.
    pub(crate) fn announce_closed_host(host: u32) {
        let peers = Vec::from_iter(PEERS.lock().values().filter_map(Weak::upgrade));
        for peer in peers.iter().filter(|peer| peer.link.process.is_current()) {
            let state = peer.state.lock();
            let dead = state
                .exports
                .iter()
                .filter(|(_, (hold, _))| hold.0.host.id() == host);
            let dead = Vec::from_iter(dead.map(|(&id, _)| id));
            drop(state);
            dead.into_iter()
                .for_each(|id| peer.link.send_frame(&Frame::Gone(id)));
        }
    }

    /// Once the link has ended: fails the calls, gives the notices and releases what the peer held.
    pub(super) fn finish(self: &Arc<Self>) {
        let finished = State {
            is_finished: true,
            ..State::default()
        };
        let state = std::mem::replace(&mut *self.state.lock(), finished);
        PEERS.lock().remove(&self.key);
        self.node
            .peers
            .lock()
            .remove(&(self.link.credentials.pid, self.key));
        let keeps_one_way = self.node.may_leave_calls(self);
        let is_unwanted = |call: &Request| {
            call.caller().connection() == self.key
                && !(keeps_one_way && call.responder.is_one_way())
        };
        (state.hosts.iter()).for_each(|host| host.discard_calls(self.lane(), &is_unwanted));
        state
            .doorbells
            .iter()
            .for_each(|host| host.push(self.lane(), Job::DropDoorbells(self.key)));
        state
            .imports
            .values()
            .filter_map(Weak::upgrade)
            .for_each(|import| import.die());
        state
            .calls
            .into_iter()
            .for_each(|(_, call)| call.deliver(Err(Error::Died)));
    }
}
