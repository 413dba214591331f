//! Services, started and bound.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::time::Duration;

use frameloop::binder::Object;
use frameloop::time::Timestamp;

use super::processes::Job;
use super::{Effect, Manager};
use crate::package::Kind;
use crate::protocol::{Command, Delivery, Id, Outcome, ServiceCall};
use crate::{Error, Intent, Restart, Result};

const PATIENCE: Duration = Duration::from_secs(20);
/// The wait before a restart. It grows fourfold each time, until the service has run for the longest.
const FIRST_DELAY: Duration = Duration::from_secs(1);
const LONGEST_DELAY: Duration = Duration::from_secs(60);
/// A command that the service never returns from is given up after so many tries.
const MAX_DELIVERIES: u32 = 3;
const MAX_COMMANDS: usize = 1000;
const RESTART_SPACING: Duration = Duration::from_secs(10);
pub(super) const MAX_IDLE_BINDINGS: usize = 100;

#[derive(Debug, Default)]
pub(super) struct Service {
    /// When it was made, while it is running.
    pub created: Option<Timestamp>,
    /// When it was last started, until it is stopped.
    pub started: Option<Timestamp>,
    pub notice: Option<String>,
    pub restart_at: Option<Timestamp>,
    delay: Duration,
    restart: Restart,
    last_command: u64,
    /// Those that it has yet to be given, and those that it would be given again.
    waiting: VecDeque<Start>,
    delivered: Vec<Start>,
    bindings: Vec<Binding>,
}

#[derive(Debug)]
struct Start {
    id: u64,
    intent: Option<Intent>,
    /// How often it has been given without an answer.
    deliveries: u32,
    delivered_at: Timestamp,
}

/// The connections that were made with one intent.
#[derive(Debug, Default)]
struct Binding {
    intent: Intent,
    connections: BTreeMap<Id, Connection>,
    is_requested: bool,
    object: Option<Object>,
    /// Whether the service has been told of a client, and not yet of the last one's going.
    is_bound: bool,
    wants_rebind: bool,
}

#[derive(Debug)]
struct Connection {
    creates: bool,
    is_connected: bool,
}

impl Service {
    pub fn connections(&self) -> impl Iterator<Item = Id> {
        self.bindings
            .iter()
            .flat_map(|it| it.connections.keys().copied())
    }

    fn is_wanted(&self) -> bool {
        self.started.is_some()
            || self
                .bindings
                .iter()
                .flat_map(|it| it.connections.values())
                .any(|it| it.creates)
    }

    fn stop(&mut self) {
        (self.started, self.waiting, self.delivered) = Default::default();
    }

    fn add_command(&mut self, intent: Option<Intent>) {
        self.last_command += 1;
        self.waiting.push_back(Start {
            id: self.last_command,
            intent,
            deliveries: 0,
            delivered_at: Timestamp::default(),
        });
    }

    fn disconnect(&mut self, effects: &mut Vec<Effect>) {
        for (&id, connection) in self.bindings.iter_mut().flat_map(|it| &mut it.connections) {
            if mem::take(&mut connection.is_connected) {
                effects.push(Effect::Deliver(id, Delivery::Disconnected));
            }
        }
    }

    /// The calls that bring a service that is wanted up to date.
    fn bring_up(&mut self, now: Timestamp, effects: &mut Vec<Effect>) -> Vec<ServiceCall> {
        let mut calls = Vec::from_iter(self.created.is_none().then_some(ServiceCall::Create));
        if self.created.is_none() && self.started.is_some() && self.waiting.is_empty() {
            self.add_command(None);
        }
        self.created.get_or_insert(now);
        for binding in &mut self.bindings {
            let (has_clients, intent) = (!binding.connections.is_empty(), binding.intent.clone());
            if has_clients && !mem::replace(&mut binding.is_requested, true) {
                binding.is_bound = true;
                calls.push(ServiceCall::Bind(intent));
            } else if has_clients && mem::take(&mut binding.wants_rebind) {
                binding.is_bound = true;
                calls.push(ServiceCall::Rebind(intent));
            } else if !has_clients && mem::take(&mut binding.is_bound) {
                calls.push(ServiceCall::Unbind(intent));
            }
            for (&id, connection) in &mut binding.connections {
                if let Some(object) = binding
                    .object
                    .as_ref()
                    .filter(|_| !mem::replace(&mut connection.is_connected, true))
                {
                    effects.push(Effect::Deliver(id, Delivery::Connected(object.clone())));
                }
            }
        }
        for mut start in self.waiting.drain(..) {
            start.deliveries += 1;
            start.delivered_at = now;
            calls.push(ServiceCall::Command(start.intent.clone(), start.id));
            self.delivered.push(start);
        }
        calls
    }
}

