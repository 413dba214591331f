//! Processes: starting them, the work that they owe, their deaths, and their providers.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use frameloop::binder::Object;
use frameloop::time::Timestamp;

use super::{Effect, Manager};
use crate::protocol::{Command, Id, Outcome, ServiceCall};
use crate::{Error, Intent, Result};

/// How long a process has to attach, a provider to be made, and an activity to take a step.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);
/// A second crash this soon after the first stops background work from starting the package.
const CRASH_LOOP: Duration = Duration::from_secs(120);

pub(super) const MAX_WORK: usize = 2000;

#[derive(Debug)]
pub(super) struct Process {
    pub package: String,
    pub pid: Option<u32>,
    /// Until it has attached, its commands wait in the queue.
    pub attach_by: Option<Timestamp>,
    queue: Vec<(Id, Command)>,
    pub last_used: Timestamp,
    providers: BTreeMap<String, Object>,
    /// The packages whose providers it has used.
    pub uses: BTreeSet<String>,
    pub stuck_report: Option<String>,
}

#[derive(Debug, Default)]
pub(super) struct Health {
    last_crash: Option<Timestamp>,
    pub is_bad: bool,
}

#[derive(Debug)]
pub(super) struct Work {
    pub process: Option<Id>,
    pub job: Job,
    /// `None` once it has passed.
    pub deadline: Option<Timestamp>,
}

#[derive(Clone, Debug)]
pub(super) enum Job {
    /// With whether it is only a pause, which the next activity does not wait long for.
    Activity(Id, bool),
    Service(String, ServiceCall),
    Receiver(Id),
    Provider(String),
}

impl Manager {
    pub(super) fn process_of(&self, package: &str) -> Option<Id> {
        self.processes
            .iter()
            .find(|it| it.1.package == package)
            .map(|it| *it.0)
    }

    pub(super) fn is_bad(&self, package: &str) -> bool {
        self.health.get(package).is_some_and(|it| it.is_bad)
    }

    pub(super) fn forgive_crashes(&mut self, package: &str) {
        if let Some(health) = self.health.get_mut(package) {
            health.is_bad = false;
        }
    }

    /// Whether a package may be given work for a service or a receiver.
    pub(super) fn check_can_work(&self, package: &str) -> Result<()> {
        match self.process_of(package) {
            None if self.is_bad(package) => Err(Error::Failed(format!("{package} keeps crashing"))),
            Some(id)
                if self
                    .work
                    .values()
                    .filter(|work| work.process == Some(id))
                    .count()
                    >= MAX_WORK =>
            {
                Err(Error::Refused(format!(
                    "{package} has {MAX_WORK} calls that it has not answered"
                )))
            }
            _ => Ok(()),
        }
    }

    /// Starts the package's process if need be. Its providers are made before anything else.
    fn ensure_process(&mut self, package: &str) -> Id {
        if let Some(id) = self.process_of(package) {
            return id;
        }
        let (id, attach_by) = (self.new_id(), Some(self.now + PATIENCE));
        let (providers, uses) = Default::default();
        let process = Process {
            package: package.into(),
            pid: None,
            attach_by,
            queue: Vec::new(),
            last_used: self.now,
            providers,
            uses,
            stuck_report: None,
        };
        self.processes.insert(id, process);
        self.effects.push(Effect::Spawn(id, package.into()));
        let components = self
            .catalog
            .0
            .get(package)
            .into_iter()
            .flat_map(|it| &it.components);
        for (name, authority) in Vec::from_iter(
            components.filter_map(|it| Some((it.name.clone(), it.authority.clone()?))),
        ) {
            self.run(
                package,
                Command::Provider(name),
                Job::Provider(authority),
                PATIENCE,
            );
        }
        id
    }

    /// Returns the number of the work.
    pub(super) fn run(
        &mut self,
        package: &str,
        command: Command,
        job: Job,
        patience: Duration,
    ) -> Id {
        let (id, work) = (self.ensure_process(package), self.new_id());
        self.work.insert(
            work,
            Work {
                process: Some(id),
                job,
                deadline: Some(self.now + patience),
            },
        );
        if let Some(process) = self.processes.get_mut(&id) {
            process.last_used = self.now;
            match process.attach_by {
                Some(_) => process.queue.push((work, command)),
                None => self.effects.push(Effect::Run {
                    process: id,
                    work,
                    command,
                }),
            }
        }
        work
    }

    pub fn set_pid(&mut self, process: Id, pid: u32) {
        self.processes
            .entry(process)
            .and_modify(|it| it.pid = Some(pid));
    }

    /// Returns its package.
    pub fn attach(&mut self, id: Id) -> Result<String> {
        let process = self
            .processes
            .get_mut(&id)
            .filter(|it| it.attach_by.is_some());
        let process = process
            .ok_or_else(|| Error::Refused("the system is not waiting for this process".into()))?;
        process.attach_by = None;
        self.effects
            .extend(process.queue.drain(..).map(|(work, command)| Effect::Run {
                process: id,
                work,
                command,
            }));
        Ok(process.package.clone())
    }

    pub fn done(&mut self, process: Option<Id>, id: Id, outcome: Outcome) {
        let Some(Work { job, .. }) = self
            .work
            .get(&id)
            .is_some_and(|it| it.process == process)
            .then(|| self.work.remove(&id))
            .flatten()
        else {
            return;
        };
        let package = self.package_of(process).unwrap_or_default().to_owned();
        match (job, outcome) {
            (Job::Activity(activity, _), Outcome::Activity(state, saved)) => {
                self.stepped(activity, id, state, saved)
            }
            (Job::Service(name, call), outcome) => self.served(&package, &name, &call, outcome),
            (Job::Receiver(sending), outcome) => self.received(sending, id, outcome),
            (Job::Provider(authority), Outcome::Object(Some(object))) => {
                process
                    .and_then(|id| self.processes.get_mut(&id))
                    .map(|it| it.providers.insert(authority.clone(), object.clone()));
                self.effects.push(Effect::Published(authority, Ok(object)));
            }
            (Job::Activity(..) | Job::Provider(_), _) => {}
        }
    }

