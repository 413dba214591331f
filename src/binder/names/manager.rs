//! The service manager.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::path::PathBuf;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use super::address::{ManagerAddress, TAKEOVER};
use super::registry::{self, Answer, Denial, Registry, RegistryProxy, Role, WatcherProxy};
use super::table::{Service, Table, Timeout, Waiting};
use crate::binder::node::{self, Driver};
use crate::binder::place::Listener;
use crate::binder::{self, Caller, Error, Object, Reply, Result};
use crate::looper::{Local, LooperThread};
use crate::time::Timestamp;

/// The name under which the manager lists itself.
const OWN_NAME: &str = "manager";

/// What a process asks of the service manager.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access<'a> {
    /// To add, replace or declare a service of this name.
    Add(&'a str),
    /// To get, wait for or subscribe to this name.
    Find(&'a str),
    /// To list the names.
    List,
}

type Policy = dyn Fn(&Caller, Access<'_>) -> bool + Send + Sync;

/// Where a [`Manager`] listens, and what it allows.
#[derive(Clone, Default)]
#[must_use]
pub struct ManagerOptions {
    folder: Option<PathBuf>,
    policy: Option<Arc<Policy>>,
}

impl ManagerOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// As [`BinderOptions::folder`](super::BinderOptions::folder).
    pub fn folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folder = Some(folder.into());
        self
    }

    /// Refuses, with [`Error::Forbidden`], whatever `allows` does not. By default all is allowed.
    pub fn policy(
        mut self,
        allows: impl Fn(&Caller, Access<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.policy = Some(Arc::new(allows));
        self
    }
}

impl fmt::Debug for ManagerOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ManagerOptions")
            .field("folder", &self.folder)
            .finish_non_exhaustive()
    }
}

/// The service manager, on a thread of its own.
///
/// Few programs need this: a [`Binder`](super::Binder) that adds a name starts one if there is none.
/// Start one yourself to give it a policy, or to keep it in a process that lasts.
#[must_use = "the manager stops when this is dropped"]
pub struct Manager(LooperThread<Running>);

impl Manager {
    /// Starts one.
    ///
    /// # Errors
    /// [`Error::NameTaken`] if there is a manager already. [`Error::System`] if the folder cannot be
    /// used, or the system refuses a thread.
    pub fn start(options: ManagerOptions) -> Result<Self> {
        let listener = ManagerAddress::new(options.folder).listen()?;
        let listener = listener.ok_or_else(|| Error::NameTaken(OWN_NAME.into()))?;
        Self::serve(listener, options.policy, None)
    }

    /// Starts one for the `Binder` with this node.
    pub(super) fn embedded(mut listener: Listener, node: u64, is_takeover: bool) -> Result<Self> {
        listener.had_predecessor |= is_takeover;
        Self::serve(listener, None, Some(node))
    }

    fn serve(
        listener: Listener,
        policy: Option<Arc<Policy>>,
        own_node: Option<u64>,
    ) -> Result<Self> {
        let thread = LooperThread::spawn_own("frameloop-names", move |local| {
            let takeover = if listener.had_predecessor {
                TAKEOVER
            } else {
                Duration::ZERO
            };
            let shared = Rc::new(Shared {
                local: local.clone(),
                policy,
                complete_at: local.clock().now() + takeover,
                table: RefCell::default(),
            });
            let itself = ServiceManagerProxy::on_looper(local, Rc::downgrade(&shared));
            shared.insert(OWN_NAME, itself.into(), Caller(None), u64::MAX);

            let (driver, listener) = (
                Driver::start(local, "manager", node::terms()),
                Rc::new(listener),
            );
            let theirs = Rc::clone(&shared);
            driver.listen_for_holders()?;
            driver.listen(Rc::clone(&listener), move |peer| {
                let (shared, caller) = (Rc::clone(&theirs), Caller(Some(Arc::clone(peer))));
                let client = Client {
                    shared,
                    caller,
                    waits: Cell::new(0),
                };
                peer.set_root(&RegistryProxy::on_looper(&theirs.local, client));
            })?;
            Ok(Running {
                listener,
                shared,
                own_node,
                _driver: driver,
            })
        });
        thread.map(Self).map_err(Error::system)
    }
}

