//! The order of a looper's messages, and the inbox that any thread posts to.
//!
//! Messages and barriers are ordered by [`Key`]. Most messages are *plain*: due at once, and held
//! by barriers. Everything else is *timed*: delayed, front and asynchronous messages, and barriers.

mod arena;
mod callback;
mod counted;
mod gathering;
mod inbox;
mod message;
#[cfg(test)]
mod models;
mod order;
mod poster;
mod snapshot;
mod sync;
#[cfg(test)]
mod tests;
mod ticket_set;

pub(crate) use callback::{Callback, LocalCallback, Run};
pub(crate) use counted::{Counted, References};
pub(crate) use gathering::{BackOff, GATHER, Gathering};
pub(crate) use inbox::{Cancel, Inbox, Loan, Next, Reader, Unavailable};
pub(crate) use message::{Host, Key, Kind, Message, Owner, Post, Refusal, Ticket, When};
pub(crate) use snapshot::Snapshot;
pub(crate) use ticket_set::TicketSet;

/// A collection with room for up to this many items keeps it, so that bursts of that size
/// allocate nothing. A larger one shrinks when the looper sleeps.
pub(crate) const KEPT_CAPACITY: usize = 16 * 1024;

/// Whether a collection is worth shrinking.
pub(crate) fn is_oversized(len: usize, capacity: usize) -> bool {
    capacity > KEPT_CAPACITY && len < capacity / 4
}
