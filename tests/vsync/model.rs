use std::path::PathBuf;
use std::time::Duration;

use frameloop::time::Timestamp;
use frameloop::vsync::VsyncModel;

use crate::{PERIOD, at, ms};

/// Feeds `count` vsyncs, the first one `period` after `start`, and returns the last.
fn feed(model: &mut VsyncModel, start: Timestamp, period: Duration, count: u32) -> Timestamp {
    for n in 1..=count {
        model.add(start + period * n);
    }
    start + period * count
}

#[test]
fn before_a_fit_it_steps_from_the_last_sample() {
    let mut model = VsyncModel::new(PERIOD);
    model.add(at(1003));
    assert!(!model.is_fitted());
    assert_eq!(model.next_after(at(1003)), at(1013));
    assert_eq!(model.next_after(at(1002)), at(1003));
    assert_eq!(model.next_after(at(0)), at(3));
}

#[test]
fn noise_and_gaps_leave_the_prediction_close() {
    let period = Duration::from_nanos(16_698_000);
    for seed in 0..50 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut model = VsyncModel::new(Duration::from_nanos(16_666_667));
        let mut vsync = at(1000);
        for _ in 0..200 {
            vsync += period * random.choice([1, 1, 1, 1, 2, 7]).unwrap();
            assert!(model.add(vsync + Duration::from_micros(random.u64(0..=2000)) - ms(1)));
        }
        let predicted = model.next_after(vsync + period / 2) - vsync;
        assert!(
            predicted.abs_diff(period) < ms(1),
            "seed {seed}: {predicted:?}"
        );
    }
}

#[test]
fn a_panel_off_its_nominal_rate_is_still_recognised_after_a_long_gap() {
    let period = Duration::from_micros(10_019);
    let mut model = VsyncModel::new(PERIOD);
    let last = feed(&mut model, at(0), period, 20);
    assert!(model.add(last + period * 260));
    assert_eq!(model.period(), period);
}

#[test]
fn repeats_and_lone_outliers_change_nothing() {
    let mut model = VsyncModel::new(PERIOD);
    feed(&mut model, at(1000), PERIOD, 20);
    assert!(!model.add(at(1201)), "a repeat");
    assert!(!model.add(at(1215)), "late");
    assert!(!model.add(at(995)), "old and out of phase");
    assert_eq!(model.next_after(at(1225)), at(1230));
}

#[test]
fn a_new_phase_is_followed_at_the_same_rate() {
    for every in [1, 2] {
        let mut model = VsyncModel::new(PERIOD);
        feed(&mut model, at(0), PERIOD, 20);
        let last = feed(&mut model, at(204), PERIOD * every, 10);
        assert_eq!(
            (model.period(), model.next_after(last)),
            (PERIOD, last + PERIOD)
        );
    }
}

#[test]
fn a_change_of_rate_is_followed_untold() {
    for (from, to) in [
        (60, 120),
        (60, 144),
        (60, 50),
        (60, 75),
        (144, 60),
        (120, 144),
        (60, 240),
    ] {
        let [old, new] = [from, to].map(|hz| Duration::from_secs(1) / hz);
        let mut model = VsyncModel::new(old);
        let change = feed(&mut model, at(0), old, 30);
        let last = feed(&mut model, change, new, 40);
        assert_eq!(model.period(), new, "{from} to {to} Hz");
        assert_eq!(model.next_after(last), last + new);
    }
}

#[test]
fn no_input_makes_it_panic_or_predict_the_past() {
    let mut random = fastrand::Rng::with_seed(1);
    for nominal in [Duration::ZERO, PERIOD, Duration::MAX] {
        let mut model = VsyncModel::new(nominal).window(0);
        for _ in 0..5000 {
            let time = Timestamp::from_nanos(random.u64(..) >> random.u32(0..64));
            model.add(time);
            assert!(model.next_after(time) > time);
        }
        model.add(Timestamp::MAX);
        assert_eq!(model.next_after(Timestamp::MAX), Timestamp::MAX);
    }
}

/// The vectors of Android's `VSyncPredictorTest`, one timestamp to a line.
#[test]
#[ignore = "needs the folder of traces that FRAMELOOP_VSYNC_TRACES names"]
fn the_fit_agrees_with_androids_on_its_traces() {
    let folder =
        std::env::var_os("FRAMELOOP_VSYNC_TRACES").expect("FRAMELOOP_VSYNC_TRACES is not set");
    for (name, window, nominal, expected) in [
        ("60hz-high-variance", 10, 16_600_000, 16_639_242),
        ("90hz-low-variance", 10, 11_110_000, 11_089_413),
        ("22hz-gaps", 10, 45_454_545, 45_450_152),
        ("500hz-gap-outlier", 10, 2_000_000, 1_999_892),
        ("90hz-out-of-order", 10, 11_111_111, 11_113_919),
        ("60hz-precision", 20, 16_666_666, 16_698_426),
        ("60hz-real-duplicates", 10, 16_666_666, 16_644_742),
    ] {
        let path = PathBuf::from(&folder).join(name).with_extension("txt");
        let mut model = VsyncModel::new(Duration::from_nanos(nominal)).window(window);
        for line in std::fs::read_to_string(path).unwrap().lines() {
            model.add(Timestamp::from_nanos(line.parse().unwrap()));
        }
        let error = model.period().abs_diff(Duration::from_nanos(expected));
        println!("{name}: the period is off by {error:?}");
        assert!(error <= Duration::from_nanos(100), "{name}: {error:?}");
    }
}
