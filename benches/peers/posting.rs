//! Closures posted between threads.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use frameloop::watchdog::Watchdog;
use rustix::time::ClockId;

use crate::channels::{Crossbeam, Flume, Jobs, Kanal, Std};
use crate::loops::{Calloop, Frameloop, Joined, Poster, Tokio};
use crate::race::{Race, cpu_time, median, nanos_each, on_one_core, time};

const MESSAGES: usize = 500_000;

thread_local! {
    static SUM: Cell<usize> = const { Cell::new(0) };
    static DELAYS: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

/// Nanoseconds a message, from the first post until the last has run. Each closure is `WORDS` long.
fn flood_on<P: Poster, const WORDS: usize>(poster: &P, producers: usize) -> f64 {
    let each = MESSAGES / producers;
    let post = |poster: &P, n: usize| {
        let words = [n; WORDS];
        poster.run(move || SUM.set(SUM.get() + words.iter().sum::<usize>()));
    };
    let elapsed = time(|| {
        thread::scope(|scope| {
            for _ in 0..producers {
                let poster = poster.clone();
                scope.spawn(move || (1..=each).for_each(|n| post(&poster, n)));
            }
        });
        let sum = poster.ask(|| SUM.take());
        assert_eq!(sum, WORDS * producers * each * (each + 1) / 2);
    });
    nanos_each(elapsed, MESSAGES)
}

fn flood<P: Poster, const WORDS: usize>(producers: usize, timer: Option<Duration>) -> f64 {
    let (_thread, poster) = P::start(timer);
    flood_on::<P, WORDS>(&poster, producers)
}

fn against_all<const WORDS: usize>(row: &str, producers: usize, timer: Option<Duration>) {
    let contestants: [(_, fn(_, _) -> f64); _] = [
        ("frameloop", flood::<Frameloop, WORDS>),
        ("kanal", flood::<Jobs<Kanal, false>, WORDS>),
        ("tuned kanal", flood::<Jobs<Kanal, true>, WORDS>),
        ("crossbeam", flood::<Jobs<Crossbeam, false>, WORDS>),
        ("tuned crossbeam", flood::<Jobs<Crossbeam, true>, WORDS>),
        ("flume", flood::<Jobs<Flume, false>, WORDS>),
        ("tuned flume", flood::<Jobs<Flume, true>, WORDS>),
        ("std", flood::<Jobs<Std, false>, WORDS>),
        ("tuned std", flood::<Jobs<Std, true>, WORDS>),
        ("tokio", flood::<Tokio, WORDS>),
        ("calloop", flood::<Calloop, WORDS>),
    ];
    Race::print_named(row, contestants, |it| it(producers, timer), "ns a message");
}

pub fn one_producer(row: &str) {
    against_all::<1>(row, 1, None);
}

pub fn four_producers(row: &str) {
    against_all::<1>(row, 4, None);
}

pub fn with_a_frame_timer(row: &str) {
    against_all::<1>(row, 1, Some(Duration::from_millis(16)));
}

pub fn large_closures(row: &str) {
    against_all::<8>(row, 1, None);
}

pub fn watchdog(row: &str) {
    let watched = || {
        let (_thread, handler) = Frameloop::start(None);
        let watchdog = Watchdog::spawn(|_| ()).unwrap();
        let _watched = watchdog.watch(&handler, Duration::from_millis(100));
        flood_on::<_, 1>(&handler, 1)
    };
    let race = Race::run([&mut || watched(), &mut || flood::<Frameloop, 1>(1, None)]);
    race.print(row, ["watched", "unwatched"], "ns a message");
}

thread_local! {
    static RACKET: RefCell<Option<Racket>> = const { RefCell::new(None) };
}

/// Returns the ball to the other loop.
type Racket = Box<dyn Fn(usize)>;

fn hit(left: usize) {
    RACKET.with_borrow(|racket| racket.as_ref().unwrap()(left));
}

/// Nanoseconds a round trip: on the wall clock, and of the process's CPU time.
fn rally<P: Poster>() -> (f64, f64) {
    const TRIPS: usize = 10_000;
    let ((_a, a), (_b, b)) = (P::start(None), P::start(None));
    let (done, finished) = mpsc::channel();
    for (own, other) in [(&a, b.clone()), (&b, a.clone())] {
        let done = done.clone();
        let racket = move |left: usize| match left {
            0 => done.send(()).unwrap(),
            _ => other.run(move || hit(left - 1)),
        };
        own.ask(|| RACKET.set(Some(Box::new(racket))));
    }
    let before = cpu_time(ClockId::ProcessCPUTime);
    let elapsed = time(|| {
        a.run(|| hit(TRIPS * 2));
        finished.recv().unwrap();
    });
    let cpu = cpu_time(ClockId::ProcessCPUTime) - before;
    [a, b]
        .into_iter()
        .for_each(|own| own.ask(|| RACKET.set(None)));
    (nanos_each(elapsed, TRIPS), nanos_each(cpu, TRIPS))
}

/// The tuned channels spin, as the looper does. tokio and calloop sleep.
pub fn ping_pong(row: &str) {
    let contestants: [(_, fn() -> _); _] = [
        ("frameloop", rally::<Frameloop>),
        ("kanal", rally::<Jobs<Kanal, false>>),
        ("tuned kanal", rally::<Jobs<Kanal, true>>),
        ("tuned crossbeam", rally::<Jobs<Crossbeam, true>>),
        ("tuned flume", rally::<Jobs<Flume, true>>),
        ("tuned std", rally::<Jobs<Std, true>>),
        ("tokio", rally::<Tokio>),
        ("calloop", rally::<Calloop>),
    ];
    Race::print_named(row, contestants, |it| it().0, "ns a round trip");
}

pub fn one_core_cpu(row: &str) {
    let race =
        on_one_core(|| Race::run([&mut || rally::<Frameloop>().1, &mut || rally::<Calloop>().1]));
    race.print(row, ["frameloop", "calloop"], "ns of CPU a round trip");
}

const SAMPLES: usize = 300;

/// Calls `post` once a millisecond, which leaves the other thread time to fall asleep.
fn trickle(mut post: impl FnMut(Instant)) {
    for _ in 0..SAMPLES {
        thread::sleep(Duration::from_millis(1));
        post(Instant::now());
    }
    thread::sleep(Duration::from_millis(1));
}

pub fn sparse_cpu(row: &str) {
    fn cost<P: Poster>() -> f64 {
        let (_thread, poster) = P::start(None);
        let before = poster.ask(|| cpu_time(ClockId::ThreadCPUTime));
        trickle(|_| poster.run(|| SUM.set(SUM.get() + 1)));
        let (after, sum) = poster.ask(|| (cpu_time(ClockId::ThreadCPUTime), SUM.take()));
        assert_eq!(sum, SAMPLES);
        nanos_each(after - before, SAMPLES)
    }
    let race = Race::run([&mut cost::<Frameloop>, &mut cost::<Calloop>]);
    race.print(
        row,
        ["frameloop", "calloop"],
        "ns of the loop's CPU a message",
    );
}

pub fn wake(row: &str) {
    fn arrived(posted: Instant) {
        let delay = nanos_each(posted.elapsed(), 1);
        DELAYS.with_borrow_mut(|delays| delays.push(delay));
    }
    let ours = || {
        let (_thread, handler) = Frameloop::start(None);
        trickle(|posted| handler.run(move || arrived(posted)));
        let delays = handler.ask(|| DELAYS.take());
        assert_eq!(delays.len(), SAMPLES);
        median(delays)
    };
    let mio = || {
        let mut poll = mio::Poll::new().unwrap();
        let waker = mio::Waker::new(poll.registry(), mio::Token(0)).unwrap();
        let (slot, (sender, delays)) =
            (Arc::new(Mutex::new(Some(Instant::now()))), mpsc::channel());
        let theirs = Arc::clone(&slot);
        let _thread = Joined::spawn(move || {
            let mut events = mio::Events::with_capacity(1);
            while let (Ok(()), Some(posted)) =
                (poll.poll(&mut events, None), *theirs.lock().unwrap())
            {
                arrived(posted);
            }
            sender.send(DELAYS.take()).unwrap();
        });
        let post = |posted: Option<Instant>| {
            *slot.lock().unwrap() = posted;
            waker.wake().unwrap();
        };
        trickle(|posted| post(Some(posted)));
        post(None);
        median(delays.recv().unwrap())
    };
    Race::run([&mut || ours(), &mut || mio()]).print(row, ["frameloop", "mio"], "ns");
}
