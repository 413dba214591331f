//! One thread stops before each of its operations in turn, and the others must finish without it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::*;

/// Posts one message of each kind, cancels one, and returns what the looper runs.
fn carry_on(queue: &Queue, reader: &mut Reader) -> Vec<u32> {
    let never = post(queue, When::At(Timestamp::MAX), 10).unwrap();
    assert_eq!(cancel(queue, never), Some(10));
    post(queue, When::Now, 11);
    // The looper starts out asleep, and some post that has returned must have woken it.
    queue.host.0.take();
    post(queue, When::At(NOW), 12);
    post(queue, When::Now, 13);
    run(reader, 13).0
}

/// `victim` gets the ticket of the last of `queued` messages, and returns any payload that it takes.
fn at_each_step(
    queued: u32,
    when: When,
    victim: fn(&Queue, When, Option<Ticket>) -> Option<u32>,
) -> Vec<Vec<u32>> {
    let outcomes = Arc::new(std::sync::Mutex::new(Vec::new()));
    for steps in 0.. {
        let has_stopped = Arc::new(AtomicBool::new(false));
        let (stopped, outcomes) = (Arc::clone(&has_stopped), Arc::clone(&outcomes));
        check(0, move |queue, mut reader| {
            let ticket = (1..=queued).fold(None, |_, value| post(&queue, when, value));
            let events = Arc::new([Event::default(), Event::default()]);
            let (theirs, stopped) = (Arc::clone(&events), Arc::clone(&stopped));
            let thread = spawn(&queue, move |queue| {
                let own = Arc::clone(&theirs);
                sync::stop_after(steps, move || {
                    own[0].set();
                    own[1].take();
                });
                let taken = victim(queue, when, ticket);
                stopped.store(sync::has_stopped(), Relaxed);
                theirs[0].set();
                taken
            });
            events[0].take();
            let ran = carry_on(&queue, &mut reader);
            let others = Vec::from_iter(ran.iter().filter(|value| **value > 10));
            assert_eq!(others, [&11, &12, &13], "after {steps} steps");
            events[1].set();
            let taken = Vec::from_iter(thread.join().unwrap());
            post(&queue, When::Now, 14);
            let all = sorted([ran, taken, run(&mut reader, 14).0]);
            assert_eq!(queue.pending(), 0);
            outcomes.lock().unwrap().push(all);
        });
        if !has_stopped.load(Relaxed) {
            assert!(steps > 4, "it was never stopped");
            break;
        }
    }
    let mut outcomes = outcomes.lock().unwrap().clone();
    outcomes.dedup();
    outcomes
}

#[test]
fn a_stopped_poster_holds_up_nobody() {
    let victim = |queue: &Queue, when, _| post(queue, when, 9).and(None);
    for when in [When::Now, When::At(NOW)] {
        assert_eq!(at_each_step(0, when, victim), [[9, 11, 12, 13, 14]]);
        // With two queued, it must allocate.
        assert_eq!(at_each_step(2, when, victim), [[1, 2, 9, 11, 12, 13, 14]]);
    }
}

#[test]
fn a_stopped_poster_with_a_lease_holds_up_nobody() {
    let victim = |queue: &Queue, when, _| {
        poster::use_lease(0);
        post(queue, when, 8).and(post(queue, when, 9)).and(None)
    };
    assert_eq!(at_each_step(0, When::Now, victim), [[8, 9, 11, 12, 13, 14]]);
    assert_eq!(
        at_each_step(1, When::Now, victim),
        [[1, 8, 9, 11, 12, 13, 14]]
    );
}

#[test]
fn a_stopped_canceller_holds_up_nobody() {
    let victim = |queue: &Queue, _, ticket: Option<Ticket>| cancel(queue, ticket?);
    for when in [When::Now, When::At(NOW)] {
        assert_eq!(at_each_step(2, when, victim), [[1, 2, 11, 12, 13, 14]]);
    }
}
