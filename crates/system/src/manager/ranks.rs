//! How much each process is needed, which to kill first, and the dump.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use super::Manager;
use crate::package::Kind;
use crate::protocol::Id;
use crate::{ActivityInfo, Dump, Intent, PackageInfo, ProcessInfo, ServiceInfo};

const FRONT: u32 = 0;
const VISIBLE: u32 = 100;
const FOREGROUND_SERVICE: u32 = 200;
const STARTED_SERVICE: u32 = 500;
const HOME: u32 = 600;
const PREVIOUS: u32 = 700;
const CACHED: u32 = 900;
/// How long a start keeps a service's rank.
const START_LASTS: Duration = Duration::from_secs(30 * 60);

impl Manager {
    /// From the most needed.
    fn ranks(&self) -> Vec<(u32, Id)> {
        let mut by_use = Vec::from_iter(self.processes.values());
        by_use.sort_by_key(|it| Reverse(it.last_used));
        let mut ranks = BTreeMap::from_iter(
            (CACHED..)
                .zip(by_use)
                .map(|(rank, it)| (Some(it.package.as_str()), rank.min(999))),
        );
        let mut raise = |package, rank: u32| {
            ranks
                .get_mut(&Some(package?))
                .filter(|it| rank < **it)
                .map(|it| *it = rank)
        };

        let (order, visible) = (self.order(), self.visible());
        let package = |id: &Id| Some(self.activities[id].target.package.as_str());
        let previous = order
            .iter()
            .rev()
            .find(|it| !self.activities[it].is_home() && package(it) != self.focus());
        raise(self.focus(), FRONT);
        raise(previous.and_then(package), PREVIOUS);
        visible
            .iter()
            .for_each(|it| _ = raise(package(it), VISIBLE));
        order
            .iter()
            .filter(|it| self.activities[it].is_home())
            .for_each(|it| _ = raise(package(it), HOME));
        // One that is only pausing or stopping must be left to save its state.
        self.activities
            .values()
            .filter(|it| it.state == crate::ActivityState::Paused)
            .for_each(|it| _ = raise(Some(&it.target.package), FOREGROUND_SERVICE));
        self.work
            .values()
            .for_each(|it| _ = raise(self.package_of(it.process), FRONT));
        for ((package, _), service) in &self.services {
            service
                .started
                .filter(|&at| self.now - at < START_LASTS)
                .and_then(|_| raise(Some(package), STARTED_SERVICE));
            service
                .notice
                .as_ref()
                .and_then(|_| raise(Some(package), FOREGROUND_SERVICE));
        }

        // A server is needed as much as its client. One outside any package counts as visible.
        let clients = |id: Id| self.package_of(self.registrations.get(&id)?.owner);
        let bindings = self.services.iter().flat_map(|((server, _), it)| {
            it.connections()
                .map(move |id| (clients(id), server, VISIBLE))
        });
        let providers = self.processes.values().flat_map(|it| {
            it.uses
                .iter()
                .map(|server| (Some(it.package.as_str()), server, FRONT))
        });
        let (links, mut has_changed) = (Vec::from_iter(bindings.chain(providers)), true);
        while std::mem::take(&mut has_changed) {
            for &(client, server, best) in &links {
                let rank = ranks.get(&client).map_or(VISIBLE, |&it| it.max(best));
                has_changed |= ranks
                    .get_mut(&Some(server.as_str()))
                    .filter(|it| rank < **it)
                    .map(|it| *it = rank)
                    .is_some();
            }
        }
        let mut ranked = Vec::from_iter(
            self.processes
                .iter()
                .map(|(&id, it)| (ranks[&Some(it.package.as_str())], id)),
        );
        ranked.sort_unstable();
        ranked
    }

    pub(super) fn trim_processes(&mut self) {
        if self.processes.len() > self.max_cached {
            self.ranks()
                .into_iter()
                .filter(|it| it.0 >= CACHED)
                .skip(self.max_cached)
                .for_each(|(_, id)| self.kill(id, false));
        }
    }

    /// Kills the least needed process, unless the user would notice.
    pub fn free_memory(&mut self) {
        self.ranks()
            .last()
            .filter(|it| it.0 > FOREGROUND_SERVICE)
            .inspect(|it| self.kill(it.1, false));
    }

    pub fn pids(&self) -> impl Iterator<Item = (Id, u32)> {
        self.processes
            .iter()
            .filter_map(|(&id, it)| Some((id, it.pid?)))
    }

    /// The process and the activity of a package, which has one of each if it is a Wayland program.
    pub fn instance_of(&self, package: &str) -> (Option<Id>, Option<Id>) {
        (
            self.process_of(package),
            self.activities
                .iter()
                .rfind(|it| it.1.target.package == package)
                .map(|it| *it.0),
        )
    }

    pub fn dump(&self) -> Dump {
        let process = |(rank, id): (u32, Id)| {
            Some(ProcessInfo {
                package: self.processes[&id].package.clone(),
                pid: self.processes[&id].pid?,
                rank,
            })
        };
        let activity = |id: Id| {
            let it = &self.activities[&id];
            ActivityInfo {
                package: it.target.package.clone(),
                name: it.target.component.name.clone(),
                state: it.state,
            }
        };
        let services = self
            .services
            .iter()
            .filter(|it| it.1.created.is_some() || it.1.restart_at.is_some());
        let tasks = self
            .tasks
            .iter()
            .rev()
            .map(|task| Vec::from_iter(self.live(task).into_iter().map(activity)));
        Dump {
            focus: self.focus().map(str::to_owned),
            processes: self.ranks().into_iter().filter_map(process).collect(),
            tasks: tasks.filter(|it| !it.is_empty()).collect(),
            services: Vec::from_iter(services.map(|((package, name), it)| ServiceInfo {
                package: package.clone(),
                name: name.clone(),
                is_running: it.created.is_some(),
                notice: it.notice.clone(),
            })),
            packages: Vec::from_iter(self.catalog.0.values().map(|it| {
                PackageInfo {
                    name: it.name.clone(),
                    label: it.label.clone(),
                    version: it.version_text(),
                    color: it.color,
                    can_launch: !self
                        .catalog
                        .query(Kind::Activity, &Intent::launch(&it.name), None)
                        .is_empty(),
                }
            })),
        }
    }
}
