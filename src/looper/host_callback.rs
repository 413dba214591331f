//! Callbacks that a host runs itself, and that observers, frame records and the watchdog still see.

use std::rc::{Rc, Weak};

use super::Local;
use super::core::Core;
use super::running::Activity;
use crate::record::CallbackKind;
use crate::time::Timestamp;

/// A callback that has [begun](Local::begin_callback). It ends when this is dropped.
#[derive(Debug)]
#[must_use = "the callback ends when this is dropped"]
pub struct HostCallback {
    core: Weak<Core>,
    activity: Activity,
    start: Timestamp,
}

impl Local {
    /// Runs `f` now, as a callback of this kind that observers, frame records and the watchdog see.
    /// It is for a host that dispatches callbacks of its own.
    #[track_caller]
    pub fn run_as<R>(&self, kind: CallbackKind, f: impl FnOnce() -> R) -> R {
        self.traced(kind, self.handler().origin(), f)
    }

    /// Like [`run_as`](Self::run_as), for a host that returns an event to its caller and so has no
    /// closure to run. Drop the result before the looper's next turn.
    ///
    /// Inside a callback it returns `None`, since the time is already that one's.
    #[track_caller]
    pub fn begin_callback(&self, kind: CallbackKind) -> Option<HostCallback> {
        let core = self.core.upgrade()?;
        let (activity, start) = core.begin_outermost(kind, self.handler().origin())?;
        Some(HostCallback {
            core: Rc::downgrade(&core),
            activity,
            start,
        })
    }
}

impl Drop for HostCallback {
    fn drop(&mut self) {
        if let Some(core) = self.core.upgrade() {
            core.end_outermost(self.activity, self.start);
        }
    }
}
