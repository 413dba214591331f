//! Answering a call, now or later. Every call is answered exactly once.

use std::fmt;
use std::marker::PhantomData;

use serde::Serialize;

use super::{Caller, Destination};
use crate::binder::link::{Failure, ReplyTo};
use crate::binder::value::{Parcel, Writer};
use crate::binder::{Error, Status};

/// Where a call's answer goes. Each weight is given back to the caller's link with it.
pub(crate) enum Route {
    Remote(ReplyTo, u32),
    Local(Destination),
    OneWay(u32),
}

/// Dropping it answers with a failure.
pub(crate) struct Responder {
    pub(crate) caller: Caller,
    route: Option<Route>,
    /// The method, once it has begun.
    pub(super) running: Option<&'static str>,
}

impl Responder {
    pub(crate) fn new(caller: Caller, route: Route) -> Self {
        Self {
            caller,
            route: Some(route),
            running: None,
        }
    }

    /// One that has no call to answer until it [begins](Self::begin) one.
    pub(crate) fn idle(caller: Caller) -> Self {
        Self {
            caller,
            route: None,
            running: None,
        }
    }

    /// Only once any earlier call has been answered.
    #[inline]
    pub(crate) fn begin(&mut self, route: Route) {
        (self.route, self.running) = (Some(route), None);
    }

    #[inline]
    pub(crate) fn is_one_way(&self) -> bool {
        matches!(self.route, Some(Route::OneWay(_)))
    }

    #[inline]
    pub(super) fn has_answered(&self) -> bool {
        self.route.is_none()
    }

    pub(super) fn take(&mut self) -> Self {
        Self {
            caller: self.caller.clone(),
            route: self.route.take(),
            running: self.running,
        }
    }

    #[inline]
    pub(super) fn answer<T: Serialize + ?Sized>(&mut self, value: &T) {
        if self.is_one_way() {
            return self.respond(Ok(Parcel::default()));
        }
        let mut writer = Writer::default();
        writer.add(value);
        if let (Some(Route::Remote(to, weight)), Some(peer)) = (&self.route, &self.caller.0)
            && writer
                .only_bytes()
                .is_some_and(|it| peer.reply_small(*to, *weight, it))
        {
            self.route = None;
            return writer.recycle();
        }
        self.respond((writer.finish()).map_err(|error| Failure::BadReply(error.to_string())));
    }

    pub(crate) fn respond(&mut self, reply: Result<Parcel, Failure>) {
        let (method, peer) = (self.running.unwrap_or("a method"), self.caller.0.as_ref());
        match self.route.take() {
            Some(Route::Remote(to, weight)) => {
                if let Some(peer) = peer {
                    peer.reply(to, weight, reply);
                }
            }
            Some(Route::Local(destination)) => {
                let label = destination.method.label;
                destination.deliver(reply.map_err(|failure| Error::from_failure(failure, label)));
            }
            Some(Route::OneWay(weight)) => {
                if let Err(failure) = reply
                    && failure != Failure::Dead
                    && peer.is_none_or(|peer| peer.may_log())
                {
                    log::warn!(
                        "a one-way call to {method} failed: {}",
                        Error::from_failure(failure, "of that number")
                    );
                }
                peer.inspect(|peer| peer.link.finish(weight));
            }
            None => {}
        }
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        if self.route.is_some() {
            self.respond(Err(match self.running {
                None => Failure::Dead,
                Some(_) if std::thread::panicking() => {
                    Failure::Panicked("while it held the reply".into())
                }
                Some(_) => Failure::Unanswered,
            }));
        }
    }
}

/// The answer to a call, to be given later and from any thread.
///
/// A method that takes a `Reply<T>` returns nothing, and its proxy returns a `T`. Dropping this
/// fails the call with [`Error::Unanswered`].
#[must_use = "the call fails when this is dropped"]
pub struct Reply<T>(Responder, PhantomData<fn(T)>);

impl<T: Serialize> Reply<T> {
    pub(super) fn new(responder: Responder) -> Self {
        Self(responder, PhantomData)
    }

    /// Answers. Nothing tells whether the caller is still waiting.
    pub fn send(mut self, value: T) {
        self.0.answer(&value);
    }

    /// Fails the call with [`Error::Failed`].
    pub fn fail(mut self, status: Status) {
        self.0
            .respond(Err(Failure::Failed(Error::Failed(status).into())));
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reply").field(&self.0.running).finish()
    }
}
