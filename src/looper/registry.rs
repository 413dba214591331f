//! Storage for callbacks that stay registered, and the guard that ends one.

use std::cell::RefCell;
use std::fmt;
use std::rc::Weak;

use slab::Slab;

use super::core::Core;
use super::shared::{Shared, without_aborting};
use crate::message_queue::is_oversized;

const SLOT_BITS: u32 = 24;

/// Names one registration. A later one in the same slot has a larger token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Token(pub(super) u64);

impl Token {
    pub(super) fn slot(self) -> usize {
        (self.0 % (1 << SLOT_BITS)) as usize
    }
}

/// Each entry has data `D`, and a callback `C` that is taken out while it runs. No borrow is held
/// then, so the callback may change the registry, and may remove itself.
pub(super) struct Registry<D, C>(RefCell<Entries<D, C>>);

struct Entries<D, C> {
    slots: Slab<Entry<D, C>>,
    serial: u64,
}

struct Entry<D, C> {
    token: Token,
    data: D,
    callback: Option<C>,
}

impl<D, C> Default for Registry<D, C> {
    fn default() -> Self {
        Self(RefCell::new(Entries {
            slots: Slab::new(),
            serial: 0,
        }))
    }
}

impl<D, C> Registry<D, C> {
    pub(super) fn insert(&self, data: D, callback: C) -> Token {
        let entries = &mut *self.0.borrow_mut();
        let slot = entries.slots.vacant_key() as u64;
        // The last is left out so that each mailbox has an `Owner` of its own.
        assert!(
            slot < (1 << SLOT_BITS) - 1,
            "a looper holds 16 million registrations of a kind at most"
        );
        entries.serial += 1;
        let token = Token(entries.serial << SLOT_BITS | slot);
        entries.slots.insert(Entry {
            token,
            data,
            callback: Some(callback),
        });
        token
    }

    #[inline]
    fn entry<R>(&self, token: Token, f: impl FnOnce(&mut Entry<D, C>) -> R) -> Option<R> {
        let slots = &mut self.0.borrow_mut().slots;
        slots
            .get_mut(token.slot())
            .filter(|entry| entry.token == token)
            .map(f)
    }

    /// `f` must not run users' code.
    pub(super) fn with<R>(&self, token: Token, f: impl FnOnce(&mut D) -> R) -> Option<R> {
        self.entry(token, |entry| f(&mut entry.data))
    }

    /// Visits the entries in no order. `f` must not run users' code.
    pub(super) fn for_each(&self, mut f: impl FnMut(Token, &mut D)) {
        for (_, entry) in &mut self.0.borrow_mut().slots {
            f(entry.token, &mut entry.data);
        }
    }

    /// Lends a callback to `f`, unless it is gone or already running.
    #[inline]
    pub(super) fn call<R>(&self, token: Token, f: impl FnOnce(&mut C) -> R) -> Option<R> {
        let callback = self.entry(token, |entry| entry.callback.take())?;
        let mut loan = Loan {
            registry: self,
            token,
            callback,
        };
        loan.callback.as_mut().map(f)
    }

    /// The caller drops what this returns, after the borrow has ended.
    pub(super) fn remove(&self, token: Token) -> Option<(D, Option<C>)> {
        self.entry(token, |_| ())?;
        let slots = &mut self.0.borrow_mut().slots;
        let entry = slots.remove(token.slot());
        if slots.is_empty() && is_oversized(0, slots.capacity()) {
            *slots = Slab::new();
        }
        Some((entry.data, entry.callback))
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.borrow().slots.is_empty()
    }

    /// Drops every entry, and returns whether there was one.
    pub(super) fn clear(&self, shared: &Shared) -> bool {
        let slots = std::mem::take(&mut self.0.borrow_mut().slots);
        shared.drop_all(slots)
    }
}

/// Puts a callback back, even after a panic, or drops it if its entry has gone.
struct Loan<'a, D, C> {
    registry: &'a Registry<D, C>,
    token: Token,
    callback: Option<C>,
}

impl<D, C> Drop for Loan<'_, D, C> {
    #[inline]
    fn drop(&mut self) {
        if self.callback.is_some() {
            self.registry
                .entry(self.token, |entry| entry.callback = self.callback.take());
        }
        if let Some(removed) = self.callback.take() {
            without_aborting(|| drop(removed));
        }
    }
}

/// The inside of a public guard.
pub(super) struct Registration {
    pub(super) core: Weak<Core>,
    pub(super) token: Token,
    end: fn(&Core, Token),
}

impl Registration {
    pub(super) fn new(core: &Weak<Core>, token: Token, end: fn(&Core, Token)) -> Self {
        Self {
            core: Weak::clone(core),
            token,
            end,
        }
    }

    /// For a looper that has been dropped.
    pub(super) fn void() -> Self {
        Self::new(&Weak::new(), Token(0), |_, _| ())
    }

    pub(super) fn detach(&mut self) {
        self.core = Weak::new();
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some(core) = self.core.upgrade() {
            without_aborting(|| (self.end)(&core, self.token));
        }
    }
}

impl fmt::Debug for Registration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.token.0 >> SLOT_BITS)
    }
}
