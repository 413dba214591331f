//! A post beside a background poster that is often preempted, all on one core.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use rustix::process::setpriority_process;
use rustix::thread::gettid;

use crate::loops::{Frameloop, Poster};
use crate::race::{median, nanos_each, on_one_core, time};

/// The times of posts that are 4 ms apart, while a nice-19 thread posts to the same looper or another.
fn post_times(shares_the_looper: bool) -> Vec<f64> {
    let ((_own, own), (_other, other)) = (Frameloop::start(None), Frameloop::start(None));
    let (flooded, is_over) = (
        if shares_the_looper { &own } else { &other },
        AtomicBool::new(false),
    );
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                std::hint::black_box(());
            }
        });
        scope.spawn(|| {
            setpriority_process(Some(gettid()), 19).unwrap();
            while !is_over.load(Relaxed) {
                flooded.run(|| ());
            }
        });
        let post = |_| {
            thread::sleep(Duration::from_millis(4));
            nanos_each(time(|| own.run(|| ())), 1000)
        };
        let times = (0..100).map(post).collect();
        is_over.store(true, Relaxed);
        times
    })
}

pub fn against_another_looper(row: &str) {
    let [mut shared, mut apart] = [Vec::new(), Vec::new()];
    on_one_core(|| {
        for _ in 0..5 {
            shared.extend(post_times(true));
            apart.extend(post_times(false));
        }
    });
    let [longest, longest_apart] =
        [&shared, &apart].map(|it| it.iter().copied().fold(0.0, f64::max));
    let [shared, apart] = [shared, apart].map(median);
    println!(
        "{row} {:.2}  the same looper {shared:.1} µs (at most {longest:.0}), another {apart:.1} µs (at most {longest_apart:.0})",
        apart / shared
    );
}
