//! Processes: starting them, the work that they owe, and their deaths.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use frameloop::binder::Object;
use frameloop::time::Timestamp;

use super::services::ServiceName;
use super::{Effect, Manager};
use crate::protocol::{Command, Id, Outcome, ServiceCall};
use crate::{Error, Result};

/// How long a process has to attach, and a provider, an activity or a receiver to answer.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(super) struct Process {
    pub package: String,
    pub pid: Option<u32>,
    /// `None` once the process has attached.
    pub attach_by: Option<Timestamp>,
    /// The commands that wait for the process to attach.
    queue: Vec<Effect>,
    pub last_used: Timestamp,
    /// The providers that it has published, by authority.
    pub providers: BTreeMap<String, Object>,
    /// The packages whose providers it has used.
    pub uses: BTreeSet<String>,
    /// What the app's own watchdog says holds its main looper.
    pub stuck_report: Option<String>,
}

/// A command or a broadcast that has been sent, and not yet answered.
#[derive(Debug)]
pub(super) struct Work {
    /// `None` for a receiver outside any package.
    pub process: Option<Id>,
    pub job: Job,
    /// `None` once it has passed, and for a registered receiver.
    pub deadline: Option<Timestamp>,
}

/// What a piece of work is for.
#[derive(Clone, Debug)]
pub(super) enum Job {
    /// A step of an activity that has left the front. The next activity does not wait long for it.
    Pause(Id),
    Activity(Id),
    Service(ServiceName, Box<ServiceCall>),
    Receiver {
        sending: Id,
    },
    Provider {
        authority: String,
    },
}

/// Why a process has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Death {
    /// It has failed, or has not answered in time.
    Crash,
    /// The system or the user has ended it, or it has exited.
    Kill,
}

impl Manager {
    pub fn package_of(&self, process: Option<Id>) -> Option<&str> {
        Some(&self.processes.get(&process?)?.package)
    }

    pub(super) fn process_of(&self, package: &str) -> Option<Id> {
        let (&id, _) = self
            .processes
            .iter()
            .find(|(_, process)| process.package == package)?;
        Some(id)
    }

    pub fn pids(&self) -> impl Iterator<Item = (Id, u32)> {
        self.processes
            .iter()
            .filter_map(|(&id, process)| Some((id, process.pid?)))
    }

    pub fn set_pid(&mut self, process: Id, pid: u32) {
        if let Some(process) = self.processes.get_mut(&process) {
            process.pid = Some(pid);
        }
    }

    /// Starts the package's process if need be. Its providers are made before anything else.
    pub(super) fn ensure_process(&mut self, package: &str) -> Id {
        if let Some(id) = self.process_of(package) {
            return id;
        }
        let id = self.new_id();
        let process = Process {
            package: package.into(),
            attach_by: Some(self.now + TIMEOUT),
            last_used: self.now,
            ..Process::default()
        };
        self.processes.insert(id, process);
        self.effects.push(Effect::Spawn(id, package.into()));
        self.create_providers(package);
        id
    }

    /// Sends a new process the commands that have waited for it. Returns its package.
    pub fn attach(&mut self, id: Id) -> Result<String> {
        match self.processes.get_mut(&id) {
            Some(process) if process.attach_by.is_some() => {
                process.attach_by = None;
                self.effects.append(&mut process.queue);
                Ok(process.package.clone())
            }
            _ => Err(Error::Refused(
                "the system is not waiting for this process".into(),
            )),
        }
    }

    /// Gives a package a command, and returns the number of the work.
    pub(super) fn run(
        &mut self,
        package: &str,
        command: Command,
        job: Job,
        timeout: Duration,
    ) -> Id {
        let id = self.ensure_process(package);
        let work = self.add_work(Work {
            process: Some(id),
            job,
            deadline: Some(self.now + timeout),
        });
        if let Some(process) = self.processes.get_mut(&id) {
            process.last_used = self.now;
            let effect = Effect::Run {
                process: id,
                work,
                command,
            };
            if process.attach_by.is_some() {
                process.queue.push(effect);
            } else {
                self.effects.push(effect);
            }
        }
        work
    }

    pub(super) fn add_work(&mut self, work: Work) -> Id {
        let id = self.new_id();
        self.work.insert(id, work);
        id
    }

    /// The work that a process has yet to answer.
    pub(super) fn work_of(&self, process: Id) -> impl Iterator<Item = &Work> {
        self.work
            .values()
            .filter(move |work| work.process == Some(process))
    }

    /// Takes the answer to a piece of work, if it comes from the process that was given that.
    pub fn done(&mut self, process: Option<Id>, id: Id, outcome: Outcome) {
        let work = match self.work.entry(id) {
            Entry::Occupied(entry) if entry.get().process == process => entry.remove(),
            _ => return,
        };
        match (work.job, outcome, process) {
            (
                Job::Pause(activity) | Job::Activity(activity),
                Outcome::Activity(state, saved),
                _,
            ) => {
                if let Some(activity) = self.activities.get_mut(&activity) {
                    activity.end_step(id, state, saved);
                }
            }
            (Job::Service(name, call), outcome, Some(process)) => {
                self.served(process, &name, &call, outcome)
            }
            (Job::Receiver { sending }, outcome, _) => self.received(sending, id, outcome),
            (Job::Provider { authority }, Outcome::Object(Some(provider)), Some(process)) => {
                self.publish(process, authority, provider);
            }
            _ => {}
        }
    }

    pub(super) fn kill(&mut self, id: Id, death: Death) {
        self.effects.push(Effect::Kill(id));
        self.remove_process(id, death);
    }

    pub(super) fn kill_package(&mut self, package: &str) {
        if let Some(id) = self.process_of(package) {
            self.kill(id, Death::Kill);
        }
    }

    pub fn exited(&mut self, id: Id, is_crash: bool) {
        self.remove_process(id, if is_crash { Death::Crash } else { Death::Kill });
    }

    fn remove_process(&mut self, id: Id, death: Death) {
        let Some(Process { package, .. }) = self.processes.remove(&id) else {
            return;
        };
        if death == Death::Crash {
            self.record_crash(&package);
        }
        self.abandon_work(id, &package);
        for registration in self.registrations_of(Some(id)) {
            self.release(registration);
        }
        self.lose_activities(&package, death);
        self.lose_services(&package);
    }

    /// Tells whoever waits for a dead process's receivers and providers.
    fn abandon_work(&mut self, process: Id, package: &str) {
        let owed: Vec<(Id, Work)> = self
            .work
            .extract_if(.., |_, work| work.process == Some(process))
            .collect();
        for (id, work) in owed {
            match work.job {
                Job::Receiver { sending } => self.received(sending, id, Outcome::Nothing),
                Job::Provider { authority } => {
                    let error = Error::Failed(format!("{package} has died"));
                    self.effects.push(Effect::Published(authority, Err(error)));
                }
                Job::Pause(_) | Job::Activity(_) | Job::Service(..) => {}
            }
        }
    }
}
