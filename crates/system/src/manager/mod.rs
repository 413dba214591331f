//! The managers of activities, services, broadcasts and processes. They are told of requests and of
//! the time, and say what is to be done. They start nothing, and call nobody.

mod broadcasts;
mod lifecycle;
mod processes;
mod ranks;
mod services;
mod starts;
mod tasks;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use frameloop::binder::Object;
use frameloop::time::Timestamp;

use self::broadcasts::Sending;
use self::processes::{Health, Process, Work};
use self::services::Service;
use self::tasks::{Activity, Task};
use crate::intent::Uri;
use crate::package::{Catalog, Manifest};
use crate::protocol::{Command, Delivery, Id, Interest, Request};
use crate::{Error, Intent, Result};

/// What one process, or all that are in no package, may have registered.
const MAX_REGISTRATIONS: usize = 1000;

/// Something for the driver to do.
#[derive(Debug)]
pub(crate) enum Effect {
    Spawn(Id, String),
    Kill(Id),
    Run {
        process: Id,
        work: Id,
        command: Command,
    },
    Deliver(Id, Delivery),
    /// The registration has ended.
    Forget(Id),
    /// The provider with this authority is ready, or will not be.
    Published(String, Result<Object>),
    Arrange(Arrangement),
    /// The activity has gone for good.
    Removed(Id),
}

/// The activities as they should be stacked on screen.
#[derive(Debug)]
pub(crate) struct Arrangement {
    /// All that are not finishing, from the bottom.
    pub order: Vec<Id>,
    /// How many of the last can be seen.
    pub visible: usize,
    /// Whether the top one has been started, and not just uncovered.
    pub is_forward: bool,
    pub is_within_task: bool,
}

#[derive(Debug)]
struct Registration {
    owner: Option<Id>,
    interest: Interest,
}

#[derive(Debug, Default)]
pub(crate) struct Manager {
    pub catalog: Catalog,
    pub effects: Vec<Effect>,
    pub max_cached: usize,
    now: Timestamp,
    last_id: u64,

    processes: BTreeMap<Id, Process>,
    health: BTreeMap<String, Health>,
    work: BTreeMap<Id, Work>,
    registrations: BTreeMap<Id, Registration>,
    /// The packages that have been stopped by force, and get no broadcast until they are started.
    stopped: BTreeSet<String>,

    activities: BTreeMap<Id, Activity>,
    /// From the back.
    tasks: Vec<Task>,
    screen: lifecycle::Screen,

    services: BTreeMap<(String, String), Service>,
    sendings: BTreeMap<Id, Sending>,
    /// The front package and the services' notices, as they were last announced.
    status: (Option<String>, Vec<String>),
}

impl Manager {
    fn new_id(&mut self) -> Id {
        self.last_id += 1;
        Id(self.last_id)
    }

    /// Call it before anything else that has happened at this time.
    pub fn set_time(&mut self, now: Timestamp) {
        self.now = now;
    }

    /// Does all that is due. Returns when it must next be called, even if nothing happens.
    pub fn update(&mut self) -> Option<Timestamp> {
        self.check_deadlines();
        self.update_activities();
        self.update_services();
        self.announce_status();
        self.update_broadcasts();
        self.trim_processes();
        let work = self.work.values().filter_map(|it| it.deadline);
        let restarts = self.services.values().filter_map(|it| it.restart_at);
        let sendings = self.sendings.values().filter_map(Sending::deadline);
        work.chain(restarts)
            .chain(sendings)
            .chain(self.processes.values().filter_map(|it| it.attach_by))
            .chain(self.screen.home_at)
            .min()
    }

    pub fn package_of(&self, process: Option<Id>) -> Option<&str> {
        Some(&self.processes.get(&process?)?.package)
    }

    /// A process that has been given up on may still be talking.
    fn caller(&self, process: Option<Id>) -> Result<Option<String>> {
        match (process, self.package_of(process)) {
            (Some(_), None) => Err(Error::Refused("this process has been ended".into())),
            (_, package) => Ok(package.map(str::to_owned)),
        }
    }

