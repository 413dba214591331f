//! The figures of a run.

use frameloop::jank::{Cause, Run};
use frameloop::record::CallbackKind;
use serde_json::{Value, json};

use crate::frames::{Animation, ms, report, site, steady};

#[test]
fn a_pause_counts_toward_neither_jank_nor_the_frame_rate() {
    let mut animation = steady();
    animation.pause(500);
    animation.frames(20, 2.0).pause(500);
    // After being hidden, a frame has no request time.
    animation.frame(2.0).requested = None;
    let report = animation.frames(20, 2.0).report();
    assert_eq!((report.janky, report.longest_stall), (0, ms(0.0)));
    assert!((report.fps - 100.0).abs() < 1e-6, "{}", report.fps);
}

#[test]
fn a_steady_half_rate_and_one_freeze_differ_plainly() {
    let half = Animation::new(10.0).frames(250, 12.0).report();
    let mut freeze = Animation::new(10.0);
    freeze
        .frames(100, 2.0)
        .run(CallbackKind::Message, 88, 2505.0);
    let freeze = freeze.frames(150, 2.0).report();
    for report in [&half, &freeze] {
        assert_eq!((report.fps.round(), report.missed_vsyncs), (50.0, 250));
    }
    assert_eq!((half.janky, half.longest_stall), (250, ms(20.0)));
    assert_eq!((freeze.janky, freeze.longest_stall), (1, ms(2510.0)));
}

#[test]
fn the_warm_up_is_left_out_and_counted() {
    let mut animation = Animation::new(10.0);
    animation.frames(5, 50.0).frames(10, 2.0).frames(1, 15.0);
    let report = report(&Run::new("test").warmup(5), &animation.frames);
    assert_eq!(
        (report.frames, report.warmup_frames, report.janky),
        (11, 5, 1)
    );
    assert_eq!(
        (report.late_frames[0].frame, report.frame_time.max),
        (10, ms(15.0))
    );
    assert!(
        report
            .to_string()
            .contains("11 frames after a warm-up of 5 frames")
    );
}

#[test]
fn percentiles_are_of_durations_with_their_unit_and_rule() {
    let mut animation = Animation::new(200.0);
    for draw in 1..=100 {
        let frame = animation.frame(draw.into());
        frame.input = (draw == 50).then(|| frame.woke - ms(7.0));
    }
    let report = animation.report();
    let times = report.frame_time;
    let expected = [50.0, 90.0, 95.0, 99.0, 100.0].map(ms);
    assert_eq!(
        [times.p50, times.p90, times.p95, times.p99, times.max],
        expected
    );
    assert_eq!(
        (report.latency.p50, report.overrun.max),
        (ms(200.0), ms(0.0))
    );
    assert_eq!(
        (report.input_latency.count, report.input_latency.max),
        (1, ms(207.0))
    );
    let bars: Vec<_> = report
        .histogram
        .iter()
        .map(|bucket| bucket.frames)
        .collect();
    assert_eq!(bars, [25, 25, 50, 0, 0, 0, 0, 0, 0, 0, 0]);
    assert!(report.to_string().contains("ms, by nearest rank"));
}

#[test]
fn the_report_says_whether_present_times_are_modelled() {
    let mut animation = steady();
    assert!(
        animation
            .report()
            .to_string()
            .contains("Present times are modelled")
    );
    animation.frames[0].present_measured = true;
    assert!(
        animation
            .report()
            .to_string()
            .contains("measured for 1 frame and modelled for 19")
    );
}

#[test]
fn causes_and_sites_are_ranked_by_time_lost() {
    let mut animation = steady();
    for (kind, line, millis) in [
        (CallbackKind::Message, 10, 31.0),
        (CallbackKind::Watch, 20, 61.0),
        (CallbackKind::Message, 10, 31.0),
        (CallbackKind::Message, 30, 41.0),
    ] {
        animation.run(kind, line, millis);
        animation.frames(10, 2.0);
    }
    let report = animation.report();
    let causes: Vec<_> = report.causes.iter().map(|c| (c.cause, c.lost)).collect();
    assert_eq!(
        causes,
        [(Cause::Message, ms(70.0)), (Cause::Watch, ms(50.0))]
    );
    let sites: Vec<_> = report
        .sites
        .iter()
        .map(|c| (c.site.clone().unwrap(), c.frames))
        .collect();
    assert_eq!(sites, [(site(20), 1), (site(10), 2), (site(30), 1)]);
}

#[test]
fn interleaved_sources_are_judged_apart() {
    let mut slow = Animation::new(10.0);
    slow.frames(10, 12.0);
    slow.frames
        .iter_mut()
        .for_each(|frame| frame.source = "slow".into());
    let mut frames = [steady().frames, slow.frames].concat();
    frames.sort_by_key(|frame| frame.presented);
    let report = report(&Run::new("test"), &frames);
    let sources: Vec<_> = report
        .sources
        .iter()
        .map(|s| (&*s.source, s.fps.round(), s.janky))
        .collect();
    assert_eq!(sources, [("app", 100.0, 0), ("slow", 50.0, 10)]);
    assert_eq!((report.frames, report.fps.round()), (30, 100.0));
}

#[test]
fn json_has_the_promised_fields() {
    let mut animation = steady();
    animation.run(CallbackKind::Message, 88, 41.0);
    let mut bytes = Vec::new();
    animation
        .frames(8, 2.0)
        .report()
        .write_json(&mut bytes)
        .unwrap();
    let json: Value = serde_json::from_slice(&bytes).unwrap();
    for (pointer, value) in [
        ("/frames", json!(28)),
        ("/fps", json!(90.0)),
        ("/period_ms", json!(10.0)),
        ("/janky", json!(1)),
        ("/missed_vsyncs", json!(3)),
        ("/longest_stall_ms", json!(40.0)),
        (
            "/latency_ms",
            json!({"p50": 10.0, "p90": 10.0, "p95": 10.0, "p99": 10.0, "max": 10.0}),
        ),
        ("/input_latency_ms", Value::Null),
        ("/late_frames/0/frame", json!(20)),
        ("/late_frames/0/cause", json!("message")),
        ("/late_frames/0/site", json!("src/app.rs:88")),
        ("/late_frames/0/missed_vsyncs", json!(3)),
    ] {
        assert_eq!(json.pointer(pointer), Some(&value), "{pointer}");
    }
}

#[test]
fn past_the_limit_the_worst_late_frames_are_kept() {
    let mut animation = Animation::new(10.0);
    let report = animation.frames(100_010, 12.0).frames(1, 50.0).report();
    assert_eq!((report.janky, report.late_frames.len()), (100_011, 100_000));
    assert_eq!(report.late_frames[0].frame, 0);
    assert_eq!(report.late_frames[99_999].frame, 100_010);
}
