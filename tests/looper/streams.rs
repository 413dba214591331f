//! Threads that post many messages in a row, and so reserve several slots at a time.

use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use frameloop::looper::{Interest, Looper, PostError, Repeat};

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
fn a_stream_follows_that_of_a_thread_that_has_ended() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    for round in 0..20 {
        let (handler, log) = (looper.handler(), log.clone());
        let stream = move || (0..100).for_each(|n| _ = handler.post(log.of(round * 100 + n)));
        thread::spawn(stream).join().unwrap();
    }
    assert_eq!(looper.handler().pending(), 2000);
    drain(&looper);
    assert!(log.take() == Vec::from_iter(0..2000));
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

#[test]
fn a_turn_passes_a_stream_that_has_stopped_though_an_fd_stays_ready() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let (handler, (socket, _other)) = (looper.handler(), UnixStream::pair().unwrap());
    let _watch = (looper.local()).watch(socket, Interest::Write, |_, _| Repeat::Again);
    (0..100).for_each(|_| _ = handler.post(|| ()));
    thread::scope(|scope| _ = scope.spawn(|| handler.post(log.of("last"))));
    looper.turn(Duration::MAX).unwrap();
    assert_eq!(log.take(), ["last"]);
}

#[test]
fn nothing_is_pending_once_a_stream_has_run() {
    let looper = thread("looper");
    for _ in 0..200 {
        (0..100).for_each(|_| _ = looper.post(|()| ()));
        looper.call(Duration::MAX, |()| ()).unwrap();
        assert!((0..20).all(|_| looper.handler().pending() == 0));
    }
}

#[test]
fn runs_of_values_keep_their_order_their_mailboxes_and_their_sites() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let (handler, mut random) = (looper.handler(), fastrand::Rng::with_seed(1));
    let receiver = |name: &'static str| {
        let (log, handler) = (log.clone(), handler.clone());
        move |n: usize| log.push((name, n, handler.dump().running.unwrap().1.line()))
    };
    let (a, b, large) = (receiver("a"), receiver("b"), receiver("large"));
    let a = looper.local().mailbox(move |n, _| a(n));
    let b = looper.local().mailbox(move |n, _| b(n));
    let large = (looper.local()).mailbox(move |n: [usize; 9], _| large(n[8]));
    let (mut expected, mut choice) = (Vec::new(), 0);
    for n in 0..1000 {
        if random.u8(..8) == 0 {
            choice = random.u8(..4);
        }
        let (name, id, line) = match choice {
            0 if n % 2 == 0 => ("a", a.send(n).unwrap(), line!()),
            0 => ("a", a.send(n).unwrap(), line!()),
            1 => ("b", b.send(n).unwrap(), line!()),
            2 => ("large", large.send([n; 9]).unwrap(), line!()),
            _ => ("post", handler.post(log.of(("post", n, 0))).unwrap(), 0),
        };
        match random.u8(..20) {
            0 => assert!(handler.cancel(id)),
            _ => expected.push((name, n, line)),
        }
    }
    looper.local().post(move || handler.quit()).unwrap();
    looper.run().unwrap();
    assert_eq!(log.take(), expected);
}

#[test]
fn a_run_of_values_gives_way_to_what_its_callback_does() {
    let (looper, log) = (Rc::new(Looper::new().unwrap()), Log::new());
    let (weak, own_log) = (Rc::downgrade(&looper), log.clone());
    let mailbox = looper.local().mailbox(move |n: u32, mailbox| {
        let (looper, log) = (weak.upgrade().unwrap(), own_log.clone());
        log.push(n);
        match n {
            5 => _ = looper.handler().post_front(log.of(100)).unwrap(),
            10 => assert_eq!(mailbox.remove_if(|&it| it == 11), 1),
            15 => panic!("as asked"),
            20 => _ = looper.turn_nested(Duration::ZERO).unwrap(),
            25 => looper.local().observe(move |_| log.push(200)).detach(),
            28 => looper.handler().quit(),
            _ => {}
        }
    });
    (0..40).for_each(|n| _ = mailbox.send(n).unwrap());
    assert!(catch_unwind(AssertUnwindSafe(|| looper.run())).is_err());
    let before: Vec<_> = (0..=5).chain([100]).chain(6..=10).chain(12..=15).collect();
    assert_eq!(log.take(), before);
    looper.turn(Duration::ZERO).unwrap();
    assert_eq!(log.take(), [16]);
    looper.run().unwrap();
    let after = (17..=25).chain([26, 200, 27, 200, 28, 200]);
    assert_eq!(log.take(), Vec::from_iter(after));
}
