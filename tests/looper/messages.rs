use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use frameloop::looper::{Looper, PostError, Repeat};
use frameloop::time::{Clock, Timestamp};

use crate::support::*;

#[test]
fn cancel_answers_true_once_and_only_for_a_pending_message() {
    let (rig, log) = (Rig::new(), Log::new());
    let handler = &rig.handler;
    let ran = handler.post(log.of(0)).unwrap();
    for id in [
        handler.post(log.of(1)),
        handler.post_delayed(ms(5), log.of(2)),
        handler.post_front(log.of(3)),
    ] {
        let id = id.unwrap();
        assert!(handler.is_pending(id));
        assert_eq!(
            [
                handler.cancel(id),
                handler.cancel(id),
                handler.is_pending(id)
            ],
            [true, false, false]
        );
    }
    assert_eq!(handler.pending(), 1);
    assert!(!thread("other").handler().cancel(ran));
    rig.advance(10);
    assert_eq!(log.take(), [0]);
    assert!(!handler.cancel(ran));
}

#[test]
fn an_old_id_does_not_cancel_the_timer_that_took_its_place() {
    let (rig, log) = (Rig::new(), Log::new());
    let old = rig.handler.post_delayed(ms(1), log.of(1)).unwrap();
    rig.advance(1);
    rig.handler.post_delayed(ms(1), log.of(2)).unwrap();
    assert!(!rig.handler.cancel(old));
    rig.advance(1);
    assert_eq!(log.take(), [1, 2]);
}

#[test]
fn timers_keep_their_order_among_random_cancellations() {
    let (rig, log) = (Rig::new(), Log::new());
    let mut random = fastrand::Rng::with_seed(3);
    let mut live = Vec::new();
    for serial in 0..3000 {
        let delay = random.u64(1..200);
        live.push((
            delay,
            serial,
            rig.handler.post_delayed(ms(delay), log.of(serial)).unwrap(),
        ));
        if random.u8(0..3) == 0 {
            assert!(
                rig.handler
                    .cancel(live.swap_remove(random.usize(0..live.len())).2)
            );
        }
    }
    rig.advance(200);
    live.sort_by_key(|&(delay, serial, _)| (delay, serial));
    assert_eq!(
        log.take(),
        live.iter().map(|timer| timer.1).collect::<Vec<_>>()
    );
}

#[test]
fn later_timers_fire_on_time_after_the_earliest_is_cancelled() {
    let (simulation, log) = (Rig::new().simulation, Log::new());
    let worker = thread("worker");
    let ids = [10, 20, 30].map(|delay| {
        let log = log.clone();
        worker
            .post_delayed(ms(delay), move |()| log.push(now_ms()))
            .unwrap()
    });
    simulation.advance(ms(5)).unwrap();
    assert!(worker.handler().cancel(ids[0]));
    simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [20, 30]);
}

#[test]
fn real_timers_are_never_early() {
    for spin in [Duration::ZERO, Duration::from_micros(200)] {
        let looper = Looper::builder().timer_spin(spin).build().unwrap();
        let (handler, clock, log) = (looper.handler(), Clock::real(), Log::new());
        let first = handler.post_delayed(ms(1), || panic!("cancelled")).unwrap();
        for step in 0..100 {
            let (due, log) = (
                clock.now() + Duration::from_micros(1500 + step * 137),
                log.clone(),
            );
            handler
                .post_at(due, move || log.push(Clock::real().now() >= due))
                .unwrap();
        }
        handler.cancel(first);
        let quitter = handler.clone();
        handler
            .post_delayed(ms(20), move || quitter.quit())
            .unwrap();
        looper.run().unwrap();
        assert_eq!(log.take(), [true; 100]);
    }
}

#[test]
fn the_longest_delay_never_fires_and_can_be_cancelled() {
    let rig = Rig::new();
    let id = rig
        .handler
        .post_delayed(Duration::MAX, || panic!("early"))
        .unwrap();
    let _timer = rig.local.every(Duration::MAX, || panic!("early"));
    rig.simulation.run_until_idle().unwrap();
    assert!(rig.handler.cancel(id));
    drop(rig);

    let looper = Looper::new().unwrap();
    let id = looper
        .handler()
        .post_delayed(Duration::MAX, || panic!("early"))
        .unwrap();
    drain(&looper);
    assert!(looper.handler().cancel(id));
}

#[test]
fn a_post_for_the_past_keeps_its_documented_place_on_the_real_clock() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let handler = looper.handler();
    handler.post(log.of("before that time")).unwrap();
    let past = handler.clock().now();
    handler.clock().sleep(ms(1));
    let barrier = handler.sync_barrier().unwrap();
    handler.post_at(past, log.of("past")).unwrap();
    handler.post_at(Timestamp::ZERO, log.of("zero 1")).unwrap();
    handler.post_at(Timestamp::ZERO, log.of("zero 2")).unwrap();
    handler.post(log.of("after")).unwrap();
    drain(&looper);
    assert_eq!(log.take(), ["zero 1", "zero 2", "before that time", "past"]);
    drop(barrier);
    drain(&looper);
    assert_eq!(log.take(), ["after"]);
}

