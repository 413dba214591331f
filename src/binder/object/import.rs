//! This process's hold on an object that lives in another.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

use super::death_notice::Recipients;
use crate::binder::host::LOCAL_LANE;
use crate::binder::node::Peer;

/// Where an object lives.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Address {
    pub(crate) pid: u32,
    pub(crate) node: u64,
    pub(crate) object: u64,
    pub(crate) host: u32,
}

pub(crate) struct Import {
    pub(crate) address: Address,
    /// `None` if it was dead on arrival.
    pub(crate) peer: Option<Arc<Peer>>,
    /// How often its owner has counted it as sent. Releasing that many cannot undo a send that is
    /// still on its way.
    pub(crate) count: AtomicU64,
    is_dead: AtomicBool,
    pub(super) recipients: Mutex<Recipients>,
}

impl Import {
    pub(crate) fn new(address: Address, peer: Option<Arc<Peer>>) -> Arc<Self> {
        Arc::new(Self {
            address,
            count: AtomicU64::new(1),
            is_dead: AtomicBool::new(peer.is_none()),
            peer,
            recipients: Mutex::default(),
        })
    }

    /// The link to its owner, unless it is known to be dead.
    #[inline]
    pub(crate) fn live_peer(&self) -> Option<&Arc<Peer>> {
        let is_live =
            |peer: &&Arc<Peer>| peer.link.death().is_none() && peer.link.process.is_current();
        self.peer
            .as_ref()
            .filter(is_live)
            .filter(|_| !self.is_dead.load(Relaxed))
    }

    pub(super) fn has_died(&self) -> bool {
        self.is_dead.load(SeqCst)
    }

    /// Each notice waits behind the one-way calls that its host has had from the owner.
    pub(crate) fn die(&self) {
        self.is_dead.store(true, SeqCst);
        let recipients = self.recipients.lock().announce();
        let lane = self.peer.as_ref().map_or(LOCAL_LANE, |peer| peer.lane());
        recipients
            .into_iter()
            .for_each(|recipient| recipient.tell(lane));
    }
}

impl Drop for Import {
    fn drop(&mut self) {
        if let Some(peer) = &self.peer {
            peer.release(self);
        }
    }
}
