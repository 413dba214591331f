//! A process's way to other processes' services.

use std::cell::RefCell;
use std::fmt;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use super::address::{ManagerAddress, TAKEOVER};
use super::registry::{self, Answer, Denial, RegistryProxy, Role, Watcher, WatcherProxy};
use super::session::{RETRY, Session};
use crate::binder::limits::DEFAULT_TIMEOUT;
use crate::binder::node::{self, Driver, Node};
use crate::binder::{Error, LinkStats, Object, ObjectId, Result};
use crate::looper::{Local, LooperThread, StateHandler};
use crate::sys::fork::Process;
use crate::time::Clock;

/// How a [`Binder`] finds the service manager, and what it calls itself.
#[derive(Clone, Debug)]
#[must_use]
pub struct BinderOptions {
    folder: Option<PathBuf>,
    name: Option<String>,
    may_manage: bool,
}

impl Default for BinderOptions {
    fn default() -> Self {
        Self {
            folder: None,
            name: None,
            may_manage: true,
        }
    }
}

impl BinderOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The folder of the service manager's socket. It must be the user's, with mode 700, and is made
    /// if need be, though not its parents.
    ///
    /// The default is `$XDG_RUNTIME_DIR/frameloop` or, without that variable, `frameloop-UID` in the
    /// [temporary folder](std::env::temp_dir). In a simulation, it is a manager of that simulation's own.
    pub fn folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folder = Some(folder.into());
        self
    }

    /// What other processes call this one, in late frames, alerts and logs. The default is the
    /// program's file name.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Whether to start the service manager in this process when one is needed and there is none.
    /// That is the default. Turn it off where the manager has a policy.
    pub fn may_manage(mut self, may_manage: bool) -> Self {
        self.may_manage = may_manage;
        self
    }
}

/// Offers services to other processes by name, and finds theirs.
///
/// It owns one thread, which watches its links and runs no user code, and a second while it is the
/// service manager. Dropping it is like the death of a process: its names go, the objects that it
/// has sent die for their holders, and those that it has received die here.
#[must_use = "the process's links end when this is dropped"]
pub struct Binder {
    thread: LooperThread<State>,
    node: Arc<Node>,
    address: ManagerAddress,
    process: Process,
    next_id: AtomicU64,
}

/// The session goes first, or the end of its link would have it look for another manager.
struct State {
    session: Rc<RefCell<Session>>,
    driver: Driver,
}

impl Binder {
    /// Starts one with the default options.
    ///
    /// # Errors
    /// If the system refuses a thread or an fd.
    pub fn start() -> Result<Self> {
        Self::start_with(BinderOptions::new())
    }

    /// Starts one. It connects to the service manager when that is first needed.
    ///
    /// # Errors
    /// If the system refuses a thread or an fd.
    pub fn start_with(options: BinderOptions) -> Result<Self> {
        let address = ManagerAddress::new(options.folder);
        let (name, theirs) = (options.name.unwrap_or_else(program_name), address.clone());
        let thread = LooperThread::spawn_own("frameloop-link", move |local| {
            let driver = Driver::start(local, &name, node::terms());
            driver.listen_for_holders()?;
            let session =
                Session::new(local, Arc::clone(driver.node()), theirs, options.may_manage);
            Ok(State { session, driver })
        });
        let thread = thread.map_err(Error::system)?;
        let node = thread.call(Duration::MAX, |state| Arc::clone(state.driver.node()));
        Ok(Self {
            node: node.map_err(Error::system)?,
            thread,
            address,
            process: Process::current(),
            next_id: AtomicU64::new(0),
        })
    }

    /// Gives a service a name: 1 to 127 ASCII letters, digits, `_`, `-`, `.` and `/`. The name keeps
    /// the object alive, until it is removed, or this `Binder` or the object's host ends.
    ///
    /// # Errors
    /// [`Error::NameTaken`], [`Error::BadName`], [`Error::Forbidden`], [`Error::Dead`] for a dead
    /// object, or [`Error::System`] if the manager cannot be reached.
    #[track_caller]
    pub fn add(&self, name: &str, service: &impl AsRef<Object>) -> Result<()> {
        self.enter(name, service.as_ref(), false)
    }

    /// Like [`Binder::add`], but takes the name from any service that has it. That one's clients
    /// keep their references.
    ///
    /// # Errors
    /// As for [`Binder::add`].
    #[track_caller]
    pub fn replace(&self, name: &str, service: &impl AsRef<Object>) -> Result<()> {
        self.enter(name, service.as_ref(), true)
    }