impl fmt::Debug for Manager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Manager").field(&self.0).finish()
    }
}

struct Running {
    listener: Rc<Listener>,
    shared: Rc<Shared>,
    own_node: Option<u64>,
    _driver: Driver,
}

/// The socket's file tells the next manager, and any client meanwhile, that names are coming back.
impl Drop for Running {
    fn drop(&mut self) {
        let table = self.shared.table.take();
        let owners = table
            .services
            .values()
            .filter_map(|it| it.owner.0.as_ref()?.identity());
        if owners
            .into_iter()
            .any(|owner| Some(owner.node) != self.own_node)
        {
            self.listener.keep_file();
        }
    }
}

#[binder::interface(name = "frameloop.ServiceManager")]
trait ServiceManager {}

impl ServiceManager for Weak<Shared> {
    fn dump(&self, _: &[String]) -> String {
        self.upgrade()
            .map(|shared| shared.table.borrow().dump())
            .unwrap_or_default()
    }
}

struct Shared {
    local: Local,
    policy: Option<Arc<Policy>>,
    /// Until then, an earlier manager's names may still come back.
    complete_at: Timestamp,
    table: RefCell<Table>,
}

impl Shared {
    fn insert(self: &Rc<Self>, name: &str, object: Object, owner: Caller, stamp: u64) {
        let (shared, dead) = (Rc::downgrade(self), name.to_owned());
        let forget = move || {
            _ = shared
                .upgrade()
                .map(|shared| shared.table.borrow_mut().services.remove(&dead))
        };
        let _notice = object.on_death(&self.local, forget).ok();
        self.table.borrow_mut().insert(
            name,
            Service {
                object,
                owner,
                stamp,
                _notice,
            },
        );
    }

    fn add(
        self: &Rc<Self>,
        name: &str,
        object: Object,
        owner: Caller,
        replace: bool,
    ) -> Answer<u64> {
        let table = self.table.borrow();
        let earlier = table.live(name).map(|it| it.stamp);
        table.check_room(owner.connection())?;
        drop(table);
        if name == OWN_NAME || earlier.is_some() && !replace {
            return Err(Denial::Taken);
        }
        let stamp = self
            .local
            .clock()
            .now()
            .as_nanos()
            .max(earlier.map_or(0, |it| it.saturating_add(1)));
        self.insert(name, object, owner, stamp);
        Ok(stamp)
    }

    fn when_complete(self: &Rc<Self>, f: impl FnOnce(&Rc<Self>) + 'static) {
        if self.local.clock().now() >= self.complete_at {
            return f(self);
        }
        let shared = Rc::clone(self);
        let _ = self.local.post_at(self.complete_at, move || f(&shared));
    }

    fn start_if_awaited(self: &Rc<Self>, name: String) {
        self.when_complete(move |shared| {
            let table = shared.table.borrow();
            let starters = table.watchers_of(&name, Role::Starter);
            if let Some(starter) = starters.last().filter(|_| table.is_awaited(&name)) {
                let _ = starter.wanted();
            }
        });
    }
}

/// One link to the manager.
struct Client {
    shared: Rc<Shared>,
    caller: Caller,
    waits: Cell<u64>,
}

impl Client {
    fn check(&self, access: Access<'_>) -> Answer<()> {
        match access {
            Access::Add(name) | Access::Find(name) if !registry::is_valid(name) => {
                Err(Denial::BadName)
            }
            _ if self
                .shared
                .policy
                .as_ref()
                .is_some_and(|allows| !allows(&self.caller, access)) =>
            {
                Err(Denial::Forbidden)
            }
            _ => Ok(()),
        }
    }

    fn find(&self, name: &str) -> Answer<Object> {
        self.check(Access::Find(name))?;
        self.shared
            .table
            .borrow_mut()
            .hand_out(name)
            .map(|it| it.0)
            .ok_or(Denial::NotFound)
    }
}

impl Registry for Client {
    fn add(&self, name: String, object: Object, replace: bool, reply: Reply<Answer<u64>>) {
        let (allowed, owner) = (self.check(Access::Add(&name)), self.caller.clone());
        self.shared.when_complete(move |shared| {
            if owner.is_connected() {
                reply.send(allowed.and_then(|()| shared.add(&name, object, owner, replace)));
            }
        });
    }

