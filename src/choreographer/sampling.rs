//! Puts the samples of the thread's stack into its frame records.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use super::time_map::TimeMap;
use super::{Choreographer, Inner};
use crate::looper::{MessageId, Observer, Subscription};
use crate::record::FrameRecord;
use crate::stacks::{Observation, SampledThread, Scope, StackOptions, into_samples};
use crate::time::{Clock, Timestamp};

/// How soon to look again for a record's samples, unless another frame does so first.
const RETRY: Duration = Duration::from_millis(25);
/// Past this many records that wait for their samples, the oldest goes without.
const MAX_HELD: usize = 1024;

/// What the looper's hooks use.
struct Hooked {
    thread: SampledThread,
    /// Only on the `cpu` clock.
    times: Option<RefCell<TimeMap>>,
}

impl Hooked {
    fn passed(&self, time: Timestamp) {
        if let Some(times) = &self.times {
            times.borrow_mut().add(Clock::real().now(), time);
        }
    }
}

pub(super) struct Sampling {
    hooked: Rc<Hooked>,
    held: VecDeque<FrameRecord>,
    /// The samples that have been taken over, with the times of the looper's clock.
    seen: Vec<Observation>,
    retry: Option<MessageId>,
    _observer: Observer,
}

impl Sampling {
    pub(super) fn hold(&mut self, record: FrameRecord) {
        self.held.push_back(record);
    }

    pub(super) fn set_period(&self, period: Duration) {
        self.hooked.thread.set_period(period);
    }

    /// The oldest record, if its samples are all there. With `flush`, it waits for them.
    pub(super) fn release(&mut self, flush: bool) -> Option<FrameRecord> {
        let (ended, thread) = (self.held.front()?.ended, &self.hooked.thread);
        if let Some(times) = &self.hooked.times {
            // A simulation must not run on while a thread outside it catches up.
            let times = &mut *times.borrow_mut();
            thread.flush();
            for mut seen in thread.take_until(times.latest()) {
                let sample = &mut seen.sample;
                (sample.start, sample.end) = (times.map(sample.start), times.map(sample.end));
                self.seen.push(seen);
            }
        } else {
            if thread.complete_until() < ended && flush {
                thread.flush();
            } else if thread.complete_until() < ended && self.held.len() <= MAX_HELD {
                return None;
            }
            self.seen.append(&mut thread.take_until(ended));
        }
        let mut record = self.held.pop_front()?;
        let own = self.seen.extract_if(.., |seen| seen.sample.start <= ended);
        into_samples(own.collect(), &mut record.samples);
        thread.take_notes(&mut record.notes);
        Some(record)
    }
}

impl Choreographer {
    /// Samples this thread's stack until the guard is dropped, so that a late frame's verdict names
    /// the line to fix. A later call takes the place of this one.
    ///
    /// Each record then waits until its samples have been named, which the first time means reading
    /// the program's debug info. Dropping the guard delivers those that still wait. Where sampling
    /// is not possible, the next record has a [note](FrameRecord::notes) that says why.
    pub fn sample_stacks(&self, options: StackOptions) -> Subscription {
        self.inner.stop_sampling();
        let thread = match SampledThread::start(Scope::Callbacks, &options) {
            Ok(thread) => thread,
            Err(note) => {
                self.inner.records.borrow_mut().notes.push(note);
                return Subscription::new(|| {});
            }
        };
        let local = &self.inner.local;
        let times = local.clock().is_simulated().then(RefCell::default);
        let hooked = Rc::new(Hooked { thread, times });
        let (at_begin, at_end) = (Rc::clone(&hooked), Rc::clone(&hooked));
        local.set_begin_hook(Some(Box::new(move |depth, start| {
            at_begin.passed(start);
            if depth == 0 {
                at_begin.thread.begin();
            }
        })));
        let observer = local.observe(move |callback| {
            at_end.passed(callback.end);
            if callback.depth == 0 {
                at_end.thread.end();
            }
        });
        let (inner, own) = (Rc::downgrade(&self.inner), Rc::downgrade(&hooked));
        self.inner.records.borrow_mut().sampling = Some(Sampling {
            hooked,
            held: VecDeque::new(),
            seen: Vec::new(),
            retry: None,
            _observer: observer,
        });
        Subscription::new(move || {
            let Some(inner) = inner.upgrade() else { return };
            let records = inner.records.borrow();
            let current = records.sampling.as_ref().map(|it| Rc::as_ptr(&it.hooked));
            drop(records);
            if current == Some(own.as_ptr()) {
                inner.stop_sampling();
            }
        })
    }
}

impl Inner {
    fn stop_sampling(self: &Rc<Self>) {
        if self.records.borrow().sampling.is_none() {
            return;
        }
        if !std::thread::panicking() {
            self.deliver_records(true);
        }
        let sampling = self.records.borrow_mut().sampling.take();
        self.local.set_begin_hook(None);
        drop(sampling);
    }

    /// Keeps one timer for as long as any record waits for its samples.
    pub(super) fn schedule_release(self: &Rc<Self>) {
        let mut records = self.records.borrow_mut();
        let Some(sampling) = &mut records.sampling else {
            return;
        };
        if let Some(retry) = sampling.retry.take() {
            self.local.cancel(retry);
        }
        if !sampling.held.is_empty() {
            let inner = Rc::downgrade(self);
            let retry = move || {
                inner
                    .upgrade()
                    .iter()
                    .for_each(|it| it.deliver_records(false))
            };
            sampling.retry = self.local.post_delayed(RETRY, retry).ok();
        }
    }
}
