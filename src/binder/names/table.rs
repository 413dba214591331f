//! The service manager's names, and those who wait for or watch each.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::registry::{Answer, Denial, Role, WatcherProxy};
use crate::binder::{Caller, DeathNotice, Object, Reply, limits};
use crate::looper::{Local, MessageId};

/// A connection, and a number that is its own.
pub(super) type Key = (u64, u64);

pub(super) struct Service {
    pub(super) object: Object,
    pub(super) owner: Caller,
    pub(super) stamp: u64,
    pub(super) _notice: Option<DeathNotice>,
}

pub(super) struct Waiting {
    pub(super) name: String,
    pub(super) reply: Reply<Answer<Object>>,
    pub(super) _timeout: Timeout,
}

/// A message that is cancelled when this is dropped.
pub(super) struct Timeout(pub(super) Local, pub(super) Option<MessageId>);

impl Drop for Timeout {
    fn drop(&mut self) {
        self.1.map(|id| self.0.cancel(id));
    }
}

#[derive(Default)]
pub(super) struct Table {
    pub(super) services: BTreeMap<String, Service>,
    pub(super) watchers: BTreeMap<Key, (String, Role, WatcherProxy)>,
    pub(super) waiting: BTreeMap<Key, Waiting>,
    /// How often each connection's services have been handed out.
    pub(super) handouts: BTreeMap<u64, u64>,
}

impl Table {
    pub(super) fn check_room(&self, connection: u64) -> Answer<()> {
        let names = self
            .services
            .values()
            .filter(|it| it.owner.connection() == connection)
            .count();
        let watchers = self
            .watchers
            .range((connection, 0)..=(connection, u64::MAX))
            .count();
        (names + watchers < limits::MANAGER_ENTRIES)
            .then_some(())
            .ok_or(Denial::Full)
    }

    /// The service of a name, unless it is known to be dead.
    pub(super) fn live(&self, name: &str) -> Option<&Service> {
        self.services
            .get(name)
            .filter(|it| it.object.is_alive() && it.owner.is_connected())
    }

    pub(super) fn hand_out(&mut self, name: &str) -> Option<(Object, u64)> {
        let service = self.live(name)?;
        let (found, connection) = (
            (service.object.clone(), service.stamp),
            service.owner.connection(),
        );
        *self.handouts.entry(connection).or_default() += 1;
        Some(found)
    }

    pub(super) fn insert(&mut self, name: &str, service: Service) {
        self.services.insert(name.into(), service);
        let waiting = Vec::from_iter(self.waiting.extract_if(.., |_, it| it.name == name));
        for (_, waiting) in waiting {
            waiting
                .reply
                .send(self.hand_out(name).map(|it| it.0).ok_or(Denial::NotFound));
        }
        for subscriber in self.watchers_of(name, Role::Subscriber) {
            self.tell(name, &subscriber);
        }
    }

    pub(super) fn tell(&mut self, name: &str, subscriber: &WatcherProxy) {
        if let Some((object, stamp)) = self.hand_out(name) {
            let _ = subscriber.added(object, stamp);
        }
    }

    pub(super) fn is_awaited(&self, name: &str) -> bool {
        self.waiting.values().any(|it| it.name == name)
    }

    pub(super) fn watchers_of(&self, name: &str, role: Role) -> Vec<WatcherProxy> {
        let watchers = self
            .watchers
            .values()
            .filter(|it| it.0 == name && it.1 == role);
        watchers.map(|it| it.2.clone()).collect()
    }

    pub(super) fn remove_names(&mut self, connection: u64) {
        self.services
            .retain(|_, it| it.owner.connection() != connection);
    }

    pub(super) fn disconnect(&mut self, connection: u64) {
        self.remove_names(connection);
        self.watchers.retain(|key, _| key.0 != connection);
        self.waiting.retain(|key, _| key.0 != connection);
        self.handouts.remove(&connection);
    }

    pub(super) fn dump(&self) -> String {
        let mut text = String::new();
        for (name, service) in &self.services {
            let _ = writeln!(text, "{name}: added by {}", service.owner);
        }
        for (name, role, watcher) in self.watchers.values() {
            let verb = if *role == Role::Starter {
                "declared"
            } else {
                "subscribed to"
            };
            let _ = writeln!(text, "{name}: {verb} by process {}", watcher.pid());
        }
        for waiting in self.waiting.values() {
            let _ = writeln!(text, "{}: waited for", waiting.name);
        }
        text
    }
}
