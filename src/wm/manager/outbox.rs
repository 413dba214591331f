//! The events that wait for the shell. The compositor's thread never waits for it.

use std::collections::VecDeque;
use std::time::Duration;

use crate::binder::Error;
use crate::time::Timestamp;
use crate::wm::ShellEvent;
use crate::wm::interface::ListenerProxy;

/// A shell that is this far behind is given up on.
const MAX_WAITING: usize = 50_000;
const BATCH: usize = 64;
const RETRY: Duration = Duration::from_millis(20);

#[derive(Debug, Default)]
pub(super) struct Outbox {
    listener: Option<ListenerProxy>,
    /// How many shells there have been.
    pub(super) session: u64,
    events: VecDeque<ShellEvent>,
    pub(super) retry: Option<Timestamp>,
}

impl Outbox {
    pub(super) fn is_open(&self) -> bool {
        self.listener.as_ref().is_some_and(|it| it.is_alive())
    }

    pub(super) fn set_listener(&mut self, listener: Option<ListenerProxy>) {
        *self = Self {
            listener,
            session: self.session + 1,
            ..Self::default()
        };
    }

    pub(super) fn push(&mut self, event: ShellEvent) {
        self.events.extend(self.listener.is_some().then_some(event));
    }

    /// Returns false if the shell has died, or has fallen too far behind.
    pub(super) fn flush(&mut self, now: Timestamp) -> bool {
        self.retry.take_if(|retry| *retry <= now);
        while let Some(listener) = self
            .listener
            .as_ref()
            .filter(|_| !self.events.is_empty() && self.retry.is_none())
        {
            let count = self.events.len().min(BATCH);
            match listener.events(&self.events.make_contiguous()[..count]) {
                Ok(()) => _ = self.events.drain(..count),
                Err(Error::Full) => self.retry = Some(now + RETRY),
                Err(_) => return false,
            }
        }
        self.events.len() <= MAX_WAITING
    }
}
