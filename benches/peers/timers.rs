//! The cost and the lateness of timers.

use std::cell::Cell;
use std::hint::black_box;
use std::rc::Rc;
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use calloop::timer::{TimeoutAction, Timer};
use frameloop::looper::{Looper, Turn};

use crate::loops::tokio_runtime;
use crate::race::{Race, median, nanos_each, time};

/// Random, and too long for any to fire.
fn delays(count: usize) -> Vec<Duration> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..count)
        .map(|_| Duration::from_millis(random.u64(60_000..120_000)))
        .collect()
}

fn ours(looper: &Looper, delays: &[Duration]) -> f64 {
    let handler = looper.handler();
    let elapsed = time(|| {
        let ids = Vec::from_iter(
            delays
                .iter()
                .map(|&delay| handler.post_delayed(delay, || ()).unwrap()),
        );
        assert!(ids.into_iter().all(|id| handler.cancel(id)));
    });
    nanos_each(elapsed, delays.len())
}

pub fn add_and_cancel(row: &str) {
    let (delays, looper, runtime) = (delays(100_000), Looper::new().unwrap(), tokio_runtime());
    let _context = runtime.enter();
    let mut tokio = || {
        let mut cx = Context::from_waker(Waker::noop());
        // A sleep enters tokio's wheel when it is first polled, and leaves it when dropped.
        let add = |&delay: &Duration| {
            let mut sleep = Box::pin(tokio::time::sleep(delay));
            assert!(sleep.as_mut().poll(&mut cx).is_pending());
            sleep
        };
        nanos_each(
            time(|| drop(Vec::from_iter(delays.iter().map(add)))),
            delays.len(),
        )
    };
    let race = Race::run([&mut || ours(&looper, &delays), &mut tokio]);
    race.print(row, ["frameloop", "tokio"], "ns to add and cancel one");
}

pub fn by_load(row: &str) {
    let looper = Looper::new().unwrap();
    let messages = |count: usize| {
        let handler = looper.handler();
        let elapsed = time(|| {
            (0..count).for_each(|_| _ = handler.post(|| ()).unwrap());
            while looper.turn(Duration::MAX).unwrap() == Turn::Busy {}
        });
        assert_eq!(handler.pending(), 0);
        nanos_each(elapsed, count)
    };
    let names = ["100,000 pending", "10,000", "1,000"];
    let race = Race::run([
        &mut || messages(100_000),
        &mut || messages(10_000),
        &mut || messages(1000),
    ]);
    race.print(row, names, "ns a message");
    let timers = |count: usize| ours(&looper, &delays(count));
    let race = Race::run([&mut || timers(100_000), &mut || timers(10_000), &mut || {
        timers(1000)
    }]);
    race.print("load-timers", names, "ns a timer");
}

const DELAY: Duration = Duration::from_micros(2500);
/// Both sides aim this late, since converting an `Instant` may be tens of nanoseconds out.
const MARGIN: Duration = Duration::from_nanos(100);

/// The median lateness of `sleep`, which returns when the timer's callback ran.
fn median_lateness(mut sleep: impl FnMut(Instant) -> Instant) -> f64 {
    median((0..100).map(|_| {
        let due = Instant::now() + DELAY;
        nanos_each(
            sleep(due).checked_duration_since(due).expect("never early"),
            1,
        )
    }))
}

fn race_calloop(row: &str, spin: Duration) {
    let mut ours = || {
        median_lateness(|due| {
            let looper = Looper::builder().timer_spin(spin).build().unwrap();
            let (handler, ran) = (looper.handler(), Rc::new(Cell::new(None)));
            let slot = Rc::clone(&ran);
            let fire = move || {
                slot.set(Some(Instant::now()));
                handler.quit();
            };
            looper.local().post_at(due + MARGIN, fire).unwrap();
            looper.run().unwrap();
            ran.get().unwrap()
        })
    };
    let calloop = |spin: Duration| {
        median_lateness(|due| {
            let (mut event_loop, mut ran) = (calloop::EventLoop::try_new().unwrap(), None);
            let (callback, until) = (black_box(Instant::now as fn() -> _), due + MARGIN);
            // While it spins, nothing else runs and the timer cannot be cancelled.
            let fire = move |_, _: &mut (), ran: &mut Option<Instant>| {
                while Instant::now() < until {}
                *ran = Some(callback());
                TimeoutAction::Drop
            };
            event_loop
                .handle()
                .insert_source(Timer::from_deadline(due + MARGIN - spin), fire)
                .unwrap();
            while ran.is_none() {
                event_loop.dispatch(None, &mut ran).unwrap();
            }
            ran.unwrap()
        })
    };
    if spin.is_zero() {
        let race = Race::run([&mut ours, &mut || calloop(spin)]);
        race.print(row, ["frameloop", "calloop"], "ns late");
    } else {
        let race = Race::run([&mut ours, &mut || calloop(spin), &mut || {
            calloop(Duration::ZERO)
        }]);
        race.print(row, ["frameloop", "calloop, spinning", "asleep"], "ns late");
    }
}

pub fn lateness(row: &str) {
    race_calloop(row, Duration::ZERO);
}

pub fn precise_lateness(row: &str) {
    race_calloop(row, Duration::from_micros(200));
}
