//! What a looper is running, published with a few plain stores so that it is always on.

use std::panic::Location;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::record::{CallbackKind, Origin};
use crate::sys::atomic_ref::AtomicRef;

const KIND_BITS: u32 = 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Activity {
    /// The number of the outermost callback, from 1.
    pub(crate) serial: u64,
    /// The innermost callback.
    pub(crate) kind: CallbackKind,
    pub(crate) origin: Origin,
}

#[derive(Debug, Default)]
#[repr(align(128))]
pub(super) struct Running {
    /// The serial and the kind, or 0 while nothing runs or the other fields are changing.
    word: AtomicU64,
    location: AtomicRef<Location<'static>>,
    label: AtomicRef<&'static str>,
}

impl Running {
    /// Only the looper's thread calls this.
    #[inline]
    pub(super) fn set(&self, activity: Option<Activity>) {
        self.word.store(0, Ordering::Relaxed);
        if let Some(Activity {
            serial,
            kind,
            origin,
        }) = activity
        {
            self.location.store(Some(origin.location));
            self.label.store(origin.label);
            self.word
                .store(serial << KIND_BITS | kind as u64, Ordering::Release);
        }
    }

    /// Gives `None` too if one callback gave way to another just now.
    #[inline]
    pub(super) fn get(&self) -> Option<Activity> {
        let word = self.word.load(Ordering::Acquire);
        if word == 0 {
            return None;
        }
        let (location, label) = (self.location.load()?, self.label.load());
        let unchanged = self.word.load(Ordering::Acquire) == word
            && std::ptr::eq(self.location.load()?, location);
        unchanged.then(|| Activity {
            serial: word >> KIND_BITS,
            kind: CallbackKind::ALL[usize::from(word as u8)],
            origin: Origin { location, label },
        })
    }
}
