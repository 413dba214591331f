//! Every planted stall is found and rightly blamed, and nothing else is.

use std::time::Duration;

use frameloop::jank::{Cause, Report};
use frameloop::record::span;
use frameloop::surface::Canvas;
use frameloop::time::Clock;
use frameloop::view::{App, View, ViewContext};
use frameloop::vsync::{Frame, Pacing};

use crate::{Spinner, ms, simulated};

const CAUSES: [Cause; 8] = [
    Cause::Message,
    Cause::Idle,
    Cause::Watch,
    Cause::Input,
    Cause::Animation,
    Cause::Traversal,
    Cause::Commit,
    Cause::Compositor,
];
const PACINGS: [Pacing; 3] = [Pacing::Adaptive, Pacing::LowLatency, Pacing::Fixed];

fn late(report: &Report) -> Vec<(u64, Cause)> {
    let late = report.late_frames.iter();
    late.map(|late| (late.frame, late.blame.as_ref().unwrap().cause))
        .collect()
}

/// Set `FRAMELOOP_SEEDS` for a longer run.
#[test]
fn seeded_stalls_of_every_kind_are_found_with_no_false_alarm() {
    let seeds = std::env::var("FRAMELOOP_SEEDS").map_or(18, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let mut rng = fastrand::Rng::with_seed(seed);
        let hertz = [60.0, 120.0, 144.0][seed as usize % 3];
        let pacing = PACINGS[seed as usize / 3 % 3];
        let period = Duration::from_secs_f64(1.0 / hertz);
        let draw = period.mul_f64(0.05 + 0.6 * rng.f64());
        let mut bench = simulated().refresh(hertz).pacing(pacing);
        bench = bench.composition_work(period.mul_f64(0.3 * rng.f64()));

        let mut causes = CAUSES;
        rng.shuffle(&mut causes);
        let mut frame = 0;
        let planted = causes.map(|cause| {
            frame += rng.u64(10..40);
            (frame, cause, period.mul_f64(3.0 + 7.0 * rng.f64()))
        });
        for (frame, cause, work) in planted {
            bench = bench.stall(cause, frame, work);
        }
        let report = bench
            .frames(frame + 20)
            .run(move |app| app.show(Spinner(draw)))
            .unwrap();

        let context = format!("seed {seed}, {pacing} at {hertz} Hz, {planted:?}\n{report}");
        assert_eq!(
            late(&report),
            planted.map(|(frame, cause, _)| (frame, cause)),
            "{context}"
        );
        for (verdict, (_, cause, work)) in report.late_frames.iter().zip(planted) {
            let blame = verdict.blame.as_ref().unwrap();
            assert!(verdict.lost.abs_diff(work) < period * 2, "{context}");
            if cause == Cause::Compositor {
                assert!(
                    (work..work + period / 3).contains(&blame.duration),
                    "{context}"
                );
            } else {
                assert_eq!(blame.duration, work, "{context}");
                assert_eq!(blame.site.as_ref().unwrap().file(), "src/bench/stall.rs");
            }
        }
    }
}

#[test]
fn a_clean_run_has_no_jank() {
    for pacing in PACINGS {
        for (draw, compose) in [(0, 0), (2, 1), (14, 5)] {
            let bench = simulated().pacing(pacing).composition_work(ms(compose));
            let report = bench
                .frames(200)
                .run(move |app| app.show(Spinner(ms(draw))))
                .unwrap();
            assert_eq!(
                (report.frames, report.janky, report.delayed),
                (200, 0, 0),
                "{report}"
            );
            assert!((report.fps - 60.0).abs() < 0.01, "{report}");
        }
    }
}

#[test]
fn the_first_and_last_frames_can_be_stalled() {
    for cause in CAUSES {
        for warmup in [matches!(cause, Cause::Idle | Cause::Commit).into(), 30] {
            let bench = simulated().warmup(warmup).frames(20);
            let bench = bench.stall(cause, 0, ms(90)).stall(cause, 19, ms(90));
            let report = bench.run(|app| app.show(Spinner(ms(1)))).unwrap();
            assert_eq!(late(&report), [(0, cause), (19, cause)], "{report}");
        }
    }
}

