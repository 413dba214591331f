//! Objects as they cross a link.
//!
//! An owner counts how often it has sent an object to a peer, and the peer gives the count back
//! when it drops the object. An object that belongs to a third process is kept alive on its way
//! by a pin: its owner gets a pipe's reading end, and the writing end goes with the message, and
//! then with the receiver's own request to the owner. So the sender may die at any moment.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};

use super::pins::Pin;
use super::{Command, Peer};
use crate::binder::link::{Body, Class, Failure, Frame, ROOT, Reference, Wake};
use crate::binder::object::{Address, Hold, Hosted, Import, Target};
use crate::binder::value::Parcel;
use crate::binder::{Error, Object, limits};

/// Sending.
impl Peer {
    #[inline]
    pub(super) fn send_parcel(
        self: &Arc<Self>,
        frame: impl FnOnce(Vec<Reference>) -> Frame,
        parcel: &Parcel,
        wake: Wake,
        class: Class,
    ) -> Result<(), Error> {
        let mut fds = parcel.fds.clone();
        if parcel.objects.is_empty() {
            return Ok(self
                .link
                .send(&frame(Vec::new()), parcel.bytes(), fds, wake, class)?);
        } else if !self.link.process.is_current() {
            return Err(Error::Forked);
        }
        self.link.admits(class)?;
        let mut references = Vec::new();
        let exported = self.export_all(&parcel.objects, &mut references, &mut fds);
        let frame = frame(references);
        let sent =
            exported.and_then(|()| Ok(self.link.send(&frame, parcel.bytes(), fds, wake, class)?));
        for (reference, object) in frame.references().iter().zip(&parcel.objects) {
            match *reference {
                Reference::Senders { object: id, .. } if sent.is_err() => self.unexport(id, 1),
                // Any earlier word of its death came before the peer knew of it.
                Reference::Senders { object: id, .. } if !object.is_alive() => {
                    self.link.send_frame(&Frame::Gone(id))
                }
                _ => {}
            }
        }
        sent
    }

    fn export_all(
        self: &Arc<Self>,
        objects: &[Object],
        references: &mut Vec<Reference>,
        fds: &mut Vec<Arc<OwnedFd>>,
    ) -> Result<(), Error> {
        let mut owners = BTreeMap::<u64, (&Arc<Peer>, Vec<u64>)>::new();
        for object in objects {
            references.push(match &object.target {
                Target::Local(hosted) if !hosted.host.process().is_current() => {
                    return Err(Error::Forked);
                }
                Target::Local(hosted) => {
                    self.export(hosted)?;
                    Reference::Senders {
                        object: hosted.id,
                        host: hosted.host.id(),
                    }
                }
                Target::Remote(import) => {
                    let Address {
                        pid,
                        node,
                        object,
                        host,
                    } = import.address;
                    match import.live_peer() {
                        Some(owner) if owner.key == self.key => Reference::Receivers(object),
                        owner => {
                            owner.inspect(|owner| {
                                owners
                                    .entry(owner.key)
                                    .or_insert((owner, Vec::new()))
                                    .1
                                    .push(object)
                            });
                            Reference::Third {
                                pid,
                                node,
                                object,
                                host,
                            }
                        }
                    }
                }
            });
        }
        if references
            .iter()
            .any(|it| matches!(it, Reference::Third { .. }))
        {
            let (reader, writer) = io::pipe().map_err(Error::system)?;
            let reader = Arc::new(OwnedFd::from(reader));
            for (owner, ids) in owners.into_values() {
                let sent = (owner.link).send(
                    &Frame::Pin(ids),
                    &[],
                    vec![Arc::clone(&reader)],
                    Wake::Socket,
                    Class::Call,
                );
                // The receiver finds a dead owner out for itself.
                sent.map_err(Error::from).or_else(|error| {
                    if error == Error::Dead {
                        Ok(())
                    } else {
                        Err(error)
                    }
                })?;
            }
            fds.push(Arc::new(writer.into()));
        }
        Ok(())
    }

    fn export(&self, hosted: &Arc<Hosted>) -> Result<(), Error> {
        let mut state = self.state.lock();
        let (is_finished, is_full) = (
            state.is_finished,
            state.exports.len() >= limits::LINK_REFERENCES,
        );
        match state.exports.entry(hosted.id) {
            Entry::Occupied(mut held) => held.get_mut().1 += 1,
            Entry::Vacant(_) if is_finished => return Err(Error::Dead),
            Entry::Vacant(_) if is_full => return Err(Error::Full),
            Entry::Vacant(place) => _ = place.insert((Hold::new(hosted), 1)),
        }
        Ok(())
    }

    fn unexport(&self, id: u64, count: u64) {
        let mut state = self.state.lock();
        if let Entry::Occupied(mut held) = state.exports.entry(id) {
            held.get_mut().1 = held.get().1.saturating_sub(count);
            let _released = (held.get().1 == 0).then(|| held.remove());
            drop(state);
        }
    }

