//! Broadcasts, normal and ordered.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use frameloop::time::Timestamp;

use super::processes::{Job, PATIENCE, Work};
use super::{Effect, Manager};
use crate::package::{Kind, Target};
use crate::protocol::{Command, Delivery, Id, Interest, Outcome};
use crate::{BroadcastResult, Error, Intent, Result};

const LONGEST_PATIENCE: Duration = Duration::from_secs(60 * 60);
pub(super) const MAX_SENDINGS: usize = 1000;
const SYSTEM_PREFIX: &str = "frameloop.";

#[derive(Debug)]
enum Receiver {
    Registered(Id),
    Declared(Box<Target>),
}

/// A broadcast on its way.
#[derive(Debug)]
pub(super) struct Sending {
    intent: Intent,
    origin: Option<String>,
    /// Each with its priority.
    receivers: VecDeque<(i32, Receiver)>,
    /// For an ordered one: the sender's registration.
    sender: Option<Id>,
    patience: Duration,
    result: BroadcastResult,
    /// The work that the next receivers wait for, each with its package, and until when.
    awaited: BTreeMap<Id, String>,
    until: Timestamp,
}

impl Sending {
    pub fn deadline(&self) -> Option<Timestamp> {
        (!self.awaited.is_empty()).then_some(self.until)
    }
}

impl Manager {
    pub(super) fn broadcast(
        &mut self,
        caller: Option<&str>,
        intent: Intent,
        ordered: Option<(Id, Duration)>,
    ) -> Result<()> {
        if caller.is_some()
            && intent
                .action
                .as_ref()
                .is_some_and(|it| it.starts_with(SYSTEM_PREFIX))
        {
            return Err(Error::Refused(format!(
                "only the system sends the actions that begin with {SYSTEM_PREFIX:?}"
            )));
        } else if self
            .sendings
            .values()
            .filter(|it| it.origin.as_deref() == caller)
            .count()
            >= MAX_SENDINGS
        {
            return Err(Error::Refused(format!(
                "{MAX_SENDINGS} broadcasts are on their way already"
            )));
        }
        let registered = self.registrations.iter().filter_map(|(&id, it)| {
            let Interest::Broadcasts(filter) = &it.interest else {
                return None;
            };
            let is_in_package =
                intent.package.is_none() || intent.package.as_deref() == self.package_of(it.owner);
            (is_in_package
                && !intent.is_vague()
                && intent.component.is_none()
                && filter.matches(&intent).is_some())
            .then_some((filter.priority, Receiver::Registered(id)))
        });
        let reaches_declared = intent.package.is_some()
            || matches!(
                intent.action.as_deref(),
                Some(Intent::BOOT_COMPLETED | Intent::PACKAGE_FULLY_REMOVED)
            );
        let declared = self
            .catalog
            .query(Kind::Receiver, &intent, caller)
            .into_iter()
            .filter(|_| reaches_declared);
        let mut receivers = Vec::from_iter(
            registered.chain(declared.map(|it| (it.priority, Receiver::Declared(it.into())))),
        );
        receivers.sort_by_key(|it| Reverse(it.0));
        let (id, (sender, patience)) = (
            self.new_id(),
            ordered.map_or((None, PATIENCE), |(id, patience)| {
                (Some(id), patience.min(LONGEST_PATIENCE))
            }),
        );
        let (result, awaited) = Default::default();
        self.sendings.insert(
            id,
            Sending {
                intent,
                origin: caller.map(str::to_owned),
                receivers: receivers.into(),
                sender,
                patience,
                result,
                awaited,
                until: self.now,
            },
        );
        Ok(())
    }

    /// Sends one of the system's own.
    pub fn announce(&mut self, intent: Intent) {
        self.broadcast(None, intent, None)
            .unwrap_or_else(|error| log::warn!("{error}"));
    }

    pub(super) fn update_broadcasts(&mut self) {
        for (id, mut sending) in std::mem::take(&mut self.sendings) {
            if sending.until <= self.now {
                sending
                    .result
                    .skipped
                    .extend(std::mem::take(&mut sending.awaited).into_values());
            }
            while sending.awaited.is_empty()
                && !sending.result.is_aborted
                && let Some(&(priority, _)) = sending.receivers.front()
            {
                // In a normal broadcast, those of one priority go together.
                let count = sending.sender.map_or(
                    sending
                        .receivers
                        .iter()
                        .take_while(|it| it.0 == priority)
                        .count(),
                    |_| 1,
                );
                for (_, receiver) in Vec::from_iter(sending.receivers.drain(..count)) {
                    let work = self.send(id, &sending, receiver);
                    sending.awaited.extend(
                        work.filter(|_| sending.sender.is_some() || !sending.receivers.is_empty()),
                    );
                }
                sending.until = self.now + sending.patience;
            }
            if !sending.awaited.is_empty() {
                self.sendings.insert(id, sending);
            } else if let Some(sender) = sending.sender {
                self.effects
                    .push(Effect::Deliver(sender, Delivery::Finished(sending.result)));
                self.release(sender);
            }
        }
        // Nothing but a broadcast waits for a registered receiver.
        let is_awaited = |work: &Id, sending: &Id| {
            self.sendings
                .get(sending)
                .is_some_and(|it| it.awaited.contains_key(work))
        };
        self.work.retain(|work, it| {
            it.deadline.is_some()
                || !matches!(&it.job, Job::Receiver(sending) if !is_awaited(work, sending))
        });
    }

    /// Returns the work and its package, unless the receiver has gone.
    fn send(&mut self, id: Id, sending: &Sending, receiver: Receiver) -> Option<(Id, String)> {
        let (intent, result) = (sending.intent.clone(), sending.result.result.clone());
        match receiver {
            Receiver::Registered(registration) => {
                let (process, work) = (self.registrations.get(&registration)?.owner, self.new_id());
                self.work.insert(
                    work,
                    Work {
                        process,
                        job: Job::Receiver(id),
                        deadline: None,
                    },
                );
                self.effects.push(Effect::Deliver(
                    registration,
                    Delivery::Broadcast(work, intent, result),
                ));
                Some((work, self.package_of(process).unwrap_or_default().into()))
            }
            Receiver::Declared(target) => {
                if !self.catalog.still_has(&target) {
                    return None;
                }
                let Target {
                    package, component, ..
                } = *target;
                let is_down =
                    self.stopped.contains(&package) || self.check_can_work(&package).is_err();
                if is_down {
                    return None;
                }
                let command = Command::Receiver(component.name, intent, result);
                Some((
                    self.run(
                        &package,
                        command,
                        Job::Receiver(id),
                        PATIENCE.max(sending.patience),
                    ),
                    package,
                ))
            }
        }
    }

    pub(super) fn received(&mut self, id: Id, work: Id, outcome: Outcome) {
        let Some((package, sending)) = self
            .sendings
            .get_mut(&id)
            .and_then(|it| Some((it.awaited.remove(&work)?, it)))
        else {
            return;
        };
        match outcome {
            _ if sending.sender.is_none() => {}
            Outcome::Received(result, is_aborted) => {
                (sending.result.result, sending.result.is_aborted) = (result, is_aborted)
            }
            _ => sending.result.skipped.push(package),
        }
    }
}
