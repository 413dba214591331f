//! Telling a regression from noise.

use frameloop::jank::{ClockKind, Comparison, Report, Run};
use frameloop::record::{CallbackKind, Location, Site, SpanRecord, Stack, StackSample};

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

/// A run on the cpu clock whose frames take `draw_ms`, with this many late by one vsync.
fn cpu_run(seed: u64, draw_ms: f64, hitches: usize) -> Report {
    let mut cpu = Run::new("test");
    cpu.clock = ClockKind::Cpu;
    let hitch = |animation: &mut Animation| {
        (0..hitches).for_each(|_| _ = animation.frames(1, 9.0).frames(5, draw_ms));
    };
    report(&cpu, &run(seed, draw_ms, hitch).frames)
}

/// Runs on a machine whose speed varies by `spread` from one to the next.
fn runs(
    rng: &mut fastrand::Rng,
    count: usize,
    draw_ms: f64,
    spread: f64,
    hitches: usize,
) -> Vec<Report> {
    let run = |_| {
        cpu_run(
            rng.u64(..),
            draw_ms * (1.0 + spread * (rng.f64() - 0.5)),
            hitches,
        )
    };
    (0..count).map(run).collect()
}

#[test]
fn three_new_hitches_fail_one_run_on_the_cpu_clock_and_two_cannot_be_told() {
    let compare = |hitches| Comparison::new(&cpu_run(0, 3.0, 0), &cpu_run(1, 3.0, hitches));
    assert!(compare(3).regressed());
    assert!(!compare(2).regressed() && compare(2).runs_needed().is_some());
    assert_eq!(compare(0).runs_needed(), None);
}

#[test]
fn five_runs_a_side_catch_a_slowdown_and_hitches_and_pass_equal_code() {
    let rng = &mut fastrand::Rng::with_seed(7);
    for _ in 0..10 {
        let old = runs(rng, 5, 3.0, 0.1, 0);
        let mut fails = |draw_ms, hitches| {
            Comparison::of_runs(&old, &runs(rng, 5, draw_ms, 0.1, hitches), None).regressed()
        };
        assert_eq!(
            [fails(3.0, 0), fails(3.45, 0), fails(3.0, 3)],
            [false, true, true]
        );
    }
    let (quick, slower) = (runs(rng, 5, 0.5, 0.1, 0), runs(rng, 5, 0.88, 0.1, 0));
    let comparison = Comparison::of_runs(&quick, &slower, None);
    let median = comparison
        .changes
        .iter()
        .find(|it| it.figure == "frame_time_p50_ms")
        .unwrap();
    let (low, high) = median.interval;
    assert!(
        median.regressed() && 0.25 < low && low < 0.38 && 0.38 < high && high < 0.5,
        "{comparison}"
    );
    assert!(Comparison::of_runs(&quick, &slower[..1], None).regressed());
}

#[test]
fn a_certain_change_counts_only_above_the_threshold() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let (old, new) = (runs(rng, 5, 3.0, 0.0, 0), runs(rng, 5, 3.1, 0.0, 0));
    let fails = |threshold| Comparison::of_runs(&old, &new, threshold).regressed();
    assert_eq!(
        [fails(None), fails(Some(2.0)), fails(Some(10.0))],
        [false, true, false]
    );
    let far = [cpu_run(0, 4.5, 0)];
    let alone = |threshold| Comparison::of_runs(&old[..1], &far, threshold).regressed();
    assert_eq!([alone(None), alone(Some(60.0))], [true, false]);
    assert!(Comparison::of_runs(&old, &[], None).regressed());
}

#[test]
fn with_too_much_noise_it_says_how_many_runs_would_tell_and_those_do() {
    let side = |count: usize, draw_ms: f64| {
        let speeds = [0.85, 1.0, 1.15].into_iter().cycle().take(count);
        Vec::from_iter(speeds.map(|speed| cpu_run(0, draw_ms * speed, 0)))
    };
    let few = Comparison::of_runs(&side(3, 3.0), &side(3, 3.6), None);
    let needed = few.changes[4].runs_needed.unwrap() as usize;
    assert!(!few.regressed() && (6..20).contains(&needed), "{few}");
    assert!(
        few.to_string()
            .contains("cannot tell for frame_time_p50_ms")
    );
    assert!(Comparison::of_runs(&side(needed, 3.0), &side(needed, 3.6), None).regressed());
}

#[test]
fn what_grew_is_named_though_no_frame_is_late_and_what_only_moved_is_not() {
    let side = |moved: u32, decode_ms: f64| {
        let mut animation = Animation::new(10.0);
        for _ in 0..200 {
            animation.run(CallbackKind::Message, 10 + moved, 0.5);
            let frame = animation.frame(2.0 + decode_ms);
            let middle = frame.woke + ms(2.0);
            for (name, line, start, end) in [
                ("layout", 20, frame.woke, middle),
                ("decode", 30, middle, frame.ended),
            ] {
                let line = line + moved;
                frame.spans.push(SpanRecord::new(
                    Site::new("a.rs", line, Some(name)),
                    start,
                    end,
                ));
                let stack = Stack::new([Location::new(name, Some("a.rs"), Some(line), true)]);
                frame
                    .samples
                    .push(StackSample::new(stack, end, end - start));
            }
        }
        vec![animation.report(); 2]
    };
    let grew = Comparison::of_runs(&side(0, 1.0), &side(7, 2.0), None).grew;
    let mut rows = Vec::from_iter(grew.iter().map(ToString::to_string));
    rows.sort();
    let expected = [
        "  +1.000 (1.000 to 2.000)  line decode at a.rs:37",
        "  +1.000 (1.000 to 2.000)  span a.rs:37 (decode)",
        "  +1.000 (3.000 to 4.000)  site traversal at src/app.rs:1",
    ];
    assert_eq!(rows, expected);
}
