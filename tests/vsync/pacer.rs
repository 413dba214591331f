use std::collections::VecDeque;
use std::time::Duration;

use frameloop::record::{CallbackKind, FrameRecord, Site, Work};
use frameloop::time::Timestamp;
use frameloop::vsync::{Frame, Pacer, Pacing, VsyncModel, VsyncSource};

use crate::{PERIOD, at, ms};

static_assertions::assert_impl_all!(Pacer: Send, Sync);
static_assertions::assert_impl_all!(VsyncModel: Send, Sync);
static_assertions::assert_impl_all!(Frame: Send, Sync, Copy);

/// A program's loop, on a clock that is only a number.
struct Game {
    pacer: Pacer,
    now: Timestamp,
}

impl Game {
    fn new(pacing: Pacing) -> Self {
        let mut pacer = Pacer::new("game", PERIOD);
        pacer.set_pacing(pacing);
        Self {
            pacer,
            now: at(1000),
        }
    }

    fn frame(&mut self, late: Duration, work: Duration) -> Frame {
        self.now = self.pacer.wake_time(self.now) + late;
        let frame = self.pacer.begin_frame(self.now);
        self.now += work;
        self.pacer.end_frame(self.now);
        frame
    }

    fn run(&mut self, frames: usize, work: Duration) -> Vec<FrameRecord> {
        for _ in 0..frames {
            self.frame(Duration::ZERO, work);
        }
        self.pacer.records().collect()
    }
}

fn intervals(records: &[FrameRecord]) -> Vec<Duration> {
    let presents = records
        .windows(2)
        .map(|pair| pair[1].presented.unwrap() - pair[0].presented.unwrap());
    presents.collect()
}

#[test]
fn each_pacing_holds_the_rate_at_its_own_latency() {
    for (pacing, micros) in [
        (Pacing::Fixed, 19_000),
        (Pacing::Adaptive, 5_500),
        (Pacing::LowLatency, 3_000),
    ] {
        let records = Game::new(pacing).run(41, ms(2));
        assert_eq!(intervals(&records), [PERIOD; 40]);
        let last = &records[40];
        assert_eq!(
            last.presented.unwrap() - last.woke,
            Duration::from_micros(micros)
        );
        assert!(!last.present_measured);
        assert_eq!(pacing.name().parse(), Ok(pacing));
    }
}

#[test]
fn an_unknown_pacing_is_quoted() {
    let error = "fast".parse::<Pacing>().unwrap_err();
    assert_eq!(
        error.to_string(),
        "\"fast\" is not adaptive, low-latency or fixed"
    );
}

#[test]
fn the_wake_time_stays_until_the_frame_begins_or_is_cancelled() {
    let mut pacer = Pacer::new("game", PERIOD);
    let wake = pacer.wake_time(at(1001));
    assert_eq!(pacer.wake_time(at(1500)), wake);
    pacer.cancel_frame();
    assert_eq!(pacer.wake_time(at(6001)), wake + ms(5000));
    assert_eq!(pacer.end_frame(at(6002)), None);
}

#[test]
fn a_late_start_skips_frames_and_aims_at_a_vsync_still_to_come() {
    let mut game = Game::new(Pacing::Fixed);
    let before = game.frame(ms(0), ms(1));
    let late = game.frame(ms(34), ms(1));
    assert_eq!((before.skipped(), late.skipped()), (0, 3));
    assert_eq!(late.time() - before.time(), ms(40));
    assert_eq!(late.present_time() - before.present_time(), ms(40));
    let record = game.pacer.records().last().unwrap();
    assert_eq!(record.expected_present, before.present_time() + PERIOD);
}

#[test]
fn a_divisor_gives_every_nth_vsync_and_the_time_of_them_all() {
    let mut game = Game::new(Pacing::Adaptive);
    game.pacer.set_divisor(3);
    let records = game.run(41, ms(22));
    assert_eq!(intervals(&records), [PERIOD * 3; 40]);
    assert!(records.iter().all(|record| record.ended <= record.deadline));
}

#[test]
fn fed_timestamps_set_the_period_and_the_phase() {
    let mut game = Game::new(Pacing::Adaptive);
    assert_eq!(game.pacer.vsync_source(), VsyncSource::Software);
    for n in 0..10 {
        game.pacer.feed_vsync(at(3 + n * 11));
    }
    game.pacer.set_display_margin(ms(4));
    let frame = game.frame(ms(0), ms(1));
    assert_eq!(game.pacer.vsync_source(), VsyncSource::Fed);
    assert_eq!(
        (frame.period(), frame.present_time()),
        (ms(11), at(3 + 92 * 11))
    );
    assert_eq!(frame.deadline(), frame.present_time() - ms(4));
}

#[test]
fn reported_presents_are_awaited_and_a_frame_passed_over_is_dropped() {
    let mut game = Game::new(Pacing::Fixed);
    game.frame(ms(0), ms(1));
    game.pacer.presented(0, at(1020));
    assert_eq!(game.run(2, ms(1)).len(), 1);
    game.pacer.presented(2, at(1040));
    let fates: Vec<_> = game
        .pacer
        .records()
        .map(|r| (r.dropped, r.presented, r.present_measured))
        .collect();
    assert_eq!(
        fates,
        [(true, Some(at(1040)), true), (false, Some(at(1040)), true)]
    );
}

#[test]
fn a_slow_spell_is_not_taken_for_a_slow_display() {
    let mut game = Game::new(Pacing::Adaptive);
    for number in 0..40 {
        game.frame(ms(0), ms(1));
        game.now = at(1027 + number * 27);
        game.pacer.presented(number, game.now);
    }
    assert_eq!(game.pacer.period(), PERIOD);
}

