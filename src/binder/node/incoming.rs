//! What a peer's messages do. Whichever thread reads the link runs this, so it never waits.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Weak};

use super::Peer;
use crate::binder::call::{Caller, Request, Responder, Route};
use crate::binder::host::{Host, Job, ROOT_HOST};
use crate::binder::link::{
    Body, Call, DOORBELLS, Failure, Fault, Frame, Message, ROOT, Reference, ReplyTo, SmallFrame,
    small_weight,
};
use crate::binder::object::Hosted;
use crate::binder::value::Parcel;
use crate::binder::{Error, limits};
use crate::sys::{doorbell, ipc};

/// A looper that a peer calls this often is worth a doorbell.
const DOORBELL_CALLS: u8 = 2;
/// What an unanswered call costs this process, besides its parcel.
const CALL_WEIGHT: usize = 4096;

impl Peer {
    /// Handles what has arrived. Only the driver knows when the socket `is_readable`.
    pub(crate) fn read(self: &Arc<Self>, is_readable: bool) {
        self.link
            .read(is_readable, |message, weight| self.handle(message, weight));
    }

    /// Returns false if the caller must come back for more.
    pub(crate) fn read_some(self: &Arc<Self>) -> bool {
        self.link
            .read_some(false, |message, weight| self.handle(message, weight))
    }

    fn handle(self: &Arc<Self>, message: Message, weight: u32) -> Result<(), Fault> {
        let Message {
            frame,
            body,
            mut fds,
        } = message;
        if self.identity().is_none() && self.link.uses_rings() != matches!(frame, Frame::Hello(_)) {
            return Err("the first message must be a hello".into());
        }
        let mut fd = || fds.pop().and_then(Arc::into_inner);
        match frame {
            Frame::Hello(mut identity) => {
                identity.name = limits::shorten(identity.name, limits::NAME_BYTES);
                self.node.assign_lane(self, identity.node);
                self.identity.set(identity).map_err(|_| "a second hello")?;
            }
            Frame::Call(call) => self.on_call(
                call,
                Parcel {
                    body,
                    fds,
                    objects: Vec::new(),
                },
                weight,
            )?,
            Frame::Reply { number, outcome } => {
                self.on_reply(
                    number,
                    outcome,
                    Parcel {
                        body,
                        fds,
                        objects: Vec::new(),
                    },
                )?;
            }
            Frame::Release { object, count } => self.on_release(object, count),
            Frame::Acquire(objects) => self.on_acquire(&objects),
            Frame::Pin(objects) => self.on_pin(&objects, fd()),
            Frame::Gone(object) => {
                let import = self.state.lock().imports.remove(&object);
                import
                    .as_ref()
                    .and_then(Weak::upgrade)
                    .inspect(|import| import.die());
            }
            Frame::Doorbell { host, word } => {
                let is_usable = |fd: &OwnedFd| {
                    (1..DOORBELLS).contains(&word.into())
                        && ipc::is_in_lower_half(fd.as_fd())
                        && doorbell::is_safe(fd.as_fd())
                };
                if let Some(fd) = fd().filter(is_usable) {
                    self.link.set_doorbell(host, word.into(), fd);
                }
            }
        }
        Ok(())
    }

    fn on_call(
        self: &Arc<Self>,
        call: Call,
        mut parcel: Parcel,
        one_way_weight: u32,
    ) -> Result<(), Fault> {
        let (route, has_room) = match call.reply_to {
            Some(to) => {
                let weight = unanswered_weight(&call, &parcel);
                let has_room =
                    self.unanswered.fetch_add(weight, SeqCst) < limits::UNANSWERED_WEIGHT;
                (Route::Remote(to, weight), has_room)
            }
            None => {
                // Only the thread that is reading the link writes this.
                let before = self.one_way.load(Relaxed);
                (self.one_way).store(before.wrapping_add(one_way_weight), Relaxed);
                if before.wrapping_sub(self.link.finished()) >= limits::ONE_WAY_CREDIT {
                    return Err("it made more one-way calls than it had credit for".into());
                }
                (Route::OneWay(one_way_weight), true)
            }
        };
        let mut responder = Responder::new(Caller(Some(Arc::clone(self))), route);
        let target = match has_room {
            true => self.import_all(&call.references, &mut parcel),
            false => Err(self.refuse(&call.references, Failure::Full)),
        };
        match target.and_then(|()| self.target(call.object).ok_or(Failure::Dead)) {
            Err(failure) => responder.respond(Err(failure)),
            Ok(target) => {
                let Call {
                    interface,
                    method,
                    mut chain,
                    ..
                } = call;
                chain.truncate(if responder.is_one_way() {
                    0
                } else {
                    limits::CHAIN
                });
                chain.shrink_to_fit();
                Request {
                    target,
                    interface,
                    method,
                    parcel,
                    chain,
                    responder,
                }
                .route();
            }
        }
        Ok(())
    }

