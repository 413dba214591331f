//! The looper's operations on one thread.
#![allow(missing_docs, reason = "criterion's macros make public functions")]

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use frameloop::looper::{Looper, Turn};

const BATCH: u64 = 1000;
const HOUR: Duration = Duration::from_secs(3600);

fn operations(criterion: &mut Criterion) {
    let looper = Looper::new().unwrap();
    let (handler, local) = (looper.handler(), looper.local());
    let mailbox = local.mailbox(|n: u64, _| _ = black_box(n));
    let mut group = criterion.benchmark_group("looper");
    group.throughput(Throughput::Elements(BATCH));
    let mut bench = |name: &str, operation: &dyn Fn(u64)| {
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                (0..BATCH).for_each(operation);
                while looper.turn(HOUR).unwrap() == Turn::Busy {}
            });
        });
    };
    let post = |n: u64| _ = handler.post(move || _ = black_box(n));
    bench("post", &post);
    bench("local post", &|n| _ = local.post(move || _ = black_box(n)));
    bench("mailbox", &|n| _ = mailbox.send(n));
    bench("timer, cancelled", &|_| {
        _ = handler.cancel(handler.post_delayed(HOUR, || ()).unwrap())
    });
    bench("barrier", &|_| drop(handler.sync_barrier()));
    bench("task", &|n| {
        local.spawn(async move { black_box(n) }).detach()
    });
    let _observer = local.observe(|record| _ = black_box(record));
    bench("post, observed", &post);
}

criterion_group!(benches, operations);
criterion_main!(benches);
