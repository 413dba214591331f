//! A copy of the queue's front, for dumps and the watchdog.

use super::{Key, Kind};
use crate::record::Origin;
use crate::time::Timestamp;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) key: Key,
    pub(crate) origin: Origin,
    pub(crate) kind: Kind,
}

#[derive(Debug, Default)]
pub(crate) struct Snapshot {
    /// The first messages, in order.
    pub(crate) messages: Vec<Entry>,
    /// The first barriers, in order.
    pub(crate) barriers: Vec<Entry>,
    pub(crate) pending: usize,
    /// How many plain slots there are up to the latest message, and how many the looper has passed.
    pub(crate) posted: u64,
    pub(crate) passed: u64,
    /// The earliest true due time of the timed messages that no barrier holds.
    pub(crate) first_due: Option<Timestamp>,
    /// How many ordinary messages are behind the first barrier.
    pub(crate) held: usize,
}

impl Snapshot {
    /// Keeps `limit` messages, and as many barriers or at least one. Add the barriers first.
    pub(super) fn add(&mut self, entry: Entry, is_timed: bool, limit: usize) {
        let (list, limit) = match entry.kind {
            Kind::Discarded => return,
            Kind::Barrier => (&mut self.barriers, limit.max(1)),
            kind => {
                let barrier = self.barriers.first().map_or(Key::MAX, |first| first.key);
                let is_held = kind == Kind::Ordinary && barrier < entry.key;
                self.held += usize::from(is_held);
                let due = entry.key.due().filter(|_| is_timed && !is_held);
                self.first_due = due.into_iter().chain(self.first_due).min();
                (&mut self.messages, limit)
            }
        };
        let place = list.partition_point(|other| other.key <= entry.key);
        if place < limit {
            list.insert(place, entry);
            list.truncate(limit);
        }
    }
}
