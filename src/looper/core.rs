//! The part of a looper that stays on its thread, and the running of one callback.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::{Rc, Weak};
use std::sync::Arc;

use slab::Slab;

use super::Handler;
use super::idle::IdleHandlers;
use super::mailbox::Mailboxes;
use super::observer::Observers;
use super::running::Activity;
use super::shared::Shared;
use super::task::Tasks;
use super::timer::Timers;
use super::watch::Watches;
use crate::message_queue::{LocalCell, Message, SendCell, is_oversized};
use crate::record::{CallbackKind, CallbackRecord, Origin};
use crate::time::Timestamp;

thread_local! {
    static CURRENT: RefCell<Weak<Core>> = const { RefCell::new(Weak::new()) };
}

pub(super) struct Core {
    pub(super) shared: Arc<Shared>,
    /// The one that [`Looper::handler`](super::Looper::handler) gives.
    pub(super) handler: Handler,
    pub(super) closures: RefCell<Slab<LocalCell>>,
    pub(super) idle: IdleHandlers,
    pub(super) watches: Watches,
    pub(super) timers: Timers,
    pub(super) tasks: Tasks,
    pub(super) mailboxes: Mailboxes,
    pub(super) observers: Observers,
    pub(super) extensions: RefCell<Vec<Rc<dyn Any>>>,
    /// How many outermost callbacks have begun.
    serial: Cell<u64>,
    depth: Cell<u32>,
}

impl Core {
    pub(super) fn install(handler: Handler) -> Rc<Self> {
        let core = Rc::new(Self {
            shared: Arc::clone(&handler.shared),
            handler,
            closures: RefCell::default(),
            idle: IdleHandlers::default(),
            watches: Watches::default(),
            timers: Timers::default(),
            tasks: Tasks::default(),
            mailboxes: Mailboxes::default(),
            observers: Observers::default(),
            extensions: RefCell::default(),
            serial: Cell::new(0),
            depth: Cell::new(0),
        });
        CURRENT.set(Rc::downgrade(&core));
        core
    }

    pub(super) fn current() -> Option<Rc<Self>> {
        CURRENT.try_with(|core| core.borrow().upgrade()).ok()?
    }

    /// This thread's looper, if it is the one that `shared` belongs to.
    pub(super) fn of(shared: &Shared) -> Option<Rc<Self>> {
        Self::current().filter(|core| core.shared.id == shared.id)
    }

    #[inline(always)]
    pub(super) fn run_message(&self, message: Message<SendCell>) {
        let Message {
            key,
            origin,
            payload,
        } = message;
        self.idle.owe_pass(self.shared.clock());
        self.dispatch(CallbackKind::Message, origin, key.due(), || payload.call());
    }

    /// Runs an outermost callback.
    #[inline(always)]
    pub(super) fn dispatch<R>(
        &self,
        kind: CallbackKind,
        origin: Origin,
        due: Option<Timestamp>,
        f: impl FnOnce() -> R,
    ) -> R {
        let serial = self.serial.get() + 1;
        self.serial.set(serial);
        if self.shared.clock().is_simulated() {
            self.shared.clock().step(origin.location);
        }
        self.enter(
            Activity {
                serial,
                kind,
                origin,
            },
            None,
            due,
            f,
        )
    }

    /// Runs a callback inside whichever is running.
    pub(super) fn nest<R>(&self, kind: CallbackKind, origin: Origin, f: impl FnOnce() -> R) -> R {
        match self.shared.running.get() {
            Some(outer) => self.enter(
                Activity {
                    kind,
                    origin,
                    ..outer
                },
                Some(outer),
                None,
                f,
            ),
            None => self.dispatch(kind, origin, None, f),
        }
    }

    #[inline(always)]
    fn enter<R>(
        &self,
        activity: Activity,
        outer: Option<Activity>,
        due: Option<Timestamp>,
        f: impl FnOnce() -> R,
    ) -> R {
        struct Leave<'a>(&'a Core, Option<Activity>);
        impl Drop for Leave<'_> {
            #[inline]
            fn drop(&mut self) {
                self.0.depth.update(|depth| depth - 1);
                self.0.shared.running.set(self.1);
            }
        }
        self.shared.running.set(Some(activity));
        self.depth.update(|depth| depth + 1);
        let _leave = Leave(self, outer);
        if self.observers.is_empty() {
            f()
        } else {
            self.observed(activity, due, f)
        }
    }

    /// Sampled stacks are cut off at this function, which the symbolizer knows by its name.
    #[inline(never)]
    fn observed<R>(&self, activity: Activity, due: Option<Timestamp>, f: impl FnOnce() -> R) -> R {
        let start = self.shared.clock().now();
        #[cfg(feature = "stacks")]
        if let Some(hook) = &*self.observers.on_begin.borrow() {
            hook(self.depth.get() - 1, start);
        }
        // The panic is only shown to the observers, and then goes on.
        let result = catch_unwind(AssertUnwindSafe(f));
        self.observers.report(&CallbackRecord {
            kind: activity.kind,
            site: activity.origin.into(),
            due,
            start,
            end: self.shared.clock().now(),
            depth: self.depth.get() - 1,
            panicked: result.is_err(),
        });
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }

    pub(super) fn shrink(&self) {
        let mut closures = self.closures.borrow_mut();
        if is_oversized(closures.len(), closures.capacity()) {
            closures.shrink_to_fit();
        }
    }

    /// Drops every callback. Their drops may register more, so it goes round until none is left.
    pub(super) fn clear(&self) {
        loop {
            let closures = mem::take(&mut *self.closures.borrow_mut());
            let mut any = !closures.is_empty();
            drop(closures);
            any |= self.tasks.clear() | self.timers.clear() | self.mailboxes.clear();
            any |= self.watches.clear(self.shared.poller()) | self.idle.clear();
            any |= self.observers.clear();
            let extension = self.extensions.borrow_mut().pop();
            if !any && extension.is_none() {
                return;
            }
        }
    }
}
