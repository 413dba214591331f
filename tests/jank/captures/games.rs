//! PresentMon, its relatives, and MangoHud: frames with no schedule.

use frameloop::jank::{Cause, ReadOptions, Report};

use super::files::{self, PRESENTMON_1};
use super::{assert_near, assert_refused, has_note, late, millis, report};

/// A capture whose frames come these many ms apart, and take `gpu` and `display` ms more to be shown.
fn capture(frames: impl IntoIterator<Item = (f64, f64, f64)>) -> String {
    let mut seconds = 1.0;
    let rows = frames.into_iter().map(|(between, gpu, display)| {
        seconds += between / 1000.0;
        format!(
            "a.exe,1,0x1,0,0,{seconds:.6},{between},0.1,{gpu},{}\n",
            gpu + display
        )
    });
    format!("{PRESENTMON_1}\n{}", rows.collect::<String>())
}

fn paced(intervals: impl IntoIterator<Item = f64>) -> String {
    capture(intervals.into_iter().map(|between| (between, 1.0, 1.0)))
}

fn at_rate(hertz: f64, file: &str) -> Report {
    let reader = ReadOptions::new().refresh(hertz).read(file.as_bytes());
    reader.unwrap().report().unwrap()
}

#[test]
fn every_format_gives_the_same_rate_and_the_same_late_frame() {
    for (name, bytes) in files::all() {
        let report = report(bytes);
        let frames = Vec::from_iter(
            report
                .late_frames
                .iter()
                .map(|it| (it.frame, it.missed_vsyncs)),
        );
        let counts = (
            report.frames,
            report.warmup_frames,
            report.invalid,
            &*frames,
        );
        assert_eq!(counts, (60, 0, 0, &[(30, 2)][..]), "{name}");
        assert_near(report.fps, 59.0 / 0.61);
        assert_near(report.low_1_percent_fps, 1000.0 / 30.0);
        assert_near(millis(report.interval.p50), 10.0);
        assert_near(millis(report.interval.max), 30.0);
        assert_near(millis(report.longest_stall), 30.0);
        assert_eq!(report.sources[0].interval, report.interval, "{name}");
    }
}

#[test]
fn every_clock_of_presentmon_gives_the_same_times() {
    let date = |ms: f64| match ms - 1300.0 {
        // The capture runs over the end of a leap day.
        ms @ ..0.0 => format!("2024-2-29 23:59:{:012.9}", 60.0 + ms / 1000.0),
        ms => format!("2024-3-1 0:00:{:012.9}", ms / 1000.0),
    };
    for file in [
        files::presentmon_2("CPUStartQPCTimeInMs", |ms| format!("{:.4}", ms + 1e8)),
        files::presentmon_2("CPUStartTime", |ms| format!("{:.7}", ms / 1000.0)),
        files::presentmon_2("CPUStartTime", |ms| format!("{:.4}", ms - 1200.0)),
        files::presentmon_2("CPUStartQPC", |ms| format!("{:.0}", ms * 1e4 + 2e12)),
        files::presentmon_2("CPUStartQPC", |ms| format!("{:.0}", ms * 3579.545)),
        files::presentmon_2("cpustartdatetime", date),
    ] {
        let report = report(&file);
        assert_near(report.fps, 59.0 / 0.61);
        assert_near(millis(report.frame_time.p50), 11.5);
        assert_near(millis(report.latency.p50), 15.5);
        assert_eq!(report.janky, 1, "{file}");
    }
}

#[test]
fn what_a_file_cannot_tell_is_marked_and_left_out() {
    let game = report(files::presentmon_current());
    assert_eq!(
        game.inferred,
        [("period", 60), ("deadline", 60), ("schedule", 60)]
    );
    assert_eq!((game.overrun.count, game.input_latency.count), (0, 1));
    assert_near(millis(game.input_latency.max), 25.0);
    assert_eq!(
        late(&game),
        ["frame 30 came after 30 ms, not the usual 10 ms: the app took 30 ms"]
    );
    assert!(game.to_string().contains("period unknown") && has_note(&game, "inferred"));

    let log = report(files::mangohud(1.0, None));
    assert_eq!(
        (
            log.frame_time.count,
            log.latency.count,
            log.measured_presents
        ),
        (59, 0, 0)
    );
    assert_near(millis(log.frame_time.max), 30.0);
}

