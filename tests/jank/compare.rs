//! Telling a regression from noise.

use frameloop::jank::{ClockKind, Comparison, Report, Run};
use frameloop::record::{CallbackKind, Site};

use crate::frames::{Animation, ms, report, site};

/// 600 frames that take `draw_ms`, give or take a fifth, with `disturb` called halfway.
fn run(seed: u64, draw_ms: f64, disturb: impl FnOnce(&mut Animation)) -> Animation {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut half = |animation: &mut Animation| {
        for _ in 0..300 {
            animation.frame(draw_ms * (0.8 + 0.4 * rng.f64()));
        }
    };
    let mut animation = Animation::new(10.0);
    half(&mut animation);
    disturb(&mut animation);
    half(&mut animation);
    animation
}

fn clean() -> Report {
    run(0, 3.0, |_| {}).report()
}

fn regressions(old: &Report, new: &Report) -> Vec<&'static str> {
    let changes = Comparison::new(old, new).changes.into_iter();
    changes
        .filter(|change| change.regressed())
        .map(|change| change.figure)
        .collect()
}

#[test]
fn runs_of_the_same_code_do_not_differ() {
    for seed in 1..20 {
        let comparison = Comparison::new(&clean(), &run(seed, 3.2, |_| {}).report());
        assert!(!comparison.regressed(), "{comparison}");
    }
}

#[test]
fn slower_drawing_is_a_regression_and_the_reverse_is_not() {
    let slower = run(1, 4.5, |_| {}).report();
    assert_eq!(regressions(&clean(), &slower), ["frame_time_p50_ms"]);
    let reverse = Comparison::new(&slower, &clean());
    assert!(!reverse.regressed() && reverse.changes.iter().any(|change| change.improved()));
}

#[test]
fn one_new_stall_is_a_regression_that_names_its_site() {
    let stalled = run(1, 3.0, |animation| {
        _ = animation.run(CallbackKind::Message, 88, 41.0)
    });
    let comparison = Comparison::new(&clean(), &stalled.report());
    assert!(comparison.regressed());
    assert_eq!(comparison.new_sites[0].site, Some(site(88)));
    assert_eq!(
        Comparison::new(&stalled.report(), &clean()).gone_sites,
        comparison.new_sites
    );
}

#[test]
fn a_noisy_machine_is_not_a_regression() {
    let noisy = run(1, 3.0, |animation| {
        animation.run(CallbackKind::Message, 88, 900.0).preempted = ms(899.0);
    });
    assert_eq!(noisy.report().janky, 1);
    assert_eq!(regressions(&clean(), &noisy.report()), [""; 0]);
}

#[test]
fn one_missed_vsync_is_noise_except_on_the_simulated_clock() {
    let (old, new) = (
        run(0, 3.0, |_| {}),
        run(0, 3.0, |animation| _ = animation.frame(9.0)),
    );
    assert!(!Comparison::new(&old.report(), &new.report()).regressed());
    let mut simulated = Run::new("test");
    simulated.clock = ClockKind::Simulated;
    let exact = report(&simulated, &old.frames);
    assert!(regressions(&exact, &report(&simulated, &new.frames)).contains(&"janky_percent"));
    assert!(Comparison::new(&exact, &new.report()).caveats[0].contains("clocks differ"));
}

#[test]
fn a_labelled_site_is_not_new_for_having_moved() {
    let stalled_at = |line, label| {
        let stall = |animation: &mut Animation| {
            animation.run(CallbackKind::Message, 0, 41.0).site = Site::new("a.rs", line, label);
        };
        run(0, 3.0, stall).report()
    };
    let new_sites = |label| Comparison::new(&stalled_at(1, label), &stalled_at(2, label)).new_sites;
    assert_eq!(
        (new_sites(Some("load")).len(), new_sites(None).len()),
        (0, 1)
    );
}

#[test]
fn a_run_that_draws_nothing_is_a_regression() {
    assert!(Comparison::new(&clean(), &Animation::new(10.0).report()).regressed());
}