    /// Counts a small call as [`on_call`](Self::on_call) would, unless that would refuse it. Only for
    /// the thread that is reading the link.
    #[inline]
    pub(crate) fn admit_small(&self, reply_to: Option<ReplyTo>, body_len: usize) -> Option<Route> {
        let Some(to) = reply_to else {
            let (before, weight) = (self.one_way.load(Relaxed), small_weight(body_len));
            if before.wrapping_sub(self.link.finished()) >= limits::ONE_WAY_CREDIT {
                return None;
            }
            self.one_way.store(before.wrapping_add(weight), Relaxed);
            return Some(Route::OneWay(weight));
        };
        let weight = (CALL_WEIGHT + body_len) as u32;
        (self.unanswered.load(Relaxed) < limits::UNANSWERED_WEIGHT).then(|| {
            self.unanswered.fetch_add(weight, SeqCst);
            Route::Remote(to, weight)
        })
    }

    /// Takes the reply to a call, if that is small and is the link's next message.
    #[inline]
    pub(crate) fn take_small_reply(&self, number: u64, body: &mut Vec<u8>) -> bool {
        let is_wanted = |frame, _, _| {
            (frame == SmallFrame::Reply(number) && self.identity().is_some()).then_some(())
        };
        let taken = self.link.read_small(body, is_wanted);
        taken.inspect(|()| self.forget_call(number)).is_some()
    }

    /// Finds the object that a call is for, and asks its looper for a doorbell when one is due.
    fn target(self: &Arc<Self>, id: u64) -> Option<Arc<Hosted>> {
        let mut state = self.state.lock();
        let (target, known_as) = match id {
            ROOT => (state.root.clone()?, ROOT_HOST),
            _ => state
                .exports
                .get(&id)
                .map(|(hold, _)| (Arc::clone(&hold.0), hold.0.host.id()))?,
        };
        if state.hosts.iter().all(|it| it.id() != target.host.id()) {
            state.hosts.retain(|it| !it.is_closed());
            state.hosts.push(target.host.clone());
        }
        if matches!(target.host, Host::Pool(_)) || target.host.id() == self.node.host {
            return Some(target);
        }
        match state.loopers.iter().position(|looper| looper.0 == known_as) {
            None if state.loopers.len() < DOORBELLS - 1 => state.loopers.push((known_as, 1)),
            Some(index) if state.loopers[index].1 < DOORBELL_CALLS && self.link.uses_rings() => {
                state.loopers[index].1 += 1;
                state.doorbells.push(target.host.clone());
                drop(state);
                target.host.push(
                    self.lane(),
                    Job::Doorbell(Arc::clone(self), known_as, index as u8 + 1),
                );
            }
            _ => {}
        }
        Some(target)
    }

    fn on_reply(
        self: &Arc<Self>,
        number: u64,
        outcome: Result<Vec<Reference>, Failure>,
        mut parcel: Parcel,
    ) -> Result<(), Fault> {
        let mut state = self.state.lock();
        if number >= state.next_call && !state.is_finished {
            return Err("a reply answers no call".into());
        }
        let destination = state.take_call(number);
        drop(state);
        let Some(destination) = destination else {
            self.refuse(&outcome.unwrap_or_default(), Failure::Dead);
            return Ok(());
        };
        let label = destination.method.label;
        destination.deliver(
            match outcome.map(|references| self.import_all(&references, &mut parcel)) {
                Ok(Ok(())) => Ok(parcel),
                Ok(Err(Failure::Malformed(why))) => Err(Error::BadReply(why)),
                Ok(Err(_)) => Err(Error::BadReply(
                    "this process has no room for its fds or references".into(),
                )),
                Err(failure) => Err(Error::from_failure(failure, label)),
            },
        );
        Ok(())
    }
}

/// About what a call costs this process until it is answered.
fn unanswered_weight(call: &Call, parcel: &Parcel) -> u32 {
    let (body, bulk_fds) = match &parcel.body {
        Body::Inline(bytes) => (bytes.len(), 0),
        // The kernel charges that memory to its sender, but this process keeps it alive.
        bulk => (bulk.len() / 64, 1),
    };
    let fds = parcel.fds.len() + bulk_fds;
    (CALL_WEIGHT + body + fds * (32 << 10) + call.references.len() * limits::REFERENCE_WEIGHT)
        as u32
}