    pub fn request(&mut self, process: Option<Id>, request: Request) -> Result<()> {
        let caller = self.caller(process)?;
        let caller = caller.as_deref();
        let own = |id: Id| {
            Some(id).filter(|id| {
                self.activities
                    .get(id)
                    .is_some_and(|it| Some(&*it.target.package) == caller)
            })
        };
        match request {
            Request::StartActivity(intent, from, request) => {
                self.start_activity(caller, intent, from.and_then(own), request)?
            }
            Request::Finish(id, result) => own(id)
                .into_iter()
                .for_each(|id| self.finish(id, result.clone())),
            Request::Recreate(id) => own(id).into_iter().for_each(|id| self.recreate(id)),
            Request::Back => self.back(),
            Request::Home => self.home(),
            Request::StartService(intent) => self.start_service(caller, intent)?,
            Request::StopService(intent) => self.stop_service(caller, &intent)?,
            Request::StopSelf(name, up_to) => {
                self.stop_self(caller.unwrap_or_default(), &name, up_to)
            }
            Request::Notice(name, notice) => {
                self.set_notice(caller.unwrap_or_default(), &name, notice)
            }
            Request::Broadcast(intent) => self.broadcast(caller, intent, None)?,
            Request::Changed(uri) => self.changed(&uri),
            Request::Kill(package) | Request::ForceStop(package)
                if caller.is_some_and(|it| it != package) =>
            {
                return Err(Error::Refused("an app cannot end another".into()));
            }
            Request::Kill(package) => self.known(&package).map(|()| self.kill_package(&package))?,
            Request::ForceStop(package) => {
                self.known(&package).map(|()| self.force_stop(&package))?
            }
        }
        Ok(())
    }

    pub fn known(&self, package: &str) -> Result<()> {
        self.catalog
            .0
            .get(package)
            .map(drop)
            .ok_or_else(|| Error::NotFound(format!("package named {package:?}")))
    }

    pub fn register(&mut self, owner: Option<Id>, interest: Interest) -> Result<Id> {
        let (caller, id) = (self.caller(owner)?, self.new_id());
        if self
            .registrations
            .values()
            .filter(|it| it.owner == owner)
            .count()
            >= MAX_REGISTRATIONS
        {
            return Err(Error::Refused(format!(
                "a process can have {MAX_REGISTRATIONS} bindings, receivers and observers"
            )));
        }
        match &interest {
            Interest::Binding(intent, creates) => {
                self.bind(caller.as_deref(), id, intent, *creates)?
            }
            Interest::Result(intent, timeout) => {
                self.broadcast(caller.as_deref(), intent.clone(), Some((id, *timeout)))?
            }
            Interest::Changes(uri, _) => {
                _ =
                    self.find_provider(caller.as_deref(), Uri::parse(uri).host.unwrap_or_default())?
            }
            Interest::Broadcasts(_) => {}
        }
        self.registrations
            .insert(id, Registration { owner, interest });
        Ok(id)
    }

    pub fn release(&mut self, id: Id) {
        if self.registrations.remove(&id).is_some() {
            self.unbind(id);
            self.effects.push(Effect::Forget(id));
        }
    }

    /// Tells the observers of a URI, of anything beneath it, and of anything above it that asked.
    fn changed(&mut self, uri: &str) {
        for (&id, registration) in &self.registrations {
            if let Interest::Changes(observed, has_descendants) = &registration.interest
                && let (observed, changed) = (Uri::parse(observed), Uri::parse(uri))
                && (changed.contains(observed) || *has_descendants && observed.contains(changed))
            {
                self.effects
                    .push(Effect::Deliver(id, Delivery::Changed(uri.into())));
            }
        }
    }

    /// Adds a package, or replaces or removes the one of this name.
    pub fn set_package(&mut self, name: &str, manifest: Option<Manifest>) {
        self.force_stop(name);
        self.stopped.remove(name);
        self.health.remove(name);
        let had = self.catalog.0.remove(name).is_some();
        let actions: &[&str] = match (had, &manifest) {
            (false, _) => &[Intent::PACKAGE_ADDED],
            (true, Some(_)) => &[
                Intent::PACKAGE_REMOVED,
                Intent::PACKAGE_ADDED,
                Intent::PACKAGE_REPLACED,
            ],
            (true, None) => &[Intent::PACKAGE_REMOVED, Intent::PACKAGE_FULLY_REMOVED],
        };
        let is_replacing = had && manifest.is_some();
        self.catalog.0.extend(manifest.map(|it| (name.into(), it)));
        for &action in actions {
            let mut intent = Intent::new(action).extra("package", name);
            let _ = intent.extras.put("replacing", &is_replacing);
            self.announce(intent);
        }
    }

    fn announce_status(&mut self) {
        let status = (
            self.focus().map(str::to_owned),
            self.services
                .values()
                .filter_map(|it| it.notice.clone())
                .collect(),
        );
        if self.status != status {
            self.status = status;
            self.announce(Intent::new(Intent::STATUS_CHANGED));
        }
    }
}
