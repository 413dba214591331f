//! A process's link to the service manager, and the entries that it makes again for a new one.
//! It lives on the `Binder`'s thread.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use super::address::ManagerAddress;
use super::manager::Manager;
use super::registry::{RegistryProxy, Role, WatcherProxy};
use crate::binder::node::Node;
use crate::binder::{DeathNotice, Error, Object, Result};
use crate::looper::Local;

/// How often to look for a manager while there is none.
pub(super) const RETRY: Duration = Duration::from_millis(20);

pub(super) struct Session {
    this: Weak<RefCell<Self>>,
    local: Local,
    node: Arc<Node>,
    address: ManagerAddress,
    may_manage: bool,
    /// Each name's object and stamp.
    pub(super) names: BTreeMap<String, (Object, u64)>,
    pub(super) watchers: BTreeMap<u64, (String, Role, WatcherProxy)>,
    link: Option<(RegistryProxy, Option<DeathNotice>)>,
    is_retrying: bool,
    manager: Option<Manager>,
}

impl Session {
    pub(super) fn new(
        local: &Local,
        node: Arc<Node>,
        address: ManagerAddress,
        may_manage: bool,
    ) -> Rc<RefCell<Self>> {
        Rc::new_cyclic(|this| {
            RefCell::new(Self {
                this: this.clone(),
                local: local.clone(),
                node,
                address,
                may_manage,
                names: BTreeMap::new(),
                watchers: BTreeMap::new(),
                link: None,
                is_retrying: false,
                manager: None,
            })
        })
    }

    /// The manager, if there is one. For a caller that `will_enter` something, this process may
    /// become it. A process that only looks names up does not, since it may soon exit.
    pub(super) fn registry(&mut self, will_enter: bool) -> Result<Option<RegistryProxy>> {
        if let Some((registry, _)) = self.link.as_ref().filter(|link| link.0.is_alive()) {
            return Ok(Some(registry.clone()));
        }
        let mut socket = self.address.connect()?;
        if socket.is_none()
            && self.may_manage
            && (will_enter || self.has_entries())
            && let Some(listener) = self.address.listen()?
        {
            self.manager = Some(Manager::embedded(
                listener,
                self.node.identity.node,
                self.has_entries(),
            )?);
            socket = self.address.connect()?;
        }
        let Some(socket) = socket else {
            return Ok(None);
        };
        let registry =
            RegistryProxy::from(self.node.connect(socket).map_err(Error::system)?.root());
        let notice = registry
            .on_death(&self.local, self.later(Self::reconnect))
            .ok();
        self.enter_all(&registry);
        self.link = Some((registry.clone(), notice));
        Ok(Some(registry))
    }

    /// Makes sure that the present manager has every entry, after one was made with `registry`.
    pub(super) fn entered_with(&mut self, registry: &RegistryProxy) {
        match &self.link {
            _ if registry.is_alive() => {}
            Some((present, _)) if present.is_alive() => self.enter_all(present),
            _ => self.reconnect(),
        }
    }

    pub(super) fn unwatch(&mut self, id: u64) {
        self.watchers.remove(&id);
        self.link
            .iter()
            .for_each(|(registry, _)| _ = registry.unwatch(id));
    }

    fn has_entries(&self) -> bool {
        !self.names.is_empty() || !self.watchers.is_empty()
    }

    /// This thread must not wait, so it does not hear of a refusal.
    fn enter_all(&self, registry: &RegistryProxy) {
        for (name, (object, stamp)) in self
            .names
            .iter()
            .filter(|(_, (object, _))| object.is_alive())
        {
            drop(registry.restore_async(name.clone(), object.clone(), *stamp));
        }
        for (&id, (name, role, watcher)) in &self.watchers {
            drop(registry.watch_async(id, name.clone(), *role, watcher.clone()));
        }
    }

    fn reconnect(&mut self) {
        if self.has_entries() && !matches!(self.registry(true), Ok(Some(_))) && !self.is_retrying {
            let retry = self.later(|session| {
                session.is_retrying = false;
                session.reconnect();
            });
            self.is_retrying = self.local.post_delayed(RETRY * 2, retry).is_ok();
        }
    }

    fn later(&self, f: fn(&mut Self)) -> impl FnOnce() + 'static {
        let this = self.this.clone();
        move || {
            this.upgrade()
                .into_iter()
                .for_each(|this| f(&mut this.borrow_mut()))
        }
    }
}
