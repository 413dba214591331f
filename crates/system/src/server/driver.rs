//! Tells the managers what has happened, and does what they say. It runs on the system's looper.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};
use std::time::Duration;
use std::{fs, mem};

use frameloop::binder::{DeathNotice, Object, Reply};
use frameloop::looper::{Local, MessageId, Repeat};
use frameloop::time::Timestamp;

use super::Parts;
use super::launcher::Launcher;
use super::screen::Screen;
use crate::manager::{Effect, Manager};
use crate::protocol::{ApplicationProxy, CallbackProxy, Command, ContentProxy, Id, Outcome};
use crate::zygote_protocol::{Report, Status};
use crate::{ActivityState, Result};

const MEMORY_CHECK: Duration = Duration::from_secs(1);

pub(super) struct Driver {
    pub local: Local,
    pub this: Weak<Self>,
    pub parts: Parts,
    pub screen: Screen,
    manager: RefCell<Manager>,
    pub launcher: RefCell<Launcher>,
    pub applications: RefCell<BTreeMap<Id, ApplicationProxy>>,
    pub callbacks: RefCell<BTreeMap<Id, (CallbackProxy, DeathNotice)>>,
    /// The callers that wait for a provider, each with its authority.
    pub waiting: RefCell<Vec<(String, Reply<Result<ContentProxy>>)>>,
    alarm: Cell<Option<(Timestamp, MessageId)>>,
}

/// The driver, for the callbacks of its own parts, which are made before it is.
#[derive(Clone, Default)]
struct LateDriver(Rc<RefCell<Weak<Driver>>>);

impl LateDriver {
    fn callback<T>(&self, f: impl Fn(&Driver, T) + 'static) -> impl FnMut(T) + 'static {
        let slot = Rc::clone(&self.0);
        move |value| {
            let driver = slot.borrow().upgrade();
            if let Some(driver) = driver {
                f(&driver, value);
            }
        }
    }
}

impl Driver {
    pub(super) fn start(local: &Local, parts: Parts) -> Result<Rc<Self>> {
        let manager = load_manager(&parts)?;
        let late = LateDriver::default();
        let on_event = late.callback(|driver, event| {
            driver.with(|manager| driver.screen.hear(manager, event));
        });
        let screen = Screen::start(local, &parts.windows, on_event)?;
        let launcher = Launcher::new(local, late.callback(Self::hear));
        if let Some(limit) = parts.options.memory_limit {
            let mut check = late.callback(Self::check_memory);
            let timer = local.every(MEMORY_CHECK, move || {
                check(limit);
                Repeat::Again
            });
            timer.detach();
        }
        let driver = Rc::new_cyclic(|this| Self {
            local: local.clone(),
            this: this.clone(),
            parts,
            screen,
            manager: manager.into(),
            launcher: launcher.into(),
            applications: RefCell::default(),
            callbacks: RefCell::default(),
            waiting: RefCell::default(),
            alarm: Cell::default(),
        });
        late.0.replace(Rc::downgrade(&driver));
        Ok(driver)
    }

    /// Lends the managers, and then does all that has become due.
    pub(super) fn with<T>(&self, act: impl FnOnce(&mut Manager) -> T) -> T {
        let manager = &mut *self.manager.borrow_mut();
        manager.set_time(self.local.clock().now());
        let result = act(manager);
        loop {
            let due = manager.update();
            if manager.effects.is_empty() {
                self.set_alarm(due);
                return result;
            }
            for effect in mem::take(&mut manager.effects) {
                self.perform(manager, effect);
            }
        }
    }

    fn check_memory(&self, limit: u64) {
        self.with(|manager| {
            let sizes = manager
                .pids()
                .filter_map(|(_, pid)| proportional_memory(pid));
            if sizes.sum::<u64>() > limit {
                manager.free_memory();
            }
        });
    }

    fn hear(&self, Report { process, status }: Report) {
        self.with(|manager| match status {
            Status::Started(pid) => manager.set_pid(process, pid),
            Status::Ended | Status::Crashed => {
                self.kill(process);
                manager.exited(process, status == Status::Crashed);
            }
        });
    }

