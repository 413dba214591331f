//! Scripts, listeners, and the ways in which a run ends.

use std::ops::ControlFlow;

use frameloop::bench::{BenchError, Script};
use frameloop::input::InputEvent;
use frameloop::jank::{Cause, ClockKind, Format, Reader, Writer};
use frameloop::looper::Local;
use frameloop::surface::Canvas;
use frameloop::time::Simulation;
use frameloop::view::{App, View, ViewContext};

use crate::{Spinner, ms, simulated};

/// A view that redraws only for input.
struct Pad;

impl View for Pad {
    fn input(&mut self, _: &InputEvent, cx: &mut ViewContext) {
        cx.invalidate();
    }

    fn draw(&mut self, _: &mut Canvas) {}
}

#[test]
fn a_script_drives_a_still_view_and_its_pauses_are_not_jank() {
    let script = Script::new()
        .drag((1.0, 1.0), (15.0, 15.0), ms(500))
        .wait(ms(15_000));
    let bench = simulated().warmup(1).frames(100).script(script.repeat());
    let report = bench.run(|app| app.show(Pad)).unwrap();
    assert_eq!((report.frames, report.janky), (100, 0), "{report}");
    assert!((58.0..60.1).contains(&report.fps), "{report}");
    assert_eq!(report.input_latency.count, 100);
    assert!(report.input_latency.p50 > report.latency.p50, "{report}");
}

#[test]
fn a_stall_that_keeps_input_waiting_is_jank_although_no_frame_was_asked_for() {
    let drag = Script::new().drag((1.0, 1.0), (15.0, 15.0), ms(10_000));
    for cause in [Cause::Message, Cause::Idle, Cause::Watch, Cause::Commit] {
        let bench = simulated()
            .frames(60)
            .script(drag.clone())
            .stall(cause, 20, ms(1000));
        let report = bench.run(|app| app.show(Pad)).unwrap();
        assert_eq!(
            (report.janky, report.causes[0].cause),
            (1, cause),
            "{report}"
        );
        assert!(
            report.longest_stall >= ms(980) && report.fps < 31.0,
            "{report}"
        );
    }
}

#[test]
fn an_app_that_goes_idle_or_quits_gives_the_frames_that_it_drew() {
    let bench = simulated()
        .warmup(0)
        .script(Script::new().click((1.0, 1.0)).repeat());
    assert_eq!(bench.run(|app| app.show(Pad)).unwrap().frames, 2);
    assert_eq!(bench.run(|_| ()).unwrap().frames, 0);
    assert_eq!(
        bench
            .clock(ClockKind::Real)
            .run(|app| app.quit())
            .unwrap()
            .frames,
        0
    );
}

#[test]
fn a_recording_of_a_run_reads_back_to_the_same_report() {
    let bench = simulated().frames(60).stall(Cause::Commit, 0, ms(50));
    let mut writer = Writer::new(Format::Recording, Vec::new(), bench.description()).unwrap();
    let report = bench.run_with(
        |app| app.show(Spinner(ms(2))),
        |frame, verdict| {
            assert_eq!(
                verdict.map(|verdict| verdict.frame),
                frame.number.checked_sub(30)
            );
            writer.add(frame).unwrap();
            ControlFlow::Continue(())
        },
    );
    let recording = writer.finish().unwrap();
    assert_eq!(
        Reader::new(&recording[..]).unwrap().report().unwrap(),
        report.unwrap()
    );
}

#[test]
fn a_listener_can_end_the_run() {
    let until_late = |_: &_, verdict: Option<&frameloop::jank::Verdict>| match verdict {
        Some(verdict) if verdict.blame.is_some() => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    let bench = simulated()
        .frames(u64::MAX)
        .stall(Cause::Message, 9, ms(50));
    assert_eq!(
        bench
            .run_with(|app| app.show(Spinner(ms(2))), until_late)
            .unwrap()
            .frames,
        10
    );
}

#[test]
fn an_app_that_panics_or_never_settles_is_an_error() {
    fn repost() {
        Local::current().unwrap().post(repost).ok();
    }
    let panicked = simulated().run(|_: &App| -> () { panic!("no font") });
    assert!(panicked.unwrap_err().to_string().contains("no font"));
    let unsettled = simulated().run(|_| repost()).unwrap_err();
    assert!(
        matches!(unsettled, BenchError::Simulation(_)),
        "{unsettled}"
    );
    assert!(unsettled.to_string().contains(file!()), "{unsettled}");
}

#[test]
fn bad_options_are_refused_before_anything_runs() {
    let _simulation = Simulation::new();
    for (bench, reason) in [
        (simulated().frames(0), "at least 1 frame"),
        (simulated().refresh(0.0), "refresh rate"),
        (simulated().slowdown(3.0), "needs the cpu clock"),
        (
            simulated().clock(ClockKind::Cpu).slowdown(f64::NAN),
            "not NaN",
        ),
        (simulated().stall(Cause::Gpu, 1, ms(1)), "gpu is neither"),
        (
            simulated().stall(Cause::Idle, 600, ms(1)),
            "past the last frame",
        ),
        (
            simulated().warmup(0).stall(Cause::Commit, 0, ms(1)),
            "needs a warm-up",
        ),
        (simulated().clock(ClockKind::Real), "in a simulation"),
    ] {
        let error = bench
            .run(|_: &App| -> () { unreachable!() })
            .unwrap_err()
            .to_string();
        assert!(error.contains(reason), "{error}");
    }
}