    fn restore(&self, name: String, object: Object, stamp: u64) {
        let allowed = self.check(Access::Add(&name));
        let table = self.shared.table.borrow();
        let is_latest = table.live(&name).is_none_or(|it| it.stamp < stamp);
        if is_latest
            && allowed
                .and(table.check_room(self.caller.connection()))
                .is_ok()
        {
            drop(table);
            self.shared
                .insert(&name, object, self.caller.clone(), stamp);
        }
    }

    fn remove(&self, name: String) -> bool {
        let services = &mut self.shared.table.borrow_mut().services;
        let is_own = services
            .get(&name)
            .is_some_and(|it| it.owner.connection() == self.caller.connection());
        is_own && services.remove(&name).is_some()
    }

    fn get(&self, name: String, reply: Reply<Answer<Object>>) {
        match self.find(&name) {
            Err(Denial::NotFound) => self.shared.when_complete(move |shared| {
                let found = shared.table.borrow_mut().hand_out(&name);
                reply.send(found.map(|it| it.0).ok_or(Denial::NotFound));
            }),
            found => reply.send(found),
        }
    }

    fn wait(&self, name: String, timeout: Duration, reply: Reply<Answer<Object>>) {
        match self.find(&name) {
            Err(Denial::NotFound) => {}
            found => return reply.send(found),
        }
        let (key, shared) = (
            (
                self.caller.connection(),
                self.waits.replace(self.waits.get() + 1),
            ),
            Rc::downgrade(&self.shared),
        );
        let deadline = self
            .shared
            .complete_at
            .max(self.shared.local.clock().now() + timeout);
        let timeout = self.shared.local.post_at(deadline, move || {
            if let Some(waiting) = shared
                .upgrade()
                .and_then(|it| it.table.borrow_mut().waiting.remove(&key))
            {
                waiting.reply.send(Err(Denial::NotFound));
            }
        });
        let _timeout = Timeout(self.shared.local.clone(), timeout.ok());
        let mut table = self.shared.table.borrow_mut();
        let is_first = !table.is_awaited(&name);
        table.waiting.insert(
            key,
            Waiting {
                name: name.clone(),
                reply,
                _timeout,
            },
        );
        drop(table);
        if is_first {
            self.shared.start_if_awaited(name);
        }
    }

    fn list(&self, reply: Reply<Answer<Vec<String>>>) {
        let allowed = self.check(Access::List);
        self.shared.when_complete(move |shared| {
            let table = shared.table.borrow();
            let names = table
                .services
                .keys()
                .filter(|name| table.live(name).is_some());
            reply.send(allowed.map(|()| names.cloned().collect()));
        });
    }

    fn watch(&self, id: u64, name: String, role: Role, watcher: WatcherProxy) -> Answer<()> {
        self.check(match role {
            Role::Subscriber => Access::Find(&name),
            Role::Starter => Access::Add(&name),
        })?;
        let (connection, mut table) = (self.caller.connection(), self.shared.table.borrow_mut());
        table.check_room(connection)?;
        let is_first = table.watchers_of(&name, role).is_empty();
        table
            .watchers
            .insert((connection, id), (name.clone(), role, watcher.clone()));
        match role {
            Role::Subscriber => table.tell(&name, &watcher),
            // While names are coming back, the first waiter's own check is still to come.
            Role::Starter
                if is_first && self.shared.local.clock().now() >= self.shared.complete_at =>
            {
                drop(table);
                self.shared.start_if_awaited(name);
            }
            Role::Starter => {}
        }
        Ok(())
    }

    fn unwatch(&self, id: u64) {
        self.shared
            .table
            .borrow_mut()
            .watchers
            .remove(&(self.caller.connection(), id));
    }

    fn handouts(&self) -> u64 {
        self.shared
            .table
            .borrow()
            .handouts
            .get(&self.caller.connection())
            .copied()
            .unwrap_or(0)
    }

    fn retire(&self, handouts: u64) -> bool {
        let is_unused = self.handouts() == handouts;
        if is_unused {
            self.shared
                .table
                .borrow_mut()
                .remove_names(self.caller.connection());
        }
        is_unused
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.shared
            .table
            .borrow_mut()
            .disconnect(self.caller.connection());
    }
}
