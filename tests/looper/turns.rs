//! Turns that wait, and turns inside callbacks.

use std::cell::OnceCell;
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::OnceLock;
use std::task::Poll;

use frameloop::looper::{Coalesced, Interest, Local, Looper, LooperError, Repeat, Turn};

use crate::support::*;

thread_local! {
    static LOOPER: OnceCell<Rc<Looper>> = const { OnceCell::new() };
}

fn nestable() -> Rc<Looper> {
    LOOPER.with(|it| Rc::clone(it.get_or_init(|| Rc::new(Looper::new().unwrap()))))
}

fn nest() {
    nestable().turn_nested(LONG).unwrap();
}

#[test]
fn a_turn_with_no_budget_runs_one_message() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let handler = looper.handler();
    let cancelled = looper.local().post(log.of(0)).unwrap();
    std::thread::scope(|scope| _ = scope.spawn(|| handler.cancel(cancelled)));
    (1..=3).for_each(|n| _ = handler.post(log.of(n)).unwrap());
    for n in 1..=3 {
        assert_eq!(
            (looper.turn(ms(0)).unwrap(), log.take()),
            (Turn::Busy, vec![n])
        );
    }
}

#[test]
fn a_turn_waits_for_a_callback_or_for_its_timeout() {
    let (rig, log) = (Rig::new(), Log::new());
    let turn = |timeout| {
        (
            rig.looper.turn_timeout(ms(timeout), LONG).unwrap(),
            now_ms(),
            log.take(),
        )
    };
    rig.handler.post_delayed(ms(30), log.of("timer")).unwrap();
    assert_eq!(turn(0), (Turn::TimedOut, 0, vec![]));
    assert_eq!(turn(20), (Turn::TimedOut, 20, vec![]));
    assert_eq!(turn(20), (Turn::Idle, 30, vec!["timer"]));

    // A wake-up that brings no callback does not end it.
    let (other, handler, posted) = (thread("other"), rig.handler.clone(), log.of("post"));
    let post = move |_: &mut ()| _ = handler.post_delayed(ms(5), posted);
    other.post_delayed(ms(5), post).unwrap();
    assert_eq!(turn(1000), (Turn::Idle, 40, vec!["post"]));
    rig.handler.quit();
    assert_eq!(turn(1000), (Turn::Quit, 40, vec![]));
}

#[test]
fn a_nested_turn_runs_later_messages_and_a_plain_one_is_still_refused() {
    let (looper, log) = (nestable(), Log::new());
    let (handler, own) = (looper.handler(), log.clone());
    let outer = move || {
        let before = handler.dump().running;
        nest();
        assert!(before.is_some() && handler.dump().running == before);
        assert!(matches!(
            nestable().turn(LONG),
            Err(LooperError::AlreadyRunning)
        ));
        own.push(1000);
    };
    looper.handler().post(outer).unwrap();
    (0..600).for_each(|n| _ = looper.handler().post(log.of(n)).unwrap());
    drain(&looper);
    assert_eq!(log.take(), Vec::from_iter((0..600).chain([1000])));
}

#[test]
fn what_falls_due_for_a_callback_that_is_nesting_waits_for_it() {
    static JOB: OnceLock<Coalesced> = OnceLock::new();
    let (looper, log) = (nestable(), Log::new());
    let own = log.clone();
    let mailbox = looper.local().mailbox(move |n: u32, _| {
        nest();
        own.push(n);
    });
    (1..=3).for_each(|n| _ = mailbox.send(n).unwrap());
    drain(&looper);
    assert_eq!(log.take(), [1, 2, 3]);

    let (own, mut runs) = (log.clone(), 0);
    let job = looper.handler().coalesced(move || {
        runs += 1;
        if runs == 1 {
            JOB.get().unwrap().post().unwrap();
            nest();
        }
        own.push(runs);
    });
    JOB.get_or_init(|| job).post().unwrap();
    drain(&looper);
    assert_eq!(log.take(), [1, 2]);

    let (own, mut polls) = (log.clone(), 0);
    let _task = Local::current()
        .unwrap()
        .spawn(std::future::poll_fn(move |cx| {
            polls += 1;
            own.push(polls);
            if polls == 2 {
                return Poll::Ready(());
            }
            cx.waker().wake_by_ref();
            nest();
            Poll::Pending
        }));
    drain(&looper);
    assert_eq!(log.take(), [1, 2]);
}

#[test]
fn a_backlog_outlasts_a_panic_and_keeps_its_order() {
    let (looper, log) = (nestable(), Log::new());
    let own = log.clone();
    let mailbox = looper.local().mailbox(move |n: u32, _| {
        nest();
        assert_ne!(n, 1, "on purpose");
        own.push(n);
    });
    (1..=3).for_each(|n| _ = mailbox.send(n).unwrap());
    catch_unwind(AssertUnwindSafe(|| looper.turn(LONG))).unwrap_err();
    drain(&looper);
    assert_eq!(log.take(), [2, 3]);
}

#[test]
fn a_watch_that_nests_lets_the_rest_of_its_poll_be_served() {
    let (looper, log) = (nestable(), Log::new());
    let [(first, mut to_first), (second, mut to_second)] =
        [(); 2].map(|()| UnixStream::pair().unwrap());
    let (second, outer, inner) = (
        looper.local().adapt(second).unwrap(),
        log.clone(),
        log.clone(),
    );
    let _task = looper.local().spawn(async move {
        second.read(&mut [0]).await.unwrap();
        inner.push("inner");
    });
    let _watch = looper.local().watch(first, Interest::Read, move |_, _| {
        nest();
        outer.push("outer");
        Repeat::Stop
    });
    drain(&looper);
    to_first.write_all(b"x").unwrap();
    to_second.write_all(b"x").unwrap();
    drain(&looper);
    assert_eq!(log.take(), ["inner", "outer"]);
}
