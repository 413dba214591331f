//! The managers of activities, services, broadcasts and processes. They are told of requests and of
//! the time, and say what is to be done. They start nothing, and call nobody.
//!
//! A request changes only what is wanted, such as the order of the tasks. [`Manager::update`] then
//! compares that with what the apps have reported, and queues the [`Effect`]s that close the gap.

mod activity;
mod broadcasts;
mod dump;
mod health;
mod lifecycle;
mod packages;
mod processes;
mod providers;
mod ranks;
mod registrations;
mod screen;
mod service;
mod services;
mod starts;
mod tasks;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use frameloop::binder::Object;
use frameloop::time::Timestamp;

use self::activity::Activity;
use self::broadcasts::Sending;
use self::health::Health;
use self::processes::{Process, Work};
use self::registrations::Registration;
use self::screen::Screen;
use self::service::Service;
use self::services::ServiceName;
use self::tasks::Task;
use crate::package::Catalog;
use crate::protocol::{Command, Delivery, Id, Request};
use crate::{Error, Intent, Result};

/// Something for the driver to do.
#[derive(Debug)]
pub(crate) enum Effect {
    /// Starts a process for this package.
    Spawn(Id, String),
    Kill(Id),
    Run {
        process: Id,
        work: Id,
        command: Command,
    },
    /// Tells whoever made this registration.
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

/// What a status bar shows.
#[derive(Debug, Default, PartialEq)]
struct Status {
    focus: Option<String>,
    notices: Vec<String>,
}

#[derive(Debug, Default)]
pub(crate) struct Manager {
    pub catalog: Catalog,
    pub effects: Vec<Effect>,
    /// How many processes that nothing needs are kept.
    pub max_cached: usize,
    now: Timestamp,
    last_id: u64,

    processes: BTreeMap<Id, Process>,
    /// By package.
    health: BTreeMap<String, Health>,
    work: BTreeMap<Id, Work>,
    registrations: BTreeMap<Id, Registration>,
    /// The packages that have been stopped by force, and get no broadcast until they are started.
    stopped: BTreeSet<String>,

    /// Each is in exactly one task, and the tasks name no others.
    activities: BTreeMap<Id, Activity>,
    /// From the back.
    tasks: Vec<Task>,
    screen: Screen,

    services: BTreeMap<ServiceName, Service>,
    sendings: BTreeMap<Id, Sending>,
    announced: Status,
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
        self.next_deadline()
    }

    fn next_deadline(&self) -> Option<Timestamp> {
        let work = self.work.values().filter_map(|work| work.deadline);
        let attaches = self
            .processes
            .values()
            .filter_map(|process| process.attach_by);
        let restarts = self
            .services
            .values()
            .filter_map(|service| service.restart_at);
        let sendings = self.sendings.values().filter_map(Sending::deadline);
        work.chain(attaches)
            .chain(restarts)
            .chain(sendings)
            .chain(self.screen.home_at)
            .min()
    }

    /// `process` is `None` for a program outside any package.
    pub fn request(&mut self, process: Option<Id>, request: Request) -> Result<()> {
        let caller = self.caller(process)?;
        let caller = caller.as_deref();
        match request {
            Request::StartActivity(intent, from, request) => {
                let from = from.filter(|&id| self.owns(caller, id));
                self.start_activity(caller, intent, from, request)?;
            }
            Request::Finish(id, result) if self.owns(caller, id) => self.finish(id, result),
            Request::Recreate(id) if self.owns(caller, id) => self.recreate(id),
            // The activity may have been removed while the request was on its way.
            Request::Finish(..) | Request::Recreate(_) => {}
            Request::Back => self.back(),
            Request::Home => self.home(),
            Request::StartService(intent) => self.start_service(caller, intent)?,
            Request::StopService(intent) => self.stop_service(caller, &intent)?,
            Request::StopSelf(name, up_to) => {
                if let Some(service) = self.own_service(caller, &name) {
                    service.stop_at(up_to);
                }
            }
            Request::Notice(name, notice) => {
                if let Some(service) = self.own_service(caller, &name) {
                    service.notice = notice;
                }
            }
            Request::Broadcast(intent) => self.broadcast(caller, intent, None)?,
            Request::Changed(uri) => self.notify_observers(&uri),
            Request::Kill(package) => {
                self.check_can_end(caller, &package)?;
                self.kill_package(&package);
            }
            Request::ForceStop(package) => {
                self.check_can_end(caller, &package)?;
                self.force_stop(&package);
            }
        }
        Ok(())
    }

    /// The package that a request comes from. A process that has been killed may still be talking.
    fn caller(&self, process: Option<Id>) -> Result<Option<String>> {
        let package = self.package_of(process);
        if process.is_some() && package.is_none() {
            return Err(Error::Refused("this process has been ended".into()));
        }
        Ok(package.map(str::to_owned))
    }

    fn owns(&self, caller: Option<&str>, activity: Id) -> bool {
        self.target_of(activity)
            .is_some_and(|target| caller == Some(&target.package))
    }

    fn check_can_end(&self, caller: Option<&str>, package: &str) -> Result<()> {
        if caller.is_some_and(|caller| caller != package) {
            return Err(Error::Refused("an app cannot end another".into()));
        }
        self.known(package)
    }

    fn announce_status(&mut self) {
        let status = Status {
            focus: self.focus().map(str::to_owned),
            notices: self
                .services
                .values()
                .filter_map(|service| service.notice.clone())
                .collect(),
        };
        if self.announced != status {
            self.announced = status;
            self.announce(Intent::new(Intent::STATUS_CHANGED));
        }
    }
}

/// The keys of the entries that pass a test, as a list that outlasts changes to the map.
fn keys_where<K: Clone, V>(map: &BTreeMap<K, V>, test: impl Fn(&V) -> bool) -> Vec<K> {
    map.iter()
        .filter(|(_, value)| test(value))
        .map(|(key, _)| key.clone())
        .collect()
}
