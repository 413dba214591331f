//! What it costs to sample stacks: the length of on-time frames, wake-ups, and memory.
//!
//! `cargo bench --features stacks --bench sampling -- [frames] [wakes] [memory]` runs those parts,
//! or all three.

use std::cell::RefCell;
use std::hint::black_box;
use std::rc::Rc;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use frameloop::choreographer::{Choreographer, Phase};
use frameloop::compositor::{Compositor, HeadlessOptions};
use frameloop::looper::{Looper, Repeat};
use frameloop::meter::{Meter, MeterOptions};
use frameloop::stacks::StackOptions;
use frameloop::surface::Canvas;
use frameloop::view::View;

const PERIOD: Duration = Duration::from_nanos(16_666_667);
/// The machine's speed drifts, so short runs with and without sampling take turns.
const ROUNDS: usize = 21;
const FRAMES: usize = 12;
/// The first frames of a run start the sampling, and are left out.
const SKIPPED: usize = 3;

/// Runs for `time`, not counting any moment in which the thread is interrupted. A fixed amount of
/// computing would do too, but on a shared core its speed varies by more than sampling costs.
fn draw(time: Duration) {
    let (mut left, mut last) = (time, Instant::now());
    while !left.is_zero() {
        let step = std::mem::replace(&mut last, Instant::now());
        let step = last - step;
        if step < Duration::from_micros(1) {
            left = left.saturating_sub(step);
        }
    }
}

fn timed(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

/// The lengths of a choreographer's frames, which are recorded either way.
fn on_looper(work: Duration, stacks: bool) -> Vec<Duration> {
    let looper = Looper::new().unwrap();
    let (frames, handler) = (Choreographer::of(&looper.local()), looper.handler());
    let lengths = Rc::new(RefCell::new(Vec::new()));
    let noted = Rc::clone(&lengths);
    let _sampling = stacks.then(|| frames.sample_stacks(StackOptions::new()));
    let _listening = frames.on_record(move |frame| {
        noted.borrow_mut().push(frame.ended - frame.woke);
        if noted.borrow().len() == FRAMES {
            handler.quit();
        }
    });
    let _drawing = frames.every_frame(Phase::Traversal, move |_| {
        draw(work);
        Repeat::Again
    });
    looper.run().unwrap();
    lengths.take()
}

fn quiet_meter(hertz: f64) -> Meter {
    let options = MeterOptions::new("loop").refresh(hertz);
    Meter::with_options(options.on_frame(|_, _| {})).unwrap()
}

/// The lengths of a plain loop's frames, with the meter or with nothing at all.
fn in_loop(work: Duration, stacks: bool) -> Vec<Duration> {
    let mut meter = stacks.then(|| quiet_meter(60.0));
    let frame = |_| {
        let length = timed(|| {
            meter.iter_mut().for_each(|meter| meter.frame());
            draw(work);
        });
        thread::sleep(PERIOD.saturating_sub(length));
        length
    };
    (0..FRAMES).map(frame).collect()
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

fn frames() {
    println!("| frames of | work | longer by | quartiles |\n|---|---|---|---|");
    type Run = fn(Duration, bool) -> Vec<Duration>;
    let control: Run = |work, _| in_loop(work, false);
    let rows = [
        ("a looper", on_looper as Run),
        ("the meter", in_loop),
        ("neither", control),
    ];
    for (name, run) in rows {
        for millis in [2, 8] {
            // Each frame is long enough to be sampled, so the median hides none of the cost.
            let median = |stacks| {
                let lengths = run(Duration::from_millis(millis), stacks).split_off(SKIPPED);
                quantile(lengths.iter().map(Duration::as_secs_f64).collect(), 0.5)
            };
            let round = |round| {
                let is_first = round % 2 == 0;
                let ratio = median(is_first) / median(!is_first);
                (if is_first { ratio } else { ratio.recip() } - 1.0) * 100.0
            };
            let added = Vec::from_iter((0..ROUNDS).map(round));
            let [low, median, high] = [0.25, 0.5, 0.75].map(|it| quantile(added.clone(), it));
            println!("| {name} | {millis} ms | {median:.1}% | {low:.1} to {high:.1}% |");
        }
    }
}

fn status_field(status: &str, name: &str) -> u64 {
    let line = status.lines().find_map(|line| line.strip_prefix(name));
    let value = line.and_then(|line| line.split_whitespace().next());
    value.and_then(|it| it.parse().ok()).unwrap_or(0)
}

/// How often the other threads of this process wake, while this one sleeps.
fn wakes_a_second() -> u64 {
    let sleeps = || -> u64 {
        let threads = fs::read_dir("/proc/self/task").unwrap().flatten();
        let others = threads.filter(|it| it.file_name() != *std::process::id().to_string());
        let statuses = others.flat_map(|it| fs::read_to_string(it.path().join("status")));
        statuses
            .map(|status| status_field(&status, "voluntary_ctxt_switches:"))
            .sum()
    };
    thread::sleep(Duration::from_secs(1));
    let before = sleeps();
    thread::sleep(Duration::from_secs(3));
    (sleeps() - before).div_ceil(3)
}

struct Still;

impl View for Still {
    fn draw(&mut self, _: &mut Canvas) {}
}

fn wakes() {
    let compositor = Compositor::headless(HeadlessOptions::new()).unwrap();
    let app = compositor.spawn_app("still", |app| {
        app.sample_stacks(StackOptions::new());
        app.show(Still)
    });
    let _app = app.unwrap();
    println!("a still view: {} wake-ups a second", wakes_a_second());
    let mut meter = quiet_meter(60.0);
    for _ in 0..20 {
        meter.frame();
        meter.idle(|| thread::sleep(PERIOD));
    }
    let wakes = meter.idle(wakes_a_second);
    println!("an idle loop under the meter: {wakes} wake-ups a second");
}

/// Does its work under one of 2^`depth` stacks.
#[inline(never)]
fn descend(path: u32, depth: u32) {
    match (depth, path % 2) {
        (0, _) => draw(PERIOD / 8),
        (_, 0) => descend(black_box(path / 2), depth - 1),
        _ => descend(black_box(path >> 1), black_box(depth) - 1),
    }
    black_box(path);
}

/// Every frame has a stack of its own, which is the worst case for the tables of names.
fn memory() {
    let mut meter = quiet_meter(250.0);
    for frame in 1..=80_000 {
        meter.frame();
        descend(frame, 20);
        thread::sleep(Duration::from_micros(100));
        if [100, 10_000, 20_000, 40_000, 80_000].contains(&frame) {
            let status = fs::read_to_string("/proc/self/status").unwrap();
            let megabytes = status_field(&status, "RssAnon:") as f64 / 1024.0;
            println!("after {frame} frames: {megabytes:.1} MB");
        }
    }
}

fn main() {
    let named = Vec::from_iter(env::args().skip(1).filter(|it| !it.starts_with('-')));
    let parts = [
        ("frames", frames as fn()),
        ("wakes", wakes),
        ("memory", memory),
    ];
    for (name, part) in parts {
        if named.is_empty() || named.iter().any(|it| it == name) {
            part();
        }
    }
}
