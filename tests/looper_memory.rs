//! What the looper allocates. It has a binary of its own, for the counting allocator.

use std::hint::black_box;
use std::time::Duration;

use allocation_counter::measure;
use frameloop::looper::{Looper, Repeat, Turn};

const HOUR: Duration = Duration::from_secs(3600);

fn drain(looper: &Looper) {
    while looper.turn(HOUR).unwrap() == Turn::Busy {}
}

#[test]
fn a_warm_looper_allocates_nothing_but_for_the_largest_closures() {
    let looper = Looper::new().unwrap();
    let (handler, local, scope) = (looper.handler(), looper.local(), looper.handler().scope());
    let mailbox = local.mailbox(|value: [u64; 8], _| _ = black_box(value));
    let _idle = local.on_idle(|_| Repeat::Again);
    let _observer = local.observe(|_| ());
    let round = || {
        let (words, larger) = black_box(([1usize; 3], [1u8; 256]));
        let closure = move || _ = black_box(words);
        for _ in 0..500 {
            handler.post(closure).unwrap();
            handler.post(move || _ = black_box(larger)).unwrap();
            handler.post_front(closure).unwrap();
            handler.cancel(handler.post_delayed(HOUR, closure).unwrap());
            local.post(closure).unwrap();
            scope.post(closure).unwrap();
            mailbox.send([0; 8]).unwrap();
        }
        drain(&looper);
    };
    (0..32).for_each(|_| round());
    assert_eq!(measure(|| (0..8).for_each(|_| round())).count_total, 0);
    let large = black_box([1u8; 257]);
    assert_eq!(
        measure(|| _ = handler.post(move || _ = black_box(large))).count_total,
        1
    );
}

#[test]
fn a_pending_message_takes_128_bytes_at_most_and_a_burst_is_given_back() {
    for delay in [Duration::ZERO, HOUR] {
        let looper = Looper::new().unwrap();
        let (handler, mut ids) = (looper.handler(), Vec::with_capacity(300_000));
        let mut bytes = 0;
        for count in 1..=300_000 {
            bytes +=
                measure(|| ids.push(handler.post_delayed(delay, || ()).unwrap())).bytes_current;
            assert!(
                count < 1000 || bytes <= 128 * count,
                "{count} after {delay:?}"
            );
        }
        let every = if delay.is_zero() { 2 } else { 1 };
        let finish = || {
            assert!(ids.drain(..).step_by(every).all(|id| handler.cancel(id)));
            drain(&looper);
        };
        bytes += measure(finish).bytes_current;
        assert!(bytes < 10_000, "{bytes}");
    }
}

#[test]
fn a_burst_is_given_back_while_its_poster_idles() {
    let looper = Looper::new().unwrap();
    let (handler, barrier) = (looper.handler(), std::sync::Barrier::new(2));
    std::thread::scope(|scope| {
        let poster = scope.spawn(|| {
            let posted = measure(|| (0..300_000).for_each(|_| _ = handler.post(|| ()).unwrap()));
            barrier.wait();
            barrier.wait();
            posted.bytes_current
        });
        barrier.wait();
        let freed = measure(|| drain(&looper)).bytes_current;
        barrier.wait();
        // The poster keeps one block of slots, and the headers of that block's neighbours.
        let kept = poster.join().unwrap() + freed;
        assert!(kept < 60_000, "{kept}");
    });
}

#[test]
fn resetting_a_timeout_a_million_times_takes_no_more_memory() {
    let looper = Looper::new().unwrap();
    let timeout = looper.handler().scope();
    let job = timeout.coalesced(|| ());
    (0..100).for_each(|_| job.debounce(HOUR).unwrap());
    let resets = measure(|| (0..1_000_000).for_each(|_| job.debounce(HOUR).unwrap()));
    assert_eq!((resets.count_total, timeout.pending()), (0, 1));
}

#[test]
fn cancelled_posts_give_back_their_room_while_the_looper_does_not_run() {
    let looper = Looper::builder().bound(10).build().unwrap();
    let (handler, words) = (looper.handler(), black_box([1usize; 8]));
    let (sender, ran) = std::sync::mpsc::channel();
    let churn = |kept: u32| {
        for _ in 0..30_000 {
            let ids = [
                handler.post(|| unreachable!()),
                handler.post(move || unreachable!("{words:?}")),
                handler.post_delayed(HOUR, || unreachable!()),
            ];
            assert!(ids.into_iter().all(|id| handler.cancel(id.unwrap())));
            drop(handler.sync_barrier());
        }
        let sender = sender.clone();
        handler.post(move || sender.send(kept).unwrap()).unwrap();
    };
    churn(0);
    // Each message that stays keeps one block of slots.
    assert!(measure(|| (1..6).for_each(churn)).bytes_max < 6 * 20_000);
    assert_eq!(handler.pending(), 6);
    drain(&looper);
    assert_eq!(Vec::from_iter(ran.try_iter()), [0, 1, 2, 3, 4, 5]);
}
