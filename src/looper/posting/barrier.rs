//! Sync barriers.

use crate::looper::{Handler, PostError};
use crate::message_queue::{Ticket, When};

/// A standing [sync barrier](Handler::sync_barrier). It is lifted when this is dropped.
#[derive(Debug)]
#[must_use = "the barrier is lifted when this is dropped"]
pub struct Barrier {
    handler: Handler,
    ticket: Ticket,
}

impl Handler {
    /// Holds back every ordinary message that is not yet due, until the guard is dropped.
    ///
    /// [Asynchronous](Self::asynchronous) messages, front posts and fd watches go on; idle
    /// handlers wait. A frame raises one so that no backlog can come between it and its vsync.
    ///
    /// # Errors
    /// If the looper has quit.
    #[track_caller]
    pub fn sync_barrier(&self) -> Result<Barrier, PostError> {
        let ticket = (self.shared.inbox).raise_barrier(self.resolve(When::Now), self.origin());
        Ok(Barrier {
            handler: self.clone(),
            ticket: ticket.ok_or(PostError::Closed)?,
        })
    }
}

impl Drop for Barrier {
    fn drop(&mut self) {
        self.handler.shared.inbox.lift_barrier(self.ticket);
    }
}