    /// The count of a refused request goes first, or it would undo a later send of the same object.
    pub(super) fn on_release(&self, id: u64, mut count: u64) {
        if let Entry::Occupied(mut refused) = self.state.lock().refused.entry(id) {
            let settled = count.min(*refused.get());
            (count, *refused.get_mut()) = (count - settled, refused.get() - settled);
            if *refused.get() == 0 {
                refused.remove();
            }
        }
        self.unexport(id, count);
    }

    pub(crate) fn exported(&self, id: u64) -> Option<Arc<Hosted>> {
        self.state
            .lock()
            .exports
            .get(&id)
            .map(|(hold, _)| Arc::clone(&hold.0))
    }

    pub(super) fn on_acquire(&self, ids: &[u64]) {
        for &id in ids {
            let exported = Hosted::find(id).filter(|hosted| self.export(hosted).is_ok());
            if exported.is_none() {
                let refused = &mut self.state.lock().refused;
                if refused.len() < limits::LINK_REFERENCES {
                    *refused.entry(id).or_default() += 1;
                }
            }
            if exported.is_none_or(|hosted| hosted.host.is_closed()) {
                self.link.send_frame(&Frame::Gone(id));
            }
        }
    }

    pub(super) fn on_pin(&self, ids: &[u64], pipe: Option<OwnedFd>) {
        if let Some(pipe) = pipe {
            let held = ids
                .iter()
                .take(limits::MESSAGE_REFERENCES)
                .filter_map(|&id| self.exported(id));
            let holds = held.map(|hosted| Hold::new(&hosted)).collect();
            let _ = self.node.commands.send(Command::Pin(Pin {
                pipe,
                holds,
                peer: self.key,
            }));
        }
    }
}

/// Receiving.
impl Peer {
    /// Puts the objects in the parcel. If that fails, the sender's counts are still given back.
    #[inline]
    pub(super) fn import_all(
        self: &Arc<Self>,
        references: &[Reference],
        parcel: &mut Parcel,
    ) -> Result<(), Failure> {
        match parcel.body {
            Body::Lost(_) => Err(self.refuse(references, Failure::Full)),
            _ if references.is_empty() => Ok(()),
            _ if references.len() > limits::MESSAGE_REFERENCES => Err(self.refuse(
                references,
                Failure::Malformed("it has too many references".into()),
            )),
            _ => self.import_each(references, parcel),
        }
    }

    /// Releases the references of a message that will not be read.
    pub(super) fn refuse(&self, references: &[Reference], failure: Failure) -> Failure {
        for reference in references {
            if let Reference::Senders { object, .. } = *reference {
                self.link.send_frame(&Frame::Release { object, count: 1 });
            }
        }
        failure
    }

    fn import_each(
        self: &Arc<Self>,
        references: &[Reference],
        parcel: &mut Parcel,
    ) -> Result<(), Failure> {
        let mut thirds = BTreeMap::<(u32, u64), Vec<(usize, Address)>>::new();
        let mut targets = Vec::new();
        for (index, reference) in references.iter().enumerate() {
            let forged = || {
                Failure::Malformed("it refers to an object that its sender does not hold".into())
            };
            targets.push(match *reference {
                Reference::Senders { object: ROOT, .. } | Reference::Third { object: ROOT, .. } => {
                    Err(forged())
                }
                Reference::Senders { object, host } => {
                    self.import(object, host).map(Target::Remote)
                }
                Reference::Receivers(id) => self.exported(id).map(Target::Local).ok_or_else(forged),
                Reference::Third {
                    pid,
                    node,
                    object,
                    host,
                } => {
                    thirds.entry((pid, node)).or_default().push((
                        index,
                        Address {
                            pid,
                            node,
                            object,
                            host,
                        },
                    ));
                    Err(Failure::Full)
                }
            });
        }
        let pin = parcel.fds.pop_if(|_| !thirds.is_empty());
        for ((pid, node), addresses) in thirds {
            let pin = pin
                .as_ref()
                .ok_or_else(|| Failure::Malformed("it has no pin".into()))?;
            let owner = match node == self.node.identity.node {
                true => None,
                false => self.node.reach(pid, node).map_err(|_| Failure::Full)?,
            };
            let found = match owner {
                Some(owner) => owner.acquire(addresses.iter().map(|it| it.1), pin)?,
                None => Vec::from_iter(addresses.iter().map(|it| self.own_or_dead(it.1))),
            };
            addresses
                .iter()
                .zip(found)
                .for_each(|((index, _), target)| targets[*index] = Ok(target));
        }
        parcel.objects = targets
            .into_iter()
            .map(|target| target.map(Object::from))
            .collect::<Result<_, _>>()?;
        Ok(())
    }

