use std::io::Write;
use std::time::Duration;

use frameloop::looper::{Interest, Looper, Repeat, Turn};
use rustix::event::{PollFd, PollFlags, poll};

use crate::support::*;

pub fn is_readable(looper: &Looper, within: Duration) -> bool {
    poll(
        &mut [PollFd::new(looper, PollFlags::IN)],
        Some(&within.try_into().unwrap()),
    )
    .unwrap()
        == 1
}

#[test]
fn the_fd_turns_readable_for_whatever_is_added_while_the_host_sleeps() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let (handler, local) = (looper.handler(), looper.local());
    let arrives = |what| {
        assert!(is_readable(&looper, LONG));
        drain(&looper);
        assert_eq!(log.take(), [what]);
        // Its own callbacks may have woken it once more.
        drain(&looper);
        assert!(!is_readable(&looper, ms(0)));
    };
    handler.post(log.of("before the first turn")).unwrap();
    arrives("before the first turn");

    handler.post_delayed(LONG * 10, log.of("far")).unwrap();
    assert!(!is_readable(&looper, ms(0)));
    let due = handler.clock().now() + ms(5);
    handler.post_at(due, log.of("timer")).unwrap();
    assert!(is_readable(&looper, LONG) && handler.clock().now() >= due);
    arrives("timer");

    let barrier = handler.sync_barrier().unwrap();
    handler.post(log.of("held")).unwrap();
    assert!(!is_readable(&looper, ms(0)));
    drop(barrier);
    arrives("held");

    let ((reader, mut writer), watch_log, idle_log) =
        (std::io::pipe().unwrap(), log.clone(), log.clone());
    let _watch = local.watch(reader, Interest::Read, move |_, _| {
        watch_log.push("watch");
        Repeat::Stop
    });
    writer.write_all(b"x").unwrap();
    arrives("watch");

    let _idle = local.on_idle(move |_| {
        idle_log.push("idle");
        Repeat::Stop
    });
    arrives("idle");

    handler.quit();
    assert!(is_readable(&looper, ms(0)));
    assert_eq!(looper.turn(LONG).unwrap(), Turn::Quit);
}

#[test]
fn a_turn_is_bounded_and_leaves_the_fd_readable() {
    let (rig, log) = (Rig::new(), Log::new());
    for n in 0..10 {
        let log = log.clone();
        let slow = move || {
            frameloop::time::Clock::current().work(ms(2));
            log.push(n);
        };
        rig.handler.post(slow).unwrap();
    }
    for (budget, ran) in [(0, vec![0]), (5, vec![1, 2, 3])] {
        assert_eq!(
            (rig.looper.turn(ms(budget)).unwrap(), log.take()),
            (Turn::Busy, ran)
        );
        assert!(is_readable(&rig.looper, ms(0)));
    }
    let _endless = rig.local.every(ms(0), || Repeat::Again);
    assert_eq!(rig.looper.turn(Duration::MAX).unwrap(), Turn::Busy);
}

#[test]
fn a_host_that_sees_only_edges_is_woken_for_an_fd_that_stays_ready() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    let ((reader, mut writer), calls) = (std::io::pipe().unwrap(), log.clone());
    let (handler, mut left) = (looper.handler(), 20);
    let _watch = looper.local().watch(reader, Interest::Read, move |_, _| {
        calls.push(());
        left -= 1;
        if left == 0 {
            handler.quit();
        }
        Repeat::Again
    });
    let (mut host, mut events) = (mio::Poll::new().unwrap(), mio::Events::with_capacity(1));
    let fd = std::os::fd::AsRawFd::as_raw_fd(&looper);
    host.registry()
        .register(
            &mut mio::unix::SourceFd(&fd),
            mio::Token(0),
            mio::Interest::READABLE,
        )
        .unwrap();
    writer.write_all(b"x").unwrap();
    loop {
        host.poll(&mut events, Some(LONG)).unwrap();
        assert!(!events.is_empty());
        if looper.turn(LONG).unwrap() == Turn::Quit {
            break;
        }
    }
    assert_eq!(log.take().len(), 20);
}

#[test]
fn a_panic_leaves_the_fd_readable() {
    let looper = Looper::new().unwrap();
    looper.handler().post(|| panic!("on purpose")).unwrap();
    looper.handler().post(|| ()).unwrap();
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| looper.turn(LONG))).unwrap_err();
    assert!(is_readable(&looper, ms(0)));
}
