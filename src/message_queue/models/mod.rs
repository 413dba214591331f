//! The inbox's own source under loom, which tries the interleavings of a few threads, up to a
//! bound on their preemptions, and the values that weak memory allows.

#[allow(dead_code, unused_imports, clippy::duplicate_mod)]
#[path = "../inbox/mod.rs"]
mod inbox;
mod leases;
mod poster;
mod races;
mod stopped;
mod sync;

use std::sync::Arc;
use std::time::Duration;

use loom::sync::{Condvar, Mutex};
use loom::thread::{self, JoinHandle};

use self::inbox::{Cancel, Inbox, Next};
use super::{Host, Kind, Owner, Post, Ticket, When};
use crate::record::Origin;
use crate::time::Timestamp;

const NOW: Timestamp = Timestamp::from_nanos(1000);

/// A flag that a thread can wait for. A wait that never ends is a deadlock, which loom reports.
#[derive(Default)]
struct Event(Mutex<bool>, Condvar);

impl Event {
    fn set(&self) {
        *self.0.lock().unwrap() = true;
        self.1.notify_one();
    }

    fn take(&self) {
        let mut is_set = self.0.lock().unwrap();
        while !std::mem::take(&mut *is_set) {
            is_set = self.1.wait(is_set).unwrap();
        }
    }
}

/// An eventfd, and a clock that stands still.
#[derive(Default)]
struct Model(Event);

impl Host for Model {
    fn now(&self) -> Timestamp {
        NOW
    }

    fn coarse(&self) -> Timestamp {
        NOW
    }

    fn is_surely_before(&self, time: Timestamp) -> bool {
        NOW < time
    }

    fn wake(&self) {
        sync::step();
        self.0.set();
    }

    fn set_alarm(&self, _: Timestamp) -> bool {
        false
    }
}

type Queue = Arc<Inbox<u32, Model>>;
type Reader = inbox::Reader<u32, Model>;

fn check(preemptions: usize, test: impl Fn(Queue, Reader) + Send + Sync + 'static) {
    let mut model = loom::model::Builder::new();
    (model.preemption_bound, model.max_branches) = (Some(preemptions), 20_000);
    model.check(move || {
        let reader = Inbox::open(Model::default(), None, Duration::ZERO);
        test(Arc::clone(reader.inbox()), reader);
    });
}

fn post(queue: &Queue, when: When, value: u32) -> Option<Ticket> {
    let post = Post {
        when,
        origin: Origin::caller(None),
        kind: Kind::Ordinary,
        owner: Owner::NONE,
        is_bounded: true,
    };
    if matches!(when, When::Now)
        && let Ok(ticket) = queue.post_leased(post.origin, post.owner, value)
    {
        return Some(ticket);
    }
    // A timed post is published in another way when its ticket may be known.
    let approve = value.is_multiple_of(2).then_some(&(|_| true) as _);
    queue.post(post, approve, value).ok()
}

/// The payload, if this call cancelled the message.
fn cancel(queue: &Queue, ticket: Ticket) -> Option<u32> {
    match queue.cancel(ticket) {
        Cancel::Done(payload) => payload,
        Cancel::Missed => None,
    }
}

fn spawn<T: 'static>(queue: &Queue, f: impl FnOnce(&Queue) -> T + 'static) -> JoinHandle<T> {
    let queue = Arc::clone(queue);
    thread::spawn(move || f(&queue))
}

/// Runs the loop until it quits or `last` has run. Returns what it ran and what it discarded.
fn run(reader: &mut Reader, last: u32) -> (Vec<u32>, Vec<u32>) {
    let (mut ran, mut discarded) = (Vec::new(), Vec::new());
    while ran.last() != Some(&last) {
        let plain = reader.next_plain(Owner::NONE).map(Next::Run);
        match plain.unwrap_or_else(|| reader.next()) {
            Next::Run(message) => ran.push(message.payload),
            Next::Discard(payloads) => discarded.extend(payloads),
            Next::Quit => break,
            Next::Wait { .. } if reader.start_sleeping(Timestamp::MAX).is_none() => {}
            Next::Wait { .. } => reader.inbox().host.0.take(),
        }
    }
    (ran, discarded)
}

fn sorted<const N: usize>(lists: [Vec<u32>; N]) -> Vec<u32> {
    let mut all = lists.concat();
    all.sort_unstable();
    all
}
