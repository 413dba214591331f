//! Watches a node's sockets on a looper. It reads what no other thread is woken for, sends what
//! had to wait, and sees each link end.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeMap;
use std::io;
use std::os::fd::OwnedFd;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use parking_lot::Mutex;

use super::pins::{Pin, Pins};
use super::{Node, Peer, socket_name};
use crate::binder::Caller;
use crate::binder::host::LooperHost;
use crate::binder::limits;
use crate::binder::link::{Blocked, Death, Identity, Side, Terms};
use crate::binder::object::random_id;
use crate::binder::place::Listener;
use crate::looper::{Interest, Local, Repeat, Watch};
use crate::sys::FD_RETRY;

/// The pause when there is no fd for a connection, which then stays in the backlog.
const PAUSE_WHEN_FULL: Duration = Duration::from_millis(100);

/// How long a link that has ended waits for another link to the same node to be read to its end.
const OTHER_LINK_WAIT: Duration = Duration::from_secs(1);

pub(super) enum Command {
    Adopt(Adopted),
    /// A link has more to read, has something else in the way of its outbox, or has ended.
    Attend(u64),
    RetryFds(u64),
    Pin(Pin),
    /// The ended links of this lane wait no longer.
    Finish(u64),
}

/// Ends a link when it is dropped, whether or not a driver ever had it.
pub(super) struct Adopted(pub(super) Arc<Peer>);

impl Drop for Adopted {
    fn drop(&mut self) {
        if self.0.link.process.is_current() {
            self.0
                .link
                .close(std::thread::panicking().then(|| "its thread panicked".into()));
            self.0.finish();
        }
    }
}

/// Dropping it ends the node's links.
pub(crate) struct Driver(Rc<Shared>);

struct Shared {
    local: Local,
    node: Arc<Node>,
    listeners: RefCell<Vec<Watch>>,
    /// Where the holders of this node's objects connect.
    holders: OnceCell<Rc<Listener>>,
    links: RefCell<BTreeMap<u64, Watched>>,
    /// The links that have ended and wait to be finished, by lane.
    ended: RefCell<BTreeMap<u64, Vec<Adopted>>>,
    pins: RefCell<Pins>,
    is_failing: Cell<bool>,
}

struct Watched {
    watch: Watch,
    blocked: Blocked,
    peer: Adopted,
}

impl Driver {
    pub(crate) fn start(local: &Local, name: &str, terms: Terms) -> Self {
        let local = local.unbounded().asynchronous().labelled("binder");
        Self(Rc::new_cyclic(|shared: &Weak<Shared>| {
            let shared = shared.clone();
            let commands = local.mailbox(move |command, _| {
                if let Some(shared) = shared.upgrade() {
                    shared.obey(command);
                }
            });
            let name = limits::shorten(name.into(), limits::NAME_BYTES);
            let node = Node {
                identity: Identity {
                    node: random_id(),
                    pid: std::process::id(),
                    name,
                },
                terms,
                commands,
                host: LooperHost::of(&local).host().id(),
                peers: Mutex::default(),
                ended: Mutex::default(),
                imports: Mutex::default(),
            };
            Shared {
                local,
                node: Arc::new(node),
                listeners: RefCell::default(),
                holders: OnceCell::new(),
                links: RefCell::default(),
                ended: RefCell::default(),
                pins: RefCell::default(),
                is_failing: Cell::new(false),
            }
        }))
    }

    pub(crate) fn node(&self) -> &Arc<Node> {
        &self.0.node
    }

    /// Takes links from the processes that are handed this node's objects by others.
    pub(crate) fn listen_for_holders(&self) -> io::Result<()> {
        let listener =
            Listener::at_abstract(&socket_name(self.0.node.identity.node), limits::BACKLOG)?;
        let listener = self.0.holders.get_or_init(|| Rc::new(listener));
        self.listen(Rc::clone(listener), |_| {})
    }

    /// `welcome` is given each new peer before any of its messages is read.
    pub(crate) fn listen(
        &self,
        listener: Rc<Listener>,
        welcome: impl Fn(&Arc<Peer>) + 'static,
    ) -> io::Result<()> {
        let (shared, index) = (Rc::downgrade(&self.0), self.0.listeners.borrow().len());
        let watch = self
            .0
            .local
            .watch(listener, Interest::Read, move |listener, _| {
                let Some(shared) = shared.upgrade() else {
                    return Repeat::Stop;
                };
                let accepted = listener
                    .accept()
                    .and_then(|socket| socket.map(|it| shared.accept(it)).transpose());
                let was_failing = shared.is_failing.replace(accepted.is_err());
                match accepted {
                    Ok(peer) => peer
                        .iter()
                        .filter(|peer| peer.link.death().is_none())
                        .for_each(&welcome),
                    Err(error) => {
                        if !was_failing {
                            log::warn!("cannot accept a link: {error}");
                        }
                        shared.pause(index);
                    }
                }
                Repeat::Again
            })?;
        self.0.listeners.borrow_mut().push(watch);
        Ok(())
    }

    /// Makes a link of a socket that this side has accepted. Nothing is read before this returns.
    #[cfg(any(feature = "remote", test, fuzzing))]
    pub(crate) fn accept(&self, socket: OwnedFd) -> io::Result<Arc<Peer>> {
        self.0.accept(socket)
    }
}