#[test]
fn neighbours_excuse_a_new_rate_and_a_fast_game_s_jitter_but_no_freeze() {
    let steps = [16.7, 33.3, 8.3].into_iter().flat_map(|ms| [ms; 40]);
    assert_eq!(late(&report(paced(steps))), [""; 0]);
    assert_eq!(report(paced([2.0, 2.0, 5.0].repeat(40))).janky, 0);
    assert_eq!(report(paced([16.7, 16.7, 16.7, 33.3].repeat(30))).janky, 30);

    let frozen = report(paced([&[10.0; 50][..], &[2500.0], &[10.0; 50]].concat()));
    assert_near(millis(frozen.longest_stall), 2500.0);
    assert_near(frozen.low_1_percent_fps, 0.4);
    assert!(frozen.janky == 1 && has_note(&frozen, "cannot tell a pause from a stall"));
}

#[test]
fn a_given_rate_holds_a_steady_game_to_it() {
    let half_rate = paced([33.333; 101]);
    assert_eq!(
        (report(&half_rate).janky, at_rate(60.0, &half_rate).janky),
        (0, 100)
    );
    assert_eq!(
        at_rate(60.0, &half_rate.replace("0x1,0,0", "0x1,2,0")).janky,
        0
    );
    assert!((28..=34).contains(&at_rate(60.0, &paced([22.222; 101])).janky));
    assert_eq!(at_rate(60.0, &paced([16.683; 3000])).janky, 0);
    let given = at_rate(100.0, &files::presentmon_1());
    assert_eq!(
        late(&given),
        ["frame 30 missed 2 vsyncs: the app took 30 ms"]
    );
    assert!(given.inferred.iter().all(|(name, _)| *name != "period"));
    assert!(ReadOptions::new().refresh(f64::NAN).read(&b""[..]).is_err());
}

#[test]
fn blame_goes_to_the_stage_that_grew() {
    for (cause, slow) in [
        (Cause::Gpu, (10.0, 9.0, 1.0)),
        (Cause::Display, (10.0, 1.0, 9.0)),
    ] {
        let frames = (0..40).map(|frame| if frame == 20 { slow } else { (10.0, 1.0, 1.0) });
        let causes = report(capture(frames)).causes;
        assert_eq!((causes.len(), causes[0].cause), (1, cause));
    }
}

#[test]
fn dropped_frames_count_but_are_no_jank() {
    let rows = (0..90).map(|frame| {
        let (dropped, until) = if frame % 3 == 0 { (0, 5) } else { (1, 0) };
        format!(
            "a.exe,1,0x1,0,{dropped},{},5,0.1,1,{until}\n",
            1.0 + f64::from(frame) * 0.005
        )
    });
    let file = format!("{PRESENTMON_1}\n{}", rows.collect::<String>());
    let some = report(&file);
    assert_eq!((some.frames, some.dropped, some.janky), (90, 60, 0));
    assert_near(some.fps, 1000.0 / 15.0);
    let none = report(file.replace("0x1,0,0", "0x1,0,1"));
    assert_eq!(
        none.check(100.0).unwrap_err().to_string(),
        "no frame was shown"
    );
}

