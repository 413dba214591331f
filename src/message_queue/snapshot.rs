//! A copy of the queue's front, for dumps and the watchdog.

use std::collections::BTreeMap;

use super::Key;
use super::state::{Phase, State};
use crate::record::Origin;
use crate::time::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EntryKind {
    Message,
    Asynchronous,
    Barrier,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) key: Key,
    pub(crate) origin: Origin,
    pub(crate) kind: EntryKind,
}

#[derive(Debug)]
pub(crate) struct Snapshot {
    /// The first messages, in order. Most of those in the looper's batch cannot be seen.
    pub(crate) messages: Vec<Entry>,
    /// The first barriers, in order.
    pub(crate) barriers: Vec<Entry>,
    pub(crate) pending: usize,
    /// How many plain messages were ever posted, and how many of them the looper has passed.
    pub(crate) posted: u64,
    pub(crate) passed: u64,
    /// The earliest true due time of the messages that lead the heaps, unless a barrier holds them.
    pub(crate) first_due: Option<Timestamp>,
    /// How many ordinary messages are behind the first barrier.
    pub(crate) held: usize,
}

impl Snapshot {
    /// With a `limit` of 0 this does not look through the messages, and `held` is 0.
    pub(super) fn take<T>(state: &State<T>, passed: u64, limit: usize) -> Self {
        let order = &state.order;
        let barrier = order.barriers.front().map_or(Key::MAX, |(key, _)| *key);
        let leaders = [
            Some(order.timed.first(true)),
            Some(order.timed.first(false)).filter(|key| *key < barrier),
        ];
        let barriers = order.barriers.iter().take(limit.max(1));
        let mut snapshot = Self {
            messages: Vec::new(),
            barriers: barriers
                .map(|&(key, origin)| Entry {
                    key,
                    origin,
                    kind: EntryKind::Barrier,
                })
                .collect(),
            pending: state.pending(passed),
            posted: order.posted,
            passed: match state.phase {
                Phase::Closed => order.posted,
                _ => passed,
            },
            first_due: leaders.into_iter().flatten().filter_map(Key::due).min(),
            held: 0,
        };
        if limit == 0 {
            return snapshot;
        }
        let is_live = |place: u64| place >= passed && !state.cancelled.contains(&place);
        let taken = state.preview.iter().filter(|(place, ..)| is_live(*place));
        let untaken = order
            .lane
            .iter()
            .filter(|message| message.payload.is_some());
        let all = (taken.map(|&(_, key, origin)| (key, origin, false)))
            .chain(untaken.map(|message| (message.key, message.origin, false)))
            .chain(order.timed.iter());
        let mut first = BTreeMap::new();
        for (key, origin, asynchronous) in all {
            snapshot.held += usize::from(!asynchronous && key > barrier);
            if first.len() < limit || first.last_key_value().is_some_and(|(last, _)| key < *last) {
                let kind = if asynchronous {
                    EntryKind::Asynchronous
                } else {
                    EntryKind::Message
                };
                first.insert(key, Entry { key, origin, kind });
            }
            if first.len() > limit {
                first.pop_last();
            }
        }
        snapshot.messages.extend(first.into_values());
        snapshot
    }
}
