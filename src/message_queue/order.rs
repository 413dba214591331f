//! Which message comes next. It knows nothing of threads, and is told the time.

use std::collections::VecDeque;
use std::time::Duration;

use super::timed::Timed;
use super::{Key, Message, Post, Ticket, Time, When, is_oversized};
use crate::record::Origin;
use crate::time::Timestamp;

/// The coarse clock is trusted to lag by less than this. Its tick is 10 ms at most.
const COARSE_LAG: Duration = Duration::from_secs(1);

/// Plain messages in order. A cancelled one leaves its place empty, so that places are tickets.
pub(super) type Lane<T> = VecDeque<Message<Option<T>>>;

/// The message that runs next, once it is due.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Candidate {
    Plain,
    Timed { asynchronous: bool, when: Timestamp },
    None,
}

pub(super) struct Order<T> {
    /// The plain messages that the looper has not taken.
    pub(super) lane: Lane<T>,
    /// How many plain messages were ever posted.
    pub(super) posted: u64,
    pub(super) timed: Timed<T>,
    /// In order of key.
    pub(super) barriers: VecDeque<(Key, Origin)>,
    /// The latest reading of the clock. No plain message has a later time.
    pub(super) floor: Timestamp,
    /// Whether plain messages get their true time even when the order cannot depend on it.
    pub(super) always_stamp: bool,
    serial: u64,
}