#[test]
fn work_and_records_are_bounded() {
    let mut game = Game::new(Pacing::Adaptive);
    let work = |end| Work::new(CallbackKind::Message, Site::caller(), at(0), at(end));
    game.pacer.add_work(work(50));
    (0..1000).for_each(|_| game.pacer.add_work(work(1)));
    let record = game.run(1, ms(1)).remove(0);
    assert_eq!((record.work.len(), record.work[0].held), (64, ms(50)));
    assert_eq!(record.work[63].site.file(), file!());
    assert_eq!(game.run(5000, ms(1)).len(), 1024);
}

#[test]
fn times_rise_whatever_happens() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut game = Game::new(Pacing::Adaptive);
        let mut last = game.frame(ms(0), ms(0));
        for _ in 0..300 {
            match random.u8(..20) {
                0 => game.pacer.set_period(ms(random.u64(1..50))),
                1 => game.pacer.set_divisor(random.u32(0..4)),
                2 => game
                    .pacer
                    .set_pacing(random.choice([Pacing::Fixed, Pacing::LowLatency]).unwrap()),
                3 => game.pacer.set_display_margin(ms(random.u64(..30))),
                4..10 => game.pacer.feed_vsync(game.now - ms(random.u64(..20))),
                _ => {}
            }
            let mut duration = || {
                Duration::from_micros(random.choice([1, 1, 1, 900, 5000, 12_000, 70_000]).unwrap())
            };
            let frame = game.frame(duration(), duration());
            assert!(
                frame.time() > last.time() && frame.time() <= game.now,
                "seed {seed}"
            );
            assert!(frame.present_time() > last.present_time(), "seed {seed}");
            assert!(frame.time() <= frame.deadline() && frame.deadline() <= frame.present_time());
            last = frame;
        }
    }
}

/// Runs 600 frames on a display that shows a frame when `show` says, and reports it once it has.
/// Returns the rate of the last 200, and how many of those were not shown as planned.
fn on_display(
    pacer: &mut Pacer,
    now: &mut Timestamp,
    work: Duration,
    mut show: impl FnMut(Timestamp) -> Timestamp,
) -> (f64, usize) {
    let (mut unreported, mut records) = (VecDeque::new(), Vec::new());
    for _ in 0..600 {
        *now = pacer.wake_time(*now).max(*now);
        pacer.begin_frame(*now);
        *now += work;
        let (number, time) = (pacer.end_frame(*now).unwrap(), show(*now));
        unreported.retain(|&(_, other)| other != time);
        unreported.push_back((number, time));
        while let Some((number, time)) = unreported.pop_front_if(|it| it.1 <= *now) {
            pacer.presented(number, time);
        }
        records.extend(pacer.records());
    }
    unreported
        .into_iter()
        .for_each(|(number, time)| pacer.presented(number, time));
    let last = &records[records.len() - 201..];
    let error = |it: &FrameRecord| {
        it.presented
            .unwrap()
            .as_nanos()
            .abs_diff(it.expected_present.as_nanos())
    };
    let rate = 200.0 / intervals(last).iter().sum::<Duration>().as_secs_f64();
    (
        rate.round(),
        last.iter()
            .filter(|it| it.dropped || error(it) > 2_000_000)
            .count(),
    )
}

#[test]
fn a_panel_whose_rate_varies_is_known_by_its_present_times() {
    let period = Duration::from_secs(1) / 144;
    for latency in [0, 500, 3000, 9000].map(Duration::from_micros) {
        let (mut same, mut now) = (Pacer::new("game", period), at(1000));
        let mut last = Timestamp::ZERO;
        let mut panel = |finished: Timestamp| {
            last = (finished + latency).max(last + period);
            last
        };
        for (work, rate) in [
            (5, 144.0_f64),
            (8, 125.0),
            (10, 100.0),
            (2, 144.0),
            (15, 67.0),
        ] {
            for pacer in [&mut Pacer::new("game", period), &mut same] {
                let (got, misplanned) = on_display(pacer, &mut now, ms(work), &mut panel);
                // A drift of under a hundredth cannot be told from a fixed panel's.
                let slack = if latency > period { 1.0 } else { 0.0 };
                assert!(
                    (got - rate).abs() <= slack && misplanned == 0,
                    "{work} ms, {latency:?}: {got}, {misplanned}"
                );
            }
        }
        let fixed = |finished: Timestamp| {
            Timestamp::from_nanos(finished.as_nanos().next_multiple_of(6_944_444))
        };
        assert_eq!(
            on_display(&mut same, &mut now, ms(8), fixed),
            (72.0, 201),
            "on a fixed panel each such frame misses a vsync: {latency:?}"
        );
    }
}

#[test]
fn noisy_times_from_a_fixed_panel_are_not_taken_for_a_varying_rate() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut pacer, mut now) = (Pacer::new("game", PERIOD), at(1000));
    let noisy = |finished: Timestamp| {
        Timestamp::from_nanos(
            finished.as_nanos().next_multiple_of(10_000_000) + rng.u64(..1_500_000),
        )
    };
    assert_eq!(on_display(&mut pacer, &mut now, ms(13), noisy).0, 50.0);
}

#[test]
fn a_fixed_panel_that_is_slower_than_stated_is_not_flooded() {
    let (mut pacer, mut now) = (Pacer::new("game", PERIOD), at(1000));
    let slower = |finished: Timestamp| {
        Timestamp::from_nanos(finished.as_nanos().next_multiple_of(12_000_000))
    };
    on_display(&mut pacer, &mut now, ms(2), slower);
    assert!((80.0..=86.0).contains(&on_display(&mut pacer, &mut now, ms(2), slower).0));
}
