//! Describes the managers' state.

use super::Manager;
use super::ranks::RankedProcess;
use crate::package::Kind;
use crate::protocol::Id;
use crate::{ActivityInfo, Dump, Intent, Manifest, PackageInfo, ProcessInfo, ServiceInfo};

impl Manager {
    pub fn dump(&self) -> Dump {
        Dump {
            focus: self.focus().map(str::to_owned),
            processes: self
                .ranked_processes()
                .into_iter()
                .filter_map(|ranked| self.process_info(ranked))
                .collect(),
            tasks: self.task_infos(),
            services: self.service_infos(),
            packages: self
                .catalog
                .0
                .values()
                .map(|manifest| self.package_info(manifest))
                .collect(),
        }
    }

    /// `None` until the process has started.
    fn process_info(&self, ranked: RankedProcess) -> Option<ProcessInfo> {
        let process = self.processes.get(&ranked.id)?;
        Some(ProcessInfo {
            package: process.package.clone(),
            pid: process.pid?,
            rank: ranked.rank,
        })
    }

    fn task_infos(&self) -> Vec<Vec<ActivityInfo>> {
        self.tasks
            .iter()
            .rev()
            .map(|task| self.live(task))
            .filter(|live| !live.is_empty())
            .map(|live| live.into_iter().map(|id| self.activity_info(id)).collect())
            .collect()
    }

    fn activity_info(&self, id: Id) -> ActivityInfo {
        let activity = &self.activities[&id];
        ActivityInfo {
            package: activity.package().into(),
            name: activity.target.component.name.clone(),
            state: activity.state,
        }
    }

    fn service_infos(&self) -> Vec<ServiceInfo> {
        self.services
            .iter()
            .filter(|(_, service)| service.is_active())
            .map(|(name, service)| ServiceInfo {
                package: name.package.clone(),
                name: name.name.clone(),
                is_running: service.created.is_some(),
                notice: service.notice.clone(),
            })
            .collect()
    }

    fn package_info(&self, manifest: &Manifest) -> PackageInfo {
        let entries = self
            .catalog
            .query(Kind::Activity, &Intent::launch(&manifest.name), None);
        PackageInfo {
            name: manifest.name.clone(),
            label: manifest.label.clone(),
            version: manifest.version_text(),
            color: manifest.color,
            can_launch: !entries.is_empty(),
        }
    }
}
