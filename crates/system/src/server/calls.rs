//! The system's Binder object.

use std::path::PathBuf;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use frameloop::binder::Reply;
use frameloop::wm::Permit;

use super::driver::Driver;
use crate::package::Staged;
use crate::protocol::{
    ApplicationProxy, Attached, CallbackProxy, ContentProxy, Id, Interest, Outcome, Request,
    System, SystemProxy,
};
use crate::{Dump, Error, Result};

/// It speaks for one process or, with none, for anybody outside the packages.
struct Client(Weak<Driver>, Option<Id>);

impl Driver {
    pub(super) fn proxy(&self, process: Option<Id>) -> SystemProxy {
        SystemProxy::on_looper(&self.local, Client(self.this.clone(), process))
    }

    fn check_not_built_in(&self, package: &str) -> Result<()> {
        match self.parts.options.built_in.contains_key(package) {
            true => Err(Error::Refused(format!(
                "{package} is built into the system"
            ))),
            false => Ok(()),
        }
    }

    fn commit(&self, staged: Staged) -> Result<String> {
        let manifest = staged.manifest.clone();
        self.check_not_built_in(&manifest.name)?;
        self.with(|manager| {
            manager.catalog.admit(&manifest)?;
            self.parts.store.commit(staged)?;
            self.retire_zygotes(&manifest.name);
            manager.set_package(&manifest.name, Some(manifest.clone()));
            Ok(manifest.name)
        })
    }
}

impl Client {
    fn driver(&self) -> Result<Rc<Driver>> {
        self.0
            .upgrade()
            .ok_or_else(|| Error::system("the system has ended"))
    }

    fn outsider(&self) -> Result<Rc<Driver>> {
        self.1.map_or_else(
            || self.driver(),
            |_| Err(Error::Refused("an app may not do that".into())),
        )
    }
}

impl System for Client {
    fn attach(&self, process: Id, application: ApplicationProxy) -> Result<Attached> {
        let driver = self.outsider()?;
        driver.with(|manager| {
            let package = manager.attach(process)?;
            manager.set_pid(process, application.pid());
            driver
                .applications
                .borrow_mut()
                .insert(process, application);
            Ok(Attached {
                system: driver.proxy(Some(process)),
                data: driver.parts.store.data(&package),
                package,
            })
        })
    }

    fn request(&self, request: Request) -> Result<()> {
        self.driver()?
            .with(|manager| manager.request(self.1, request))
    }

    fn register(&self, interest: Interest, callback: CallbackProxy) -> Result<Id> {
        let driver = self.driver()?;
        driver.with(|manager| {
            let (id, this) = (manager.register(self.1, interest)?, self.0.clone());
            let notice = callback.on_death(&driver.local, move || {
                _ = this
                    .upgrade()
                    .inspect(|it| it.with(|manager| manager.release(id)))
            });
            match notice {
                Ok(notice) => {
                    _ = driver
                        .callbacks
                        .borrow_mut()
                        .insert(id, (callback, Some(notice)))
                }
                Err(_) => manager.release(id),
            }
            Ok(id)
        })
    }

    fn provider(&self, authority: String, reply: Reply<Result<ContentProxy>>) {
        let Ok(driver) = self.driver() else { return };
        driver.with(
            |manager| match manager.provider(self.1, &authority).transpose() {
                Some(found) => reply.send(found.map(ContentProxy::from)),
                None => driver.waiting.borrow_mut().push((authority, reply)),
            },
        );
    }

    /// The copy is made on a thread of its own, since it may take long.
    fn install(&self, folder: PathBuf, reply: Reply<Result<String>>) {
        let driver = match self.outsider() {
            Ok(driver) => driver,
            Err(error) => return reply.send(Err(error)),
        };
        let (store, this) = (Arc::clone(&driver.parts.store), self.0.clone());
        let finish = driver.local.mailbox(
            move |(staged, reply): (Result<Staged>, Reply<Result<String>>), _| {
                this.upgrade().into_iter().zip([(staged, reply)]).for_each(
                    |(driver, (staged, reply))| reply.send(staged.and_then(|it| driver.commit(it))),
                );
            },
        );
        let _ = driver.local.clock().spawn("install", move || {
            _ = finish.send((store.stage(&folder), reply))
        });
    }

    fn uninstall(&self, package: String) -> Result<()> {
        let driver = self.outsider()?;
        driver.check_not_built_in(&package)?;
        driver.with(|manager| {
            manager.known(&package)?;
            driver.parts.store.uninstall(&package)?;
            driver.retire_zygotes(&package);
            manager.set_package(&package, None);
            Ok::<_, Error>(())
        })?;
        // The package has gone. What cannot be deleted now is deleted before anything else is installed.
        driver
            .parts
            .store
            .finish_removals()
            .unwrap_or_else(|error| log::warn!("{error}"));
        Ok(())
    }

    fn state(&self) -> Dump {
        self.driver()
            .map(|it| it.with(|manager| manager.dump()))
            .unwrap_or_default()
    }

    fn permit(&self) -> Result<Permit> {
        Ok(self.outsider()?.screen.permit())
    }

    fn release(&self, registration: Id) {
        let _ = self
            .driver()
            .map(|it| it.with(|manager| manager.release(registration)));
    }

    fn done(&self, work: Id, outcome: Outcome) {
        let _ = self
            .driver()
            .map(|it| it.with(|manager| manager.done(self.1, work, outcome)));
    }

    fn stuck(&self, report: Option<String>) {
        self.driver()
            .ok()
            .zip(self.1)
            .inspect(|(it, process)| it.with(|manager| manager.set_stuck_report(*process, report)));
    }

    fn dump(&self, _: &[String]) -> String {
        serde_json::to_string_pretty(&self.state()).unwrap_or_default()
    }
}
