//! What it costs to keep frame records: making them, judging them and writing them out.
//!
//! Each iteration is one frame. Subtract `frame/unrecorded` from the other `frame` rows.

use std::cell::Cell;
use std::hint::black_box;
use std::io::BufWriter;
use std::rc::Rc;
use std::time::Duration;

use criterion::Criterion;
use frameloop::choreographer::{Choreographer, Phase};
use frameloop::jank::{Analysis, Format, Judge, Reader, Run, Writer};
use frameloop::looper::{Looper, Repeat};
use frameloop::record::{FrameRecord, span};
use frameloop::time::Clock;

/// The messages that run between two frames.
const MESSAGES: usize = 10;

type Listener = Box<dyn FnMut(&FrameRecord)>;

/// The CPU time of this thread, which leaves out its sleep between frames.
fn cpu_time() -> Duration {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Runs frames at 1,000 Hz on the real clock, each with a callback in every phase, a span and some
/// messages. Returns the CPU time that they took.
fn run_frames(count: u64, listener: Option<Listener>) -> Duration {
    let looper = Looper::new().unwrap();
    let local = looper.local();
    let frames = Choreographer::of(&local);
    frames.set_period(Duration::from_millis(1));
    let _listening = listener.map(|listener| frames.on_record(listener));
    let _phases = [Phase::Input, Phase::Animation, Phase::Traversal]
        .map(|phase| frames.every_frame(phase, |_| Repeat::Again));
    let mut left = count;
    let _commit = frames.every_frame(Phase::Commit, move |_| {
        let _span = span("commit");
        for _ in 0..MESSAGES {
            local
                .post(|| _ = black_box(Clock::current().now()))
                .unwrap();
        }
        left = left.saturating_sub(1);
        if left == 0 {
            local.handler().quit();
        }
        Repeat::Again
    });
    let start = cpu_time();
    looper.run().unwrap();
    cpu_time() - start
}

fn live(criterion: &mut Criterion) {
    let run = Run::new("recording");
    let mut group = criterion.benchmark_group("frame");

    group
        .measurement_time(Duration::from_secs(3))
        .sample_size(20)
        .sampling_mode(criterion::SamplingMode::Flat);
    group.bench_function("unrecorded", |b| {
        b.iter_custom(|count| run_frames(count, None))
    });
    group.bench_function("judged", |b| {
        b.iter_custom(|count| {
            let mut judge = Judge::new();
            run_frames(
                count,
                Some(Box::new(move |frame| _ = black_box(judge.judge(frame)))),
            )
        });
    });
    for (name, capacity) in [("written, buffered", 1 << 16), ("written, unbuffered", 0)] {
        group.bench_function(name, |b| {
            b.iter_custom(|count| {
                let file = BufWriter::with_capacity(capacity, tempfile::tempfile().unwrap());
                let mut writer = Writer::new(Format::Recording, file, &run).unwrap();
                run_frames(
                    count,
                    Some(Box::new(move |frame| writer.add(frame).unwrap())),
                )
            });
        });
    }
    group.finish();
}

fn offline(criterion: &mut Criterion) {
    let run = Run::new("recording");
    let last = Rc::new(Cell::new(None));
    let keep = Rc::clone(&last);
    run_frames(
        5,
        Some(Box::new(move |frame| keep.set(Some(frame.clone())))),
    );
    let mut frame: FrameRecord = last.take().unwrap();

    let mut group = criterion.benchmark_group("record");
    let mut analysis = Analysis::new(run.clone());
    group.bench_function("analyse", |b| {
        b.iter(|| {
            frame.number += 1;
            analysis.add(&frame)
        });
    });
    let mut writer = Writer::new(Format::Recording, std::io::sink(), &run).unwrap();
    group.bench_function("encode", |b| {
        b.iter(|| writer.add(black_box(&frame)).unwrap())
    });
    let mut writer = Writer::new(Format::Recording, Vec::new(), &run).unwrap();
    (0..1000).for_each(|_| writer.add(&frame).unwrap());
    let bytes = writer.finish().unwrap();
    group.bench_function("read 1000", |b| {
        b.iter(|| assert_eq!(Reader::new(&bytes[..]).unwrap().count(), 1000))
    });
    group.finish();
}

fn main() {
    let second = Duration::from_secs(1);
    let criterion = Criterion::default()
        .warm_up_time(second / 50)
        .measurement_time(second);
    let mut criterion = criterion.configure_from_args();
    offline(&mut criterion);
    live(&mut criterion);
    criterion.final_summary();
}