impl Shared {
    fn accept(self: &Rc<Self>, socket: OwnedFd) -> io::Result<Arc<Peer>> {
        let peer = Peer::new(&self.node, socket, Side::Accepted, None)?;
        let adopted = Adopted(Arc::clone(&peer));
        if let Some(uid) = peer.link.other_user() {
            peer.link
                .close(Some(format!("the process is not user {uid}'s")));
        } else if self.node.has_too_many_links_to(&peer) {
            peer.link.close(Some(format!(
                "a process may have {} links to another",
                limits::LINKS_PER_PROCESS
            )));
        } else {
            let _ = self.node.commands.send(Command::Adopt(adopted));
        }
        Ok(peer)
    }

    fn pause(self: &Rc<Self>, listener: usize) {
        let set = move |shared: &Self, interest| {
            _ = shared.listeners.borrow()[listener].set_interest(interest)
        };
        set(self, Interest::None);
        let shared = Rc::downgrade(self);
        let resume = move || {
            _ = shared
                .upgrade()
                .inspect(|shared| set(shared, Interest::Read))
        };
        let _ = self.local.post_delayed(PAUSE_WHEN_FULL, resume);
    }

    fn obey(self: &Rc<Self>, command: Command) {
        match command {
            Command::Adopt(peer) => self.adopt(peer),
            Command::Attend(key) => self.attend(key, false),
            Command::RetryFds(key) => {
                if let Some(watched) = self.links.borrow_mut().get_mut(&key) {
                    watched.blocked = Blocked::No;
                }
                self.attend(key, false);
            }
            Command::Finish(lane) => self.finish(lane),
            Command::Pin(pin) => self.pins.borrow_mut().add(&self.local, pin),
        }
    }

    fn adopt(self: &Rc<Self>, peer: Adopted) {
        let (shared, key) = (Rc::downgrade(self), peer.0.key);
        let Some(socket) = peer.0.link.socket() else {
            return self.finish_when_read(peer);
        };
        let watch = self.local.watch(socket, Interest::Read, move |_, _| {
            shared.upgrade().inspect(|shared| shared.attend(key, true));
            Repeat::Again
        });
        match watch {
            Ok(watch) => {
                _ = self.links.borrow_mut().insert(
                    key,
                    Watched {
                        watch,
                        blocked: Blocked::No,
                        peer,
                    },
                )
            }
            Err(error) => return peer.0.link.close(Some(error.to_string())),
        }
        self.attend(key, true);
    }

    /// Finishing a link gives the death notices, which must follow every one-way call of the dead
    /// process. Some may be on another link, which may not even have been accepted yet.
    fn finish_when_read(self: &Rc<Self>, ended: Adopted) {
        if let Some(listener) = self.holders.get().filter(|_| ended.0.dialled.is_some()) {
            for _ in 0..limits::BACKLOG {
                let Ok(Some(socket)) = listener.accept() else {
                    break;
                };
                let _ = self.accept(socket);
            }
        }
        let (pid, lane) = (ended.0.link.credentials.pid, ended.0.lane());
        let others = self.node.peers_of(pid);
        for other in others.iter().filter(|it| it.lane.get().is_none()) {
            other.read(true);
        }
        self.ended.borrow_mut().entry(lane).or_default().push(ended);
        let is_unread = |other: &Arc<Peer>| other.lane() == lane && other.link.death().is_none();
        if others.iter().any(is_unread) {
            let _ = (self.node.commands).send_delayed(OTHER_LINK_WAIT, Command::Finish(lane));
        } else {
            self.finish(lane);
        }
    }

    fn finish(&self, lane: u64) {
        let _ended = self.ended.borrow_mut().remove(&lane);
    }

    fn attend(self: &Rc<Self>, key: u64, is_readable: bool) {
        let Some(peer) = self
            .links
            .borrow()
            .get(&key)
            .map(|it| Arc::clone(&it.peer.0))
        else {
            return;
        };
        peer.is_notified.store(false, SeqCst);
        peer.read(is_readable);
        let blocked = peer.link.flush();
        let mut links = self.links.borrow_mut();
        if let Some(death) = peer.link.death() {
            let ended = links.remove(&key);
            drop(links);
            let is_fault = matches!(
                death,
                Death::Closed(Some(_)) | Death::Farewell(Some(_)) | Death::Version { .. }
            );
            let level = if is_fault {
                log::Level::Warn
            } else {
                log::Level::Debug
            };
            log::log!(
                level,
                "the link to {} has ended: {death}",
                Caller(Some(Arc::clone(&peer)))
            );
            if let Some(Watched { peer, watch, .. }) = ended {
                drop(watch);
                self.finish_when_read(peer);
            }
        } else if let Some(watched) = links.get_mut(&key).filter(|it| it.blocked != blocked) {
            watched.blocked = blocked;
            let interest = if blocked == Blocked::Socket {
                Interest::Both
            } else {
                Interest::Read
            };
            if let Err(error) = watched.watch.set_interest(interest) {
                peer.link.close(Some(error.to_string()));
            } else if blocked == Blocked::Fds {
                let _ = self
                    .node
                    .commands
                    .send_delayed(FD_RETRY, Command::RetryFds(key));
            }
        }
    }
}
