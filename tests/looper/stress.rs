use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use frameloop::looper::{LooperThread, MessageId};

use crate::support::*;

const THREADS: usize = 8;

/// Each thread posts rising numbers, and tries to cancel some of them a little later.
fn post_and_cancel(each: u32) {
    let worker = LooperThread::spawn("worker", |_| Ok([const { Vec::new() }; THREADS])).unwrap();
    let (state, too_late) = (worker.state_handler(), AtomicU32::new(0));
    let produce = |thread: usize| {
        let mut random = fastrand::Rng::with_seed(thread as u64);
        let (mut recent, mut expected) =
            (Vec::<(u32, MessageId)>::new(), vec![true; each as usize]);
        for n in 0..each {
            recent.push((n, state.post(move |ran| ran[thread].push(n)).unwrap()));
            if random.u8(0..4) == 0 {
                let (n, id) = recent.swap_remove(random.usize(0..recent.len()));
                expected[n as usize] = !state.handler().cancel(id);
                too_late.fetch_add(u32::from(expected[n as usize]), Relaxed);
            }
            if recent.len() == 1000 {
                recent.drain(..500);
                state.call(Duration::MAX, |_| ()).unwrap();
            }
        }
        (0..each)
            .filter(|&n| expected[n as usize])
            .collect::<Vec<u32>>()
    };
    let expected = std::thread::scope(|scope| {
        let threads: [_; THREADS] =
            std::array::from_fn(|thread| scope.spawn(move || produce(thread)));
        threads.map(|thread| thread.join().unwrap())
    });
    assert!(worker.call(LONG, std::mem::take).unwrap() == expected);
    assert!(
        too_late.into_inner() > 0 && expected[0].len() < each as usize,
        "both sides must win some"
    );
}

#[test]
fn eight_threads_lose_repeat_and_reorder_nothing() {
    post_and_cancel(25_000);
}

#[test]
#[ignore = "slow without optimisation"]
fn eight_threads_lose_repeat_and_reorder_none_of_ten_million() {
    post_and_cancel(1_250_000);
}

#[test]
fn two_loopers_never_lose_a_wake_up() {
    let (a, b) = (thread("a"), thread("b"));
    let to_b = b.handler().clone();
    let rally = move |_: &mut ()| {
        (0..20_000)
            .map(|n| to_b.call(LONG, move || n % 2).unwrap())
            .sum::<u32>()
    };
    assert_eq!(a.call(LONG, rally), Ok(10_000));
}

#[test]
fn an_idle_looper_stays_in_one_system_call() {
    let worker = thread("worker");
    worker.post_delayed(LONG * 10, |()| ()).unwrap();
    let task = worker
        .call(LONG, |()| std::fs::read_link("/proc/thread-self").unwrap())
        .unwrap();
    let status = || {
        std::thread::sleep(ms(100));
        let status = std::fs::read_to_string(format!("/proc/{}/status", task.display())).unwrap();
        let wanted = |line: &&str| line.starts_with("State") || line.contains("ctxt_switches");
        status.lines().filter(wanted).collect::<String>()
    };
    let asleep = std::iter::repeat_with(status)
        .take(600)
        .find(|status| status.contains("sleeping"));
    assert_eq!([status(), status()].map(Some), [asleep.clone(), asleep]);
}

#[test]
fn every_kind_of_post_races_with_cancels_dumps_and_the_freeing_of_bursts() {
    let (worker, alive) = (thread("worker"), Arc::new(()));
    let (handler, ended) = (worker.handler(), Arc::new(AtomicU32::new(0)));
    let produce = |seed| {
        let (mut random, mut ids) = (fastrand::Rng::with_seed(seed), Vec::new());
        for _ in 0..4 {
            // The barrier makes a burst that is large enough for its memory to be given back.
            let (_barrier, scope) = (handler.sync_barrier().unwrap(), handler.scope());
            for _ in 0..10_000 {
                let (ended, alive, words) = (Arc::clone(&ended), Arc::clone(&alive), [seed; 6]);
                let run = move || _ = (ended.fetch_add(1, Relaxed), &alive, &words);
                ids.push(match random.u8(0..8) {
                    0 => handler.post_delayed(Duration::from_micros(random.u64(..500)), run),
                    1 => handler.asynchronous().post(run),
                    2 => handler.post_front(run),
                    3 => scope.post(run),
                    _ => handler.post(run),
                });
            }
            assert!(handler.dump().pending > 0);
            let cancelled = ids
                .drain(..)
                .filter(|id| random.bool() && handler.cancel(id.unwrap()));
            ended.fetch_add((cancelled.count() + scope.cancel_all()) as u32, Relaxed);
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|seed| _ = scope.spawn(move || produce(seed))));
    while handler.pending() > 0 {
        std::thread::yield_now();
    }
    worker.join().unwrap();
    assert_eq!(
        (ended.load(Relaxed), Arc::strong_count(&alive)),
        (120_000, 1)
    );
}

#[test]
fn a_coalesced_run_begins_after_each_post_from_any_thread() {
    let (worker, counts) = (thread("worker"), Arc::new([0, 0].map(AtomicU32::new)));
    let theirs = Arc::clone(&counts);
    let job =
        (worker.handler()).coalesced(move || theirs[1].store(theirs[0].load(Relaxed), Relaxed));
    let post = || {
        for _ in 0..2000 {
            let wanted = counts[0].fetch_add(1, Relaxed) + 1;
            job.post().unwrap();
            while counts[1].load(Relaxed) < wanted {
                std::thread::yield_now();
            }
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|_| _ = scope.spawn(post)));
    worker.handler().wait_idle(LONG).unwrap();
    assert_eq!(
        (counts[1].load(Relaxed), worker.handler().pending()),
        (6000, 0)
    );
}
