//! Telling the watchdog what a looper's thread is waiting for.

use std::sync::Arc;

use super::core::Core;
use super::shared::Shared;
use crate::record::Site;

/// Marks this thread's looper, if it has one, as waiting at a site until this is dropped.
pub(crate) struct Awaited(Option<Arc<Shared>>);

impl Awaited {
    pub(crate) fn at(site: impl FnOnce() -> Site) -> Self {
        let shared = Core::current().map(|core| Arc::clone(&core.shared));
        Self(shared.inspect(|shared| *shared.awaited.lock() = Some(site())))
    }
}

impl Drop for Awaited {
    fn drop(&mut self) {
        if let Some(shared) = &self.0 {
            *shared.awaited.lock() = None;
        }
    }
}
