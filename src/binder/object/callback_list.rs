//! A service's list of its clients' callbacks.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::{DeathNotice, Object, ObjectId};
use crate::binder::host::{Host, LooperHost};
use crate::binder::{Error, Pool, Result};
use crate::looper::Local;

/// Callbacks of the proxy type `P`, each with a cookie `C`. A dead client's goes by itself.
///
/// Make the callbacks' methods one-way, so that a client that is stuck holds up no other.
pub struct CallbackList<P, C = ()> {
    host: Host,
    shared: Arc<Shared<P, C>>,
}

type Hook<P, C> = dyn Fn(&P, &C) + Send + Sync;

struct Shared<P, C> {
    /// `None` once the list is closed.
    entries: Mutex<Option<HashMap<ObjectId, Entry<P, C>>>>,
    hook: Mutex<Option<Arc<Hook<P, C>>>>,
}

struct Entry<P, C> {
    value: Arc<(P, C)>,
    _notice: DeathNotice,
}

impl<P, C> CallbackList<P, C>
where
    P: AsRef<Object> + Send + Sync + 'static,
    C: Send + Sync + 'static,
{
    /// A list whose dead entries are removed on this looper.
    pub fn new(local: &Local) -> Self {
        Self::at(LooperHost::of(local).host())
    }

    /// A list whose dead entries are removed on a pool.
    pub fn new_in(pool: &Pool) -> Self {
        Self::at(pool.host())
    }

    fn at(host: Host) -> Self {
        let (entries, hook) = (Mutex::new(Some(HashMap::new())), Mutex::default());
        let shared = Arc::new(Shared { entries, hook });
        Self { host, shared }
    }

    /// Tells `hook` of each entry that is removed because its client has died.
    #[must_use]
    pub fn on_death(self, hook: impl Fn(&P, &C) + Send + Sync + 'static) -> Self {
        let _replaced = self.shared.hook.lock().replace(Arc::new(hook));
        self
    }

    /// Adds a callback. One that is there already gets the new cookie.
    ///
    /// # Errors
    /// [`Error::Dead`], if the callback is dead or the list is closed.
    #[track_caller]
    pub fn register(&self, callback: P, cookie: C) -> Result<()> {
        let (object, list) = (callback.as_ref().clone(), Arc::downgrade(&self.shared));
        let id = object.id();
        let _notice = object.on_death_at(self.host.clone(), move || {
            _ = Shared::remove_dead(&list, id)
        })?;
        let entry = Entry {
            value: Arc::new((callback, cookie)),
            _notice,
        };
        let mut entries = self.shared.entries.lock();
        // An object is dead before its notice runs, so a notice cannot miss this entry.
        let (_unused, outcome) = match entries.as_mut().filter(|_| object.is_alive()) {
            Some(entries) => (entries.insert(id, entry), Ok(())),
            None => (Some(entry), Err(Error::Dead)),
        };
        drop(entries);
        outcome
    }

    /// Removes a callback, given any reference to it. Returns whether it was there.
    pub fn unregister(&self, callback: &P) -> bool {
        self.shared.remove(callback.as_ref().id()).is_some()
    }

    /// Runs `f` on each entry, in no set order and under no lock. It may change the list, and
    /// is still given the entries that were there when the broadcast began.
    pub fn broadcast(&self, mut f: impl FnMut(&P, &C)) {
        let entries = self.shared.entries.lock();
        let snapshot = Vec::from_iter(
            entries
                .iter()
                .flatten()
                .map(|(_, entry)| Arc::clone(&entry.value)),
        );
        drop(entries);
        snapshot.iter().for_each(|value| f(&value.0, &value.1));
    }

    /// How many callbacks there are.
    pub fn len(&self) -> usize {
        self.shared.entries.lock().as_ref().map_or(0, HashMap::len)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Empties the list, and refuses all later callbacks.
    pub fn close(&self) {
        let _entries = self.shared.entries.lock().take();
    }
}

impl<P, C> Shared<P, C> {
    fn remove(&self, id: ObjectId) -> Option<Entry<P, C>> {
        self.entries.lock().as_mut()?.remove(&id)
    }

    fn remove_dead(list: &Weak<Self>, id: ObjectId) -> Option<()> {
        let list = list.upgrade()?;
        let entry = list.remove(id)?;
        let hook = list.hook.lock().clone()?;
        hook(&entry.value.0, &entry.value.1);
        Some(())
    }
}

impl<P, C> fmt::Debug for CallbackList<P, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CallbackList").finish_non_exhaustive()
    }
}
