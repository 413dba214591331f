//! The three clocks. On those that measure, only lower bounds are asserted.

use std::thread;

use frameloop::jank::{Cause, ClockKind};
use frameloop::view::App;

use crate::{Spinner, ms, simulated};

#[test]
fn simulated_runs_are_identical_even_side_by_side() {
    let bench = simulated().frames(100).stall(Cause::Watch, 50, ms(40));
    let run = || bench.run(|app| app.show(Spinner(ms(3)))).unwrap();
    let first = run();
    thread::scope(|scope| {
        for other in [scope.spawn(run), scope.spawn(run)] {
            assert_eq!(other.join().unwrap(), first);
        }
    });
    assert_eq!((first.frame_time.p50, first.janky), (ms(3), 1));
}

#[test]
fn the_cpu_clock_multiplies_cpu_time_by_the_slow_down() {
    let bench = simulated()
        .clock(ClockKind::Cpu)
        .refresh(120.0)
        .warmup(5)
        .frames(20);
    let report = bench
        .slowdown(6.0)
        .run(|app| app.show(Spinner(ms(2))))
        .unwrap();
    assert!(
        report.frame_time.p50 >= ms(12) && report.fps < 100.0,
        "{report}"
    );
}

#[test]
fn a_sleep_in_a_callback_is_caught_except_on_the_simulated_clock() {
    let setup = |app: &App| {
        app.local()
            .post_delayed(ms(100), || thread::sleep(ms(200)))
            .unwrap();
        app.show(Spinner(ms(0)))
    };
    let bench = simulated().warmup(0).frames(30);
    assert_eq!(bench.run(setup).unwrap().janky, 0);
    for clock in [ClockKind::Cpu, ClockKind::Real] {
        let report = bench.clone().clock(clock).run(setup).unwrap();
        let mut blames = report
            .late_frames
            .iter()
            .filter_map(|late| late.blame.as_ref());
        let caught = blames.any(|blame| blame.cause == Cause::Message && blame.blocked >= ms(100));
        assert!(caught && report.frames == 30, "{report}");
    }
}
