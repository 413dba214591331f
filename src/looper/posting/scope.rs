//! Groups of messages that are cancelled together.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::AcqRel};

use crate::looper::shared::{Shared, drop_each, resume};
use crate::looper::{Handler, Local};
use crate::message_queue::{Cancel, Ticket, TicketSet};

/// A [`Handler`] or a [`Local`] whose pending messages are cancelled when this is dropped.
///
/// Clones of the handler belong to the scope too, and so do the mailboxes and coalesced callbacks
/// made through it. Their posts are refused once it has ended. What has a guard of its own, such as
/// a timer, task or watch, does not belong.
#[derive(Debug)]
#[must_use = "its messages are cancelled when this is dropped"]
pub struct Scope<H = Handler> {
    poster: H,
    handler: Handler,
}

pub(in crate::looper) struct Members {
    parent: Option<Arc<Members>>,
    tickets: TicketSet,
    /// It is only read by writing it, so a post either is refused or has its ticket seen.
    has_ended: AtomicBool,
}

impl Members {
    /// Adds a post that is under way to this scope and those around it, unless one has ended.
    pub(in crate::looper) fn add(&self, shared: &Shared, ticket: Ticket) -> bool {
        (self.tickets).insert(ticket, |other| shared.inbox.is_pending(other));
        !self.has_ended.fetch_or(false, AcqRel)
            && self.parent.as_ref().is_none_or(|it| it.add(shared, ticket))
    }
}

impl Handler {
    /// A handler whose pending messages are cancelled when it is dropped. Scopes nest.
    pub fn scope(&self) -> Scope {
        Scope::new(self, |handler| handler)
    }
}

impl Local {
    /// Like [`Handler::scope`].
    pub fn scope(&self) -> Scope<Self> {
        Scope::new(&self.handler, |handler| self.with_handler(handler))
    }
}

impl<H> Scope<H> {
    pub(in crate::looper) fn new(parent: &Handler, wrap: impl FnOnce(Handler) -> H) -> Self {
        let mut handler = parent.clone();
        let members = Members {
            parent: handler.scope.take(),
            tickets: TicketSet::new(),
            has_ended: AtomicBool::new(false),
        };
        handler.scope = Some(Arc::new(members));
        Self {
            poster: wrap(handler.clone()),
            handler,
        }
    }

    /// Cancels its pending messages, and returns how many there were. The scope goes on.
    pub fn cancel_all(&self) -> usize {
        self.cancel_members(false)
    }

    fn cancel_members(&self, end: bool) -> usize {
        let (shared, Some(members)) = (&self.handler.shared, &self.handler.scope) else {
            return 0;
        };
        members.has_ended.fetch_or(end, AcqRel);
        // A local closure's scope is on the looper's thread, so each closure may be dropped here.
        let cancel = |ticket| match shared.inbox.cancel(ticket) {
            Cancel::Done(payload) => Some(payload),
            Cancel::Missed => None,
        };
        let payloads = Vec::from_iter(members.tickets.iter().filter_map(cancel));
        let count = payloads.len();
        resume(drop_each(payloads));
        count
    }
}

impl<H> Deref for Scope<H> {
    type Target = H;

    fn deref(&self) -> &H {
        &self.poster
    }
}

impl<H> Drop for Scope<H> {
    fn drop(&mut self) {
        self.cancel_members(true);
    }
}
