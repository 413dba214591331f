//! The verdicts on loops that a `Pacer` paces, or only watches.

use std::collections::VecDeque;
use std::time::Duration;

use frameloop::jank::{Report, Run};
use frameloop::time::Timestamp;
use frameloop::vsync::{Pacer, Pacing};

use crate::frames::*;

/// How a loop decides when to begin a frame.
#[derive(Clone, Copy, Debug)]
enum Pace {
    /// It sleeps until the pacer's wake time.
    Paced,
    /// The same, but now and then it wants no frames for a while.
    Pausing,
    /// It begins a frame at its own interval, and never asks.
    Own(Duration),
    /// It waits for events, which come at random.
    Events,
}

#[test]
fn in_a_random_loop_the_one_stall_is_the_one_late_frame() {
    for seed in 0..600 {
        let mut random = fastrand::Rng::with_seed(seed);
        let period = Duration::from_secs(1) / random.choice([30, 60, 90, 120, 144]).unwrap();
        let own = Pace::Own(period.mul_f64(0.3 + 3.0 * random.f64().powi(2)));
        let pace = [Pace::Paced, Pace::Pausing, own, Pace::Events][seed as usize % 4];
        let (stalled, stall) = (random.u64(5..95), period.mul_f64(2.1 + 20.0 * random.f64()));
        let usual = period.mul_f64(0.02 + 0.7 * random.f64());
        let mut pacer = Pacer::new("loop", period);
        pacer.set_pacing(random.choice([Pacing::Adaptive, Pacing::Fixed]).unwrap());
        let mut now = at(1000.0 + 20.0 * random.f64());
        let mut began = now;
        for number in 0..100 {
            if matches!(pace, Pace::Pausing) && random.u8(..8) == 0 {
                pacer.wake_time(now);
                pacer.cancel_frame();
                now += period.mul_f64(40.0 * random.f64());
            }
            began = now.max(match pace {
                Pace::Paced | Pace::Pausing => pacer.wake_time(now),
                Pace::Own(interval) => began + interval,
                Pace::Events => now + period.mul_f64(30.0 * random.f64().powi(4)),
            });
            pacer.begin_frame(began);
            let work = usual.mul_f64(0.9 + 0.2 * random.f64());
            now = began + if number == stalled { stall } else { work };
            pacer.end_frame(now);
        }
        let report = report(&Run::new("loop"), &Vec::from_iter(pacer.records()));
        assert_eq!(
            late_numbers(&report),
            [stalled],
            "seed {seed}, {pace:?}: {report}"
        );
    }
}

fn late_numbers(report: &Report) -> Vec<u64> {
    report.late_frames.iter().map(|it| it.number).collect()
}

#[test]
fn a_loop_that_is_always_a_little_too_slow_does_not_pass() {
    let mut pacer = Pacer::new("loop", ms(16.0));
    for number in 0..100 {
        pacer.begin_frame(at(17.0 * f64::from(number)));
    }
    assert!(report(&Run::new("loop"), &Vec::from_iter(pacer.records())).janky > 5);
}

#[test]
fn work_after_asking_for_the_next_frame_makes_it_late() {
    let mut pacer = Pacer::new("loop", ms(10.0));
    let mut wake = pacer.wake_time(at(1000.0));
    for number in 0..30 {
        pacer.begin_frame(wake);
        let now = wake + ms(1.0);
        pacer.end_frame(now);
        wake = (pacer.wake_time(now)).max(now + ms(if number == 20 { 120.0 } else { 0.0 }));
    }
    let report = report(&Run::new("loop"), &Vec::from_iter(pacer.records()));
    assert_eq!(late_numbers(&report), [21]);
}

/// A 60 Hz game whose frames take `cpu` ms, and then `gpu(number)` ms beside the next frame's.
/// Also counts the frames that were not shown at the present time that they were given.
fn game(pacing: Pacing, cpu: f64, gpu: impl Fn(u64) -> f64) -> (Report, usize) {
    let period = Duration::from_secs(1) / 60;
    let mut pacer = Pacer::new("game", period);
    pacer.set_pacing(pacing);
    let (mut now, mut gpu_free, mut shown) = (at(1000.0), at(0.0), at(0.0));
    let (mut in_flight, mut mispredicted) = (VecDeque::new(), 0);
    for number in 0..200 {
        now = pacer.wake_time(now);
        while let Some((number, time)) = in_flight.pop_front_if(|(_, time)| *time <= now) {
            pacer.presented(number, time);
        }
        let frame = pacer.begin_frame(now);
        now += ms(cpu);
        pacer.end_frame(now);
        gpu_free = gpu_free.max(now) + ms(gpu(number));
        let vsync = gpu_free
            .as_nanos()
            .next_multiple_of(period.as_nanos() as u64);
        shown = Timestamp::from_nanos(vsync).max(shown + period);
        in_flight.push_back((number, shown));
        mispredicted += usize::from(shown != frame.present_time());
    }
    let records = Vec::from_iter(pacer.records());
    (report(&Run::new("game"), &records), mispredicted)
}

#[test]
fn a_pacer_learns_the_latency_of_a_gpu() {
    for pacing in [Pacing::Adaptive, Pacing::LowLatency, Pacing::Fixed] {
        let (report, mispredicted) = game(pacing, 4.0, |_| 14.0);
        assert_eq!(report.janky, 0, "{report}");
        assert!(
            report.fps > 59.5 && mispredicted < 8,
            "{pacing}: {mispredicted}"
        );
    }
}

#[test]
fn a_learnt_latency_excuses_no_slow_gpu() {
    let spike = |number| if number == 100 { 60.0 } else { 14.0 };
    assert_eq!(late_numbers(&game(Pacing::Adaptive, 4.0, spike).0)[0], 100);
    let (too_slow, _) = game(Pacing::Adaptive, 4.0, |_| 25.0);
    assert!(too_slow.janky_percent() > 30.0, "{too_slow}");
}
