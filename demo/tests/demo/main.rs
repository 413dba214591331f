//! The `demo` command, with no display.

use std::fs::{self, File};
use std::io::BufReader;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::tempdir;

/// The tool, in `folder`, with no display to find.
fn frameloop(folder: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_frameloop"));
    command.args(args.split_whitespace()).current_dir(folder);
    for name in ["DISPLAY", "WAYLAND_DISPLAY", "WAYLAND_SOCKET"] {
        command.env_remove(name);
    }
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap()
}

fn json(output: &Output) -> Value {
    assert!(output.status.success(), "{}", text(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn files(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries
        .map(|e| e.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// Starts a demo that would run for hours, and returns once it has recorded some frames.
fn start_recording(folder: &Path) -> Child {
    let args = "demo --headless --size 320x200 --frames 1000000 --json --record run.jsonl \
                --screenshot last.png";
    let mut child = frameloop(folder, args).spawn().unwrap();
    let start = Instant::now();
    while fs::read_to_string(folder.join("run.jsonl")).map_or(0, |s| s.lines().count()) < 20 {
        if start.elapsed() > Duration::from_secs(60) || child.try_wait().unwrap().is_some() {
            child.kill().unwrap();
            panic!("nothing was recorded: {:?}", child.wait_with_output());
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    child
}

#[test]
fn the_options_reach_the_summary_the_screenshot_and_the_recording() {
    let folder = tempdir().unwrap();
    let args = "demo --headless --frames 40 --size 640x400 --refresh 50 --pacing fixed --json \
                --screenshot last.png --record run.jsonl";
    let output = frameloop(folder.path(), args).output().unwrap();
    let summary = json(&output);
    assert_eq!(text(&output.stderr), "");
    assert_eq!(summary["frames"], 40);
    assert_eq!(summary["period_ms"], 20.0);
    assert_eq!(summary["display"], "headless");
    assert_eq!(summary["vsync_source"], "software");
    assert_eq!(summary["pacing"], "fixed");
    let fps = summary["fps"].as_f64().unwrap();
    assert!(fps > 0.0 && fps < 50.001, "{fps}");
    assert_eq!(files(folder.path()), ["last.png", "run.jsonl"]);

    let file = BufReader::new(File::open(folder.path().join("last.png")).unwrap());
    let mut png = png::Decoder::new(file).read_info().unwrap();
    let mut pixels = vec![0; 640 * 400 * 4];
    assert_eq!(png.info().size(), (640, 400));
    png.next_frame(&mut pixels).unwrap();
    let colors: std::collections::HashSet<_> = pixels.chunks(4).collect();
    assert!(
        colors.len() > 100,
        "the picture has only {} colours",
        colors.len()
    );

    let report = frameloop(folder.path(), "report run.jsonl --json")
        .output()
        .unwrap();
    let apps = summary["apps"].as_array().unwrap();
    let drawn: u64 = apps.iter().map(|app| app["frames"].as_u64().unwrap()).sum();
    assert_eq!(
        (json(&report)["frames"].as_u64(), text(&report.stderr)),
        (Some(drawn), "")
    );
    assert!(drawn > 0);
}

#[test]
fn alone_and_with_no_display_it_says_so_runs_headless_and_succeeds() {
    let output = frameloop(Path::new("/"), "").output().unwrap();
    let (out, err) = (text(&output.stdout), text(&output.stderr));
    assert!(output.status.success(), "{err}");
    assert!(
        err.contains("no display") && err.contains("headless"),
        "{err}"
    );
    assert!(
        out.contains(" frames at ") && out.contains("1280x720, headless"),
        "{out}"
    );
}

#[test]
fn the_smallest_and_the_narrowest_displays_work_and_need_no_command_name() {
    for size in ["1x1", "2000x3", "3x2000"] {
        let args = format!("--headless --frames 1 --json --size {size}");
        let output = frameloop(Path::new("/"), &args).output().unwrap();
        assert_eq!(json(&output)["frames"], 1);
    }
}

#[test]
fn a_bad_value_is_quoted_before_any_work_starts() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("kept"), "precious").unwrap();
    for (option, value) in [
        ("--refresh", "0"),
        ("--refresh", "-60"),
        ("--refresh", "NaN"),
        ("--refresh", "1e9"),
        ("--size", "0x0"),
        ("--size", "99999x99999"),
        ("--size", "-1x5"),
        ("--size", "640"),
        ("--frames", "0"),
        ("--frames", "-3"),
        ("--pacing", "eager"),
        ("--record kept --screenshot", "missing/last.png"),
        ("--record kept --screenshot", "kept"),
        ("--screenshot", "/tmp"),
        ("--screenshot last.png --record", "missing/run.jsonl"),
    ] {
        let output = frameloop(folder.path(), &format!("demo {option} {value}"))
            .output()
            .unwrap();
        let err = text(&output.stderr);
        assert_eq!(
            (output.status.code(), text(&output.stdout)),
            (Some(2), ""),
            "{err}"
        );
        let quoted = err.contains(&format!("'{value}'")) || err.contains(&format!("{value:?}"));
        assert!(
            quoted && err.lines().count() <= 3 && !err.contains("headless"),
            "{err}"
        );
        assert_eq!(files(folder.path()), ["kept"]);
    }
    assert_eq!(fs::read(folder.path().join("kept")).unwrap(), b"precious");
}

#[test]
fn a_signal_ends_it_cleanly_with_a_summary_and_whole_files() {
    for signal in [Signal::INT, Signal::TERM] {
        let folder = tempdir().unwrap();
        let child = start_recording(folder.path());
        kill_process(Pid::from_child(&child), signal).unwrap();
        let summary = json(&child.wait_with_output().unwrap());
        assert!(summary["frames"].as_u64() > Some(0));
        assert_eq!(files(folder.path()), ["last.png", "run.jsonl"]);
        let report = frameloop(folder.path(), "report run.jsonl")
            .output()
            .unwrap();
        assert_eq!((report.status.code(), text(&report.stderr)), (Some(0), ""));
    }
}

#[test]
fn the_recording_of_a_killed_demo_can_be_read() {
    let folder = tempdir().unwrap();
    let mut child = start_recording(folder.path());
    child.kill().unwrap();
    child.wait().unwrap();
    let report = frameloop(folder.path(), "report run.jsonl --json")
        .output()
        .unwrap();
    assert!(json(&report)["frames"].as_u64() >= Some(18));
    assert!(text(&report.stderr).contains("cut short"));
}

#[test]
fn a_full_disk_is_an_error_that_names_the_file() {
    for option in ["--record", "--screenshot"] {
        let args = format!("demo --headless --size 64x64 --frames 2 {option} /dev/full");
        let output = frameloop(Path::new("/"), &args).output().unwrap();
        let err = text(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{err}");
        assert!(
            err.contains("\"/dev/full\"") && err.contains("No space"),
            "{err}"
        );
    }
}
