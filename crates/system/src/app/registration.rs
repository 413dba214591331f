//! Bindings, registered receivers and observers: what an app asks to be told of.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use frameloop::binder::Object;
use frameloop::looper::Local;

use super::runtime::or_crash;
use crate::protocol::{Callback, CallbackProxy, Delivery, Id, Interest, Outcome, SystemProxy};
use crate::{Bundle, Intent, Result};

/// What a [binding](super::Context::bind_service) does for a service that is not running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bind {
    /// It makes the service, and keeps it running.
    Create,
    /// It connects only while something else keeps the service running.
    IfRunning,
}

/// Which changes an [observer](super::Context::observe) hears of, besides those to its URI and above it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Observe {
    /// No others.
    Exact,
    /// Those beneath its URI too.
    Descendants,
}

/// A binding, a receiver or an observer. It ends when this is dropped, or its process does.
#[derive(Debug)]
#[must_use = "it ends when this is dropped"]
pub struct Registration {
    /// `None` once it is detached.
    system: Option<SystemProxy>,
    id: Id,
    is_live: Arc<AtomicBool>,
}

impl Registration {
    #[track_caller]
    pub(super) fn new(
        system: &SystemProxy,
        local: &Local,
        interest: Interest,
        on_delivery: impl FnMut(Delivery) + 'static,
    ) -> Result<Self> {
        let is_live = Arc::new(AtomicBool::new(true));
        let listener = Listener {
            system: system.clone(),
            is_live: Arc::clone(&is_live),
            on_delivery,
        };
        let id = system.register(interest, CallbackProxy::on_looper(local, listener))??;
        Ok(Self {
            system: Some(system.clone()),
            id,
            is_live,
        })
    }

    /// Keeps it for as long as its process lives.
    pub fn detach(mut self) {
        self.system = None;
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some(system) = &self.system {
            self.is_live.store(false, SeqCst);
            let _ = system.release(self.id);
        }
    }
}

struct Listener<F> {
    system: SystemProxy,
    is_live: Arc<AtomicBool>,
    on_delivery: F,
}

impl<F: FnMut(Delivery)> Callback for Listener<F> {
    fn deliver(&mut self, delivery: Delivery) {
        if self.is_live.load(SeqCst) {
            or_crash(|| (self.on_delivery)(delivery));
        } else if let Delivery::Broadcast(work, intent, result) = delivery {
            // The later receivers are waiting for this one.
            drop(Broadcast::new(self.system.clone(), work, intent, result));
        }
    }
}

/// News of a [binding](super::Context::bind_service).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Connection {
    /// Here is the service's object, which converts to its proxy.
    Connected(Object),
    /// That object is dead. If the service comes back, so does the connection.
    Disconnected,
    /// The service has stopped for good, and the binding is spent.
    Ended,
}

/// A broadcast in a receiver's hands. The receiver has finished when this is dropped, on any thread.
#[derive(Debug)]
pub struct Broadcast {
    /// What was sent.
    pub intent: Intent,
    /// In an ordered broadcast, what the earlier receivers have left, and the later ones will get.
    pub result: Bundle,
    is_aborted: bool,
    system: SystemProxy,
    work: Id,
}

impl Broadcast {
    pub(super) fn new(system: SystemProxy, work: Id, intent: Intent, result: Bundle) -> Self {
        Self {
            intent,
            result,
            is_aborted: false,
            system,
            work,
        }
    }

    /// Keeps an ordered broadcast from the later receivers.
    pub fn abort(mut self) {
        self.is_aborted = true;
    }
}

impl Drop for Broadcast {
    fn drop(&mut self) {
        // A receiver that panics has not finished: the sender is told that it was skipped.
        if !std::thread::panicking() {
            let outcome = Outcome::Received(mem::take(&mut self.result), self.is_aborted);
            let _ = self.system.done(self.work, outcome);
        }
    }
}