impl Manager {
    fn service_for(&mut self, caller: Option<&str>, intent: &Intent) -> Result<&mut Service> {
        let target = self.catalog.resolve(Kind::Service, intent, caller)?;
        self.check_can_work(&target.package)?;
        self.stopped.remove(&target.package);
        Ok(self
            .services
            .entry((target.package, target.component.name))
            .or_default())
    }

    pub(super) fn start_service(&mut self, caller: Option<&str>, intent: Intent) -> Result<()> {
        let (now, service) = (self.now, self.service_for(caller, &intent)?);
        if service.delivered.len() + service.waiting.len() >= MAX_COMMANDS {
            return Err(Error::Refused(format!(
                "the service has {MAX_COMMANDS} commands that it has not finished"
            )));
        }
        service.add_command(Some(intent));
        (service.started, service.restart_at) = (Some(now), None);
        Ok(())
    }

    pub(super) fn stop_service(&mut self, caller: Option<&str>, intent: &Intent) -> Result<()> {
        let target = self.catalog.resolve(Kind::Service, intent, caller)?;
        self.stop_self(&target.package, &target.component.name, None);
        Ok(())
    }

    pub(super) fn stop_self(&mut self, package: &str, name: &str, up_to: Option<u64>) {
        match (self.services.get_mut(&(package.into(), name.into())), up_to) {
            (Some(service), Some(id)) if id != service.last_command => {
                service.delivered.retain(|it| it.id > id)
            }
            (Some(service), _) => service.stop(),
            (None, _) => {}
        }
    }

    pub(super) fn set_notice(&mut self, package: &str, name: &str, notice: Option<String>) {
        self.services
            .entry((package.into(), name.into()))
            .and_modify(|it| it.notice = notice);
    }

    pub(super) fn bind(
        &mut self,
        caller: Option<&str>,
        id: Id,
        intent: &Intent,
        creates: bool,
    ) -> Result<()> {
        let service = self.service_for(caller, intent)?;
        let index = service
            .bindings
            .iter()
            .position(|it| it.intent.is_same(intent))
            .unwrap_or_else(|| {
                service.bindings.push(Binding {
                    intent: intent.clone(),
                    ..Binding::default()
                });
                service.bindings.len() - 1
            });
        service.bindings[index].connections.insert(
            id,
            Connection {
                creates,
                is_connected: false,
            },
        );
        service.restart_at.take_if(|_| creates);
        let is_idle = |binding: &Binding| binding.connections.is_empty() && !binding.is_bound;
        if service.bindings.iter().filter(|it| is_idle(it)).count() > MAX_IDLE_BINDINGS
            && let Some(oldest) = service.bindings.iter().position(is_idle)
        {
            service.bindings.remove(oldest);
        }
        Ok(())
    }

    pub(super) fn unbind(&mut self, id: Id) {
        self.services
            .values_mut()
            .flat_map(|it| &mut it.bindings)
            .for_each(|it| _ = it.connections.remove(&id));
    }

    pub(super) fn update_services(&mut self) {
        for key in Vec::from_iter(self.services.keys().cloned()) {
            let Some(service) = self.services.get_mut(&key) else {
                continue;
            };
            if service.is_wanted() {
                service.restart_at.take_if(|at| *at <= self.now);
            }
            let calls = match (service.is_wanted(), service.restart_at, service.created) {
                (true, None, _) => service.bring_up(self.now, &mut self.effects),
                (true, Some(_), _) => continue,
                // Its connections wait for somebody to start it.
                (false, None, None) if service.connections().next().is_some() => continue,
                (false, ..) => self.end_service(&key),
            };
            for call in calls {
                self.run(
                    &key.0,
                    Command::Service(key.1.clone(), call.clone()),
                    Job::Service(key.1.clone(), call),
                    PATIENCE,
                );
            }
        }
    }

