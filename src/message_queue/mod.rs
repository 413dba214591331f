//! The order of a looper's messages, and the inbox that other threads post to.
//!
//! Messages and barriers are ordered by [`Key`]. Most messages are *plain*: due at once, and held
//! by barriers. They go in one first-in-first-out lane, which the looper swaps out whole and then
//! runs without the lock. The rest wait in heaps.

mod cell;
mod gathering;
mod host;
mod inbox;
mod message;
#[cfg(test)]
mod models;
mod order;
mod polite;
mod snapshot;
mod state;
mod timed;

pub(crate) use cell::{LocalCell, SendCell};
pub(crate) use gathering::{BackOff, GATHER};
pub(crate) use host::{Host, Time};
use host::{Lock, Word};
pub(crate) use inbox::Inbox;
pub(crate) use message::{Key, Message, Post, Refusal, Ticket, When};
pub(crate) use polite::PoliteMutex;
pub(crate) use snapshot::{EntryKind, Snapshot};
pub(crate) use state::{Next, Reader, Rest};

/// A collection with room for up to this many items keeps it, so that bursts of that size
/// allocate nothing. A larger one shrinks when the looper sleeps.
pub(crate) const KEPT_CAPACITY: usize = 16 * 1024;

/// Whether a collection is worth shrinking.
pub(crate) fn is_oversized(len: usize, capacity: usize) -> bool {
    capacity > KEPT_CAPACITY && len < capacity / 4
}
