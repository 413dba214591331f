//! The part of a looper that stays on its thread, and the running of one callback.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::{hint, io};

use slab::Slab;

use super::Handler;
use super::observer::Observers;
use super::running::{Activity, Running};
use super::shared::Shared;
use super::sources::idle::IdleHandlers;
use super::sources::mailbox::Mailboxes;
use super::sources::task::Tasks;
use super::sources::timer::Timers;
use super::sources::watch::Watches;
use crate::message_queue::{Callback, LocalCallback, Message, is_oversized};
use crate::record::{CallbackKind, CallbackRecord, Origin};
use crate::time::Timestamp;

thread_local! {
    /// It has no destructor, so a looper works in those of other thread-locals.
    static CURRENT: ManuallyDrop<RefCell<Weak<Core>>> =
        const { ManuallyDrop::new(RefCell::new(Weak::new())) };
}

pub(super) struct Core {
    pub(super) shared: Arc<Shared>,
    /// The one that [`Looper::handler`](super::Looper::handler) gives.
    pub(super) handler: Handler,
    pub(super) closures: RefCell<Slab<LocalCallback>>,
    pub(super) idle: IdleHandlers,
    pub(super) watches: Watches,
    pub(super) timers: Timers,
    pub(super) tasks: Tasks,
    pub(super) mailboxes: Mailboxes,
    pub(super) observers: Observers,
    pub(super) extensions: RefCell<Vec<Rc<dyn Any>>>,
    pub(super) is_simulated: bool,
    /// How many outermost callbacks have begun.
    serial: Cell<u64>,
    depth: Cell<u32>,
}

impl Core {
    pub(super) fn install(handler: Handler) -> Rc<Self> {
        let core = Rc::new(Self {
            shared: Arc::clone(&handler.shared),
            is_simulated: handler.clock().is_simulated(),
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
        CURRENT.with(|current| current.replace(Rc::downgrade(&core)));
        core
    }

    #[inline]
    pub(super) fn current() -> Option<Rc<Self>> {
        CURRENT.with(|core| core.borrow().upgrade())
    }

    /// This thread's looper, if it is the one that `shared` belongs to.
    pub(super) fn of(shared: &Shared) -> Option<Rc<Self>> {
        Self::current().filter(|core| core.shared.id == shared.id)
    }

    #[inline(always)]
    pub(super) fn run_message(&self, message: Message<Callback>) {
        let Message {
            due,
            origin,
            payload,
            ..
        } = message;
        self.idle.owe_pass(&self.shared);
        self.dispatch(CallbackKind::Message, origin, due, move || payload.run());
    }

    pub(super) fn callbacks_begun(&self) -> u64 {
        self.serial.get()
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
        if self.is_simulated {
            hint::cold_path();
            self.shared.clock().step(origin.location);
        }
        let activity = Activity {
            serial,
            kind,
            origin,
        };
        self.enter(activity, None, due, f)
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
        struct Leave<'a>(&'a Cell<u32>, &'a Running, Option<Activity>);
        impl Drop for Leave<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.update(|depth| depth - 1);
                self.1.set(self.2);
            }
        }
        let Activity { kind, origin, .. } = activity;
        let running = &self.shared.running;
        running.set(Some(activity));
        self.depth.update(|depth| depth + 1);
        let _leave = Leave(&self.depth, running, outer);
        if self.observers.is_empty() {
            return f();
        }
        hint::cold_path();
        self.observed(kind, origin, due, f)
    }

    /// Sampled stacks are cut off at this function, which the symbolizer knows by its name.
    #[inline(never)]
    fn observed<R>(
        &self,
        kind: CallbackKind,
        origin: Origin,
        due: Option<Timestamp>,
        f: impl FnOnce() -> R,
    ) -> R {
        let start = self.observe_start();
        // The panic is only shown to the observers, and then goes on.
        let result = catch_unwind(AssertUnwindSafe(f));
        let mut record = self.record_until_now(kind, origin, start);
        record.due = due;
        record.panicked = result.is_err();
        self.observers.report(&record);
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }

    fn observe_start(&self) -> Timestamp {
        let start = self.shared.clock().now();
        #[cfg(feature = "stacks")]
        if let Some(hook) = &*self.observers.on_begin.borrow() {
            hook(self.depth.get() - 1, start);
        }
        start
    }

    fn record_until_now(
        &self,
        kind: CallbackKind,
        origin: Origin,
        start: Timestamp,
    ) -> CallbackRecord {
        CallbackRecord {
            kind,
            site: origin.into(),
            due: None,
            start,
            end: self.shared.clock().now(),
            depth: self.depth.get() - 1,
            panicked: false,
        }
    }

    /// Begins a callback that has no closure, unless one is running.
    pub(super) fn begin_outermost(
        &self,
        kind: CallbackKind,
        origin: Origin,
    ) -> Option<(Activity, Timestamp)> {
        if self.depth.get() > 0 {
            return None;
        }
        self.serial.update(|serial| serial + 1);
        let activity = Activity {
            serial: self.serial.get(),
            kind,
            origin,
        };
        self.shared.running.set(Some(activity));
        self.depth.set(1);
        Some((activity, self.observe_start()))
    }

    pub(super) fn end_outermost(&self, activity: Activity, start: Timestamp) {
        let record = self.record_until_now(activity.kind, activity.origin, start);
        self.observers.report(&record);
        self.depth.update(|depth| depth - 1);
        self.shared.running.set(None);
    }

    pub(super) fn shrink(&self) {
        let mut closures = self.closures.borrow_mut();
        if is_oversized(closures.len(), closures.capacity()) {
            closures.shrink_to_fit();
        }
    }

    /// In a forked child, gives the looper fds of its own, and returns whether it did. Until then it
    /// shares them with its parent's, and must not change or wait on them.
    pub(super) fn renew_after_fork(&self) -> io::Result<bool> {
        let poller = self.shared.poller();
        if poller.is_own() {
            return Ok(false);
        }
        poller.renew()?;
        self.watches.add_all(poller);
        self.shared.inbox.forget_alarm();
        poller.wake();
        Ok(true)
    }

    /// Drops every callback. Their drops may register more, so it goes round until none is left.
    pub(super) fn uninstall(&self) {
        let shared = &*self.shared;
        loop {
            let mut any = shared.drop_all(self.closures.take());
            any |= self.tasks.clear(shared) | self.timers.clear(shared);
            any |= self.mailboxes.clear(shared) | self.watches.clear(shared);
            any |= self.idle.clear(shared) | self.observers.clear(shared);
            let extension = self.extensions.borrow_mut().pop();
            if !(shared.drop_all(extension) | any) {
                break;
            }
        }
        CURRENT.with(|current| current.take());
    }
}
