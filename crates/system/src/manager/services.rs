//! Services, started and bound: the requests for them, and their restarts.

use std::time::Duration;

use frameloop::time::Timestamp;

use super::processes::{Job, Work};
use super::service::Service;
use super::{Effect, Manager};
use crate::package::Kind;
use crate::protocol::{Command, Delivery, Id, Outcome, ServiceCall};
use crate::{Intent, Result};

/// How long a service has for a callback.
const CALL_TIMEOUT: Duration = Duration::from_secs(20);
/// The least time between the restarts of different services, which would else compete for memory.
const RESTART_SPACING: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ServiceName {
    pub package: String,
    pub name: String,
}

impl Manager {
    pub(super) fn start_service(&mut self, caller: Option<&str>, intent: Intent) -> Result<()> {
        let now = self.now;
        self.service_for(caller, &intent)?.start(intent, now)
    }

    pub(super) fn stop_service(&mut self, caller: Option<&str>, intent: &Intent) -> Result<()> {
        let name = self.resolve_service(caller, intent)?;
        if let Some(service) = self.services.get_mut(&name) {
            service.stop_at(None);
        }
        Ok(())
    }

    pub(super) fn bind(
        &mut self,
        caller: Option<&str>,
        id: Id,
        intent: &Intent,
        creates: bool,
    ) -> Result<()> {
        self.service_for(caller, intent)?.bind(id, intent, creates);
        Ok(())
    }

    pub(super) fn unbind(&mut self, id: Id) {
        for service in self.services.values_mut() {
            service.unbind(id);
        }
    }

    /// The service of this name in the caller's own package.
    pub(super) fn own_service(&mut self, caller: Option<&str>, name: &str) -> Option<&mut Service> {
        self.services.get_mut(&ServiceName {
            package: caller?.into(),
            name: name.into(),
        })
    }

    fn resolve_service(&self, caller: Option<&str>, intent: &Intent) -> Result<ServiceName> {
        let target = self.catalog.resolve(Kind::Service, intent, caller)?;
        Ok(ServiceName {
            package: target.package,
            name: target.component.name,
        })
    }

    /// The record of the service that an intent starts or binds, which is made if need be.
    fn service_for(&mut self, caller: Option<&str>, intent: &Intent) -> Result<&mut Service> {
        let name = self.resolve_service(caller, intent)?;
        self.check_can_work(&name.package)?;
        self.stopped.remove(&name.package);
        Ok(self.services.entry(name).or_default())
    }

    pub(super) fn update_services(&mut self) {
        let names: Vec<ServiceName> = self.services.keys().cloned().collect();
        for name in names {
            for call in self.due_calls(&name) {
                let command = Command::Service(name.name.clone(), call.clone());
                self.run(
                    &name.package,
                    command,
                    Job::Service(name.clone(), call.into()),
                    CALL_TIMEOUT,
                );
            }
        }
    }

    fn due_calls(&mut self, name: &ServiceName) -> Vec<ServiceCall> {
        let Some(service) = self.services.get_mut(name) else {
            return Vec::new();
        };
        if service.is_wanted() {
            if service.restart_at.is_none_or(|due| due <= self.now) {
                return service.bring_up(self.now, &mut self.effects);
            }
        } else if service.is_active() || service.connections().next().is_none() {
            return self.end_service(name);
        }
        // The service waits for its restart, or its clients wait for somebody to start it.
        Vec::new()
    }

    /// Forgets a service and spends its bindings. Returns its last calls.
    fn end_service(&mut self, name: &ServiceName) -> Vec<ServiceCall> {
        let mut service = self.services.remove(name).unwrap_or_default();
        let calls = service.bring_down(&mut self.effects);
        for id in service.connections() {
            self.effects.push(Effect::Deliver(id, Delivery::Ended));
            self.release(id);
        }
        calls
    }

    pub(super) fn served(
        &mut self,
        process: Id,
        name: &ServiceName,
        call: &ServiceCall,
        outcome: Outcome,
    ) {
        // A process answers in order. While it has yet to create the service, an answer is from an earlier instance.
        let creates_it = |work: &Work| match &work.job {
            Job::Service(other, call) => other == name && **call == ServiceCall::Create,
            _ => false,
        };
        if !self.work_of(process).any(creates_it)
            && let Some(service) = self.services.get_mut(name)
        {
            service.take_answer(call, outcome);
        }
    }

    fn services_of(&self, package: &str) -> Vec<ServiceName> {
        self.services
            .keys()
            .filter(|name| name.package == package)
            .cloned()
            .collect()
    }

    /// Ends the services of a package that has no process.
    pub(super) fn remove_services(&mut self, package: &str) {
        for name in self.services_of(package) {
            self.end_service(&name);
        }
    }

    /// After a process's death, the services that are still wanted wait to be restarted.
    pub(super) fn lose_services(&mut self, package: &str) {
        for name in self.services_of(package) {
            let others = self
                .services
                .values()
                .filter_map(|service| service.restart_at)
                .collect();
            let Some(service) = self.services.get_mut(&name) else {
                continue;
            };
            let Some(delay) = service.lose_instance(self.now, &mut self.effects) else {
                continue;
            };
            if service.is_wanted() {
                service.restart_at = Some(first_free_time(self.now + delay, others));
            } else {
                self.end_service(&name);
            }
        }
        if self.keeps_crashing(package) {
            self.remove_services(package);
        }
    }
}

/// The first time from `earliest` on that is far enough from the other restarts.
fn first_free_time(earliest: Timestamp, mut others: Vec<Timestamp>) -> Timestamp {
    others.sort_unstable();
    let mut time = earliest;
    for other in others {
        if time < other + RESTART_SPACING && other < time + RESTART_SPACING {
            time = other + RESTART_SPACING;
        }
    }
    time
}
