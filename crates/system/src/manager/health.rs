//! Apps that crash, or do not answer.

use std::time::Duration;

use frameloop::time::Timestamp;

use super::processes::{Death, Job, TIMEOUT};
use super::{Manager, keys_where};
use crate::protocol::Id;
use crate::{Error, Intent, Result};

/// A second crash this soon after the first stops background work from starting the package.
const CRASH_LOOP: Duration = Duration::from_secs(120);
/// A process that owes this many answers gets no more service requests or broadcasts.
pub(super) const MAX_WORK: usize = 2000;

#[derive(Debug, Default)]
pub(super) struct Health {
    last_crash: Option<Timestamp>,
    keeps_crashing: bool,
}

impl Manager {
    pub(super) fn record_crash(&mut self, package: &str) {
        let health = self.health.entry(package.into()).or_default();
        let last_crash = health.last_crash.replace(self.now);
        if last_crash.is_some_and(|last| self.now - last < CRASH_LOOP) {
            health.keeps_crashing = true;
            log::warn!("{package} has crashed again, and stays down until it is opened");
        } else {
            log::warn!("{package} has crashed");
        }
    }

    pub(super) fn keeps_crashing(&self, package: &str) -> bool {
        self.health
            .get(package)
            .is_some_and(|health| health.keeps_crashing)
    }

    pub(super) fn forgive_crashes(&mut self, package: &str) {
        if let Some(health) = self.health.get_mut(package) {
            health.keeps_crashing = false;
        }
    }

    /// Fails if background work would have to start a package that keeps crashing.
    pub(super) fn check_can_start(&self, package: &str) -> Result<()> {
        if self.keeps_crashing(package) && self.process_of(package).is_none() {
            return Err(Error::Failed(format!("{package} keeps crashing")));
        }
        Ok(())
    }

    /// Fails unless a package may be given work for a service or a receiver.
    pub(super) fn check_can_work(&self, package: &str) -> Result<()> {
        if let Some(process) = self.process_of(package)
            && self.work_of(process).count() >= MAX_WORK
        {
            return Err(Error::Refused(format!(
                "{package} has {MAX_WORK} calls that it has not answered"
            )));
        }
        self.check_can_start(package)
    }

    pub fn set_stuck_report(&mut self, process: Id, report: Option<String>) {
        if let Some(process) = self.processes.get_mut(&process) {
            process.stuck_report = report;
        }
    }

    pub(super) fn check_deadlines(&mut self) {
        let now = self.now;
        let is_due = |deadline: Option<Timestamp>| deadline.is_some_and(|deadline| deadline <= now);
        for id in keys_where(&self.processes, |process| is_due(process.attach_by)) {
            log::warn!(
                "{} did not attach within {TIMEOUT:?}; if it is a Wayland program, its manifest needs `wayland = true`",
                self.processes[&id].package
            );
            self.kill(id, Death::Crash);
        }
        for id in keys_where(&self.work, |work| is_due(work.deadline)) {
            self.time_out(id);
        }
    }

    fn time_out(&mut self, id: Id) {
        // The process may just have been killed for other late work.
        let Some(work) = self.work.get_mut(&id) else {
            return;
        };
        work.deadline = None;
        let process = work.process;
        let culprit = match work.job.clone() {
            Job::Pause(activity) => {
                work.job = Job::Activity(activity);
                work.deadline = Some(self.now + TIMEOUT);
                self.stop_waiting_for(activity);
                return;
            }
            Job::Activity(activity) => {
                self.stop_waiting_for(activity);
                let name = self
                    .target_of(activity)
                    .map_or("", |target| &target.component.name);
                format!("its activity {name}")
            }
            Job::Service(service, _) => format!("its service {}", service.name),
            Job::Receiver { .. } => "a receiver".into(),
            Job::Provider { authority } => format!("its provider {authority}"),
        };
        if let Some(process) = process {
            self.not_responding(process, &format!("{culprit} has not answered in time"));
        }
    }

    /// Kills an app that is in the background. The user is asked about one that can be seen.
    pub fn not_responding(&mut self, id: Id, what: &str) {
        let Some(process) = self.processes.get(&id) else {
            return;
        };
        let package = &process.package;
        let report = match &process.stuck_report {
            Some(stuck) => format!("{what}: {stuck}"),
            None => what.into(),
        };
        log::warn!(
            "{package} is not responding: {}",
            report.replace(char::is_control, " ")
        );
        let is_visible = self
            .visible()
            .iter()
            .any(|id| self.activities[id].package() == package);
        if is_visible {
            let intent = Intent::new(Intent::NOT_RESPONDING)
                .extra("package", package)
                .extra("report", report);
            self.announce(intent);
        } else {
            self.kill(id, Death::Crash);
        }
    }
}
