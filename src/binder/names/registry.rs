//! The interfaces between a process and the service manager.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::binder::{self, Error, Object, Reply};

pub(super) type Answer<T> = Result<T, Denial>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Denial {
    BadName,
    Taken,
    NotFound,
    Forbidden,
    Full,
}

impl Denial {
    pub(super) fn error(self, action: &str, name: &str) -> Error {
        match self {
            Self::BadName => Error::BadName(name.into()),
            Self::Taken => Error::NameTaken(name.into()),
            Self::NotFound => Error::NotFound(name.into()),
            Self::Forbidden => Error::Forbidden(format!("{action} {name:?}")),
            Self::Full => Error::Full,
        }
    }
}

pub(super) fn is_valid(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-./".contains(&byte);
    (1..=127).contains(&name.len()) && name.bytes().all(is_plain)
}

/// The root object of a link to the manager. What a process enters there goes when its link ends.
#[binder::interface(name = "frameloop.Registry")]
pub(super) trait Registry {
    /// Answers with a stamp, which is later than that of any service that had the name before.
    fn add(&self, name: String, object: Object, replace: bool, reply: Reply<Answer<u64>>);
    /// Adds again what an earlier manager had, unless the name has a later stamp.
    fn restore(&self, name: String, object: Object, stamp: u64);
    fn remove(&self, name: String) -> bool;
    fn get(&self, name: String, reply: Reply<Answer<Object>>);
    fn wait(&self, name: String, timeout: Duration, reply: Reply<Answer<Object>>);
    fn list(&self, reply: Reply<Answer<Vec<String>>>);
    /// The caller chooses `id`.
    fn watch(&self, id: u64, name: String, role: Role, watcher: WatcherProxy) -> Answer<()>;
    #[one_way]
    fn unwatch(&self, id: u64);
    /// How often the caller's services have been handed out.
    fn handouts(&self) -> u64;
    /// Removes all the caller's names, if that count is still the same.
    fn retire(&self, handouts: u64) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Role {
    Subscriber,
    Starter,
}

#[binder::interface(name = "frameloop.Watcher")]
pub(super) trait Watcher {
    /// For a subscriber.
    #[one_way]
    fn added(&mut self, _object: Object, _stamp: u64) {}
    /// For a starter: somebody waits for the name.
    #[one_way]
    fn wanted(&mut self) {}
}