    fn set_alarm(&self, due: Option<Timestamp>) {
        if self.alarm.get().map(|(time, _)| time) == due {
            return;
        }
        if let Some((_, message)) = self.alarm.take() {
            self.local.cancel(message);
        }
        let Some(due) = due else { return };
        let this = self.this.clone();
        let message = self.local.post_at(due, move || {
            if let Some(driver) = this.upgrade() {
                driver.alarm.take();
                driver.with(|_| {});
            }
        });
        self.alarm.set(message.ok().map(|message| (due, message)));
    }

    fn perform(&self, manager: &mut Manager, effect: Effect) {
        match effect {
            Effect::Spawn(process, package) => self.spawn(manager, process, &package),
            Effect::Kill(process) => self.kill(process),
            Effect::Run {
                process,
                work,
                command,
            } => self.run(manager, process, work, command),
            Effect::Deliver(id, delivery) => {
                if let Some((callback, _)) = self.callbacks.borrow().get(&id) {
                    let _ = callback.deliver(delivery);
                }
            }
            Effect::Forget(id) => _ = self.callbacks.borrow_mut().remove(&id),
            Effect::Published(authority, provider) => self.publish(&authority, &provider),
            Effect::Arrange(arrangement) => self.screen.arrange(manager, &arrangement),
            Effect::Removed(activity) => self.screen.remove(activity),
        }
    }

    fn spawn(&self, manager: &mut Manager, process: Id, package: &str) {
        let Some(manifest) = manager.catalog.0.get(package) else {
            return manager.exited(process, false);
        };
        let system = self.proxy(None);
        let spawned = (self.launcher.borrow_mut()).spawn(process, manifest, &self.parts, system);
        match spawned {
            // A Wayland program knows nothing of the system, so the driver attaches for it.
            Ok(()) if manifest.is_wayland() => _ = manager.attach(process),
            Ok(()) => {}
            Err(error) => {
                log::warn!("cannot start {package}: {error}");
                manager.exited(process, true);
            }
        }
    }

    fn kill(&self, process: Id) {
        self.applications.borrow_mut().remove(&process);
        self.launcher.borrow_mut().kill(process);
    }

    fn run(&self, manager: &mut Manager, process: Id, work: Id, mut command: Command) {
        if let Command::Activity(step) = &mut command {
            if let Some(launch) = &mut step.launch {
                launch.task = self.screen.task(manager, step.activity);
            }
            let package = manager.package_of(Some(process));
            let manifest = package.and_then(|package| manager.catalog.0.get(package));
            // A Wayland program has no callbacks, and ends with its activity.
            if manifest.is_some_and(|manifest| manifest.is_wayland()) {
                manager.done(Some(process), work, Outcome::Activity(step.to, None));
                if step.to == ActivityState::Absent {
                    self.kill(process);
                    manager.exited(process, false);
                }
            }
        }
        // An app that has no room for a command will not answer it, and is dealt with for that.
        if let Some(application) = self.applications.borrow().get(&process) {
            let _ = application.run(work, command);
        }
    }

    fn publish(&self, authority: &str, provider: &Result<Object>) {
        let mut waiting = self.waiting.borrow_mut();
        for (_, reply) in waiting.extract_if(.., |(wanted, _)| wanted == authority) {
            reply.send(provider.clone().map(ContentProxy::from));
        }
    }
}

/// A manager that knows the built-in packages, the installed ones and the display.
fn load_manager(parts: &Parts) -> Result<Manager> {
    let mut manager = Manager::default();
    manager.max_cached = parts.options.max_cached;
    let catalog = &mut manager.catalog;
    for (name, (manifest, _)) in &parts.options.built_in {
        catalog.admit(manifest)?;
        catalog.0.insert(name.clone(), manifest.clone());
    }
    for manifest in parts.store.packages()? {
        let name = manifest.name.clone();
        let admitted = parts.options.check_not_built_in(&name);
        match admitted.and_then(|()| catalog.admit(&manifest)) {
            Ok(()) => _ = catalog.0.insert(name, manifest),
            Err(error) => log::warn!("the package {name} is left out: {error}"),
        }
    }
    let stats = parts.compositor.stats();
    manager.set_display(stats.size, stats.scale);
    Ok(manager)
}

/// In bytes. An app on a thread has none of its own.
fn proportional_memory(pid: u32) -> Option<u64> {
    if pid == std::process::id() {
        return None;
    }
    let figures = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
    let line = figures.lines().find_map(|line| line.strip_prefix("Pss:"))?;
    let kibibytes: u64 = line.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes << 10)
}