    fn own_or_dead(&self, address: Address) -> Target {
        let own = Hosted::find(address.object).filter(|_| address.node == self.node.identity.node);
        own.map_or_else(|| Target::Remote(Import::new(address, None)), Target::Local)
    }

    /// Takes an object that this peer owns, and has sent.
    fn import(self: &Arc<Self>, object: u64, host: u32) -> Result<Arc<Import>, Failure> {
        let (pid, node) = (
            self.link.credentials.pid,
            self.identity().map_or(0, |it| it.node),
        );
        let mut imports = self.node.imports.lock();
        let known = imports.get(&(pid, object)).and_then(Weak::upgrade);
        let (import, is_counted) = match known.as_ref().and_then(|it| Some((it, it.live_peer()?))) {
            Some((import, owner)) if owner.key == self.key => {
                import.count.fetch_add(1, SeqCst);
                (Ok(Arc::clone(import)), true)
            }
            // Two processes that connect to each other at once have two links.
            Some((import, _)) => (Ok(Arc::clone(import)), false),
            None if !self.has_room_for(1) => (Err(Failure::Full), false),
            None => {
                let import = self.new_import(Address {
                    pid,
                    node,
                    object,
                    host,
                });
                if import.peer.is_some() {
                    imports.insert((pid, object), Arc::downgrade(&import));
                }
                (Ok(import), true)
            }
        };
        drop(imports);
        if !is_counted {
            self.link.send_frame(&Frame::Release { object, count: 1 });
        }
        import
    }

    /// Takes objects that this peer owns, and that another has passed on.
    fn acquire(
        self: &Arc<Self>,
        addresses: impl Iterator<Item = Address> + Clone,
        pin: &Arc<OwnedFd>,
    ) -> Result<Vec<Target>, Failure> {
        let pid = self.link.credentials.pid;
        // An import takes the lock when it is dropped, so these two outlive the guard.
        let (mut known, mut live) = (Vec::new(), BTreeMap::new());
        // The lock keeps any call on a new import behind the request for it.
        let mut imports = self.node.imports.lock();
        known.extend(
            addresses
                .clone()
                .filter_map(|it| imports.get(&(pid, it.object))?.upgrade()),
        );
        live.extend(
            known
                .iter()
                .filter(|it| it.live_peer().is_some())
                .map(|it| (it.address.object, Arc::clone(it))),
        );
        let new = BTreeMap::from_iter(
            addresses
                .clone()
                .filter(|it| !live.contains_key(&it.object))
                .map(|it| (it.object, it)),
        );
        if !self.has_room_for(new.len()) {
            return Err(Failure::Full);
        }
        let request = Frame::Acquire(new.keys().copied().collect());
        // The owner's `Gone` may be read as soon as the request is sent, and must find these.
        let made = Vec::from_iter(
            new.into_values()
                .map(|address| self.new_import(Address { pid, ..address })),
        );
        let sent = match made.is_empty() {
            true => Ok(()),
            false => (self.link).send(
                &request,
                &[],
                vec![Arc::clone(pin)],
                Wake::Socket,
                Class::Call,
            ),
        };
        let is_refused = sent.is_err() && self.link.death().is_none();
        for import in made {
            if is_refused {
                import.count.store(0, SeqCst);
            } else if import.peer.is_some() {
                imports.insert((pid, import.address.object), Arc::downgrade(&import));
            }
            live.insert(import.address.object, import);
        }
        drop(imports);
        let found = addresses.map(|it| Target::Remote(Arc::clone(&live[&it.object])));
        (!is_refused).then(|| found.collect()).ok_or(Failure::Full)
    }

    fn has_room_for(&self, count: usize) -> bool {
        self.state.lock().imports.len() + count <= limits::LINK_REFERENCES
    }

    pub(super) fn new_import(self: &Arc<Self>, address: Address) -> Arc<Import> {
        let mut state = self.state.lock();
        let import = Import::new(address, (!state.is_finished).then(|| Arc::clone(self)));
        if !state.is_finished {
            state
                .imports
                .insert(address.object, Arc::downgrade(&import));
        }
        import
    }

    /// This process has dropped its last reference to an object.
    pub(crate) fn release(&self, import: &Import) {
        fn forget<K: Ord>(table: &mut BTreeMap<K, Weak<Import>>, key: K, import: &Import) {
            if let Entry::Occupied(entry) = table.entry(key)
                && std::ptr::eq(entry.get().as_ptr(), import)
            {
                entry.remove();
            }
        }

        let (Address { pid, object, .. }, count) = (import.address, import.count.load(SeqCst));
        if self.link.process.is_current() {
            forget(&mut self.node.imports.lock(), (pid, object), import);
            forget(&mut self.state.lock().imports, object, import);
            if object != ROOT && count > 0 {
                self.link.send_frame(&Frame::Release { object, count });
            }
        }
    }
}
