//! The system's Binder object.

use std::path::PathBuf;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use frameloop::binder::Reply;
use frameloop::wm::Permit;

use super::driver::Driver;
use crate::manager::Manager;
use crate::package::Staged;
use crate::protocol::{
    ApplicationProxy, Attached, CallbackProxy, ContentProxy, Id, Interest, Outcome, Request,
    System, SystemProxy,
};
use crate::{Dump, Error, Result};

#[derive(Clone)]
struct Client {
    driver: Weak<Driver>,
    /// The process that it speaks for, or `None` for anybody outside the packages.
    process: Option<Id>,
}

impl Driver {
    pub(super) fn proxy(&self, process: Option<Id>) -> SystemProxy {
        let driver = self.this.clone();
        SystemProxy::on_looper(&self.local, Client { driver, process })
    }

    fn retire_zygotes(&self, package: &str) {
        let folder = self.parts.store.folder(package);
        self.launcher.borrow_mut().retire_zygotes(&folder);
    }

    fn commit(&self, staged: Staged) -> Result<String> {
        let manifest = staged.manifest.clone();
        let name = manifest.name.clone();
        self.parts.options.check_not_built_in(&name)?;
        self.with(|manager| {
            manager.catalog.admit(&manifest)?;
            self.parts.store.commit(staged)?;
            self.retire_zygotes(&name);
            manager.set_package(&name, Some(manifest));
            Ok(name)
        })
    }
}

impl Client {
    fn driver(&self) -> Result<Rc<Driver>> {
        let driver = self.driver.upgrade();
        driver.ok_or_else(|| Error::system("the system has ended"))
    }

    /// The driver, unless the caller is an app.
    fn outsider(&self) -> Result<Rc<Driver>> {
        match self.process {
            Some(_) => Err(Error::Refused("an app may not do that".into())),
            None => self.driver(),
        }
    }

    /// For a call that has no answer, and so nothing to say if the system has ended.
    fn tell(&self, act: impl FnOnce(&mut Manager)) {
        if let Some(driver) = self.driver.upgrade() {
            driver.with(act);
        }
    }
}

impl System for Client {
    fn attach(&self, process: Id, application: ApplicationProxy) -> Result<Attached> {
        let driver = self.outsider()?;
        driver.with(|manager| {
            let package = manager.attach(process)?;
            manager.set_pid(process, application.pid());
            let mut applications = driver.applications.borrow_mut();
            applications.insert(process, application);
            Ok(Attached {
                system: driver.proxy(Some(process)),
                data: driver.parts.store.data(&package),
                package,
            })
        })
    }

    fn request(&self, request: Request) -> Result<()> {
        let driver = self.driver()?;
        driver.with(|manager| manager.request(self.process, request))
    }

    fn register(&self, interest: Interest, callback: CallbackProxy) -> Result<Id> {
        let driver = self.driver()?;
        driver.with(|manager| {
            let id = manager.register(self.process, interest)?;
            let client = self.clone();
            match callback.on_death(&driver.local, move || client.release(id)) {
                Ok(notice) => _ = driver.callbacks.borrow_mut().insert(id, (callback, notice)),
                Err(_) => manager.release(id),
            }
            Ok(id)
        })
    }

    fn provider(&self, authority: String, reply: Reply<Result<ContentProxy>>) {
        let Ok(driver) = self.driver() else { return };
        driver.with(|manager| match manager.provider(self.process, &authority) {
            Ok(Some(provider)) => reply.send(Ok(provider.into())),
            Ok(None) => driver.waiting.borrow_mut().push((authority, reply)),
            Err(error) => reply.send(Err(error)),
        });
    }

    /// The copy is made on a thread of its own, since it may take long.
    fn install(&self, folder: PathBuf, reply: Reply<Result<String>>) {
        let driver = match self.outsider() {
            Ok(driver) => driver,
            Err(error) => return reply.send(Err(error)),
        };
        let client = self.clone();
        let commit = move |(staged, reply): (Result<Staged>, Reply<Result<String>>), _: &_| {
            reply.send(staged.and_then(|staged| client.driver()?.commit(staged)));
        };
        let copied = driver.local.mailbox(commit);
        let store = Arc::clone(&driver.parts.store);
        let copy = move || _ = copied.send((store.stage(&folder), reply));
        // If there is no thread for it, dropping the reply fails the call.
        let _ = driver.local.clock().spawn("install", copy);
    }

    fn uninstall(&self, package: String) -> Result<()> {
        let driver = self.outsider()?;
        let store = &driver.parts.store;
        driver.parts.options.check_not_built_in(&package)?;
        driver.with(|manager| {
            manager.known(&package)?;
            store.uninstall(&package)?;
            driver.retire_zygotes(&package);
            manager.set_package(&package, None);
            Ok::<_, Error>(())
        })?;
        // The package has gone. What cannot be deleted now is deleted before anything else is installed.
        if let Err(error) = store.finish_removals() {
            log::warn!("{error}");
        }
        Ok(())
    }

    fn state(&self) -> Dump {
        let mut dump = Dump::default();
        self.tell(|manager| dump = manager.dump());
        dump
    }

    fn permit(&self) -> Result<Permit> {
        Ok(self.outsider()?.screen.permit())
    }

    fn release(&self, registration: Id) {
        self.tell(|manager| manager.release_own(self.process, registration));
    }

    fn done(&self, work: Id, outcome: Outcome) {
        self.tell(|manager| manager.done(self.process, work, outcome));
    }

    fn stuck(&self, report: Option<String>) {
        if let Some(process) = self.process {
            self.tell(|manager| manager.set_stuck_report(process, report));
        }
    }

    fn dump(&self, _: &[String]) -> String {
        serde_json::to_string_pretty(&self.state()).unwrap_or_default()
    }
}
