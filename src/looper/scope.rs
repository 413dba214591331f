//! Groups of messages that are cancelled together.

use std::mem;
use std::ops::Deref;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Handler, Local, MessageId, PostError};
use crate::message_queue::{SendCell, is_oversized};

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

pub(super) struct Members {
    parent: Option<Arc<Members>>,
    list: Mutex<List>,
}

#[derive(Default)]
struct List {
    /// Includes messages that are no longer pending, until it is next pruned.
    ids: Vec<MessageId>,
    prune_at: usize,
    ended: bool,
}

type Admission = Result<MessageId, (PostError, SendCell)>;

impl Members {
    /// Posts under the locks of this scope and those around it, so that none can end meanwhile.
    pub(super) fn admit(
        &self,
        handler: &Handler,
        payload: SendCell,
        post: &dyn Fn(SendCell) -> Admission,
    ) -> Admission {
        let mut list = self.list.lock();
        if list.ended {
            return Err((PostError::Closed, payload));
        }
        let id = match &self.parent {
            Some(parent) => parent.admit(handler, payload, post)?,
            None => post(payload)?,
        };
        if list.ids.len() >= list.prune_at {
            list.ids.retain(|&id| handler.is_pending(id));
            list.prune_at = (list.ids.len() * 2).max(16);
            if is_oversized(list.ids.len(), list.ids.capacity()) {
                list.ids.shrink_to_fit();
            }
        }
        list.ids.push(id);
        Ok(id)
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
    pub(super) fn new(parent: &Handler, wrap: impl FnOnce(Handler) -> H) -> Self {
        let mut handler = parent.clone();
        let members = Members {
            parent: handler.scope.take(),
            list: Mutex::default(),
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
        let ids = self
            .handler
            .scope
            .as_ref()
            .map_or_else(Vec::new, |members| {
                let mut list = members.list.lock();
                list.ended = end;
                mem::take(&mut list.ids)
            });
        ids.into_iter()
            .filter(|&id| self.handler.cancel(id))
            .count()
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
