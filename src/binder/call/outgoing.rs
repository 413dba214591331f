//! Making a call: blocking, awaitable or one-way.

use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::method::{DESCRIBE, Method};
use super::pending::Slot;
use super::{Caller, Pending, Request, Responder, Route, Waiter, blame};
use crate::binder::host::LooperHost;
use crate::binder::link::{Class, Refusal, ReplyTo, SmallCall, WaitingThread, Wake};
use crate::binder::node::Peer;
use crate::binder::object::{Hosted, Import, Target};
use crate::binder::value::{Parcel, Reader, Writer};
use crate::binder::{Error, Object, Result, limits};
use crate::looper::{Awaited, Local};
use crate::record::{self, Site};
use crate::time::Clock;

/// How soon a sender that waits for room looks again, since nothing wakes it when the outbox drains.
const RECHECK: Duration = Duration::from_millis(2);

/// Where a call's reply goes.
pub(crate) struct Destination {
    pub(crate) method: &'static Method,
    recipient: Recipient,
}

enum Recipient {
    Thread(Arc<Waiter>, u64),
    Future(Arc<Slot>),
}

impl Destination {
    pub(crate) fn deliver(self, reply: Result<Parcel>) {
        match self.recipient {
            Recipient::Thread(waiter, token) => waiter.deliver(token, reply),
            Recipient::Future(slot) => slot.fill(reply),
        }
    }
}

/// Where a call goes.
enum Callee<'a> {
    Local(&'a Arc<Hosted>),
    Remote(&'a Arc<Peer>, &'a Import),
}

impl Object {
    #[inline]
    fn callee(&self) -> Result<Callee<'_>> {
        match &self.target {
            Target::Local(hosted) if !hosted.host.process().is_current() => Err(Error::Forked),
            Target::Local(hosted) if hosted.host.is_closed() => Err(Error::Dead),
            Target::Local(hosted) => Ok(Callee::Local(hosted)),
            Target::Remote(import) => match (import.live_peer(), &import.peer) {
                (Some(peer), _) => Ok(Callee::Remote(peer, import)),
                (_, Some(peer)) if !peer.link.process.is_current() => Err(Error::Forked),
                _ => Err(Error::Dead),
            },
        }
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn call<T: DeserializeOwned>(
        &self,
        method: &'static Method,
        arguments: Writer,
    ) -> Result<T> {
        let mut parcel = arguments.finish()?;
        self.exchange(method, &mut parcel)?;
        decode(&mut parcel)
    }

    /// Makes a blocking call. Its reply takes the place of its arguments.
    #[track_caller]
    pub(crate) fn exchange(&self, method: &'static Method, parcel: &mut Parcel) -> Result<()> {
        let (callee, location, clock) = (self.callee()?, Location::caller(), Clock::current());
        if let Callee::Local(hosted) = callee
            && let Some(host) = LooperHost::current()
        {
            host.run_own_calls_to(hosted);
        }
        let (open, outer) = Waiter::open()?;
        let recipient = Recipient::Thread(Arc::clone(open.waiter()), open.token);
        let peer = callee.peer();
        // A simulation cannot see a futex, so there the link's own thread reads the reply.
        let read_here = peer.filter(|peer| !clock.is_simulated() && peer.link.uses_rings());
        let futex = read_here.map(|_| open.waiter().futex());
        let number = callee.begin(
            Destination { method, recipient },
            futex,
            outer,
            Some(open.thread()),
            parcel,
        )?;

        let start = clock.now();
        let deadline = start + self.timeout.unwrap_or(limits::DEFAULT_TIMEOUT);
        let site = blame::site(location, method, peer);
        let (reply, end) = open.wait(
            read_here.map(|peer| (peer, number)),
            &clock,
            (start, deadline),
            &site,
            parcel,
        );
        record::add_ended_span(&site, start, end);
        if let (Err(Error::TimedOut), Some(peer)) = (&reply, peer) {
            peer.forget_call(number);
        }
        reply
    }

    pub(crate) fn start<T>(&self, method: &'static Method, arguments: Writer) -> Pending<T> {
        let slot = Arc::<Slot>::default();
        let mut pending = Pending::new(Arc::clone(&slot));
        let recipient = Recipient::Future(Arc::clone(&slot));
        let begun = self.callee().and_then(|callee| {
            let mut parcel = arguments.finish()?;
            let number = callee.begin(
                Destination { method, recipient },
                None,
                Vec::new(),
                None,
                &mut parcel,
            )?;
            parcel.recycle();
            let timers = match callee {
                Callee::Remote(peer, _) => Some(peer.node.handler().clone()),
                Callee::Local(_) => {
                    Local::current().map(|local| local.handler().unbounded().asynchronous())
                }
            };
            let timeout = self.timeout.unwrap_or(limits::DEFAULT_TIMEOUT);
            pending.begun(
                callee.peer().map(|peer| (Arc::clone(peer), number)),
                timers,
                timeout,
            );
            Ok(())
        });
        begun.unwrap_or_else(|error| slot.fill(Err(error)));
        pending
    }

