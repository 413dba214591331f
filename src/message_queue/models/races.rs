//! Threads that race with each other and with the looper.

use super::*;

const KINDS: [When; 2] = [When::Now, When::At(NOW)];

#[test]
fn no_post_is_slept_through_or_overtaken() {
    for (first, second) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        check(2, move |queue, mut reader| {
            let poster = spawn(&queue, move |queue| {
                post(queue, KINDS[first], 1);
                post(queue, KINDS[second], 2);
            });
            assert_eq!(run(&mut reader, 2).0, [1, 2]);
            poster.join().unwrap();
        });
    }
}

#[test]
fn two_posters_that_find_the_block_full_both_get_in() {
    check(2, |queue, mut reader| {
        for value in [1, 2] {
            post(&queue, When::Now, value);
        }
        let other = spawn(&queue, |queue| post(queue, When::Now, 3));
        post(&queue, When::Now, 4);
        let early = run(&mut reader, 4).0;
        other.join().unwrap();
        post(&queue, When::Now, 5);
        assert_eq!(sorted([early, run(&mut reader, 5).0]), [1, 2, 3, 4, 5]);
        assert_eq!(queue.pending(), 0);
    });
}

#[test]
fn a_barrier_holds_what_follows_it_and_its_lifting_is_not_slept_through() {
    check(2, |queue, mut reader| {
        let poster = spawn(&queue, |queue| {
            let barrier = queue.raise_barrier(When::Now, Origin::caller(None));
            post(queue, When::Now, 2);
            post(queue, When::Front, 1);
            queue.lift_barrier(barrier.unwrap());
        });
        assert_eq!(run(&mut reader, 2).0, [1, 2]);
        poster.join().unwrap();
    });
}

#[test]
fn a_canceller_or_the_looper_wins() {
    for when in KINDS {
        check(2, move |queue, mut reader| {
            let tickets = [1, 2, 3].map(|value| post(&queue, when, value).unwrap());
            let canceller = spawn(&queue, move |queue| cancel(queue, tickets[1]));
            let ran = run(&mut reader, 3).0;
            let cancelled = Vec::from_iter(canceller.join().unwrap());
            assert_eq!(sorted([ran, cancelled]), [1, 2, 3]);
            assert_eq!(queue.pending(), 0);
        });
    }
}

#[test]
fn a_stale_ticket_misses_the_message_that_takes_its_slot() {
    for when in KINDS {
        check(2, move |queue, mut reader| {
            let stale = post(&queue, when, 1).unwrap();
            run(&mut reader, 1);
            let canceller = spawn(&queue, move |queue| cancel(queue, stale));
            for value in 2..6 {
                post(&queue, when, value);
                assert_eq!(run(&mut reader, value).0, [value]);
            }
            assert_eq!(canceller.join().unwrap(), None);
        });
    }
}

#[test]
fn the_looper_crosses_a_block_that_cancels_give_back() {
    check(1, |queue, mut reader| {
        let tickets = [1, 2, 3, 4, 5, 6, 7].map(|value| post(&queue, When::Now, value).unwrap());
        cancel(&queue, tickets[2]);
        let canceller = spawn(&queue, move |queue| {
            let cancelled = cancel(queue, tickets[3]);
            post(queue, When::Now, 8);
            post(queue, When::Now, 9);
            cancelled
        });
        let ran = run(&mut reader, 9).0;
        assert!(ran.is_sorted());
        let cancelled = Vec::from_iter(canceller.join().unwrap());
        assert_eq!(sorted([ran, cancelled]), [1, 2, 4, 5, 6, 7, 8, 9]);
    });
}

#[test]
fn a_post_that_races_a_quit_is_refused_run_or_dropped_once() {
    for (when, safely) in KINDS.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        check(2, move |queue, mut reader| {
            let poster = spawn(&queue, move |queue| post(queue, when, 1));
            let dropped = queue.quit(safely);
            let (ran, discarded) = run(&mut reader, u32::MAX);
            assert!(!safely || dropped.is_empty() && discarded.is_empty());
            let accepted = Vec::from_iter(poster.join().unwrap().map(|_| 1));
            assert_eq!(sorted([ran, discarded, dropped]), accepted);
        });
    }
}

#[test]
fn a_quit_that_races_the_looper_ends_it() {
    for safely in [false, true] {
        check(2, move |queue, mut reader| {
            post(&queue, When::Now, 1);
            post(&queue, When::At(NOW), 2);
            let quitter = spawn(&queue, move |queue| queue.quit(safely));
            let (ran, discarded) = run(&mut reader, u32::MAX);
            assert!(!safely || ran == [1, 2]);
            assert_eq!(sorted([ran, discarded, quitter.join().unwrap()]), [1, 2]);
        });
    }
}

#[test]
fn a_lent_message_runs_in_its_place_once_it_is_returned() {
    for when in KINDS {
        check(2, move |queue, mut reader| {
            let tickets = [1, 2].map(|value| post(&queue, when, value).unwrap());
            let borrower = spawn(&queue, move |queue| {
                let loan = queue.borrow(tickets[0]);
                assert!(loan.map_or(true, |mut loan| loan.test(|value| *value == 1)));
            });
            assert_eq!(run(&mut reader, 2).0, [1, 2]);
            borrower.join().unwrap();
        });
    }
}
