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
use super::running::Activity;
use super::shared::{Shared, System};
use super::sources::idle::IdleHandlers;
use super::sources::mailbox::Mailboxes;
use super::sources::task::Tasks;
use super::sources::timer::Timers;
use super::sources::watch::Watches;
use crate::message_queue::{Callback, LocalCallback, Message, Reader, is_oversized};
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
    /// It is never borrowed while a callback runs.
    pub(super) reader: RefCell<Reader<Callback, System>>,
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
    needs_checks: Cell<bool>,
    is_in_batch: Cell<bool>,
}

/// Ends a callback, after a panic too, and says which is running then.
struct Leave<'a>(&'a Core, Option<Activity>);

impl<'a> Leave<'a> {
    #[inline(always)]
    fn after_entering(core: &'a Core, outer: Option<Activity>) -> Self {
        core.depth.update(|depth| depth + 1);
        Self(core, outer)
    }
}

impl Drop for Leave<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.depth.update(|depth| depth - 1);
        self.0.shared.running.set(self.1);
    }
}

impl Core {
    pub(super) fn install(handler: Handler, reader: Reader<Callback, System>) -> Rc<Self> {
        let core = Rc::new(Self {
            shared: Arc::clone(&handler.shared),
            is_simulated: handler.clock().is_simulated(),
            handler,
            reader: RefCell::new(reader),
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
            needs_checks: Cell::new(true),
            is_in_batch: Cell::new(false),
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
        self.idle.owe_pass();
        self.idle.start_timeouts(&self.shared);
        self.dispatch(CallbackKind::Message, origin, due, move || payload.run());
    }

    /// Whether anything may have to be done around a message. It is false most of the time.
    #[inline]
    pub(super) fn needs_checks(&self) -> bool {
        self.needs_checks.update(|may| {
            may && (self.is_simulated
                || !self.watches.is_empty()
                || !self.observers.is_empty()
                || self.idle.has_timeouts())
        });
        self.needs_checks.get()
    }

    /// For whatever adds a watch, an observer or an idle handler.
    pub(super) fn start_checking(&self) {
        self.needs_checks.set(true);
        self.end_batch();
    }

    #[inline(always)]
    pub(super) fn next_plain(&self) -> Option<Message<Callback>> {
        let owner = self.mailboxes.owner.get();
        self.reader.borrow_mut().next_plain(owner)
    }

    /// Runs a batch: plain messages of one owner, for as long as none [needs checks](Self::needs_checks).
    /// Returns how many. It is a function of its own, so that its values stay in registers.
    #[inline(never)]
    pub(super) fn run_batch(&self) -> usize {
        let before = self.serial.get();
        let _leave = Leave::after_entering(self, None);
        self.is_in_batch.set(true);
        while let Some(callback) = self.next_of_batch() {
            callback.run();
        }
        self.end_batch();
        (self.serial.get() - before) as usize
    }

    /// Begins the batch's next message, which the caller must run. A message may call this as its last
    /// act, and so keep what it has looked up.
    #[inline(always)]
    pub(super) fn next_of_batch(&self) -> Option<Callback> {
        if !self.is_in_batch.get() {
            return None;
        }
        let message = self.next_plain()?;
        self.idle.owe_pass();
        let activity = self.next_activity(CallbackKind::Message, message.origin);
        self.shared.running.set(Some(activity));
        Some(message.payload)
    }

    pub(super) fn end_batch(&self) {
        self.is_in_batch.set(false);
    }

    #[inline(always)]
    fn next_activity(&self, kind: CallbackKind, origin: Origin) -> Activity {
        let serial = self.serial.get() + 1;
        self.serial.set(serial);
        Activity {
            serial,
            kind,
            origin,
        }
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
        let activity = self.next_activity(kind, origin);
        if self.is_simulated {
            hint::cold_path();
            self.shared.clock().step(origin.location);
        }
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
        let Activity { kind, origin, .. } = activity;
        self.shared.running.set(Some(activity));
        let _leave = Leave::after_entering(self, outer);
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
        let activity = self.next_activity(kind, origin);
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
