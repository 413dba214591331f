//! Threads that post many messages in a row, and so reserve several slots at a time.

use std::sync::Barrier;
use std::thread;

use frameloop::looper::{Looper, PostError, Repeat};

use crate::support::*;

#[test]
fn a_stream_is_counted_and_cancelled_exactly() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let handler = looper.handler();
    let post = |n: usize| {
        let id = handler.post(log.of(n)).unwrap();
        assert_eq!(handler.pending(), n + 1);
        id
    };
    let ids = Vec::from_iter((0..1000).map(post));
    assert!(ids.iter().step_by(2).all(|&id| handler.cancel(id)));
    assert_eq!(handler.pending(), 500);
    drain(&looper);
    assert_eq!(log.take(), Vec::from_iter((1..1000).step_by(2)));
    assert_eq!(handler.pending(), 0);
    post(0);
    handler.quit();
    assert_eq!(handler.post(|| ()), Err(PostError::Closed));
}

#[test]
fn streams_that_take_turns_keep_their_order() {
    // There are more threads than leases.
    const THREADS: usize = 40;
    const EACH: usize = 150;
    let (looper, log, turn) = (Looper::new().unwrap(), Log::new(), Barrier::new(THREADS));
    let handler = looper.handler();
    let stream = |thread| {
        for round in 0..THREADS * 2 {
            if round % THREADS == thread {
                (round * EACH..(round + 1) * EACH).for_each(|n| _ = handler.post(log.of(n)));
            }
            turn.wait();
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|thread| _ = scope.spawn(move || stream(thread))));
    assert_eq!(handler.pending(), THREADS * EACH * 2);
    drain(&looper);
    assert!(log.take() == Vec::from_iter(0..THREADS * EACH * 2));
}

#[test]
fn what_a_message_adds_sees_the_rest_of_its_stream() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let (local, handler, own) = (looper.local(), looper.handler(), log.clone());
    (0..300).for_each(|_| _ = handler.post(|| ()));
    let add = move || local.observe(move |_| own.push(())).detach();
    looper.local().post(add).unwrap();
    (0..300).for_each(|_| _ = handler.post(|| ()));
    let quit = move |_: &_| {
        handler.quit();
        Repeat::Stop
    };
    let _idle = looper.local().on_idle(quit);
    looper.run().unwrap();
    assert_eq!(log.take().len(), 301);
}
