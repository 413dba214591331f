//! Broadcasts, normal and ordered.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use frameloop::time::Timestamp;

use super::processes::{Job, TIMEOUT, Work};
use super::{Effect, Manager};
use crate::package::{Kind, Target};
use crate::protocol::{Command, Delivery, Id, Interest, Outcome};
use crate::{BroadcastResult, Error, Intent, Result};

/// How many broadcasts one package, or all that is in no package, may have on their way.
pub(super) const MAX_SENDINGS: usize = 1000;
/// The most that a sender can give each receiver.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(60 * 60);
const SYSTEM_PREFIX: &str = "frameloop.";

/// What makes a broadcast an ordered one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ordered {
    /// The registration that is told how the broadcast ended.
    pub sender: Id,
    /// How long each receiver has.
    pub timeout: Duration,
}

#[derive(Debug)]
struct Receiver {
    priority: i32,
    address: Address,
}

#[derive(Debug)]
enum Address {
    Registered(Id),
    Declared(Box<Target>),
}

/// A broadcast on its way.
#[derive(Debug)]
pub(super) struct Sending {
    intent: Intent,
    /// The package that sent it.
    origin: Option<String>,
    ordered: Option<Ordered>,
    /// The receivers whose turn is yet to come, in order.
    receivers: Vec<Receiver>,
    result: BroadcastResult,
    /// The work that the next receivers wait for, each with the package that owes it.
    awaited: BTreeMap<Id, String>,
    awaited_until: Timestamp,
}

impl Sending {
    pub fn deadline(&self) -> Option<Timestamp> {
        (!self.awaited.is_empty()).then_some(self.awaited_until)
    }

    fn timeout(&self) -> Duration {
        self.ordered
            .map_or(TIMEOUT, |ordered| ordered.timeout.min(LONGEST_TIMEOUT))
    }

    /// The receivers whose turn has come: one of an ordered broadcast, or else all of one priority.
    fn take_turn(&mut self) -> Option<Vec<Receiver>> {
        if !self.awaited.is_empty() || self.result.is_aborted {
            return None;
        }
        let priority = self.receivers.first()?.priority;
        let count = match self.ordered {
            Some(_) => 1,
            None => self
                .receivers
                .partition_point(|receiver| receiver.priority == priority),
        };
        Some(self.receivers.drain(..count).collect())
    }
}

impl Manager {
    pub(super) fn broadcast(
        &mut self,
        caller: Option<&str>,
        intent: Intent,
        ordered: Option<Ordered>,
    ) -> Result<()> {
        let action = intent.action.as_deref().unwrap_or_default();
        if caller.is_some() && action.starts_with(SYSTEM_PREFIX) {
            return Err(Error::Refused(format!(
                "only the system sends the actions that begin with {SYSTEM_PREFIX:?}"
            )));
        }
        let own = self
            .sendings
            .values()
            .filter(|sending| sending.origin.as_deref() == caller);
        if own.count() >= MAX_SENDINGS {
            return Err(Error::Refused(format!(
                "{MAX_SENDINGS} broadcasts are on their way already"
            )));
        }
        // The sort is stable, so registered receivers win a tie.
        let mut receivers = self.registered_receivers(&intent);
        receivers.extend(self.declared_receivers(caller, &intent));
        receivers.sort_by_key(|receiver| Reverse(receiver.priority));
        let sending = Sending {
            intent,
            origin: caller.map(str::to_owned),
            ordered,
            receivers,
            result: BroadcastResult::default(),
            awaited: BTreeMap::new(),
            awaited_until: self.now,
        };
        let id = self.new_id();
        self.sendings.insert(id, sending);
        Ok(())
    }

    /// Sends one of the system's own broadcasts.
    pub fn announce(&mut self, intent: Intent) {
        if let Err(error) = self.broadcast(None, intent, None) {
            log::warn!("{error}");
        }
    }

    fn registered_receivers(&self, intent: &Intent) -> Vec<Receiver> {
        let mut receivers = Vec::new();
        if intent.component.is_some() || intent.is_vague() {
            return receivers;
        }
        for (&id, registration) in &self.registrations {
            if let Interest::Broadcasts(filter) = &registration.interest
                && (intent.package.is_none()
                    || intent.package.as_deref() == self.package_of(registration.owner))
                && filter.matches(intent).is_some()
            {
                receivers.push(Receiver {
                    priority: filter.priority,
                    address: Address::Registered(id),
                });
            }
        }
        receivers
    }