    fn enter(&self, name: &str, object: &Object, replace: bool) -> Result<()> {
        if self.process.is_current() && !object.is_alive() {
            return Err(Error::Dead);
        }
        let add = |it: &RegistryProxy| it.add(name.into(), object.clone(), replace);
        let (registry, stamp) = self.ask_to_enter("adding", name, add)?;
        let (name, entry) = (name.to_owned(), (object.clone(), stamp));
        self.with_session(move |session| {
            session.names.insert(name, entry);
            session.entered_with(&registry);
        })
    }

    /// Removes a name that this `Binder` added, and returns whether it had. The service's clients
    /// keep their references.
    ///
    /// # Errors
    /// If the manager cannot be reached.
    pub fn remove(&self, name: &str) -> Result<bool> {
        let key = name.to_owned();
        let had = self.with_session(move |session| session.names.remove(&key).is_some())?;
        let removed = self.ask(false, Duration::ZERO, |it| it.remove(name.into()))?;
        Ok(removed.is_some_and(|it| it.1) || had)
    }

    /// The service of this name, as a proxy type or an [`Object`]. It starts nothing.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::BadName`], [`Error::Forbidden`], or [`Error::System`] if the
    /// manager's folder cannot be used. A service of another interface fails at its first call.
    pub fn get<P: From<Object>>(&self, name: &str) -> Result<P> {
        self.find(name, Duration::ZERO, |it| it.get(name.into()))
    }

    /// Like [`Binder::get`], but waits up to `timeout` for the name, and has a program that
    /// [declared](Binder::declare) it start the service. [`Duration::MAX`] is for ever.
    ///
    /// # Errors
    /// As for [`Binder::get`].
    pub fn wait<P: From<Object>>(&self, name: &str, timeout: Duration) -> Result<P> {
        let clock = Clock::current();
        let deadline = clock.now() + timeout;
        self.find(name, timeout, |registry| {
            let left = deadline - clock.now();
            registry
                .with_timeout(left.saturating_add(DEFAULT_TIMEOUT))
                .wait(name.into(), left)
        })
    }

    fn find<P: From<Object>>(
        &self,
        name: &str,
        patience: Duration,
        f: impl Fn(&RegistryProxy) -> Result<Answer<Object>>,
    ) -> Result<P> {
        check(name)?;
        let found = self
            .ask(false, patience, f)?
            .map_or(Err(Denial::NotFound), |it| it.1);
        found
            .map(P::from)
            .map_err(|denial| denial.error("finding", name))
    }

    /// The names, sorted. The manager lists itself, as `manager`.
    ///
    /// # Errors
    /// [`Error::Forbidden`], or [`Error::System`] if the manager's folder cannot be used.
    pub fn list(&self) -> Result<Vec<String>> {
        let names = self
            .ask(false, Duration::ZERO, RegistryProxy::list)?
            .map_or(Ok(Vec::new()), |it| it.1);
        names.map_err(|_| Error::Forbidden("listing".into()))
    }

    /// Calls `f` on this looper with the service of a name, if there is one, and with each that is
    /// added later. To hear that one has gone, use [`Object::on_death`].
    ///
    /// # Errors
    /// As for [`Binder::add`].
    #[track_caller]
    pub fn subscribe<P: From<Object>>(
        &self,
        local: &Local,
        name: &str,
        mut f: impl FnMut(P) + 'static,
    ) -> Result<Subscription> {
        self.watch(local, name, Role::Subscriber, move |object| {
            object.into_iter().for_each(|it| f(it.into()))
        })
    }

    /// Calls `start` on this looper when a name is missing and somebody begins to
    /// [wait](Binder::wait) for it. `start` should run the program that adds the name.
    ///
    /// # Errors
    /// As for [`Binder::add`].
    #[track_caller]
    pub fn declare(
        &self,
        local: &Local,
        name: &str,
        mut start: impl FnMut() + 'static,
    ) -> Result<Subscription> {
        self.watch(local, name, Role::Starter, move |_| start())
    }

    #[track_caller]
    fn watch(
        &self,
        local: &Local,
        name: &str,
        role: Role,
        f: impl FnMut(Option<Object>) + 'static,
    ) -> Result<Subscription> {
        let (id, has_ended) = (
            self.next_id.fetch_add(1, Relaxed),
            Arc::<AtomicBool>::default(),
        );
        let callback = Callback {
            f,
            has_ended: Arc::clone(&has_ended),
            last: None,
        };
        let watcher = WatcherProxy::on_looper(local, callback);
        let subscription = Subscription {
            id,
            has_ended,
            thread: Some(self.thread.state_handler()),
        };
        let (registry, ()) = self.ask_to_enter("watching", name, |it| {
            it.watch(id, name.into(), role, watcher.clone())
        })?;
        let entry = (name.to_owned(), role, watcher);
        self.with_session(move |session| {
            session.watchers.insert(id, entry);
            session.entered_with(&registry);
        })?;
        Ok(subscription)
    }

