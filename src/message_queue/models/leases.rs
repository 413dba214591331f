//! Posters that reserve several slots at once.

use super::*;

#[test]
fn no_leased_post_is_slept_through_or_overtaken() {
    for (preemptions, last) in [(2, 2), (1, 3)] {
        check(preemptions, move |queue, mut reader| {
            let poster = spawn(&queue, move |queue| {
                poster::use_lease(0);
                (1..=last).for_each(|value| _ = post(queue, When::Now, value));
            });
            assert_eq!(run(&mut reader, last).0, Vec::from_iter(1..=last));
            poster.join().unwrap();
            assert_eq!(queue.pending(), 0);
        });
    }
}

#[test]
fn a_lease_is_not_used_after_another_threads_post() {
    for other in [1, poster::LEASES] {
        check(1, move |queue, mut reader| {
            let posters = spawn(&queue, move |queue| {
                for (number, value) in [(0, 1), (other, 2), (0, 3)] {
                    poster::use_lease(number);
                    post(queue, When::Now, value);
                }
            });
            assert_eq!(run(&mut reader, 3).0, [1, 2, 3]);
            posters.join().unwrap();
            assert_eq!(queue.pending(), 0);
        });
    }
}

#[test]
fn a_leased_post_that_races_a_quit_is_refused_run_or_dropped_once() {
    for safely in [false, true] {
        check(2, move |queue, mut reader| {
            poster::use_lease(0);
            post(&queue, When::Now, 1);
            poster::use_lease(poster::LEASES);
            let poster = spawn(&queue, move |queue| {
                poster::use_lease(0);
                post(queue, When::Now, 3)
            });
            let dropped = queue.quit(safely);
            let (ran, discarded) = run(&mut reader, u32::MAX);
            assert!(!safely || dropped.is_empty() && discarded.is_empty());
            let accepted = Vec::from_iter(poster.join().unwrap().map(|_| 3));
            assert_eq!(
                sorted([ran, discarded, dropped]),
                sorted([vec![1], accepted])
            );
        });
    }
}

#[test]
fn a_count_includes_every_leased_post_that_has_returned() {
    check(2, |queue, _reader| {
        poster::use_lease(0);
        post(&queue, When::Now, 1);
        assert_eq!(queue.pending(), 1);
        let counter = spawn(&queue, |queue| queue.pending());
        post(&queue, When::Now, 2);
        post(&queue, When::Now, 3);
        assert!(counter.join().unwrap() >= 1);
        assert_eq!(queue.pending(), 3);
    });
}
