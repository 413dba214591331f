//! The system's record of one service: its commands, its bindings, and when it is restarted.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use frameloop::binder::Object;
use frameloop::time::Timestamp;

use super::Effect;
use crate::protocol::{Delivery, Id, Outcome, ServiceCall};
use crate::{Error, Intent, Restart, Result};

/// The wait before a restart. It grows fourfold each time, until the service has run for the longest.
const FIRST_DELAY: Duration = Duration::from_secs(1);
const LONGEST_DELAY: Duration = Duration::from_secs(60);
/// A command that the service never returns from is given up after so many tries.
const MAX_DELIVERIES: u32 = 3;
const MAX_COMMANDS: usize = 1000;
/// For how many intents with no clients the service's object is kept.
const MAX_IDLE_BINDINGS: usize = 100;

#[derive(Debug, Default)]
pub(super) struct Service {
    /// When it was made, while it is running.
    pub created: Option<Timestamp>,
    /// When it was last started, until it is stopped.
    pub started: Option<Timestamp>,
    pub notice: Option<String>,
    /// Set while it waits to be restarted.
    pub restart_at: Option<Timestamp>,
    last_delay: Duration,
    /// What its last command answered.
    restart: Restart,
    last_command: u64,
    /// The commands that it has yet to be given.
    waiting: Vec<Start>,
    /// The commands that it would be given again after a death.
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
    state: BindState,
    object: Option<Object>,
}

/// What the running service has been told of one intent's clients.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum BindState {
    /// Nothing yet.
    #[default]
    Untold,
    /// That there are some.
    Bound,
    /// That the last has gone. It hears no more, unless it asks.
    Unbound,
    /// That the last has gone, and it has asked to hear of the next.
    AwaitingRebind,
}

#[derive(Debug)]
struct Connection {
    /// Whether it keeps the service running.
    creates: bool,
    is_connected: bool,
}

impl Binding {
    fn is_idle(&self) -> bool {
        self.connections.is_empty() && self.state != BindState::Bound
    }

    /// The call that tells the service of a first client, or of the last one's going.
    fn next_call(&mut self) -> Option<ServiceCall> {
        let has_clients = !self.connections.is_empty();
        let intent = self.intent.clone();
        let (state, call) = match self.state {
            BindState::Untold if has_clients => (BindState::Bound, ServiceCall::Bind(intent)),
            BindState::AwaitingRebind if has_clients => {
                (BindState::Bound, ServiceCall::Rebind(intent))
            }
            BindState::Bound if !has_clients => (BindState::Unbound, ServiceCall::Unbind(intent)),
            _ => return None,
        };
        self.state = state;
        Some(call)
    }

    fn connect(&mut self, effects: &mut Vec<Effect>) {
        let Some(object) = &self.object else {
            return;
        };
        for (&id, connection) in &mut self.connections {
            if !connection.is_connected {
                connection.is_connected = true;
                effects.push(Effect::Deliver(id, Delivery::Connected(object.clone())));
            }
        }
    }

    fn disconnect(&mut self, effects: &mut Vec<Effect>) {
        for (&id, connection) in &mut self.connections {
            if connection.is_connected {
                connection.is_connected = false;
                effects.push(Effect::Deliver(id, Delivery::Disconnected));
            }
        }
    }
}

impl Service {
    /// The registrations of its clients.
    pub fn connections(&self) -> impl Iterator<Item = Id> {
        self.bindings
            .iter()
            .flat_map(|binding| binding.connections.keys().copied())
    }

    /// Whether it is started, or has a client that creates it.
    pub fn is_wanted(&self) -> bool {
        let mut connections = self
            .bindings
            .iter()
            .flat_map(|binding| binding.connections.values());
        self.started.is_some() || connections.any(|connection| connection.creates)
    }

    /// Whether it is running, or waits to be restarted.
    pub fn is_active(&self) -> bool {
        self.created.is_some() || self.restart_at.is_some()
    }

    pub fn start(&mut self, intent: Intent, now: Timestamp) -> Result<()> {
        if self.delivered.len() + self.waiting.len() >= MAX_COMMANDS {
            return Err(Error::Refused(format!(
                "the service has {MAX_COMMANDS} commands that it has not finished"
            )));
        }
        self.add_command(Some(intent));
        self.started = Some(now);
        self.restart_at = None;
        Ok(())
    }

    fn add_command(&mut self, intent: Option<Intent>) {
        self.last_command += 1;
        self.waiting.push(Start {
            id: self.last_command,
            intent,
            deliveries: 0,
            delivered_at: Timestamp::default(),
        });
    }

    /// Undoes every start. With the id of a command that is not the latest, it only forgets those up to that one.
    pub fn stop_at(&mut self, command: Option<u64>) {
        match command {
            Some(id) if id != self.last_command => self.delivered.retain(|start| start.id > id),
            _ => {
                self.started = None;
                self.waiting.clear();
                self.delivered.clear();
            }
        }
    }

