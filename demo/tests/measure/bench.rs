//! The `bench` command.

use serde_json::json;

use crate::{Folder, SIMULATED};

#[test]
fn a_stall_is_reported_at_its_frame_and_fails_the_limit() {
    let folder = Folder::new();
    let stalled = format!("{SIMULATED} --stall message:10:41 --stall compositor:50:41 --json");
    let ran = folder.run(&format!("{stalled} --max-janky 1.5"), 1);
    assert!(ran.stderr.contains("2 of 100 frames were janky"), "{ran:?}");
    assert!(ran.stderr.contains("frame 10 missed"), "{ran:?}");
    let late = &ran.json()["late_frames"];
    assert_eq!(
        (&late[0]["frame"], &late[0]["cause"]),
        (&json!(10), &json!("message"))
    );
    assert_eq!(
        (&late[1]["frame"], &late[1]["cause"]),
        (&json!(50), &json!("compositor"))
    );
    assert_eq!(
        folder.run(&format!("{stalled} --max-janky 2"), 0).stderr,
        ""
    );
}

#[test]
fn the_options_reach_the_pipeline() {
    let options = "--refresh 125 --pacing fixed --draw-ms 3.5 --compose-ms 2 --warmup 7 --json";
    let report = Folder::new()
        .run(&format!("{SIMULATED} {options}"), 0)
        .json();
    assert_eq!(
        (&report["period_ms"], &report["warmup_frames"]),
        (&json!(8.0), &json!(7))
    );
    assert_eq!(report["frame_time_ms"]["max"], 3.5);
    assert!(
        report["latency_ms"]["p50"].as_f64().unwrap() >= 15.0,
        "{report}"
    );
}

#[test]
fn every_scene_draws_on_every_clock() {
    for scene in ["list", "card", "ticker", "strip", "synthetic"] {
        for clock in ["real", "simulated", "cpu"] {
            let options = "--frames 5 --warmup 1 --size 320x240 --json";
            let ran = Folder::new().run(&format!("bench {scene} --clock {clock} {options}"), 0);
            assert_eq!(ran.json()["frames"], 5, "{scene} on {clock}");
        }
    }
}

#[test]
fn a_bad_value_is_quoted_before_any_work_starts() {
    let folder = Folder::new();
    for (option, value) in [
        ("--frames", "0"),
        ("--warmup", "-1"),
        ("--refresh", "0"),
        ("--size", "99999x99999"),
        ("--clock", "sundial"),
        ("--pacing", "eager"),
        ("--slowdown", "3"),
        ("--clock cpu --slowdown", "NaN"),
        ("--draw-ms", "-2"),
        ("--compose-ms", "inf"),
        ("--max-janky", "101"),
        ("--stall", "message:1"),
        ("--stall", "gpu:1:40"),
        ("--stall", "idle:first:40"),
        ("--stall", "idle:1:1e99"),
        ("--html", "missing/page.html"),
        ("--trace", "run.jsonl"),
    ] {
        let ran = folder.run(
            &format!("bench synthetic --record run.jsonl --csv a.csv {option} {value}"),
            2,
        );
        assert!(
            ran.stderr.contains(value) && ran.stdout.is_empty(),
            "{ran:?}"
        );
        assert_eq!(folder.files(), [""; 0], "{option}");
    }
}

#[test]
fn a_full_disk_is_an_error_that_names_the_file() {
    for option in ["--record", "--csv", "--html", "--trace"] {
        let ran = Folder::new().run(&format!("{SIMULATED} {option} /dev/full"), 2);
        assert!(
            ran.stderr.contains("\"/dev/full\": No space left"),
            "{ran:?}"
        );
    }
}

#[test]
fn stacks_are_sampled_unless_told_otherwise() {
    let folder = Folder::new();
    let stalled = "bench synthetic --clock real --size 64x64 --frames 20 --warmup 2 \
        --stall message:10:200 --folded late.folded";
    let folded = |options: &str| {
        folder.run(&format!("{stalled}{options}"), 0);
        std::fs::read_to_string(folder.path("late.folded")).unwrap()
    };
    let sampled = folded("");
    assert!(sampled.contains("Clock::work"), "{sampled}");
    assert_eq!(folded(" --no-stacks"), "");
}
