//! The real inbox under loom, which tries every interleaving of a few threads.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use loom::sync::atomic::AtomicU64;
use loom::sync::{Arc, Condvar, Mutex};
use loom::thread;

use super::{Host, Inbox, Lock, Next, Post, Reader, Rest, Ticket, Time, When};
use crate::record::Origin;
use crate::time::Timestamp;

const NOW: Timestamp = Timestamp::from_nanos(1000);

impl<T> Lock<T> for Mutex<T> {
    fn new(value: T) -> Self {
        Self::new(value)
    }

    fn lock(&self) -> impl std::ops::DerefMut<Target = T> {
        self.lock().unwrap()
    }
}

/// An eventfd, and a clock that stands still. A lost wake-up shows as a deadlock.
#[derive(Default)]
struct Model {
    woken: Mutex<bool>,
    changed: Condvar,
}

impl Time for Model {
    fn now(&self) -> Timestamp {
        NOW
    }

    fn coarse(&self) -> Timestamp {
        NOW
    }
}

impl Host for Model {
    type Lock<T> = Mutex<T>;
    type Word = AtomicU64;

    fn wake(&self) {
        *self.woken.lock().unwrap() = true;
        self.changed.notify_one();
    }

    fn set_alarm(&self, _: Timestamp) -> bool {
        true
    }
}

type Queue = Arc<Inbox<u32, Model>>;

fn check(test: fn(Queue)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(move || test(Arc::new(Inbox::new(Model::default(), Duration::ZERO))));
}

fn post(queue: &Queue, when: When, value: u32) -> Option<Ticket> {
    if matches!(when, When::Now) {
        return queue.post_plain(Origin::caller(None), None, || value).ok();
    }
    let post = Post {
        when,
        origin: Origin::caller(None),
        asynchronous: false,
        bound: None,
    };
    queue.post(post, value).ok()
}

fn spawn<T: 'static>(
    queue: &Queue,
    f: impl FnOnce(&Queue) -> T + 'static,
) -> thread::JoinHandle<T> {
    let queue = Arc::clone(queue);
    thread::spawn(move || f(&queue))
}

/// Runs the loop until it quits or `last` has run. Returns what it ran and what it discarded.
fn run(queue: &Queue, rest: Rest, last: u32) -> (Vec<u32>, Vec<u32>) {
    let (mut reader, mut ran, mut discarded) = (Reader::new(false), Vec::new(), Vec::new());
    while ran.last() != Some(&last) {
        let next = queue.next_in_batch(&mut reader).map(Next::Run);
        match next.unwrap_or_else(|| queue.next(&mut reader)) {
            Next::Run(message) => ran.push(message.payload),
            Next::Discard(payloads) => discarded.extend(payloads),
            Next::Gather => {}
            Next::Quit => break,
            Next::Wait { .. } if queue.rest(&mut reader, rest, Timestamp::MAX).is_none() => {}
            Next::Wait { .. } if rest == Rest::Spinning => {
                while !queue.wants_attention() {
                    thread::yield_now();
                }
            }
            Next::Wait { .. } => {
                let mut woken = queue.host.woken.lock().unwrap();
                while !std::mem::take(&mut *woken) {
                    woken = queue.host.changed.wait(woken).unwrap();
                }
            }
        }
    }
    (ran, discarded)
}

#[test]
fn no_post_is_slept_through() {
    fn two_posts(queue: Queue, rest: Rest) {
        let poster = spawn(&queue, |queue| {
            [post(queue, When::Now, 1), post(queue, When::At(NOW), 2)]
        });
        assert_eq!(run(&queue, rest, 2).0, [1, 2]);
        poster.join().unwrap();
    }
    check(|queue| two_posts(queue, Rest::Asleep));
    check(|queue| two_posts(queue, Rest::Spinning));
}

#[test]
fn no_lifted_barrier_is_slept_through() {
    check(|queue| {
        let barrier = queue
            .raise_barrier(When::Now, Origin::caller(None))
            .unwrap();
        let lifter = spawn(&queue, move |queue| queue.lift_barrier(barrier));
        let poster = spawn(&queue, |queue| post(queue, When::Now, 1));
        assert_eq!(run(&queue, Rest::Asleep, 1).0, [1]);
        lifter.join().unwrap();
        poster.join().unwrap();
    });
}

#[test]
fn one_of_two_cancellers_or_the_looper_wins() {
    check(|queue| {
        let tickets = [1, 2, 3].map(|value| post(&queue, When::Now, value).unwrap());
        let cancellers = [(); 2].map(|()| spawn(&queue, move |queue| queue.cancel(tickets[1])));
        let (ran, discarded) = run(&queue, Rest::Asleep, 3);
        let wins: Vec<_> = cancellers
            .into_iter()
            .filter_map(|it| it.join().unwrap())
            .collect();
        match wins[..] {
            [] => assert_eq!((ran, discarded), (vec![1, 2, 3], vec![])),
            [Some(2)] => assert_eq!((ran, discarded), (vec![1, 3], vec![])),
            [None] => assert_eq!((ran, discarded), (vec![1, 3], vec![2])),
            _ => panic!("the cancellers were told {wins:?}"),
        }
    });
}

#[test]
fn cancel_quit_and_dispatch_dispose_of_each_message_once() {
    fn race(queue: Queue, keep_until: Option<Timestamp>) {
        let tickets = [1, 2].map(|value| post(&queue, When::Now, value).unwrap());
        let canceller = spawn(&queue, move |queue| queue.cancel(tickets[1]));
        let quitter = spawn(&queue, move |queue| queue.quit(keep_until));
        let (ran, discarded) = run(&queue, Rest::Asleep, u32::MAX);
        let (cancelled, dropped) = (canceller.join().unwrap(), quitter.join().unwrap());
        assert!(cancelled.is_none() || !ran.contains(&2));
        if keep_until.is_some() {
            assert_eq!(
                ran,
                if cancelled.is_some() {
                    vec![1]
                } else {
                    vec![1, 2]
                }
            );
        }
        let mut all = [ran, discarded, dropped, Vec::from_iter(cancelled.flatten())].concat();
        all.sort_unstable();
        assert_eq!(all, [1, 2]);
    }
    check(|queue| race(queue, None));
    check(|queue| race(queue, Some(NOW)));
}

#[test]
fn a_post_that_races_a_safe_quit_is_refused_or_runs() {
    check(|queue| {
        let poster = spawn(&queue, |queue| post(queue, When::Now, 1).is_some());
        let quitter = spawn(&queue, |queue| queue.quit(Some(NOW)));
        let (ran, _) = run(&queue, Rest::Asleep, u32::MAX);
        assert_eq!(ran.len(), usize::from(poster.join().unwrap()));
        assert!(quitter.join().unwrap().is_empty());
    });
}

#[test]
fn a_front_post_interrupts_a_batch() {
    check(|queue| {
        let mut reader = Reader::new(false);
        post(&queue, When::Now, 1);
        post(&queue, When::Now, 2);
        assert!(matches!(queue.next(&mut reader), Next::Run(message) if message.payload == 1));
        let posted = Arc::new(AtomicU64::new(0));
        let flag = Arc::clone(&posted);
        let poster = spawn(&queue, move |queue| {
            post(queue, When::Front, 0);
            flag.store(1, SeqCst);
        });
        if posted.load(SeqCst) == 1 {
            assert!(queue.next_in_batch(&mut reader).is_none());
            assert!(matches!(queue.next(&mut reader), Next::Run(message) if message.payload == 0));
        }
        poster.join().unwrap();
    });
}