    pub fn bind(&mut self, id: Id, intent: &Intent, creates: bool) {
        let connection = Connection {
            creates,
            is_connected: false,
        };
        if let Some(binding) = self.binding_for(intent) {
            binding.connections.insert(id, connection);
        } else {
            self.bindings.push(Binding {
                intent: intent.clone(),
                connections: BTreeMap::from([(id, connection)]),
                ..Binding::default()
            });
        }
        if creates {
            self.restart_at = None;
        }
        if self
            .bindings
            .iter()
            .filter(|binding| binding.is_idle())
            .count()
            > MAX_IDLE_BINDINGS
            && let Some(oldest) = self.bindings.iter().position(Binding::is_idle)
        {
            self.bindings.remove(oldest);
        }
    }

    pub fn unbind(&mut self, id: Id) {
        for binding in &mut self.bindings {
            binding.connections.remove(&id);
        }
    }

    fn binding_for(&mut self, intent: &Intent) -> Option<&mut Binding> {
        self.bindings
            .iter_mut()
            .find(|binding| binding.intent.is_same(intent))
    }

    /// The calls that bring it up to date, in Android's order: create, bind, commands.
    pub fn bring_up(&mut self, now: Timestamp, effects: &mut Vec<Effect>) -> Vec<ServiceCall> {
        let mut calls = Vec::new();
        if self.created.is_none() {
            self.created = Some(now);
            self.restart_at = None;
            calls.push(ServiceCall::Create);
            // A sticky service is still started when it comes back, though it has no command.
            if self.started.is_some() && self.waiting.is_empty() {
                self.add_command(None);
            }
        }
        for binding in &mut self.bindings {
            calls.extend(binding.next_call());
            binding.connect(effects);
        }
        for mut start in self.waiting.drain(..) {
            start.deliveries += 1;
            start.delivered_at = now;
            calls.push(ServiceCall::Command(start.intent.clone(), start.id));
            self.delivered.push(start);
        }
        calls
    }

    /// Disconnects its clients, and returns its last calls.
    pub fn bring_down(&mut self, effects: &mut Vec<Effect>) -> Vec<ServiceCall> {
        let mut calls = Vec::new();
        for binding in &mut self.bindings {
            binding.disconnect(effects);
            if binding.state == BindState::Bound {
                calls.push(ServiceCall::Unbind(binding.intent.clone()));
            }
        }
        if self.created.is_some() {
            calls.push(ServiceCall::Destroy);
        }
        calls
    }

    pub fn take_answer(&mut self, call: &ServiceCall, outcome: Outcome) {
        match (call, outcome) {
            (ServiceCall::Bind(intent), Outcome::Object(object)) => {
                if let Some(binding) = self.binding_for(intent) {
                    binding.object = object;
                }
            }
            (ServiceCall::Unbind(intent), Outcome::WantsRebind(true)) => {
                if let Some(binding) = self.binding_for(intent)
                    && binding.state == BindState::Unbound
                {
                    binding.state = BindState::AwaitingRebind;
                }
            }
            (&ServiceCall::Command(_, id), Outcome::Restart(restart)) => {
                self.restart = restart;
                if restart != Restart::Redeliver {
                    self.delivered.retain(|start| start.id != id);
                } else if let Some(start) = self.delivered.iter_mut().find(|start| start.id == id) {
                    start.deliveries = 0;
                }
            }
            _ => {}
        }
    }

    /// Its process has died. Returns how long a restart must wait, or `None` if it was not running.
    pub fn lose_instance(&mut self, now: Timestamp, effects: &mut Vec<Effect>) -> Option<Duration> {
        let lifetime = now - self.created.take()?;
        let had_notice = self.notice.take().is_some();
        for binding in &mut self.bindings {
            binding.disconnect(effects);
            binding.state = BindState::Untold;
            binding.object = None;
        }

        let mut resent = mem::take(&mut self.delivered);
        resent.retain(|start| start.deliveries < MAX_DELIVERIES && start.intent.is_some());
        let oldest = resent.iter().map(|start| now - start.delivered_at).max();
        self.waiting.splice(..0, resent);
        if self.waiting.is_empty() && self.restart != Restart::Sticky {
            self.started = None;
        }

        // A command that ran for long may be what used up the memory, so it is not soon tried again.
        // A service with a notice is meant to run for long, and the user would miss it.
        let age = oldest.filter(|_| !had_notice).unwrap_or_default();
        let for_commands = age.saturating_mul(2);
        let back_off = if lifetime < LONGEST_DELAY {
            self.last_delay * 4
        } else {
            Duration::ZERO
        };
        self.last_delay = back_off.max(for_commands).clamp(FIRST_DELAY, LONGEST_DELAY);
        Some(self.last_delay)
    }
}
