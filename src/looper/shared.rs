//! The part of a looper that other threads can reach.

use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{io, thread};

use parking_lot::Mutex;

use super::loans::Loans;
use super::running::Running;
use crate::message_queue::{Callback, Host, Inbox, Reader};
use crate::record::Site;
use crate::sys;
use crate::sys::poll::Poller;
use crate::time::{Clock, Timestamp};

thread_local! {
    /// The id of the latest looper that this thread made.
    static OWN_ID: Cell<u64> = const { Cell::new(u64::MAX) };
}

pub(super) struct Shared {
    /// Never reused in the process.
    pub(super) id: u64,
    pub(super) thread_name: String,
    #[cfg(feature = "stacks")]
    pub(super) thread_id: i32,
    pub(super) inbox: Arc<Inbox<Callback, System>>,
    pub(super) running: Running,
    /// The call to another object that the thread is asleep in.
    pub(super) awaited: Mutex<Option<Site>>,
    pub(super) loans: Loans,
    /// The first panic of a callback's drop that has yet to be passed on.
    pub(super) drop_panic: Mutex<Option<Panic>>,
}

impl Shared {
    pub(super) fn new(
        clock: Clock,
        bound: Option<usize>,
        timer_spin: Duration,
    ) -> io::Result<(Self, Reader<Callback, System>)> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let (id, poller) = (NEXT_ID.fetch_add(1, Ordering::Relaxed), Poller::new()?);
        OWN_ID.set(id);
        // A simulation's timers are exact with no spin, and its clock costs nothing to read.
        let simulated = clock.is_simulated();
        let timer_spin = if simulated {
            Duration::ZERO
        } else {
            timer_spin
        };
        let reader = Inbox::open(System { id, clock, poller }, bound, timer_spin);
        reader.inbox().set_always_stamp(simulated);
        let shared = Self {
            id,
            thread_name: thread::current().name().unwrap_or("unnamed").to_owned(),
            #[cfg(feature = "stacks")]
            thread_id: sys::thread_id(),
            inbox: Arc::clone(reader.inbox()),
            running: Running::default(),
            awaited: Mutex::default(),
            loans: Loans::default(),
            drop_panic: Mutex::default(),
        };
        Ok((shared, reader))
    }

    #[inline]
    pub(super) fn clock(&self) -> &Clock {
        &self.inbox.host.clock
    }

    pub(super) fn poller(&self) -> &Poller {
        &self.inbox.host.poller
    }

    /// Drops users' values, and returns whether there was one. A panic is kept for the looper.
    pub(super) fn drop_all<T>(&self, values: impl IntoIterator<Item = T>) -> bool {
        let mut any = false;
        if let Some(panic) = drop_each(values.into_iter().inspect(|_| any = true)) {
            let mut first = self.drop_panic.lock();
            if first.is_none() {
                *first = Some(panic);
            }
        }
        any
    }

    /// Passes on the panic that [`drop_all`](Self::drop_all) kept.
    pub(super) fn resume_drop_panic(&self) {
        if !thread::panicking() {
            let panic = self.drop_panic.try_lock().and_then(|mut it| it.take());
            resume(panic);
        }
    }
}

type Panic = Box<dyn Any + Send>;

/// Returns the first panic. A second during its unwinding would abort the process.
pub(super) fn drop_each<T>(values: impl IntoIterator<Item = T>) -> Option<Panic> {
    let catch = |value| catch_unwind(AssertUnwindSafe(|| drop(value))).err();
    values.into_iter().map(catch).fold(None, Option::or)
}

/// Passes on a panic, unless one is unwinding already.
pub(super) fn resume(panic: Option<Panic>) {
    if let Some(panic) = panic.filter(|_| !thread::panicking()) {
        resume_unwind(panic);
    }
}

/// Runs `f`, which drops users' values. During an unwinding, a panic of theirs is only printed.
#[inline]
pub(super) fn without_aborting(f: impl FnOnce()) {
    match thread::panicking() {
        true => drop(catch_unwind(AssertUnwindSafe(f))),
        false => f(),
    }
}

pub(super) struct System {
    id: u64,
    clock: Clock,
    poller: Poller,
}

impl Host for System {
    #[inline]
    fn now(&self) -> Timestamp {
        self.clock.now()
    }

    #[inline]
    fn coarse(&self) -> Timestamp {
        match self.clock.is_simulated() {
            true => self.clock.now(),
            false => Timestamp::from_nanos(sys::clock::coarse()),
        }
    }

    #[inline]
    fn is_surely_before(&self, time: Timestamp) -> bool {
        !self.clock.is_simulated() && sys::cycles::is_surely_before(time.as_nanos())
    }

    fn wake(&self) {
        self.poller.wake();
    }

    fn set_alarm(&self, at: Timestamp) -> bool {
        let can = !self.clock.is_simulated() && OWN_ID.get() == self.id && self.poller.is_own();
        if can {
            (self.poller).set_alarm((at < Timestamp::MAX).then_some(at.as_nanos()));
        }
        can
    }
}