    /// Removes all this `Binder`'s names, if no other process holds any of their services or is
    /// being handed one. A service that is started on demand calls this now and then, and exits
    /// when it returns true.
    ///
    /// # Errors
    /// If the manager cannot be reached.
    pub fn retire(&self) -> Result<bool> {
        let objects =
            self.with_session(|it| Vec::from_iter(it.names.values().map(|it| it.0.clone())))?;
        let retired = self.ask(true, DEFAULT_TIMEOUT, |registry| {
            // Any hold for a client that the manager had asked for arrives before this reply.
            let handouts = registry.handouts()?;
            self.with_session(|_| ())?;
            let has_clients = objects
                .iter()
                .filter_map(Object::hosted)
                .any(|it| it.holders() > 1);
            Ok(!has_clients && registry.retire(handouts)?)
        })?;
        let (_, has_retired) = retired.ok_or_else(no_manager)?;
        if has_retired {
            self.with_session(|session| session.names.clear())?;
        }
        Ok(has_retired)
    }

    /// Its links, the one to the manager among them, with what each holds.
    pub fn links(&self) -> Vec<LinkStats> {
        match self.process.is_current() {
            true => self.node.peers().iter().map(|peer| peer.stats()).collect(),
            false => Vec::new(),
        }
    }

    fn with_session<T: Send + 'static>(
        &self,
        f: impl FnOnce(&mut Session) -> T + Send + 'static,
    ) -> Result<T> {
        if !self.process.is_current() {
            return Err(Error::Forked);
        }
        let done = self
            .thread
            .call(Duration::MAX, |state| f(&mut state.session.borrow_mut()));
        done.map_err(Error::system)
    }

    fn ask_to_enter<T>(
        &self,
        action: &str,
        name: &str,
        f: impl Fn(&RegistryProxy) -> Result<Answer<T>>,
    ) -> Result<(RegistryProxy, T)> {
        check(name)?;
        let (registry, answer) = self.ask(true, DEFAULT_TIMEOUT, f)?.ok_or_else(no_manager)?;
        Ok((
            registry,
            answer.map_err(|denial| denial.error(action, name))?,
        ))
    }

    /// Asks the manager, or the next one if that dies. `None` means that there was none in time.
    fn ask<T>(
        &self,
        will_enter: bool,
        patience: Duration,
        f: impl Fn(&RegistryProxy) -> Result<T>,
    ) -> Result<Option<(RegistryProxy, T)>> {
        let clock = Clock::current();
        let start = clock.now();
        loop {
            if let Some(registry) =
                self.with_session(move |session| session.registry(will_enter))??
            {
                match f(&registry) {
                    Err(Error::Dead | Error::Died) => {}
                    answer => return Ok(Some((registry, answer?))),
                }
            }
            let deadline = start
                + patience.max(if self.address.awaits_takeover() {
                    TAKEOVER
                } else {
                    Duration::ZERO
                });
            if clock.now() >= deadline || clock.failure().is_some() {
                return Ok(None);
            }
            clock.sleep_until(deadline.min(clock.now() + RETRY));
        }
    }
}

impl fmt::Debug for Binder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Binder")
            .field(&self.node.identity.name)
            .finish()
    }
}

fn check(name: &str) -> Result<()> {
    registry::is_valid(name)
        .then_some(())
        .ok_or_else(|| Error::BadName(name.into()))
}

fn no_manager() -> Error {
    Error::System("no service manager is running".into())
}

fn program_name() -> String {
    let program = std::env::args_os()
        .next()
        .map(PathBuf::from)
        .unwrap_or_default();
    program
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into()
}

/// A [subscription](Binder::subscribe) or a [declaration](Binder::declare). It ends when this is dropped.
#[must_use = "it ends when this is dropped"]
pub struct Subscription {
    id: u64,
    has_ended: Arc<AtomicBool>,
    thread: Option<StateHandler<State>>,
}

impl Subscription {
    /// Keeps it for as long as its `Binder` and its looper live.
    pub fn detach(mut self) {
        self.thread = None;
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        if let (Some(thread), id) = (&self.thread, self.id) {
            self.has_ended.store(true, SeqCst);
            let _ = thread.post(move |state| state.session.borrow_mut().unwatch(id));
        }
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}

struct Callback<F> {
    f: F,
    has_ended: Arc<AtomicBool>,
    /// A new manager tells of the same service again.
    last: Option<(ObjectId, u64)>,
}

impl<F: FnMut(Option<Object>)> Watcher for Callback<F> {
    fn added(&mut self, object: Object, stamp: u64) {
        let seen = Some((object.id(), stamp));
        if !self.has_ended.load(SeqCst) && std::mem::replace(&mut self.last, seen) != seen {
            (self.f)(Some(object));
        }
    }

    fn wanted(&mut self) {
        if !self.has_ended.load(SeqCst) {
            (self.f)(None);
        }
    }
}
