//! Repeating timers.

use std::time::Duration;

use crate::looper::core::Core;
use crate::looper::registry::{Registration, Registry, Token};
use crate::looper::{Handler, Local, MessageId, Repeat};
use crate::message_queue::When;
use crate::record::Origin;
use crate::time::Timestamp;

pub(in crate::looper) type Timers = Registry<Schedule, Box<dyn FnMut() -> Repeat>>;

pub(in crate::looper) struct Schedule {
    handler: Handler,
    origin: Origin,
    period: Duration,
    due: Timestamp,
    message: Option<MessageId>,
}

/// A [repeating timer](Local::every). It stops when this is dropped.
#[derive(Debug)]
#[must_use = "the timer stops when this is dropped"]
pub struct Timer(Registration);

impl Timer {
    /// Lets it run for as long as the looper does, or until it answers [`Repeat::Stop`].
    pub fn detach(mut self) {
        self.0.detach();
    }
}

impl Local {
    /// Calls `f` at every whole `period` from now, without drift.
    ///
    /// Ticks that pass while the looper is busy are skipped, not made up. A zero period is a
    /// message that keeps posting itself.
    #[track_caller]
    pub fn every(&self, period: Duration, f: impl FnMut() -> Repeat + 'static) -> Timer {
        let schedule = Schedule {
            handler: self.handler.unbounded(),
            origin: self.handler.origin(),
            period,
            due: self.clock().now(),
            message: None,
        };
        let add = |core: &Core| {
            let token = core.timers.insert(schedule, Box::new(f));
            core.schedule_tick(token);
            token
        };
        Timer(self.register(add, Core::stop_timer))
    }
}

/// The first time on the grid of `last` that is after it, and not before `now`.
fn next_tick(last: Timestamp, period: Duration, now: Timestamp) -> Timestamp {
    let Some(period) = u64::try_from(period.as_nanos())
        .ok()
        .filter(|&nanos| nanos > 0)
    else {
        return now + period;
    };
    let periods = now
        .as_nanos()
        .saturating_sub(last.as_nanos())
        .div_ceil(period)
        .max(1);
    last + Duration::from_nanos(periods.saturating_mul(period))
}

impl Core {
    fn schedule_tick(&self, token: Token) {
        let posted = self.timers.with(token, |timer| {
            timer.due = next_tick(timer.due, timer.period, timer.handler.clock().now());
            let tick = move || {
                Self::current()
                    .into_iter()
                    .for_each(|core| core.tick(token))
            };
            timer.message = timer
                .handler
                .post_from(timer.origin, When::At(timer.due), tick)
                .ok();
            timer.message.is_some()
        });
        if posted == Some(false) {
            self.stop_timer(token);
        }
    }

    fn tick(&self, token: Token) {
        /// A tick that panics is still followed by the next.
        struct Reschedule<'a>(&'a Core, Token);
        impl Drop for Reschedule<'_> {
            fn drop(&mut self) {
                self.0.schedule_tick(self.1);
            }
        }
        let _next = Reschedule(self, token);
        if self.timers.call(token, |f| f()) == Some(Repeat::Stop) {
            self.stop_timer(token);
        }
    }

    fn stop_timer(&self, token: Token) {
        if let Some((
            Schedule {
                message: Some(id), ..
            },
            _callback,
        )) = self.timers.remove(token)
        {
            self.handler.cancel(id);
        }
    }
}