    /// Returns its last calls.
    fn end_service(&mut self, key: &(String, String)) -> Vec<ServiceCall> {
        let mut service = self.services.remove(key).unwrap_or_default();
        service.disconnect(&mut self.effects);
        for id in service.connections() {
            self.effects.push(Effect::Deliver(id, Delivery::Ended));
            self.release(id);
        }
        let unbinds = service
            .bindings
            .into_iter()
            .filter(|it| it.is_bound)
            .map(|it| ServiceCall::Unbind(it.intent));
        unbinds
            .chain(service.created.map(|_| ServiceCall::Destroy))
            .collect()
    }

    pub(super) fn served(
        &mut self,
        package: &str,
        name: &str,
        call: &ServiceCall,
        outcome: Outcome,
    ) {
        let Some(service) = self.services.get_mut(&(package.into(), name.into())) else {
            return;
        };
        // An answer from an instance that has since been destroyed is followed by that one's `Destroy`.
        let is_stale =
            |job: &Job| matches!(job, Job::Service(other, ServiceCall::Create) if other == name);
        let process = self
            .processes
            .iter()
            .find(|it| it.1.package == package)
            .map(|it| *it.0);
        if self
            .work
            .values()
            .any(|it| it.process == process && is_stale(&it.job))
        {
            return;
        }
        let binding = |service: &mut Service, intent: &Intent, change: &dyn Fn(&mut Binding)| {
            service
                .bindings
                .iter_mut()
                .filter(|it| it.intent.is_same(intent))
                .for_each(change);
        };
        match (call, outcome) {
            (ServiceCall::Bind(intent), Outcome::Object(object)) => {
                binding(service, intent, &|it| it.object = object.clone())
            }
            (ServiceCall::Unbind(intent), Outcome::WantsRebind(wants)) => {
                binding(service, intent, &|it| it.wants_rebind = wants)
            }
            (&ServiceCall::Command(_, id), Outcome::Restart(restart)) => {
                service.restart = restart;
                service
                    .delivered
                    .retain(|it| it.id != id || restart == Restart::Redeliver);
                service
                    .delivered
                    .iter_mut()
                    .filter(|it| it.id == id)
                    .for_each(|it| it.deliveries = 0);
            }
            _ => {}
        }
    }

    fn services_of(&self, package: &str) -> Vec<(String, String)> {
        self.services
            .keys()
            .filter(|it| it.0 == package)
            .cloned()
            .collect()
    }

    pub(super) fn remove_services(&mut self, package: &str) {
        self.services_of(package)
            .iter()
            .for_each(|key| _ = self.end_service(key));
    }

    pub(super) fn lose_services(&mut self, package: &str) {
        for key in self.services_of(package) {
            let mut others = Vec::from_iter(self.services.values().filter_map(|it| it.restart_at));
            others.sort_unstable();
            let Some(service) = self.services.get_mut(&key) else {
                continue;
            };
            let Some(created) = service.created.take() else {
                continue;
            };
            service.disconnect(&mut self.effects);
            for binding in &mut service.bindings {
                (
                    binding.is_requested,
                    binding.object,
                    binding.is_bound,
                    binding.wants_rebind,
                ) = Default::default();
            }
            let again = Vec::from_iter(
                service
                    .delivered
                    .drain(..)
                    .filter(|it| it.deliveries < MAX_DELIVERIES && it.intent.is_some()),
            );
            let age = again
                .iter()
                .map(|it| self.now - it.delivered_at)
                .max()
                .unwrap_or_default();
            let least = age.saturating_mul(2).clamp(FIRST_DELAY, LONGEST_DELAY);
            let again = again.into_iter();
            service.waiting = again.chain(service.waiting.drain(..)).collect();
            service
                .started
                .take_if(|_| service.waiting.is_empty() && service.restart != Restart::Sticky);
            service.delay = if self.now - created >= LONGEST_DELAY {
                least
            } else {
                (service.delay * 4).clamp(least, LONGEST_DELAY)
            };
            let mut at = self.now + service.delay;
            for other in others {
                if at < other + RESTART_SPACING && other < at + RESTART_SPACING {
                    at = other + RESTART_SPACING;
                }
            }
            (service.restart_at, service.notice) = (Some(at), None);
            if !service.is_wanted() {
                self.end_service(&key);
            }
        }
        if self.is_bad(package) {
            self.remove_services(package);
        }
    }
}