    pub(super) fn find_provider(&self, caller: Option<&str>, authority: &str) -> Result<String> {
        self.catalog
            .resolve_provider(authority, caller)
            .map(str::to_owned)
    }

    /// `None` means that [`Effect::Published`] will answer.
    pub fn provider(&mut self, client: Option<Id>, authority: &str) -> Result<Option<Object>> {
        let package = self.find_provider(self.caller(client)?.as_deref(), authority)?;
        if self.is_bad(&package) && self.process_of(&package).is_none() {
            return Err(Error::Failed(format!("{package} keeps crashing")));
        }
        client
            .and_then(|id| self.processes.get_mut(&id))
            .map(|it| it.uses.insert(package.clone()));
        let id = self.ensure_process(&package);
        Ok(self.processes[&id].providers.get(authority).cloned())
    }

    pub fn set_stuck_report(&mut self, process: Id, report: Option<String>) {
        self.processes
            .entry(process)
            .and_modify(|it| it.stuck_report = report);
    }

    pub(super) fn check_deadlines(&mut self) {
        let is_due = |deadline: Option<Timestamp>| deadline.is_some_and(|it| it <= self.now);
        let silent = Vec::from_iter(
            self.processes
                .iter()
                .filter(|it| is_due(it.1.attach_by))
                .map(|it| *it.0),
        );
        let late = Vec::from_iter(
            self.work
                .iter()
                .filter(|it| is_due(it.1.deadline))
                .map(|it| *it.0),
        );
        for id in silent {
            log::warn!(
                "{} did not attach within {PATIENCE:?}",
                self.processes[&id].package
            );
            self.kill(id, true);
        }
        for id in late {
            let Some(work) = self.work.get_mut(&id) else {
                continue;
            };
            work.deadline = None;
            let (process, what) = match work.job.clone() {
                Job::Activity(activity, true) => {
                    work.job = Job::Activity(activity, false);
                    work.deadline = Some(self.now + PATIENCE);
                    self.give_up_on(activity);
                    continue;
                }
                Job::Activity(activity, false) => (
                    work.process,
                    format!("its activity {}", self.give_up_on(activity)),
                ),
                Job::Service(name, _) => (work.process, format!("its service {name}")),
                Job::Receiver(_) => (work.process, "a receiver".into()),
                Job::Provider(authority) => (work.process, format!("its provider {authority}")),
            };
            process.inspect(|&process| {
                self.not_responding(process, &format!("{what} has not answered in time"))
            });
        }
    }

    /// One in the background is killed. The user is asked about one that can be seen.
    pub fn not_responding(&mut self, id: Id, what: &str) {
        let Some(Process {
            package,
            stuck_report,
            ..
        }) = self.processes.get(&id)
        else {
            return;
        };
        let report = stuck_report
            .as_ref()
            .map_or(what.to_owned(), |stuck| format!("{what}: {stuck}"));
        log::warn!(
            "{package} is not responding: {}",
            report.replace(|it: char| it.is_control(), " ")
        );
        match self
            .visible()
            .iter()
            .any(|it| self.activities[it].target.package == *package)
        {
            true => self.announce(
                Intent::new(Intent::NOT_RESPONDING)
                    .extra("package", package)
                    .extra("report", report),
            ),
            false => self.kill(id, true),
        }
    }

    pub(super) fn kill(&mut self, id: Id, is_crash: bool) {
        self.effects.push(Effect::Kill(id));
        self.exited(id, is_crash);
    }

    pub(super) fn kill_package(&mut self, package: &str) {
        self.process_of(package).inspect(|&id| self.kill(id, false));
    }

    pub(super) fn force_stop(&mut self, package: &str) {
        self.kill_package(package);
        self.remove_activities(package);
        self.remove_services(package);
        self.stopped.insert(package.into());
    }

    pub fn exited(&mut self, id: Id, is_crash: bool) {
        let Some(Process { package, .. }) = self.processes.remove(&id) else {
            return;
        };
        if is_crash {
            let health = self.health.entry(package.clone()).or_default();
            let is_loop = health
                .last_crash
                .replace(self.now)
                .is_some_and(|last| self.now - last < CRASH_LOOP);
            health.is_bad |= is_loop;
            log::warn!(
                "{package} has crashed{}",
                if is_loop {
                    " again, and stays down until it is opened"
                } else {
                    ""
                }
            );
        }
        for (work, Work { job, .. }) in
            Vec::from_iter(self.work.extract_if(.., |_, it| it.process == Some(id)))
        {
            match job {
                Job::Receiver(sending) => self.received(sending, work, Outcome::Nothing),
                Job::Provider(authority) => self.effects.push(Effect::Published(
                    authority,
                    Err(Error::Failed(format!("{package} has died"))),
                )),
                Job::Activity(..) | Job::Service(..) => {}
            }
        }
        let own = self
            .registrations
            .iter()
            .filter(|it| it.1.owner == Some(id));
        Vec::from_iter(own.map(|it| *it.0))
            .into_iter()
            .for_each(|it| self.release(it));
        self.lose_activities(&package, is_crash);
        self.lose_services(&package);
    }
}
