//! Gathers items or events into messages, for any thread.

use std::sync::Arc;

use parking_lot::Mutex;

use super::wire::{MAX_ITEMS, Parcel};
use crate::binder::link::Link;
use crate::binder::node::Peer;

/// A message goes once it has this much, so that it fits a packet of the first version. One fd is
/// kept spare there, in case the values have to go in bulk.
const FULL_BYTES: usize = 8 << 10;
const FULL_FDS: usize = 7;

/// What is sent through it arrives in order.
#[derive(Clone)]
pub(super) struct Channel(Arc<Shared>);

struct Shared {
    peer: Arc<Peer>,
    open: Mutex<Open>,
}

/// The message that is being added to.
#[derive(Default)]
struct Open {
    parcel: Parcel,
    items: usize,
}

/// When a message goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Departure {
    /// When it is full, or with a later one.
    Later,
    Now,
    /// Now, and it is read even while the receiver's looper is busy.
    Urgent,
}

impl Channel {
    pub(super) fn new(peer: Arc<Peer>) -> Self {
        Self(Arc::new(Shared {
            peer,
            open: Mutex::default(),
        }))
    }

    pub(super) fn link(&self) -> &Link {
        &self.0.peer.link
    }

    /// Adds values, and one fd at most. `write` runs under a lock, unless the link has ended.
    pub(super) fn add(&self, departure: Departure, write: impl FnOnce(&mut Parcel)) {
        if self.link().death().is_some() {
            return;
        }
        let Open { parcel, items } = &mut *self.0.open.lock();
        write(parcel);
        *items += 1;
        let is_full = *items >= MAX_ITEMS
            || parcel.raw.bytes.len() >= FULL_BYTES
            || parcel.raw.fds.len() >= FULL_FDS;
        if departure == Departure::Later && !is_full {
            return;
        }
        match parcel.fault.take() {
            Some(fault) => self.link().end(fault.into()),
            None if parcel.raw.bytes.is_empty() => {}
            None => (self.0.peer).send_raw(
                &parcel.raw.bytes,
                &mut parcel.raw.fds,
                departure == Departure::Urgent,
            ),
        }
        *items = 0;
        parcel.clear(2 * FULL_BYTES);
    }

    pub(super) fn flush(&self, departure: Departure) {
        self.add(departure, |_| {});
    }

    /// Ends the link, and tells the peer why.
    pub(super) fn close(&self, reason: Option<String>) {
        self.flush(Departure::Now);
        self.link().close(reason);
    }
}
