//! Tells the managers what has happened, and does what they say. It runs on the system's looper.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use frameloop::binder::{Binder, DeathNotice, Reply};
use frameloop::compositor::CompositorHandle;
use frameloop::looper::{Local, MessageId, Repeat};
use frameloop::time::Timestamp;
use frameloop::wm::WindowManager;

use super::SystemOptions;
use super::launcher::{self, Launcher, News};
use super::screen::Screen;
use crate::manager::{Effect, Manager};
use crate::package::Store;
use crate::protocol::{ApplicationProxy, CallbackProxy, Command, ContentProxy, Id, Outcome};
use crate::{ActivityState, Result};

const MEMORY_CHECK: Duration = Duration::from_secs(1);

pub(super) struct Parts {
    pub options: SystemOptions,
    pub compositor: CompositorHandle,
    pub windows: WindowManager,
    pub binder: Arc<Binder>,
    pub store: Arc<Store>,
    pub sockets: PathBuf,
}

pub(super) struct Driver {
    pub local: Local,
    pub this: Weak<Self>,
    pub parts: Parts,
    pub screen: Screen,
    manager: RefCell<Manager>,
    launcher: Launcher,
    pub applications: RefCell<BTreeMap<Id, ApplicationProxy>>,
    pub callbacks: RefCell<BTreeMap<Id, (CallbackProxy, Option<DeathNotice>)>>,
    /// The callers that wait for a provider, each with its authority.
    pub waiting: RefCell<Vec<(String, Reply<Result<ContentProxy>>)>>,
    alarm: Cell<Option<(Timestamp, MessageId)>>,
}

impl Driver {
    pub(super) fn start(local: &Local, parts: Parts) -> Result<Rc<Self>> {
        let mut manager = Manager::default();
        manager.max_cached = parts.options.max_cached;
        for manifest in parts.options.built_in.values().map(|it| it.0.clone()) {
            manager.catalog.admit(&manifest)?;
            manager.catalog.0.insert(manifest.name.clone(), manifest);
        }
        for manifest in parts
            .store
            .packages()?
            .into_iter()
            .filter(|it| !parts.options.built_in.contains_key(&it.name))
        {
            match manager.catalog.admit(&manifest) {
                Ok(()) => _ = manager.catalog.0.insert(manifest.name.clone(), manifest),
                Err(error) => log::warn!("the package {} is left out: {error}", manifest.name),
            }
        }
        let stats = parts.compositor.stats();
        manager.set_display(stats.size, stats.scale);

        // The shell's events come only after this has returned.
        let slot = Rc::<RefCell<Weak<Self>>>::default();
        let (for_screen, for_launcher) = (Rc::clone(&slot), Rc::clone(&slot));
        let screen = Screen::start(local, &parts.windows, move |event| {
            _ = for_screen
                .borrow()
                .upgrade()
                .inspect(|it| it.with(|manager| it.screen.hear(manager, event)))
        })?;
        let launcher = Launcher::new(local, move |news| {
            _ = for_launcher.borrow().upgrade().inspect(|it| it.hear(news))
        });
        let (applications, callbacks, waiting, alarm) = Default::default();
        let driver = Rc::new_cyclic(|this| Self {
            local: local.clone(),
            this: this.clone(),
            parts,
            screen,
            manager: manager.into(),
            launcher,
            applications,
            callbacks,
            waiting,
            alarm,
        });
        slot.replace(Rc::downgrade(&driver));
        if let Some(limit) = driver.parts.options.memory_limit {
            let check = move || {
                slot.borrow().upgrade().inspect(|it| it.check_memory(limit));
                Repeat::Again
            };
            local.every(MEMORY_CHECK, check).detach();
        }
        Ok(driver)
    }

    pub(super) fn retire_zygotes(&self, package: &str) {
        self.launcher
            .retire_zygotes(&self.parts.store.folder(package));
    }

    fn check_memory(&self, limit: u64) {
        if self
            .manager
            .borrow()
            .pids()
            .map(|it| launcher::memory_of(it.1))
            .sum::<u64>()
            > limit
        {
            self.with(Manager::free_memory);
        }
    }

    fn hear(&self, news: News) {
        match news {
            News::Started(process, pid) => self.with(|manager| manager.set_pid(process, pid)),
            News::Ended(process, is_crash) => {
                self.launcher.forget(process);
                self.applications.borrow_mut().remove(&process);
                self.with(|manager| manager.exited(process, is_crash));
            }
        }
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
            std::mem::take(&mut manager.effects)
                .into_iter()
                .for_each(|effect| self.perform(manager, effect));
        }
    }

    fn set_alarm(&self, due: Option<Timestamp>) {
        if self.alarm.get().map(|it| it.0) != due {
            self.alarm.take().map(|(_, id)| self.local.cancel(id));
            let this = self.this.clone();
            let ring = move || {
                _ = this
                    .upgrade()
                    .inspect(|it| (it.alarm.take(), it.with(|_| {})).1)
            };
            self.alarm
                .set(due.and_then(|due| Some((due, self.local.post_at(due, ring).ok()?))));
        }
    }

    fn perform(&self, manager: &mut Manager, effect: Effect) {
        match effect {
            Effect::Spawn(process, package) => {
                let manifest = manager.catalog.0.get(&package).cloned();
                let spawn = |it: crate::Manifest| {
                    self.launcher
                        .spawn(process, &it, &self.parts, self.proxy(None))
                        .map(|()| it.is_wayland())
                };
                match manifest.map(spawn) {
                    Some(Ok(true)) => _ = manager.attach(process),
                    Some(Ok(false)) => {}
                    failure => {
                        failure
                            .and_then(Result::err)
                            .inspect(|error| log::warn!("cannot start {package}: {error}"));
                        manager.exited(process, true);
                    }
                }
            }
            Effect::Kill(process) => {
                self.applications.borrow_mut().remove(&process);
                self.launcher.kill(process);
            }
            Effect::Run {
                process,
                work,
                mut command,
            } => {
                let is_wayland = manager
                    .package_of(Some(process))
                    .is_some_and(|it| manager.catalog.0[it].is_wayland());
                if let Command::Activity(step) = &mut command {
                    step.launch
                        .iter_mut()
                        .for_each(|it| it.task = self.screen.task(manager, step.activity));
                    // A Wayland program has no callbacks, and ends with its activity.
                    if is_wayland {
                        manager.done(Some(process), work, Outcome::Activity(step.to, None));
                        if step.to == ActivityState::Absent {
                            self.launcher.kill(process);
                            manager.exited(process, false);
                        }
                    }
                }
                // An app that has no room for a command will not answer it, and is dealt with for that.
                self.applications
                    .borrow()
                    .get(&process)
                    .map(|it| it.run(work, command));
            }
            Effect::Deliver(id, delivery) => {
                _ = self
                    .callbacks
                    .borrow()
                    .get(&id)
                    .map(|it| it.0.deliver(delivery))
            }
            Effect::Forget(id) => _ = self.callbacks.borrow_mut().remove(&id),
            Effect::Published(authority, provider) => {
                for (_, reply) in self
                    .waiting
                    .borrow_mut()
                    .extract_if(.., |it| it.0 == authority)
                {
                    reply.send(provider.clone().map(ContentProxy::from));
                }
            }
            Effect::Arrange(arrangement) => self.screen.arrange(manager, &arrangement),
            Effect::Removed(activity) => self.screen.remove(activity),
        }
    }
}
