//! A call as a future.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;

use super::outgoing::decode;
use crate::binder::node::Peer;
use crate::binder::value::Parcel;
use crate::binder::{Error, Result};
use crate::looper::{Handler, MessageId};

/// The reply to a call that has been sent. It works with any executor, and dropping it gives up
/// the reply, though the method still runs.
///
/// It ends with [`Error::TimedOut`] as a blocking call would, except for a local object that was
/// called from a thread with no looper.
#[must_use = "the reply is dropped unless this is awaited"]
pub struct Pending<T> {
    slot: Arc<Slot>,
    call: Option<(Arc<Peer>, u64)>,
    timer: Option<(Handler, MessageId)>,
    result: PhantomData<fn() -> T>,
}

/// Takes the first reply that it is given.
#[derive(Default)]
pub(super) struct Slot(Mutex<SlotState>);

#[derive(Default)]
struct SlotState {
    is_filled: bool,
    reply: Option<Result<Parcel>>,
    waker: Option<Waker>,
}

impl Slot {
    pub(super) fn fill(&self, reply: Result<Parcel>) {
        let mut state = self.0.lock();
        if !std::mem::replace(&mut state.is_filled, true) {
            state.reply = Some(reply);
            let waker = state.waker.take();
            drop(state);
            waker.into_iter().for_each(Waker::wake);
        }
    }
}

impl<T> Pending<T> {
    pub(super) fn new(slot: Arc<Slot>) -> Self {
        Self {
            slot,
            call: None,
            timer: None,
            result: PhantomData,
        }
    }

    pub(super) fn begun(
        &mut self,
        call: Option<(Arc<Peer>, u64)>,
        timers: Option<Handler>,
        timeout: Duration,
    ) {
        let slot = Arc::clone(&self.slot);
        self.call = call;
        self.timer = timers.and_then(|handler| {
            let id = handler.post_delayed(timeout, move || slot.fill(Err(Error::TimedOut)));
            Some((handler, id.ok()?))
        });
    }

    fn finish(&mut self) {
        if let Some((peer, number)) = self.call.take() {
            peer.forget_call(number);
        }
        if let Some((handler, id)) = self.timer.take() {
            handler.cancel(id);
        }
    }
}

impl<T: DeserializeOwned> Future for Pending<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        let waker = context.waker().clone();
        let mut state = self.slot.0.lock();
        let (_replaced, reply) = (state.waker.replace(waker), state.reply.take());
        drop(state);
        reply.map_or(Poll::Pending, |reply| {
            self.finish();
            Poll::Ready(reply.and_then(|mut parcel| decode(&mut parcel)))
        })
    }
}

impl<T> Drop for Pending<T> {
    fn drop(&mut self) {
        self.finish();
    }
}

impl<T> fmt::Debug for Pending<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pending").finish_non_exhaustive()
    }
}
