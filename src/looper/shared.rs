//! The part of a looper that other threads can reach.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{io, thread};

use super::running::Running;
use crate::message_queue::{Host, Inbox, PoliteMutex, SendCell, Time};
use crate::sys;
use crate::sys::poll::Poller;
use crate::time::{Clock, Timestamp};

pub(super) struct Shared {
    /// Never reused in the process.
    pub(super) id: u64,
    pub(super) thread_name: String,
    #[cfg(feature = "stacks")]
    pub(super) thread_id: i32,
    pub(super) inbox: Inbox<SendCell, System>,
    pub(super) running: Running,
}

impl Shared {
    pub(super) fn new(clock: Clock, timer_spin: Duration) -> io::Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let simulated = clock.is_simulated();
        let system = System {
            clock,
            poller: Poller::new()?,
        };
        let inbox = Inbox::new(
            system,
            if simulated {
                Duration::ZERO
            } else {
                timer_spin
            },
        );
        inbox.set_always_stamp(simulated);
        Ok(Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            thread_name: thread::current().name().unwrap_or("unnamed").to_owned(),
            #[cfg(feature = "stacks")]
            thread_id: sys::thread_id(),
            inbox,
            running: Running::default(),
        })
    }

    #[inline]
    pub(super) fn clock(&self) -> &Clock {
        &self.inbox.host.clock
    }

    pub(super) fn poller(&self) -> &Poller {
        &self.inbox.host.poller
    }
}

pub(super) struct System {
    clock: Clock,
    poller: Poller,
}

impl Time for System {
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
}

impl Host for System {
    type Lock<T> = PoliteMutex<T>;
    type Word = AtomicU64;

    fn wake(&self) {
        self.poller.wake();
    }

    fn set_alarm(&self, at: Timestamp) -> bool {
        let real = !self.clock.is_simulated();
        if real {
            self.poller
                .set_alarm((at < Timestamp::MAX).then_some(at.as_nanos()));
        }
        real
    }
}