    #[track_caller]
    pub(crate) fn send(&self, method: &'static Method, arguments: Writer) -> Result<()> {
        let parcel = arguments.finish()?;
        let (peer, import) = match self.callee()? {
            Callee::Remote(peer, import) => (peer, import),
            Callee::Local(hosted) => {
                request(hosted, method, Route::OneWay(0), Vec::new(), parcel).enqueue();
                return Ok(());
            }
        };
        let wake = Wake::Host(import.address.host);
        let attempt = || {
            peer.send_call(
                head(import, method, None, None),
                Vec::new(),
                &parcel,
                wake,
                Class::OneWay,
            )
        };
        match (attempt(), self.timeout) {
            (Err(Error::Full), Some(timeout)) => {
                let (clock, site) = (
                    Clock::current(),
                    blame::site(Location::caller(), method, Some(peer)),
                );
                let (_awaited, _span) = (
                    Awaited::at(|| Site::clone(&site)),
                    record::span_at(Site::clone(&site)),
                );
                retry_while_full(peer, &clock, timeout, attempt)
            }
            (sent, _) => sent.map(|()| parcel.recycle()),
        }
    }
}

fn retry_while_full(
    peer: &Peer,
    clock: &Clock,
    timeout: Duration,
    attempt: impl Fn() -> Result<()>,
) -> Result<()> {
    let deadline = clock.now() + timeout;
    loop {
        let credit = peer.link.credit().filter(|_| !clock.is_simulated());
        let prepared = credit.map(|credit| (credit, credit.prepare()));
        let sent = match peer.link.admits(Class::OneWay) {
            Err(Refusal::Full) => Err(Error::Full),
            _ => attempt(),
        };
        let left = deadline - clock.now();
        if sent != Err(Error::Full) || left.is_zero() || clock.failure().is_some() {
            return sent;
        }
        match prepared {
            Some((credit, prepared)) => credit.sleep(prepared, left.min(RECHECK)),
            None => clock.sleep(left.min(RECHECK)),
        }
    }
}

impl<'a> Callee<'a> {
    fn peer(&self) -> Option<&'a Arc<Peer>> {
        match self {
            Self::Local(_) => None,
            Self::Remote(peer, _) => Some(peer),
        }
    }

    /// Returns the call's number on its link.
    #[inline(always)]
    fn begin(
        &self,
        destination: Destination,
        futex: Option<u8>,
        mut outer: Vec<WaitingThread>,
        waiting: Option<WaitingThread>,
        parcel: &mut Parcel,
    ) -> Result<u64> {
        let method = destination.method;
        let (peer, import) = match *self {
            Self::Remote(peer, import) => (peer, import),
            Self::Local(hosted) => {
                outer.extend(waiting);
                request(
                    hosted,
                    method,
                    Route::Local(destination),
                    outer,
                    std::mem::take(parcel),
                )
                .route();
                return Ok(0);
            }
        };
        // The host's thread may be the one that waits, and then it does not hear its doorbell.
        let is_nested = outer
            .iter()
            .any(|it| peer.identity().is_none_or(|peer| peer.pid == it.pid));
        let wake = match is_nested || method.number == DESCRIBE.number {
            true => Wake::Socket,
            false => Wake::Host(import.address.host),
        };
        let number = peer.expect_reply(destination)?;
        let call = head(import, method, Some(ReplyTo { number, futex }), waiting);
        let sent = peer.send_call(call, outer, parcel, wake, Class::Call);
        sent.inspect_err(|_| peer.forget_call(number))
            .map(|()| number)
    }
}

fn head(
    import: &Import,
    method: &Method,
    reply_to: Option<ReplyTo>,
    waiting: Option<WaitingThread>,
) -> SmallCall {
    SmallCall {
        reply_to,
        object: import.address.object,
        interface: method.interface,
        method: method.number,
        waiting,
    }
}

fn request(
    target: &Arc<Hosted>,
    method: &Method,
    route: Route,
    chain: Vec<WaitingThread>,
    parcel: Parcel,
) -> Request {
    Request {
        target: Arc::clone(target),
        interface: method.interface,
        method: method.number,
        parcel,
        chain,
        responder: Responder::new(Caller(None), route),
    }
}

#[inline(always)]
pub(super) fn decode<T: DeserializeOwned>(reply: &mut Parcel) -> Result<T> {
    let mut reader = Reader::new(reply).map_err(Error::BadReply)?;
    reader.read().map_err(Error::BadReply)
}
