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
