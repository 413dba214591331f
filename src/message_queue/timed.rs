//! Messages that are not plain, in two heaps from which any one can be removed.

use slab::Slab;

use super::{Key, Message, Ticket, is_oversized};
use crate::record::Origin;

/// Four children to a node halve the levels, and so the cache misses.
const ARITY: usize = 4;

struct Slot<T> {
    origin: Origin,
    payload: T,
    asynchronous: bool,
    position: u32,
}

#[derive(Clone, Copy)]
struct Node {
    key: Key,
    slot: u32,
}

pub(super) struct Timed<T> {
    slots: Slab<Slot<T>>,
    /// Synchronous messages, then asynchronous ones.
    heaps: [Vec<Node>; 2],
}

/// Growing by a quarter keeps what a pending message costs close to its size.
fn growth(len: usize) -> usize {
    (len / 4).max(16)
}

impl<T> Timed<T> {
    pub(super) fn new() -> Self {
        Self {
            slots: Slab::new(),
            heaps: Default::default(),
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    /// The first key of one kind, or [`Key::MAX`].
    #[inline]
    pub(super) fn first(&self, asynchronous: bool) -> Key {
        self.heaps[usize::from(asynchronous)]
            .first()
            .map_or(Key::MAX, |node| node.key)
    }

    pub(super) fn insert(&mut self, message: Message<T>, asynchronous: bool) -> Ticket {
        let Message {
            key,
            origin,
            payload,
        } = message;
        let heap = &mut self.heaps[usize::from(asynchronous)];
        if heap.len() == heap.capacity() {
            heap.reserve_exact(growth(heap.len()));
        }
        if self.slots.len() == self.slots.capacity() {
            self.slots.reserve_exact(growth(self.slots.len()));
        }
        let position = heap.len();
        let slot = self.slots.insert(Slot {
            origin,
            payload,
            asynchronous,
            position: 0,
        }) as u32;
        heap.push(Node { key, slot });
        self.settle(asynchronous, position);
        Ticket::Timed {
            slot,
            order: key.order(),
        }
    }

    pub(super) fn contains(&self, slot: u32, order: u64) -> bool {
        self.slots.get(slot as usize).is_some_and(|found| {
            let heap = &self.heaps[usize::from(found.asynchronous)];
            heap[found.position as usize].key.order() == order
        })
    }

    pub(super) fn pop(&mut self, asynchronous: bool) -> Option<Message<T>> {
        let first = self.heaps[usize::from(asynchronous)].first()?;
        Some(self.remove(first.slot))
    }

    pub(super) fn remove(&mut self, slot: u32) -> Message<T> {
        let Slot {
            origin,
            payload,
            asynchronous,
            position,
        } = self.slots.remove(slot as usize);
        let heap = &mut self.heaps[usize::from(asynchronous)];
        let key = heap.swap_remove(position as usize).key;
        if (position as usize) < heap.len() {
            self.settle(asynchronous, position as usize);
        }
        Message {
            key,
            origin,
            payload,
        }
    }

    /// Removes the messages whose key is `doomed`, and returns their payloads in order.
    pub(super) fn extract(&mut self, doomed: impl Fn(Key) -> bool) -> Vec<T> {
        let nodes = self.heaps.iter().flatten().filter(|node| doomed(node.key));
        let mut nodes: Vec<Node> = nodes.copied().collect();
        nodes.sort_unstable_by_key(|node| node.key);
        nodes
            .iter()
            .map(|node| self.remove(node.slot).payload)
            .collect()
    }

    /// Each message's key and origin, and whether it is asynchronous, in no order.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Key, Origin, bool)> {
        self.heaps.iter().flatten().map(|node| {
            let slot = &self.slots[node.slot as usize];
            (node.key, slot.origin, slot.asynchronous)
        })
    }

    pub(super) fn shrink(&mut self) {
        if is_oversized(self.slots.len(), self.slots.capacity()) {
            self.slots.shrink_to_fit();
        }
        for heap in &mut self.heaps {
            if is_oversized(heap.len(), heap.capacity()) {
                heap.shrink_to_fit();
            }
        }
    }

    /// Moves the node at `position` up or down to where it belongs.
    fn settle(&mut self, asynchronous: bool, mut position: usize) {
        let heap = &mut self.heaps[usize::from(asynchronous)];
        let node = heap[position];
        loop {
            let parent = position.checked_sub(1).map(|before| before / ARITY);
            let next = parent
                .filter(|&parent| node.key < heap[parent].key)
                .or_else(|| {
                    let children = (position * ARITY + 1..heap.len()).take(ARITY);
                    let least = children.min_by_key(|&child| heap[child].key)?;
                    (heap[least].key < node.key).then_some(least)
                });
            heap[position] = next.map_or(node, |next| heap[next]);
            self.slots[heap[position].slot as usize].position = position as u32;
            match next {
                Some(next) => position = next,
                None => return,
            }
        }
    }
}
