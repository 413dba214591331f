//! The thread's frame records, and those who listen to them.

use std::cell::RefCell;
use std::iter;
use std::rc::Rc;

use slab::Slab;

use super::{Choreographer, Inner};
use crate::looper::{Observer, Subscription};
use crate::record::{CallbackKind, FramePlan, FrameRecord, Origin, Recorder, Shown};
use crate::time::{Clock, Timestamp};

struct Listener<F: ?Sized = dyn FnMut(&FrameRecord)> {
    origin: Origin,
    callback: RefCell<F>,
}

pub(super) struct Records {
    pub(super) recorder: Recorder,
    listeners: Slab<Rc<Listener>>,
    /// Timing each callback costs two readings of the clock, so it is done only for a listener.
    observer: Option<Observer>,
    /// Whether its users tell the recorder of their buffers.
    has_buffers: bool,
    #[cfg(feature = "stacks")]
    pub(super) sampling: Option<super::sampling::Sampling>,
    /// For the next record.
    pub(super) notes: Vec<String>,
}

impl Default for Records {
    fn default() -> Self {
        let thread = std::thread::current();
        Self {
            recorder: Recorder::new(thread.name().unwrap_or("frames").into()),
            listeners: Slab::new(),
            observer: None,
            has_buffers: false,
            #[cfg(feature = "stacks")]
            sampling: None,
            notes: Vec::new(),
        }
    }
}

impl Records {
    pub(super) fn begin(&mut self, plan: FramePlan, now: Timestamp, clock: &Clock) {
        let usage = self.observer.as_ref().map(|_| clock.thread_usage());
        self.recorder.begin(plan, now, usage.unwrap_or_default());
        #[cfg(feature = "stacks")]
        if let Some(sampling) = &self.sampling {
            sampling.set_period(plan.period);
        }
    }

    /// The next record for the listeners. With `flush`, it waits for the record's samples.
    fn pop(&mut self, _flush: bool) -> Option<FrameRecord> {
        #[cfg(feature = "stacks")]
        if let Some(sampling) = &mut self.sampling {
            iter::from_fn(|| self.recorder.pop()).for_each(|record| sampling.hold(record));
            return sampling.release(_flush);
        }
        let mut record = self.recorder.pop()?;
        record.notes.append(&mut self.notes);
        Some(record)
    }

    /// With no compositor to tell when the frame was shown, `modelled` does.
    pub(super) fn end(&mut self, now: Timestamp, modelled: Option<Timestamp>) {
        if let Some(presented) = modelled.filter(|_| !self.has_buffers)
            && let Some(number) = self.recorder.queued(now)
        {
            let shown = Shown {
                presented,
                measured: false,
                composition: None,
                replaced: false,
                hidden: false,
            };
            self.recorder.shown(number, shown);
        }
        self.recorder.end(now);
    }
}

impl Choreographer {
    /// Calls `listener` with the record of each frame, once its fate is known.
    #[track_caller]
    pub fn on_record(&self, listener: impl FnMut(&FrameRecord) + 'static) -> Subscription {
        let listener = Rc::new(Listener {
            origin: Origin::caller(self.label),
            callback: RefCell::new(listener),
        });
        let mut records = self.inner.records.borrow_mut();
        let key = records.listeners.insert(listener);
        records.observer.get_or_insert_with(|| self.inner.observe());
        let inner = Rc::downgrade(&self.inner);
        Subscription::new(move || {
            let Some(inner) = inner.upgrade() else { return };
            let mut records = inner.records.borrow_mut();
            let listener = records.listeners.try_remove(key);
            let unheard = records.listeners.is_empty();
            let observer = records.observer.take_if(|_| unheard);
            drop(records);
            drop((listener, observer));
        })
    }

    /// Names the source of this thread's records. At first it is the thread's name.
    pub fn set_name(&self, name: &str) {
        self.inner
            .records
            .borrow_mut()
            .recorder
            .set_source(name.into());
    }

    /// Lends the recorder. Any records that this finishes go to the listeners: at once, or
    /// after the frame if one is running.
    pub(crate) fn recorder<R>(&self, tell: impl FnOnce(&mut Recorder) -> R) -> R {
        let mut records = self.inner.records.borrow_mut();
        records.has_buffers = true;
        let result = tell(&mut records.recorder);
        drop(records);
        if self.frame().is_none() {
            self.inner.deliver_records(false);
        }
        result
    }

    /// Delivers the records that wait only for their samples.
    #[cfg(feature = "graphics")]
    pub(crate) fn flush_records(&self) {
        self.inner.deliver_records(true);
    }

    /// Gives the listeners a record that another recorder made.
    pub(crate) fn publish(&self, record: &FrameRecord) {
        self.inner.publish(record);
    }
}

impl Inner {
    fn observe(self: &Rc<Self>) -> Observer {
        let inner = Rc::downgrade(self);
        self.local.observe(move |callback| {
            if let Some(inner) = inner.upgrade() {
                let usage = || inner.local.clock().thread_usage();
                inner
                    .records
                    .borrow_mut()
                    .recorder
                    .callback(callback, usage);
            }
        })
    }

    pub(super) fn deliver_records(self: &Rc<Self>, flush: bool) {
        for record in iter::from_fn(|| self.records.borrow_mut().pop(flush)) {
            self.publish(&record);
            self.records.borrow_mut().recorder.recycle(record);
        }
        #[cfg(feature = "stacks")]
        self.schedule_release();
    }

    fn publish(&self, record: &FrameRecord) {
        let keys = self.records.borrow().listeners.capacity();
        for key in 0..keys {
            let listener = self.records.borrow().listeners.get(key).cloned();
            if let Some(listener) = listener
                && let Ok(mut callback) = listener.callback.try_borrow_mut()
            {
                self.local
                    .traced(CallbackKind::Message, listener.origin, || callback(record));
            }
        }
    }
}
