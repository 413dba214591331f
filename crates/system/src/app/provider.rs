//! Providers, and their clients.

use std::time::Duration;

use frameloop::binder;
use frameloop::time::Clock;
use parking_lot::Mutex;

use crate::intent::Uri;
use crate::protocol::{Content, ContentProxy, SystemProxy};
use crate::{Bundle, Error, Result};

/// Longer than the system gives a process to attach and publish.
const START_TIMEOUT: Duration = Duration::from_secs(25);

/// The system may not yet know of a death that this process has seen, so a client asks it again.
const RECONNECT_TRIES: u32 = 100;
const RECONNECT_PAUSE: Duration = Duration::from_millis(5);

/// Data that apps reach by URI. Its methods run on a pool, several at a time, and each is refused
/// unless it is implemented. After a change, [tell the observers](crate::Context::notify_change).
#[allow(unused_variables, clippy::missing_errors_doc)]
pub trait Provider: Send + Sync + 'static {
    /// The rows at a URI.
    fn query(&self, uri: &str) -> Result<Vec<Bundle>> {
        Err(unsupported("query"))
    }
    /// Adds a row, and returns its URI.
    fn insert(&self, uri: &str, values: &Bundle) -> Result<String> {
        Err(unsupported("insert"))
    }
    /// Changes the rows at a URI, and returns how many.
    fn update(&self, uri: &str, values: &Bundle) -> Result<usize> {
        Err(unsupported("update"))
    }
    /// Removes the rows at a URI, and returns how many.
    fn delete(&self, uri: &str) -> Result<usize> {
        Err(unsupported("delete"))
    }
    /// The media type of what is at a URI.
    fn media_type(&self, uri: &str) -> Option<String> {
        None
    }
}

fn unsupported(method: &str) -> Error {
    Error::Refused(format!("the provider has no {method}"))
}

impl Content for Box<dyn Provider> {
    fn query(&self, uri: &str) -> Result<Vec<Bundle>> {
        (**self).query(uri)
    }

    fn insert(&self, uri: &str, values: &Bundle) -> Result<String> {
        (**self).insert(uri, values)
    }

    fn update(&self, uri: &str, values: &Bundle) -> Result<usize> {
        (**self).update(uri, values)
    }

    fn delete(&self, uri: &str) -> Result<usize> {
        (**self).delete(uri)
    }

    fn media_type(&self, uri: &str) -> Option<String> {
        (**self).media_type(uri)
    }
}

/// The content at one URI. Its first use starts the provider's process, and later calls go straight there.
///
/// If that process dies, a call that it may have run fails, and the next connects again.
#[derive(Debug)]
pub struct ProviderClient {
    system: SystemProxy,
    uri: String,
    content: Mutex<Option<ContentProxy>>,
}

#[allow(clippy::missing_errors_doc)]
impl ProviderClient {
    pub(super) fn new(system: SystemProxy, uri: String) -> Self {
        Self {
            system,
            uri,
            content: Mutex::default(),
        }
    }

    fn connect(&self) -> Result<ContentProxy> {
        if let Some(known) = self.content.lock().clone() {
            return Ok(known);
        }
        let authority = Uri::parse(&self.uri).host.unwrap_or_default();
        let system = self.system.with_timeout(START_TIMEOUT);
        system.provider(authority.into())?
    }

    fn call<T>(&self, call: impl Fn(&ContentProxy) -> binder::Result<T>) -> Result<T> {
        for _ in 0..RECONNECT_TRIES {
            let content = self.connect()?;
            let result = call(&content);
            let kept = result.is_ok().then_some(content);
            let _old = std::mem::replace(&mut *self.content.lock(), kept);
            match result {
                // The call was never delivered, so it is safe to make again.
                Err(binder::Error::Dead) => Clock::current().sleep(RECONNECT_PAUSE),
                result => return Ok(result?),
            }
        }
        Err(binder::Error::Dead.into())
    }

    /// Calls [`Provider::query`].
    pub fn query(&self) -> Result<Vec<Bundle>> {
        self.call(|content| content.query(&self.uri))?
    }

    /// Calls [`Provider::insert`].
    pub fn insert(&self, values: &Bundle) -> Result<String> {
        self.call(|content| content.insert(&self.uri, values))?
    }

    /// Calls [`Provider::update`].
    pub fn update(&self, values: &Bundle) -> Result<usize> {
        self.call(|content| content.update(&self.uri, values))?
    }

    /// Calls [`Provider::delete`].
    pub fn delete(&self) -> Result<usize> {
        self.call(|content| content.delete(&self.uri))?
    }

    /// Calls [`Provider::media_type`].
    pub fn media_type(&self) -> Result<Option<String>> {
        self.call(|content| content.media_type(&self.uri))
    }
}
