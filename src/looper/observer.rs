//! Seeing each callback that a looper runs.

use std::cell::Cell;
use std::time::Duration;

use super::Local;
use super::core::Core;
use super::registry::{Registration, Registry, Token};
use super::shared::Shared;
use crate::record::CallbackRecord;

/// The queue has caught up when a message starts within this of its due time.
const CAUGHT_UP: Duration = Duration::from_millis(10);

/// A registered [observer](Local::observe). It is removed when this is dropped.
#[derive(Debug)]
#[must_use = "the observer is removed when this is dropped"]
pub struct Observer(Registration);

impl Observer {
    /// Keeps it for as long as the looper lives.
    pub fn detach(mut self) {
        self.0.detach();
    }
}

type Callback = Box<dyn FnMut(&CallbackRecord)>;

#[cfg(feature = "stacks")]
pub(crate) type BeginHook = Box<dyn Fn(u32, crate::time::Timestamp)>;

#[derive(Default)]
pub(super) struct Observers {
    registry: Registry<(), Callback>,
    scratch: Cell<Vec<Token>>,
    /// Told the depth and the time as each observed callback begins. It runs no user code.
    #[cfg(feature = "stacks")]
    pub(super) on_begin: std::cell::RefCell<Option<BeginHook>>,
}

impl Observers {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.registry.is_empty()
    }

    pub(super) fn report(&self, record: &CallbackRecord) {
        let mut tokens = self.scratch.take();
        self.registry.for_each(|token, ()| tokens.push(token));
        for token in tokens.drain(..) {
            self.registry.call(token, |f| f(record));
        }
        self.scratch.set(tokens);
    }

    pub(super) fn clear(&self, shared: &Shared) -> bool {
        self.registry.clear(shared)
    }
}

impl Local {
    /// Calls `f` after each callback of any kind, with its call site, delay and duration.
    ///
    /// While a looper has an observer, each post and callback reads the clock.
    pub fn observe(&self, f: impl FnMut(&CallbackRecord) + 'static) -> Observer {
        let add = |core: &Core| {
            core.start_checking();
            core.shared.inbox.set_always_stamp(true);
            core.observers.registry.insert((), Box::new(f))
        };
        Observer(self.register(add, |core, token| {
            core.observers.registry.remove(token);
            let wanted = !core.observers.is_empty() || core.shared.clock().is_simulated();
            core.shared.inbox.set_always_stamp(wanted);
        }))
    }

    /// Sets the looper's one hook for the beginning of callbacks. It runs only while the looper
    /// has an observer.
    #[cfg(feature = "stacks")]
    pub(crate) fn set_begin_hook(&self, hook: Option<BeginHook>) {
        if let Some(core) = self.core.upgrade() {
            core.observers.on_begin.replace(hook);
        }
    }
}

/// Logs slow callbacks and late messages.
pub(super) struct SlowLog {
    thread: String,
    dispatch: Option<Duration>,
    delivery: Option<Duration>,
    /// One late message makes the rest late too, so only the first is logged.
    behind: bool,
}

impl SlowLog {
    pub(super) fn new(
        thread: String,
        dispatch: Option<Duration>,
        delivery: Option<Duration>,
    ) -> Self {
        Self {
            thread,
            dispatch,
            delivery,
            behind: false,
        }
    }

    pub(super) fn check(&mut self, record: &CallbackRecord) {
        let CallbackRecord { kind, site, .. } = record;
        let thread = &self.thread;
        if let (Some(delay), Some(threshold)) = (record.delay(), self.delivery) {
            if !self.behind && delay >= threshold {
                self.behind = true;
                log::warn!(
                    "slow delivery on '{thread}': the {kind} from {site} began {delay:.1?} late"
                );
            } else if self.behind && delay <= CAUGHT_UP && delay < threshold {
                self.behind = false;
                log::info!("the queue of '{thread}' has caught up");
            }
        }
        let duration = record.duration();
        if self.dispatch.is_some_and(|threshold| duration >= threshold) {
            log::warn!(
                "slow dispatch on '{thread}': the {kind} callback from {site} ran for {duration:.1?}"
            );
        }
    }
}