#[test]
fn a_stall_may_outlast_the_idle_limit() {
    for cause in [Cause::Message, Cause::Compositor] {
        let bench = simulated().frames(20).stall(cause, 5, ms(30_000));
        let report = bench.run(|app| app.show(Spinner(ms(1)))).unwrap();
        assert_eq!(
            (report.frames, late(&report)),
            (20, vec![(5, cause)]),
            "{report}"
        );
    }
}

#[test]
fn a_view_that_is_too_slow_for_the_rate_is_blamed_by_its_type() {
    for pacing in PACINGS {
        let bench = simulated().refresh(120.0).pacing(pacing).frames(100);
        let report = bench.run(|app| app.show(Spinner(ms(12)))).unwrap();
        assert!(report.janky >= 40 && report.fps < 84.0, "{report}");
        assert_eq!(
            (report.causes.len(), report.causes[0].cause),
            (1, Cause::Traversal),
            "{report}"
        );
        let site = report.sites[0].site.as_ref().unwrap();
        assert_eq!(
            (site.file(), site.label()),
            (file!(), Some("bench::Spinner"))
        );
    }
}

#[test]
fn a_compositor_that_is_too_slow_for_the_rate_is_blamed() {
    for pacing in PACINGS {
        let bench = simulated()
            .pacing(pacing)
            .composition_work(ms(25))
            .frames(100);
        let report = bench.run(|app| app.show(Spinner(ms(1)))).unwrap();
        assert!(report.janky >= 25 && report.fps < 41.0, "{report}");
        assert_eq!(
            (report.causes[0].cause, report.sites.len()),
            (Cause::Compositor, 0),
            "{report}"
        );
    }
}

#[test]
fn a_thousand_short_messages_are_blamed_on_their_line_and_span() {
    let parse = || {
        let _span = span("parse");
        Clock::current().work(Duration::from_micros(50));
    };
    let line = line!() + 3;
    let setup = move |app: &App| {
        let urgent = app.local().asynchronous();
        let flood = move || (0..1000).for_each(|_| _ = urgent.post(parse));
        app.local().post_delayed(ms(1000), flood).unwrap();
        app.show(Spinner(ms(1)))
    };
    let report = simulated().frames(100).run(setup).unwrap();
    assert_eq!(report.sites.len(), 1, "{report}");
    let site = report.sites[0].site.as_ref().unwrap();
    assert_eq!((site.file(), site.line()), (file!(), line));
    let blame = report.late_frames[0].blame.as_ref().unwrap();
    assert!(blame.calls > 500, "{report}");
    assert_eq!(
        blame.span.as_ref().and_then(|span| span.label()),
        Some("parse")
    );
}

#[test]
fn work_just_over_a_period_is_blamed_for_its_own_length() {
    let work = Duration::from_micros(17_500);
    for (draw, compose) in [(work, Duration::ZERO), (Duration::ZERO, work)] {
        let bench = simulated().frames(40).composition_work(compose);
        let report = bench.run(move |app| app.show(Spinner(draw))).unwrap();
        assert!(report.janky > 0);
        for blame in report.late_frames.iter().flat_map(|it| &it.blame) {
            assert!(blame.duration == work && blame.calls <= 1, "{blame}");
        }
    }
}

#[test]
fn any_number_of_spans_add_up_by_site() {
    struct Rows(u32);
    impl View for Rows {
        fn animate(&mut self, _: &Frame, cx: &mut ViewContext) {
            self.0 += 1;
            cx.invalidate();
        }

        fn draw(&mut self, _: &mut Canvas) {
            for _ in 0..if self.0 == 40 { 1000 } else { 10 } {
                let measure = span("measure");
                Clock::current().work(Duration::from_micros(40));
                drop(measure);
                let _paint = span("paint");
                Clock::current().work(Duration::from_micros(10));
            }
        }
    }
    let report = simulated().frames(20).run(|app| app.show(Rows(0))).unwrap();
    let [late] = &report.late_frames[..] else {
        panic!("{report}");
    };
    let blame = late.blame.as_ref().unwrap();
    assert_eq!(blame.span.as_ref().unwrap().label(), Some("measure"));
    assert_eq!(blame.span_duration, ms(40));
    assert_eq!((late.frame, late.number), (9, 39));
}
