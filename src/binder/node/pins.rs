//! Holds on objects that are on their way between two other processes.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::os::fd::OwnedFd;
use std::rc::Rc;

use crate::binder::limits;
use crate::binder::object::Hold;
use crate::looper::{Interest, Local, Repeat, Watch};

pub(super) struct Pin {
    /// It is hung up when the message has arrived, or has been lost.
    pub(super) pipe: OwnedFd,
    pub(super) holds: Vec<Hold>,
    /// The key of the peer that asked for it.
    pub(super) peer: u64,
}

/// The pins by peer and age. A pin outlives its peer, since the message may still arrive.
#[derive(Default)]
pub(super) struct Pins {
    watches: Rc<RefCell<BTreeMap<(u64, u64), Watch>>>,
    added: u64,
}

impl Pins {
    pub(super) fn add(&mut self, local: &Local, Pin { pipe, holds, peer }: Pin) {
        self.added += 1;
        let (key, watches) = ((peer, self.added), Rc::downgrade(&self.watches));
        let watch = local.watch(pipe, Interest::Read, move |_, _| {
            let _holds = &holds;
            let _watch = watches
                .upgrade()
                .map(|watches| watches.borrow_mut().remove(&key));
            Repeat::Stop
        });
        let mut watches = self.watches.borrow_mut();
        watches.extend(watch.map(|watch| (key, watch)));
        // Each costs an fd, so past the limit the peer with the most loses its oldest.
        if watches.len() > limits::PINS {
            let keys = Vec::from_iter(watches.keys().copied());
            let most = keys
                .chunk_by(|a, b| a.0 == b.0)
                .rev()
                .max_by_key(|pins| pins.len());
            let _evicted = most.and_then(|pins| watches.remove(&pins[0]));
            drop(watches);
        }
    }
}
