//! The lock around a queue's state, and how each side hears of the other.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::SizeError;
use super::state::State;
use crate::geometry::Size;
use crate::looper::{Local, Subscription};
use crate::record::{CallbackKind, Origin};
use crate::time::{Clock, Signal, Wait};

pub(super) type Hook = Arc<dyn Fn() + Send + Sync>;

pub(super) struct Shared {
    state: Mutex<State>,
    changed: Signal,
    pub clock: Clock,
    /// Whether buffers are made so that another process can map them.
    pub exported: bool,
    /// Called after a buffer is freed, and when the consumer goes.
    pub on_free: Mutex<Option<Hook>>,
    /// Called after a buffer is queued, and when the producer goes.
    pub on_queued: Mutex<Option<Hook>>,
}

impl Shared {
    pub fn new(state: State, exported: bool) -> Self {
        Self {
            state: Mutex::new(state),
            changed: Signal::new(),
            clock: Clock::current(),
            exported,
            on_free: Mutex::new(None),
            on_queued: Mutex::new(None),
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Locks the state once `ready` holds, or after `timeout`.
    pub fn lock_when(&self, ready: fn(&State) -> bool, timeout: Duration) -> MutexGuard<'_, State> {
        if timeout.is_zero() {
            return self.lock();
        }
        self.clock.settle();
        let deadline = self.clock.now() + timeout;
        let mut state = self.lock();
        while !ready(&state) && matches!(self.changed.wait(&mut state, deadline), Wait::Woken) {}
        state
    }

    /// Changes the state, and then tells whichever side can now go on.
    pub fn update<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        self.clock.settle();
        let mut state = self.lock();
        let for_producer = |state: &State| (state.is_abandoned(), state.free());
        let was_hidden = state.hidden;
        let for_consumer = |state: &State| (state.is_finished(), state.frames());
        let before = (for_producer(&state), for_consumer(&state));
        let result = change(&mut state);
        let after = (for_producer(&state), for_consumer(&state));
        let is_hidden = state.hidden;
        drop(state);
        if after.0 > before.0 || is_hidden != was_hidden {
            self.tell(&self.on_free);
        }
        if after.1 > before.1 {
            self.tell(&self.on_queued);
        }
        result
    }

    fn tell(&self, hook: &Mutex<Option<Hook>>) {
        self.changed.notify_all();
        let hook = hook.lock().clone();
        if let Some(hook) = hook {
            hook();
        }
    }

    /// Makes the hook of one `side` run `f` on a looper, and calls it now if its side is `ready`.
    #[track_caller]
    pub fn notify(
        self: &Arc<Self>,
        side: fn(&Self) -> &Mutex<Option<Hook>>,
        ready: fn(&State) -> bool,
        local: &Local,
        mut f: impl FnMut() + 'static,
    ) -> Subscription {
        let (origin, own) = (Origin::caller(None), local.clone());
        // Only the hook keeps this alive, so news still on its way when the hook goes is ignored.
        let pending = Arc::new(AtomicBool::new(false));
        let news = Arc::downgrade(&pending);
        // A looper's bound on messages must not lose the news, or this side would wait for ever.
        let mailbox = local.unbounded().mailbox(move |(), _| {
            if news
                .upgrade()
                .is_some_and(|pending| pending.swap(false, Ordering::AcqRel))
            {
                own.traced(CallbackKind::Message, origin, &mut f);
            }
        });
        let hook: Hook = Arc::new(move || {
            if !pending.swap(true, Ordering::AcqRel) {
                // A refusal means that the looper has quit.
                let _ = mailbox.send(());
            }
        });
        let (shared, mine) = (Arc::downgrade(self), Arc::downgrade(&hook));
        let _old = side(self).lock().replace(hook);
        if ready(&self.lock()) {
            self.tell(side(self));
        }
        Subscription::new(move || {
            if let Some((shared, mine)) = shared.upgrade().zip(mine.upgrade()) {
                side(&shared)
                    .lock()
                    .take_if(|hook| Arc::ptr_eq(hook, &mine));
            }
        })
    }

    pub fn set_size(&self, size: Size) -> Result<(), SizeError> {
        SizeError::check(size)?;
        self.lock().size = size;
        Ok(())
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = self.lock();
        let (size, free, queued) = (state.size, state.free(), state.queued());
        drop(state);
        write!(f, "{size}, {free} free, {queued} queued")
    }
}