#[test]
fn sources_are_all_read_unless_some_are_picked() {
    let game = files::presentmon_1();
    let others = ["dwm.exe,1,0x1", "game.exe,7,0xCD", "<error>,9,0x0"];
    let rows = game
        .lines()
        .skip(1)
        .flat_map(|row| others.map(|it| row.replace("game.exe,7,0x00AB", it) + "\n"));
    let file = game.clone() + &rows.collect::<String>();
    let names = |options: ReadOptions| {
        let sources = options.read(file.as_bytes())?.report().map(|it| it.sources);
        sources.map(|all| Vec::from_iter(all.iter().map(|it| it.source.to_string())))
    };
    assert_eq!(names(ReadOptions::new()).unwrap().len(), 4);
    let picked = names(ReadOptions::new().source("GAME").source("[9]")).unwrap();
    assert_eq!(
        picked,
        ["<error>[9] 0x0", "game.exe[7] 0xAB", "game.exe[7] 0xCD"]
    );
    let error = names(ReadOptions::new().source("chess")).unwrap_err();
    assert!(error.to_string().contains("\"dwm.exe[1] 0x1\""), "{error}");

    let runs = report(files::capframex(2));
    assert_eq!(
        (&*runs.sources[1].source, runs.janky),
        ("game.exe (run 2)", 2)
    );
}

#[test]
fn rows_a_little_out_of_order_are_put_in_order_and_others_are_refused() {
    let file = files::presentmon_1();
    let mut lines = Vec::from_iter(file.lines());
    lines.swap(10, 11);
    let swapped = report(lines.join("\n") + "\n");
    assert_eq!(swapped.interval, report(&file).interval);
    lines[1..].reverse();
    assert_refused(lines.join("\n"), "earlier than that of the rows before");
    assert_refused(file.repeat(2), "line 63: ");
}

#[test]
fn mangohud_s_unit_is_found_and_its_samples_are_refused() {
    assert_eq!(
        report(files::mangohud(0.001, None)),
        report(files::mangohud(1.0, None))
    );
    assert_refused(files::mangohud(1.0, Some(100.0)), "log_interval=0");
    assert_refused(files::mangohud(1.0, Some(2.0)), "log_interval=0");
    assert_refused(
        "os,cpu,gpu,ram,kernel,driver\nLinux,a,b,1,5,\n60,3,4,100000\n",
        "log_interval=0",
    );
    assert_refused(
        "0.1% Min FPS,1% Min FPS,97% Percentile FPS,Average FPS\n1,2,3,4",
        "summary",
    );

    let rows =
        (0..600u64).map(|row| format!("100,10,{}\n", (row * 10 + row / 300 * 5000) * 1_000_000));
    let holed = report(format!(
        "fps,frametime,elapsed\n{}",
        rows.collect::<String>()
    ));
    assert!(holed.janky == 0 && has_note(&holed, "rows are missing"));
}

#[test]
fn capframex_times_are_read_as_presents_whichever_moment_they_are() {
    let between = |frame: usize| {
        if frame == 30 {
            50.0
        } else {
            16.0 + (frame % 3) as f64
        }
    };
    let busy = |frame: usize| between(frame) - 1.0 - (frame % 5) as f64;
    let present = |frame: usize| (0..=frame).map(between).sum::<f64>();
    let column = |value: &dyn Fn(usize) -> f64| Vec::from_iter((0..60).map(value));
    let intervals = |lead: &dyn Fn(usize) -> f64| {
        let data = serde_json::json!({
            "TimeInSeconds": column(&|frame| (present(frame) - lead(frame)) / 1e3),
            "MsBetweenPresents": column(&between),
            "CpuActive": column(&busy),
            "MsUntilDisplayed": column(&|_| 6.0),
        });
        let file = serde_json::json!({ "Runs": [{ "CaptureData": data }] });
        let intervals = report(file.to_string()).interval;
        [intervals.p50, intervals.p90, intervals.max].map(|it| millis(it).round())
    };
    for lead in [&(|_| 0.0) as &dyn Fn(usize) -> f64, &busy, &between] {
        assert_eq!(intervals(lead), [17.0, 18.0, 50.0]);
    }
}

#[test]
fn presentmon_1_may_have_dates_in_place_of_seconds() {
    let rows = (0..10).map(|frame| {
        format!(
            "a.exe,1,0x1,0,0,2024-3-9 7:05:01.{:03}000000,20,0.1,1,2\n",
            frame * 20
        )
    });
    let report = report(format!("{PRESENTMON_1}\n{}", rows.collect::<String>()));
    assert_eq!(
        (report.frames, millis(report.interval.p50).round()),
        (10, 20.0)
    );
}
