//! The pending values of a mailbox.
//!
//! A predicate must see a value with no lock held, and the value need not be `Sync`. So it is lent
//! out, one at a time, and whoever wants that one meanwhile waits.

use std::mem;
use std::num::NonZeroU64;
use std::thread::{self, ThreadId};

use parking_lot::{Mutex, MutexGuard};
use slab::Slab;

use super::MessageId;
use crate::message_queue::is_oversized;
use crate::time::{Signal, Timestamp, Wait};

/// Names one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Letter {
    slot: usize,
    serial: NonZeroU64,
}

pub(super) struct Letters<M> {
    store: Mutex<Store<M>>,
    returned: Signal,
}

struct Store<M> {
    slots: Slab<Slot<M>>,
    serial: NonZeroU64,
}

struct Slot<M> {
    serial: NonZeroU64,
    message: MessageId,
    /// The value, or the thread that has borrowed it.
    value: Result<M, ThreadId>,
}

impl<M> Default for Letters<M> {
    fn default() -> Self {
        let store = Store {
            slots: Slab::new(),
            serial: NonZeroU64::MIN,
        };
        Self {
            store: Mutex::new(store),
            returned: Signal::new(),
        }
    }
}

impl<M> Store<M> {
    fn get(&mut self, letter: Letter) -> Option<&mut Slot<M>> {
        self.slots
            .get_mut(letter.slot)
            .filter(|slot| slot.serial == letter.serial)
    }

    fn remove(&mut self, letter: Letter) -> Option<M> {
        self.get(letter)?;
        let value = self.slots.remove(letter.slot).value.ok();
        if self.slots.is_empty() && is_oversized(0, self.slots.capacity()) {
            self.slots = Slab::new();
        }
        value
    }
}

impl<M> Letters<M> {
    /// Keeps `value` if `post` queues a message for it. `post` runs under the lock.
    pub(super) fn send<E>(
        &self,
        value: M,
        post: impl FnOnce(Letter) -> Result<MessageId, E>,
    ) -> Result<MessageId, (M, E)> {
        let mut store = self.store.lock();
        let serial = store.serial.saturating_add(1);
        store.serial = serial;
        match post(Letter {
            slot: store.slots.vacant_key(),
            serial,
        }) {
            Ok(message) => {
                store.slots.insert(Slot {
                    serial,
                    message,
                    value: Ok(value),
                });
                Ok(message)
            }
            Err(error) => Err((value, error)),
        }
    }

    /// Takes a value for delivery.
    pub(super) fn collect(&self, letter: Letter) -> Option<M> {
        self.lock_when_returned(letter).remove(letter)
    }

    /// Drops a value, or leaves that to its borrower.
    pub(super) fn discard(&self, letter: Letter) {
        let value = self.store.lock().remove(letter);
        drop(value);
    }

    /// Lends out each value that is pending now.
    pub(super) fn pending(&self) -> impl Iterator<Item = Loan<'_, M>> {
        let store = self.store.lock();
        let letters = store.slots.iter().map(|(slot, found)| Letter {
            slot,
            serial: found.serial,
        });
        let letters: Vec<Letter> = letters.collect();
        letters.into_iter().filter_map(|letter| {
            let mut store = self.lock_when_returned(letter);
            let slot = store.get(letter).filter(|slot| slot.value.is_ok())?;
            let value = mem::replace(&mut slot.value, Err(thread::current().id())).ok();
            Some(Loan {
                letters: self,
                letter,
                message: slot.message,
                value,
            })
        })
    }

    /// Waits while another thread has the value.
    fn lock_when_returned(&self, letter: Letter) -> MutexGuard<'_, Store<M>> {
        let mut store = self.store.lock();
        let is_away = |slot: &mut Slot<M>| {
            slot.value
                .as_ref()
                .is_err_and(|&by| by != thread::current().id())
        };
        while store.get(letter).is_some_and(is_away)
            && self.returned.wait(&mut store, Timestamp::MAX) != Wait::Abandoned
        {}
        store
    }
}

pub(super) struct Loan<'a, M> {
    letters: &'a Letters<M>,
    letter: Letter,
    message: MessageId,
    value: Option<M>,
}

impl<M> Loan<'_, M> {
    pub(super) fn message(&self) -> MessageId {
        self.message
    }

    pub(super) fn test(&self, matches: impl FnOnce(&M) -> bool) -> bool {
        self.value.as_ref().is_some_and(matches)
    }
}

impl<M> Drop for Loan<'_, M> {
    fn drop(&mut self) {
        if let Some(slot) = self.letters.store.lock().get(self.letter)
            && let Some(value) = self.value.take()
        {
            slot.value = Ok(value);
        }
        self.letters.returned.notify_all();
    }
}