#[test]
fn an_overdue_real_timer_runs_before_a_later_post() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let handler = looper.handler();
    handler.post(log.of(1)).unwrap();
    handler.post_delayed(ms(1), log.of(2)).unwrap();
    handler.clock().sleep(ms(2));
    handler.post(log.of(3)).unwrap();
    drain(&looper);
    assert_eq!(log.take(), [1, 2, 3]);
}

#[test]
fn a_scope_cancels_its_messages_and_those_of_inner_scopes() {
    let (rig, log) = (Rig::new(), Log::new());
    let outer = rig.handler.scope();
    let (inner, clone) = (outer.scope(), outer.asynchronous());
    for n in 0..100 {
        inner.post_delayed(ms(n % 2 * 10), log.of(n)).unwrap();
        rig.advance(0);
    }
    assert_eq!(log.take().len(), 50);
    assert_eq!(inner.cancel_all(), 50);
    inner.post(log.of(1)).unwrap();
    clone.post(log.of(2)).unwrap();
    rig.handler.post(log.of(3)).unwrap();
    drop(outer);
    assert_eq!(clone.post(log.of(4)), Err(PostError::Closed));
    assert_eq!(inner.post(log.of(5)), Err(PostError::Closed));
    rig.advance(20);
    assert_eq!(log.take(), [3]);
}

#[test]
fn a_local_closure_cancelled_from_afar_is_dropped_at_home() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let (home, alive) = (std::thread::current().id(), Rc::new(()));
    let ids = [0, 1000].map(|delay| {
        let log = log.clone();
        let held = (
            Rc::clone(&alive),
            OnDrop(move || log.push(std::thread::current().id())),
        );
        looper
            .local()
            .post_delayed(ms(delay) * 1000, owning(held))
            .unwrap()
    });
    let handler = looper.handler();
    assert_eq!(
        std::thread::spawn(move || ids.map(|id| handler.cancel(id)))
            .join()
            .unwrap(),
        [true; 2]
    );
    drain(&looper);
    assert_eq!((log.take(), Rc::strong_count(&alive)), (vec![home; 2], 1));
}

#[test]
fn a_repeating_timer_keeps_its_grid_and_skips_missed_ticks() {
    let (rig, log) = (Rig::new(), Log::new());
    let ticks = log.clone();
    let timer = rig.local.every(ms(10), move || {
        ticks.push(now_ms());
        Clock::current().work(ms(if now_ms() == 20 { 25 } else { 3 }));
        Repeat::Again
    });
    rig.advance(65);
    assert_eq!(log.take(), [10, 20, 50, 60]);
    drop(timer);
    assert_eq!(rig.handler.pending(), 0);

    let count = Rc::new(Cell::new(0));
    let seen = Rc::clone(&count);
    let stop_at_three = move || {
        if seen.replace(seen.get() + 1) == 2 {
            Repeat::Stop
        } else {
            Repeat::Again
        }
    };
    rig.local.every(ms(1), stop_at_three).detach();
    rig.simulation.run_until_idle().unwrap();
    assert_eq!((count.get(), Rc::strong_count(&count)), (3, 1));
}

#[test]
fn coalesced_posts_make_one_run() {
    let (rig, log) = (Rig::new(), Log::new());
    let runs = log.clone();
    let job = rig.handler.coalesced(move || runs.push(now_ms()));
    (0..5).for_each(|_| job.post().unwrap());
    rig.advance(0);
    assert_eq!(log.take(), [0]);
    for _ in 0..5 {
        job.post_delayed(ms(10)).unwrap();
        rig.advance(4);
    }
    rig.advance(10);
    assert_eq!(log.take(), [10, 22]);
    for _ in 0..5 {
        job.debounce(ms(10)).unwrap();
        rig.advance(4);
    }
    rig.advance(20);
    assert_eq!(log.take(), [56]);
    job.post().unwrap();
    assert_eq!([job.cancel(), job.cancel()], [true, false]);
}

#[test]
fn a_bound_refuses_posts_until_there_is_room() {
    let looper = Looper::builder().bound(2).build().unwrap();
    let (handler, refused) = (looper.handler(), Arc::new(()));
    let first = handler.post(|| ()).unwrap();
    handler.post_delayed(LONG, || ()).unwrap();
    assert_eq!(
        handler.post(owning(Arc::clone(&refused))),
        Err(PostError::Full)
    );
    assert_eq!(
        looper.local().post(owning(Arc::clone(&refused))),
        Err(PostError::Full)
    );
    assert_eq!(Arc::strong_count(&refused), 1);
    handler.cancel(first);
    handler.post(|| ()).unwrap();
    drain(&looper);
    handler.post(|| ()).unwrap();
}

#[test]
fn a_flush_saves_a_debounce_from_a_join_and_posts_nothing_otherwise() {
    let (_rig, log, worker) = (Rig::new(), Log::new(), thread("worker"));
    let saves = log.clone();
    let save = worker.coalesced(move |()| saves.push(now_ms()));
    save.flush().unwrap();
    Clock::current().sleep(ms(1));
    save.debounce(ms(500)).unwrap();
    save.flush().unwrap();
    worker.join().unwrap();
    assert_eq!(
        (log.take(), save.flush()),
        (vec![1], Err(PostError::Closed))
    );
}
