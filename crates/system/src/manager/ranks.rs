//! How much each process is needed, and which to kill first.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use super::Manager;
use super::processes::{Death, Process};
use crate::ActivityState;
use crate::protocol::Id;

const FRONT: u32 = 0;
const VISIBLE: u32 = 100;
const FOREGROUND_SERVICE: u32 = 200;
const STARTED_SERVICE: u32 = 500;
const HOME: u32 = 600;
const PREVIOUS: u32 = 700;
const CACHED: u32 = 900;
const LEAST_NEEDED: u32 = 999;
/// How long a start keeps a service's rank.
const START_LASTS: Duration = Duration::from_secs(30 * 60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RankedProcess {
    /// The lower, the more the process is needed.
    pub rank: u32,
    pub id: Id,
}

/// The rank of each package that has a process.
struct Ranks<'a>(BTreeMap<&'a str, u32>);

impl Ranks<'_> {
    /// Makes a package at least as needed as `rank`. Returns whether that changed anything.
    fn raise(&mut self, package: &str, rank: u32) -> bool {
        match self.0.get_mut(package) {
            Some(own) if rank < *own => {
                *own = rank;
                true
            }
            _ => false,
        }
    }
}

/// One package's use of another's service or provider.
struct Dependency<'a> {
    /// `None` for a client outside any package, which counts as visible.
    client: Option<&'a str>,
    server: &'a str,
    /// The best rank that the server can get from it.
    best: u32,
}

impl Manager {
    /// From the most needed.
    pub(super) fn ranked_processes(&self) -> Vec<RankedProcess> {
        let mut ranks = self.rank_by_last_use();
        self.raise_for_activities(&mut ranks);
        self.raise_for_background_work(&mut ranks);
        self.raise_for_clients(&mut ranks);
        let mut ranked: Vec<RankedProcess> = self
            .processes
            .iter()
            .map(|(&id, process)| RankedProcess {
                rank: ranks.0[process.package.as_str()],
                id,
            })
            .collect();
        ranked.sort_unstable();
        ranked
    }

    fn rank_by_last_use(&self) -> Ranks<'_> {
        let mut processes: Vec<&Process> = self.processes.values().collect();
        processes.sort_by_key(|process| Reverse(process.last_used));
        let ranks = processes.into_iter().zip(CACHED..);
        Ranks(
            ranks
                .map(|(process, rank)| (process.package.as_str(), rank.min(LEAST_NEEDED)))
                .collect(),
        )
    }

    fn raise_for_activities(&self, ranks: &mut Ranks<'_>) {
        let Some(focus) = self.focus() else {
            return;
        };
        ranks.raise(focus, FRONT);
        for id in self.visible() {
            ranks.raise(self.activities[&id].package(), VISIBLE);
        }
        let mut previous = None;
        for id in self.order() {
            let activity = &self.activities[&id];
            if activity.is_home() {
                ranks.raise(activity.package(), HOME);
            } else if activity.package() != focus {
                previous = Some(activity.package());
            }
        }
        if let Some(previous) = previous {
            ranks.raise(previous, PREVIOUS);
        }
    }

    fn raise_for_background_work(&self, ranks: &mut Ranks<'_>) {
        // An activity that is on its way to stopping must be left to save its state.
        for activity in self.activities.values() {
            if activity.state == ActivityState::Paused {
                ranks.raise(activity.package(), FOREGROUND_SERVICE);
            }
        }
        for package in self
            .work
            .values()
            .filter_map(|work| self.package_of(work.process))
        {
            ranks.raise(package, FRONT);
        }
        for (name, service) in &self.services {
            if service.notice.is_some() {
                ranks.raise(&name.package, FOREGROUND_SERVICE);
            } else if service
                .started
                .is_some_and(|started| self.now - started < START_LASTS)
            {
                ranks.raise(&name.package, STARTED_SERVICE);
            }
        }
    }

    /// A server is needed as much as its client, which may itself be a server.
    fn raise_for_clients(&self, ranks: &mut Ranks<'_>) {
        let dependencies = self.dependencies();
        let mut has_changed = true;
        while has_changed {
            has_changed = false;
            for dependency in &dependencies {
                let client = dependency.client.and_then(|client| ranks.0.get(client));
                let rank = client.copied().unwrap_or(VISIBLE).max(dependency.best);
                has_changed |= ranks.raise(dependency.server, rank);
            }
        }
    }

    fn dependencies(&self) -> Vec<Dependency<'_>> {
        let mut dependencies = Vec::new();
        for (name, service) in &self.services {
            for id in service.connections() {
                let owner = self
                    .registrations
                    .get(&id)
                    .and_then(|registration| registration.owner);
                dependencies.push(Dependency {
                    client: self.package_of(owner),
                    server: &name.package,
                    best: VISIBLE,
                });
            }
        }
        for process in self.processes.values() {
            for server in &process.uses {
                dependencies.push(Dependency {
                    client: Some(&process.package),
                    server,
                    best: FRONT,
                });
            }
        }
        dependencies
    }

    /// Kills the cached processes beyond the limit.
    pub(super) fn trim_processes(&mut self) {
        if self.processes.len() <= self.max_cached {
            return;
        }
        let cached = self
            .ranked_processes()
            .into_iter()
            .filter(|process| process.rank >= CACHED);
        for process in cached.skip(self.max_cached) {
            self.kill(process.id, Death::Kill);
        }
    }

    /// Kills the least needed process, unless the user would notice.
    pub fn free_memory(&mut self) {
        if let Some(process) = self.ranked_processes().pop()
            && process.rank > FOREGROUND_SERVICE
        {
            self.kill(process.id, Death::Kill);
        }
    }
}