    /// Most broadcasts must name a declared receiver's package, or each could start every app.
    fn declared_receivers(&self, caller: Option<&str>, intent: &Intent) -> Vec<Receiver> {
        let is_exempt = matches!(
            intent.action.as_deref(),
            Some(Intent::BOOT_COMPLETED | Intent::PACKAGE_FULLY_REMOVED)
        );
        if intent.package.is_none() && !is_exempt {
            return Vec::new();
        }
        let targets = self
            .catalog
            .query(Kind::Receiver, intent, caller)
            .into_iter();
        targets
            .map(|target| Receiver {
                priority: target.priority,
                address: Address::Declared(target.into()),
            })
            .collect()
    }

    pub(super) fn update_broadcasts(&mut self) {
        for (id, mut sending) in mem::take(&mut self.sendings) {
            self.advance(id, &mut sending);
            if !sending.awaited.is_empty() {
                self.sendings.insert(id, sending);
            } else if let Some(Ordered { sender, .. }) = sending.ordered {
                self.effects
                    .push(Effect::Deliver(sender, Delivery::Finished(sending.result)));
                self.release(sender);
            }
        }
        // A receiver's work that has no deadline matters only while its broadcast waits for it.
        self.work.retain(|id, work| match work.job {
            Job::Receiver { sending } if work.deadline.is_none() => self
                .sendings
                .get(&sending)
                .is_some_and(|sending| sending.awaited.contains_key(id)),
            _ => true,
        });
    }

    /// Skips the receivers that are late, and gives the broadcast to the next ones.
    fn advance(&mut self, id: Id, sending: &mut Sending) {
        if sending.awaited_until <= self.now {
            let late = mem::take(&mut sending.awaited);
            sending.result.skipped.extend(late.into_values());
        }
        while let Some(receivers) = sending.take_turn() {
            // Nothing waits for the last receivers of a normal broadcast.
            let must_wait = sending.ordered.is_some() || !sending.receivers.is_empty();
            for receiver in receivers {
                if let Some((work, package)) = self.send(id, sending, receiver.address)
                    && must_wait
                {
                    sending.awaited.insert(work, package);
                }
            }
            sending.awaited_until = self.now + sending.timeout();
        }
    }

    /// Returns the work and the package that owes it, unless the receiver has gone.
    fn send(&mut self, id: Id, sending: &Sending, address: Address) -> Option<(Id, String)> {
        let intent = sending.intent.clone();
        let result = sending.result.result.clone();
        let job = Job::Receiver { sending: id };
        match address {
            Address::Registered(registration) => {
                let process = self.registrations.get(&registration)?.owner;
                let work = self.add_work(Work {
                    process,
                    job,
                    deadline: None,
                });
                self.effects.push(Effect::Deliver(
                    registration,
                    Delivery::Broadcast(work, intent, result),
                ));
                Some((work, self.package_of(process).unwrap_or_default().into()))
            }
            Address::Declared(target) => {
                if !self.catalog.still_has(&target)
                    || self.stopped.contains(&target.package)
                    || self.check_can_work(&target.package).is_err()
                {
                    return None;
                }
                let command = Command::Receiver(target.component.name, intent, result);
                let work = self.run(
                    &target.package,
                    command,
                    job,
                    TIMEOUT.max(sending.timeout()),
                );
                Some((work, target.package))
            }
        }
    }

    /// A receiver has finished or, with any other outcome, has died.
    pub(super) fn received(&mut self, id: Id, work: Id, outcome: Outcome) {
        if let Some(sending) = self.sendings.get_mut(&id)
            && let Some(package) = sending.awaited.remove(&work)
            && sending.ordered.is_some()
        {
            if let Outcome::Received(result, is_aborted) = outcome {
                sending.result.result = result;
                sending.result.is_aborted = is_aborted;
            } else {
                sending.result.skipped.push(package);
            }
        }
    }
}
