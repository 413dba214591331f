//! A process's end of all its links. A `Node` is the part that any thread uses, a `Driver` is the
//! part that watches the sockets on one looper, and a `Peer` is the process across one link.

mod driver;
mod incoming;
mod peer;
mod pins;
mod references;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

pub(crate) use self::driver::Driver;
use self::driver::{Adopted, Command};
pub use self::peer::LinkStats;
pub(crate) use self::peer::Peer;
use super::limits;
use super::link::{Identity, Side, Terms, VERSION};
use super::object::Import;
use crate::looper::{Handler, Mailbox};
use crate::sys::ipc::{self, Address};

pub(crate) struct Node {
    pub(crate) identity: Identity,
    terms: Terms,
    commands: Mailbox<Command>,
    /// The host of the driver's own looper, which needs no doorbell.
    host: u32,
    /// Its live links, by the peer's pid and key.
    peers: Mutex<BTreeMap<(u32, u64), Weak<Peer>>>,
    /// The ended ones that left one-way calls to run.
    ended: Mutex<Vec<Weak<Peer>>>,
    /// What it holds in other processes, by the owner's pid and the object's id.
    imports: Mutex<BTreeMap<(u32, u64), Weak<Import>>>,
}

/// The terms of a link that carries objects.
pub(crate) fn terms() -> Terms {
    Terms {
        version: VERSION,
        accepts: VERSION..=VERSION,
        queued_bytes: limits::QUEUED_BYTES,
    }
}

/// The abstract name at which a node takes links from those that were handed its objects.
fn socket_name(node: u64) -> String {
    format!("frameloop/{node:016x}")
}

impl Node {
    /// Posts to the driver's looper.
    pub(crate) fn handler(&self) -> &Handler {
        self.commands.handler()
    }

    /// Makes a link of a socket that this side has connected.
    pub(crate) fn connect(self: &Arc<Self>, socket: OwnedFd) -> io::Result<Arc<Peer>> {
        self.dial(socket, None)
    }

    fn dial(self: &Arc<Self>, socket: OwnedFd, node: Option<u64>) -> io::Result<Arc<Peer>> {
        let peer = Peer::new(self, socket, Side::Connected, node)?;
        let adopted = Adopted(Arc::clone(&peer));
        if let Some(uid) = peer.link.other_user() {
            return Err(io::Error::new(
                ErrorKind::PermissionDenied,
                format!("user {uid} is listening there"),
            ));
        }
        let _ = self.commands.send(Command::Adopt(adopted));
        Ok(peer)
    }

    /// The link to a node, made now if need be. `None` means that the node is dead.
    fn reach(self: &Arc<Self>, pid: u32, node: u64) -> io::Result<Option<Arc<Peer>>> {
        // A peer's own word for its node counts only with the kernel's word for its pid.
        let stated = |peer: &Arc<Peer>| peer.identity().is_some_and(|it| it.node == node);
        let dialled = |peer: &Arc<Peer>| peer.dialled == Some(node);
        let known = self
            .peers_of(pid)
            .into_iter()
            .find(|peer| stated(peer) || dialled(peer));
        // In another pid namespace, the node has another pid.
        if let Some(peer) = known.or_else(|| self.peers().into_iter().find(dialled)) {
            return Ok(Some(peer));
        }
        let reached = ipc::connect(Address::Abstract(&socket_name(node)))
            .and_then(|socket| self.dial(socket, Some(node)));
        match reached {
            Ok(peer) if self.has_too_many_links_to(&peer) => {
                peer.link.close(None);
                Err(io::Error::other("there are too many links to its owner"))
            }
            Ok(peer) => Ok(Some(peer)),
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::ConnectionRefused | ErrorKind::PermissionDenied
                ) =>
            {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Two processes that connect to each other at once have two links. Those share a lane, so that
    /// a death notice from one follows the one-way calls from the other.
    fn assign_lane(&self, peer: &Peer, node: u64) {
        let pid = peer.link.credentials.pid;
        let peers = self.peers.lock();
        let others = peers.range((pid, 0)..=(pid, u64::MAX));
        let others = Vec::from_iter(others.filter_map(|(_, other)| other.upgrade()));
        let shared = others
            .iter()
            .find_map(|other| other.lane.get().filter(|lane| lane.0 == node));
        let _ = peer.lane.set(shared.copied().unwrap_or((node, peer.key)));
        drop(peers);
    }

    /// This process is exempt, for a test may play many others in it. So are those with no pid here.
    fn has_too_many_links_to(&self, peer: &Peer) -> bool {
        let pid = peer.link.credentials.pid;
        ![0, self.identity.pid].contains(&pid)
            && self.peers_of(pid).len() > limits::LINKS_PER_PROCESS
    }

    /// Whether the one-way calls of a link that has ended are still to run. Without a limit, a peer
    /// could get fresh credit by connecting again.
    fn may_leave_calls(&self, peer: &Arc<Peer>) -> bool {
        if peer.unfinished() == 0 {
            return true;
        }
        let mut ended = self.ended.lock();
        ended.retain(|peer| peer.upgrade().is_some_and(|it| it.unfinished() > 0));
        let weights = ended.iter().filter_map(Weak::upgrade);
        let weights = weights.map(|it| u64::from(it.unfinished()) + limits::ENDED_LINK_WEIGHT);
        let has_room = weights.sum::<u64>() < limits::LEFT_BEHIND;
        ended.extend(has_room.then(|| Arc::downgrade(peer)));
        has_room
    }

    pub(crate) fn peers(&self) -> Vec<Arc<Peer>> {
        live(self.peers.lock().values())
    }

    fn peers_of(&self, pid: u32) -> Vec<Arc<Peer>> {
        live(
            self.peers
                .lock()
                .range((pid, 0)..=(pid, u64::MAX))
                .map(|it| it.1),
        )
    }
}

fn live<'a>(peers: impl Iterator<Item = &'a Weak<Peer>>) -> Vec<Arc<Peer>> {
    peers
        .filter_map(Weak::upgrade)
        .filter(|peer| peer.link.death().is_none())
        .collect()
}
