//! The inbox against a sorted list, with a clock that it seldom reads and a coarse one that lags.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::{Cancel, Host, Inbox, Kind, Next, Owner, Post, When};
use crate::record::Origin;
use crate::time::Timestamp;

#[derive(Default)]
struct Lagging {
    now: Cell<Timestamp>,
    lag: Cell<Duration>,
    readings: Cell<u32>,
}

impl Host for Lagging {
    fn now(&self) -> Timestamp {
        self.readings.update(|count| count + 1);
        self.now.get()
    }

    fn coarse(&self) -> Timestamp {
        self.now.get() - self.lag.get()
    }

    fn is_surely_before(&self, time: Timestamp) -> bool {
        self.now.get() + self.lag.get() / 2 < time
    }

    fn wake(&self) {}

    fn set_alarm(&self, _: Timestamp) -> bool {
        true
    }
}

/// Plays a seeded mix of posts, cancels, barriers and runs, and returns how often the clock was read.
fn play(seed: u64, always_stamp: bool) -> u32 {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut reader = Inbox::open(Lagging::default(), None, Duration::ZERO);
    let (inbox, origin) = (Arc::clone(reader.inbox()), Origin::caller(None));
    inbox.set_always_stamp(always_stamp);
    // Each entry by its due time and its place among posts, which for a front post counts down.
    let (mut list, host) = (BTreeMap::new(), &inbox.host);
    for id in 1..1500 {
        let step = Duration::from_millis(random.u64(0..3) * 200);
        host.now.update(|now| now + step);
        host.lag.set(Duration::from_millis(random.u64(0..=1000)));
        let now = host.now.get();
        match random.u8(0..100) {
            0 => {
                let ticket = inbox.raise_barrier(When::Now, origin).unwrap();
                list.insert((now, id), (Kind::Barrier, ticket));
            }
            1..10 if !list.is_empty() => {
                let key = *list.keys().nth(random.usize(..list.len())).unwrap();
                match list.remove(&key).unwrap() {
                    (Kind::Barrier, ticket) => inbox.lift_barrier(ticket),
                    (_, ticket) => {
                        assert!(
                            matches!(inbox.cancel(ticket), Cancel::Done(Some(it)) if it == key.1)
                        );
                    }
                }
            }
            10..20 => loop {
                let is_held = list.values().next().is_some_and(|it| it.0 == Kind::Barrier);
                let runnable = list
                    .iter()
                    .find(|it| !is_held || it.1.0 == Kind::Asynchronous);
                let expected = runnable.map(|it| *it.0).filter(|key| key.0 <= now);
                let ran = match (reader.next_plain(Owner::NONE).map(Next::Run))
                    .unwrap_or_else(|| reader.next())
                {
                    Next::Run(message) => Some(message.payload),
                    _ => None,
                };
                assert_eq!(ran, expected.map(|key| key.1), "seed {seed}");
                match expected {
                    Some(key) => assert!(!inbox.is_pending(list.remove(&key).unwrap().1)),
                    None => break,
                }
                if random.u8(0..20) == 0 {
                    break;
                }
            },
            choice => {
                let later = now + Duration::from_millis(random.u64(0..100) * 200);
                let (when, kind, key) = match choice {
                    20 => (When::Front, Kind::Ordinary, (Timestamp::ZERO, -id)),
                    21 => (When::Now, Kind::Asynchronous, (now, id)),
                    22 => (When::At(later), Kind::Asynchronous, (later, id)),
                    23..26 => (When::At(later), Kind::Ordinary, (later, id)),
                    _ => (When::Now, Kind::Ordinary, (now, id)),
                };
                let post = Post {
                    when,
                    origin,
                    kind,
                    owner: Owner::NONE,
                    is_bounded: true,
                };
                let leased =
                    (choice >= 26).then(|| inbox.post_leased(origin, Owner::NONE, key.1).ok());
                let ticket = leased
                    .flatten()
                    .or_else(|| inbox.post(post, None, key.1).ok());
                list.insert(key, (kind, ticket.unwrap()));
            }
        }
        let messages = list.values().filter(|it| it.0 != Kind::Barrier);
        assert_eq!(inbox.pending(), messages.count());
    }
    host.readings.get()
}

#[test]
fn skipping_the_clock_never_changes_the_order() {
    let readings = |always_stamp| (0..40).map(|seed| play(seed, always_stamp)).sum::<u32>();
    assert!(readings(false) < readings(true));
}
