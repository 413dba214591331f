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
