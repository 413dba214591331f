//! Android's two dumps.

use frameloop::jank::ReadOptions;

use super::files::{self, FRAMES};
use super::{assert_near, assert_refused, has_note, late, millis, report};

#[test]
fn gfxinfo_names_the_window_and_the_phase() {
    for is_modern in [false, true] {
        let report = report(files::gfxinfo(is_modern, FRAMES));
        assert_eq!(
            &*report.sources[0].source,
            "com.example/com.example.Main@3fa"
        );
        assert!(late(&report)[0].contains("the traversal phase"), "{report}");
        assert_near(millis(report.period), 10.0);
        assert_near(millis(report.frame_time.max), 25.0);
        assert_eq!(report.inferred.contains(&("period", 60)), !is_modern);
        // Only a present time that follows its frame is believed.
        assert_eq!(report.measured_presents, if is_modern { 56 } else { 0 });
        assert_eq!(report.latency.count, report.measured_presents);
    }
}

#[test]
fn the_period_is_found_under_either_of_its_names_and_outranks_a_given_one() {
    let dump = files::gfxinfo(true, FRAMES);
    let renamed = dump.replace(
        "FrameInterval,FrameStartTime",
        "FrameStartTime,FrameInterval",
    );
    assert_eq!(report(&renamed), report(&dump));
    let mut reader = ReadOptions::new()
        .refresh(30.0)
        .read(dump.as_bytes())
        .unwrap();
    assert_eq!(reader.report().unwrap(), report(&dump));
    assert!(reader.warnings()[0].contains("is not used"));
}

#[test]
fn dumps_that_overlap_are_merged_in_any_order() {
    let gfxinfo = |frames| files::gfxinfo(true, frames);
    for dump in [gfxinfo, files::latency] {
        for parts in [[0..35, 20..50, 45..60], [45..60, 0..35, 20..50]] {
            assert_eq!(report(parts.map(dump).concat()), report(dump(FRAMES)));
        }
        let apart = report([dump(100..227), dump(240..367)].concat());
        assert!(
            apart.janky == 0 && has_note(&apart, "do not overlap"),
            "{apart}"
        );
        assert_near(millis(apart.interval.max), 10.0);
    }
}

#[test]
fn an_idle_app_has_paused_and_a_flagged_row_is_left_out() {
    let idle = report(
        [0..20, 500..520]
            .map(|it| files::gfxinfo(true, it))
            .concat(),
    );
    assert_eq!(idle.janky, 0);
    assert_near(idle.fps, 100.0);
    let flagged =
        report(files::gfxinfo(true, FRAMES).replace("\n0,500300000000", "\n1,500300000000"));
    assert_eq!((flagged.frames, flagged.janky), (59, 0));
    assert!(has_note(&flagged, "1 row that Android flagged"));
}

#[test]
fn a_long_stall_is_no_pause() {
    let header = "Flags,IntendedVsync,FrameCompleted,\n";
    let rows = (0..40u64).map(|frame| {
        let due = 1000 + frame * 10 + if frame > 20 { 600 } else { 0 };
        format!(
            "0,{due}000000,{}000000,\n",
            due + if frame == 20 { 605 } else { 4 }
        )
    });
    let stalled = report(header.to_owned() + &rows.collect::<String>());
    assert_eq!(stalled.missed_vsyncs, 60);
    assert_near(millis(stalled.interval.max), 610.0);
}

#[test]
fn a_latency_dump_has_no_frame_times_and_excuses_a_steady_half_rate() {
    let dump = files::latency(FRAMES);
    let full = report(&dump);
    assert_eq!((full.frame_time.count, full.latency.count), (0, 0));
    assert_eq!(
        late(&full),
        ["frame 30 missed 2 vsyncs: the app took 30 ms"]
    );
    let half = report(dump.replacen("10000000", "5000000", 1));
    assert!(half.missed_vsyncs == 4 && has_note(&half, "steady fraction"));
}

#[test]
fn a_dump_with_no_frames_says_how_to_capture_some() {
    let summary =
        "Applications Graphics Acceleration Info:\nJanky frames: 3 (66%)\n\t20.5\t0.4\t7.1\t16.3\n";
    assert_refused(summary, "dumpsys gfxinfo PACKAGE framestats");
    assert_refused(files::gfxinfo(true, 0..0), "have no frames");
    assert_refused(files::latency(0..0), "dumpsys SurfaceFlinger --list");
    assert_refused("16666667\r\n\r\n", "dumpsys SurfaceFlinger --list");
}