impl<T> Order<T> {
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            lane: Lane::new(),
            posted: 0,
            timed: Timed::new(),
            barriers: VecDeque::new(),
            floor: now,
            always_stamp: false,
            serial: 0,
        }
    }

    #[inline]
    pub(super) fn read_clock(&mut self, time: &impl Time) -> Timestamp {
        self.floor = self.floor.max(time.now());
        self.floor
    }

    pub(super) fn is_due(&mut self, when: Timestamp, time: &impl Time) -> bool {
        when <= self.floor || when < Timestamp::MAX && when <= self.read_clock(time)
    }

    /// Makes the key of a plain message.
    ///
    /// The clock costs more than the rest of a post, so the message takes the last reading as its
    /// time unless a timer may have fallen due since then. Whatever is queued later gets a later
    /// serial and, but for a post to the past, a time no earlier, so the order is the same.
    #[inline]
    pub(super) fn plain_key(&mut self, time: &impl Time) -> Key {
        let exact = self.always_stamp
            || self.timed.len() + self.barriers.len() > 0 && self.is_timer_near(time);
        let when = if exact {
            self.read_clock(time)
        } else {
            self.floor
        };
        self.serial += 1;
        Key::new(when, self.serial, exact)
    }

    /// Queues a plain message, with the key that was just made for it.
    #[inline(always)]
    pub(super) fn push_plain(
        &mut self,
        key: Key,
        origin: Origin,
        payload: impl FnOnce() -> T,
    ) -> Ticket {
        // As a loop, it shows the compiler that the push cannot allocate.
        while self.lane.len() == self.lane.capacity() {
            self.grow_lane();
        }
        self.lane.push_back(Message {
            key,
            origin,
            payload: Some(payload()),
        });
        self.posted += 1;
        Ticket::Plain(self.posted - 1)
    }

    fn is_timer_near(&self, time: &impl Time) -> bool {
        self.horizon().when - COARSE_LAG <= time.coarse()
    }

    #[cold]
    fn grow_lane(&mut self) {
        self.lane.reserve_exact((self.lane.len() / 2).max(16));
    }

    pub(super) fn push_timed(&mut self, post: Post, payload: T, time: &impl Time) -> (Ticket, Key) {
        let key = self.next_key(post.when, time);
        let message = Message {
            key,
            origin: post.origin,
            payload,
        };
        (self.timed.insert(message, post.asynchronous), key)
    }

    pub(super) fn push_barrier(&mut self, when: When, origin: Origin, time: &impl Time) -> Key {
        let key = self.next_key(when, time);
        let place = self.barriers.partition_point(|(other, _)| *other < key);
        self.barriers.insert(place, (key, origin));
        key
    }

    pub(super) fn remove_barrier(&mut self, key: Key) {
        if let Ok(place) = self.barriers.binary_search_by_key(&key, |(key, _)| *key) {
            self.barriers.remove(place);
        }
    }

    fn next_key(&mut self, when: When, time: &impl Time) -> Key {
        self.serial += 1;
        match when {
            When::Now | When::NowUnbatched => Key::new(self.read_clock(time), self.serial, true),
            When::At(when) => Key::new(when, self.serial, true),
            When::Front => Key::front(self.serial),
        }
    }

    #[inline]
    fn first_barrier(&self) -> Key {
        self.barriers.front().map_or(Key::MAX, |(key, _)| *key)
    }

    /// Plain messages before this key run without regard to anything else.
    #[inline]
    pub(super) fn horizon(&self) -> Key {
        self.timed
            .first(false)
            .min(self.timed.first(true))
            .min(self.first_barrier())
    }

    /// Given the first plain messages, the candidate and whether a barrier is the first entry.
    pub(super) fn candidate(&self, plain: &Lane<T>) -> (Candidate, bool) {
        let plain = plain.front().map_or(Key::MAX, |message| message.key);
        let (ordinary, urgent) = (self.timed.first(false), self.timed.first(true));
        let first = plain.min(ordinary).min(urgent);
        let stalled = self.first_barrier() < first;
        let candidate = match if stalled { urgent } else { first } {
            Key::MAX => Candidate::None,
            key if key == plain => Candidate::Plain,
            key => Candidate::Timed {
                asynchronous: key == urgent,
                when: key.when,
            },
        };
        (candidate, stalled)
    }

    pub(super) fn shrink(&mut self, spare: &mut Lane<T>) {
        self.timed.shrink();
        for lane in [&mut self.lane, spare] {
            if is_oversized(lane.len(), lane.capacity()) {
                lane.shrink_to_fit();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[derive(Default)]
    struct Lagging {
        now: Cell<Timestamp>,
        lag: Cell<Duration>,
        readings: Cell<u32>,
    }

    impl Time for Lagging {
        fn now(&self) -> Timestamp {
            self.readings.update(|count| count + 1);
            self.now.get()
        }

        fn coarse(&self) -> Timestamp {
            self.now.get() - self.lag.get()
        }
    }

    /// The order of a seeded mix of posts, timers and barriers, and how often the clock was read.
    fn play(seed: u64, always_stamp: bool) -> (Vec<u32>, u32) {
        let mut random = fastrand::Rng::with_seed(seed);
        let (time, origin) = (Lagging::default(), Origin::caller(None));
        let mut order = Order {
            always_stamp,
            ..Order::new(Timestamp::ZERO)
        };
        let mut keys = Vec::new();
        for id in 0..200 {
            time.now
                .update(|now| now + Duration::from_millis(random.u64(0..400)));
            time.lag.set(Duration::from_millis(random.u64(0..=1000)));
            let key = match random.u8(0..20) {
                0 => {
                    let when =
                        When::At(time.now.get() + Duration::from_millis(random.u64(0..30_000)));
                    order
                        .push_timed(
                            Post {
                                when,
                                origin,
                                asynchronous: false,
                                bound: None,
                            },
                            id,
                            &time,
                        )
                        .1
                }
                1 => {
                    let key = order.push_barrier(When::Now, origin, &time);
                    order.remove_barrier(key);
                    key
                }
                _ => {
                    let key = order.plain_key(&time);
                    order.push_plain(key, origin, || id);
                    key
                }
            };
            keys.push((key, id));
            // The looper reads the clock before it runs a timer, and is sometimes behind.
            while random.bool() && order.timed.first(false).when <= time.now.get() {
                order.read_clock(&time);
                order.timed.pop(false);
            }
        }
        keys.sort();
        (
            keys.into_iter().map(|(_, id)| id).collect(),
            time.readings.get(),
        )
    }

    #[test]
    fn skipping_the_clock_never_changes_the_order() {
        for seed in 0..200 {
            let ((lazy, few), (exact, many)) = (play(seed, false), play(seed, true));
            assert_eq!(lazy, exact, "seed {seed}");
            assert!(few < many, "seed {seed}");
        }
    }
}
