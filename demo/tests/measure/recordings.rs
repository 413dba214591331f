//! `--record`, `report` and `compare`.

use std::process::Stdio;
use std::time::{Duration, Instant};
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};

use crate::{Folder, SIMULATED};

#[test]
fn report_gives_what_bench_gave() {
    let folder = Folder::new();
    let exports = |name| format!("--csv {name}.csv --html {name}.html --trace {name}.trace");
    for style in ["", " --json"] {
        let bench = format!(
            "{SIMULATED} --stall idle:20:50 --record run {}{style}",
            exports("a")
        );
        let bench = folder.run(&bench, 0);
        let report = folder.run(&format!("report run {}{style}", exports("b")), 0);
        assert_eq!((report.stdout, &*report.stderr), (bench.stdout, ""));
    }
    for kind in ["csv", "html", "trace"] {
        let [a, b] =
            ["a", "b"].map(|name| fs::read(folder.path(&format!("{name}.{kind}"))).unwrap());
        assert!(a.len() > 1000 && a == b, "{kind}");
    }
}

#[test]
fn a_killed_run_leaves_its_whole_frames_and_an_interrupted_one_ends_its_files() {
    for (signal, warns) in [(Signal::KILL, true), (Signal::INT, false)] {
        let folder = Folder::new();
        let mut command = folder.command("bench synthetic --warmup 0 --frames 100000 --record run");
        let mut child = command
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let lines =
            || fs::read_to_string(folder.path("run")).map_or(0, |text| text.lines().count());
        let start = Instant::now();
        while lines() < 5 && start.elapsed() < Duration::from_secs(60) {
            thread::sleep(Duration::from_millis(10));
        }
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert!(!child.wait().unwrap().success());
        let ran = folder.run("report run --json", 0);
        assert!(ran.json()["frames"].as_u64() >= Some(3));
        assert_eq!(ran.stderr.contains("cut short"), warns, "{ran:?}");
    }
}

#[test]
fn a_broken_recording_names_its_line_and_leaves_other_files_alone() {
    let folder = Folder::new();
    folder.run(&format!("{SIMULATED} --record good"), 0);
    let good = fs::read_to_string(folder.path("good")).unwrap();
    fs::write(folder.path("bad"), good.replace("\"number\":50,", "oops")).unwrap();
    fs::write(folder.path("table"), "kept").unwrap();
    for command in [
        "report bad --csv table --html page",
        "compare good bad",
        "compare bad good",
    ] {
        let ran = folder.run(command, 2);
        assert!(
            ran.stderr.contains("bad:52: ") && ran.stdout.is_empty(),
            "{ran:?}"
        );
    }
    folder.run("report good --csv ./good", 2);
    assert_eq!(folder.files(), ["bad", "good", "table"]);
    assert_eq!(fs::read_to_string(folder.path("table")).unwrap(), "kept");
    assert_eq!(fs::read_to_string(folder.path("good")).unwrap(), good);
}

#[test]
fn a_limit_fails_when_no_frame_was_drawn() {
    let folder = Folder::new();
    fs::write(
        folder.path("run"),
        r#"{"format":"frameloop-recording","version":1}"#,
    )
    .unwrap();
    assert_eq!(folder.run("report run --json", 0).json()["frames"], 0);
    assert!(
        folder
            .run("report run --max-janky 100", 1)
            .stderr
            .contains("no frame was drawn")
    );
}

#[test]
fn compare_fails_on_a_regression_and_names_the_new_site() {
    let folder = Folder::new();
    folder.run(&format!("{SIMULATED} --record old"), 0);
    folder.run(&format!("{SIMULATED} --record new --stall watch:20:50"), 0);
    folder.run("compare old old", 0);
    folder.run("compare new old", 0);
    assert!(
        folder
            .run("compare old new", 1)
            .stdout
            .contains("New call sites")
    );
    assert_eq!(
        folder.run("compare old new --json", 1).json()["new_sites"][0]["cause"],
        "watch"
    );
}

#[test]
fn standard_input_is_read_and_sources_are_picked() {
    let folder = Folder::new();
    let rows =
        (0..80).map(|row| format!("{}.exe,0x1,{}\n", ["a", "b"][row % 2], row as f64 / 60.0));
    let capture = format!(
        "Application,SwapChainAddress,TimeInSeconds\n{}",
        rows.collect::<String>()
    );
    fs::write(folder.path("capture"), capture).unwrap();
    let mut piped = folder.command("report - --json --source B.EXE --refresh 60 --max-janky 50");
    let output = piped
        .stdin(fs::File::open(folder.path("capture")).unwrap())
        .output()
        .unwrap();
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        (output.status.code(), report["janky"].as_u64()),
        (Some(1), Some(39))
    );
    assert_eq!(report["sources"][0]["interval_ms"], report["interval_ms"]);
    assert_eq!(
        folder.run("report capture --json --max-janky 0", 0).json()["frames"],
        80
    );
    assert!(
        folder
            .run("report capture --source c.exe", 2)
            .stderr
            .contains("\"a.exe 0x1\"")
    );
    folder.run("compare capture capture --source a.exe", 0);
    folder.run("compare - -", 2);
}

#[test]
fn runs_make_a_folder_that_replaces_the_last_and_compares_as_a_whole() {
    let folder = Folder::new();
    let runs = |name: &str| fs::read_dir(folder.path(name)).unwrap().count();
    folder.run(&format!("{SIMULATED} --runs 3 --record old --draw-ms 9"), 0);
    let ran = folder.run(
        &format!("{SIMULATED} --runs 2 --record old --json --junit j"),
        0,
    );
    assert_eq!((runs("old"), ran.json()["frames"].as_u64()), (2, Some(200)));
    assert_eq!(ran.json(), folder.run("report old --json", 0).json());
    folder.run(
        &format!("{SIMULATED} --runs 2 --record new --draw-ms 2.2"),
        0,
    );
    fs::write(folder.path("new/notes.txt"), "the new build").unwrap();

    let ran = folder.run("compare old new --json --html page --markdown comment", 1);
    assert_eq!(
        ran.json()["runs"],
        serde_json::json!({ "old": 2, "new": 2 })
    );
    assert!(
        ran.json()["grew"][0]["name"]
            .as_str()
            .unwrap()
            .starts_with("traversal")
    );
    assert!(ran.stderr.contains("left out new/notes.txt"));
    folder.run("compare old new --threshold 20%", 0);
    folder.run("compare old new --junit new/run-001.jsonl", 2);
    folder.run(&format!("{SIMULATED} --runs 2"), 2);
    folder.run(
        "run --headless --runs 2 --record old -- ./no-such-program",
        2,
    );
    assert_eq!(runs("old"), 2);
    assert_eq!(folder.files(), ["comment", "j", "new", "old", "page"]);
}

#[test]
fn a_full_or_closed_standard_error_does_not_change_the_status() {
    let folder = Folder::new();
    folder.run(&format!("{SIMULATED} --record run --stall idle:20:50"), 0);
    let text = fs::read_to_string(folder.path("run")).unwrap();
    fs::write(folder.path("cut"), &text[..text.len() - 40]).unwrap();
    let full = || Stdio::from(fs::File::create("/dev/full").unwrap());
    let closed = || Stdio::from(std::io::pipe().unwrap().1);
    for (arguments, status) in [
        ("report nosuch", 2),
        ("report cut --max-janky 0", 1),
        ("man", 0),
        ("completions zsh", 0),
    ] {
        for stderr in [full, closed] {
            let mut command = folder.command(arguments);
            let ended = command.stdout(closed()).stderr(stderr()).status().unwrap();
            assert_eq!(ended.code(), Some(status), "{arguments}");
        }
    }
}

#[test]
fn a_signal_ends_a_report_that_waits_on_a_pipe_and_leaves_no_file() {
    let folder = Folder::new();
    folder.run(
        &format!("{SIMULATED} --frames 1000 --record run").replace("--frames 100 ", ""),
        0,
    );
    // More than a pipe holds, so that the write returns only once the exports have begun.
    let recording = fs::read(folder.path("run")).unwrap();
    assert!(recording.len() > 400_000);
    for (signal, status) in [
        (Signal::INT, Some(2)),
        (Signal::TERM, Some(2)),
        (Signal::KILL, None),
    ] {
        let mut command = folder.command("report - --csv table --html page");
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let mut pipe = child.stdin.take().unwrap();
        std::io::Write::write_all(&mut pipe, &recording[..400_000]).unwrap();
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(child.wait().unwrap().code(), status);
        assert_eq!(folder.files(), ["run"]);
    }
}

#[test]
fn completions_and_the_manual_have_every_option_but_the_hidden_ones() {
    let folder = Folder::new();
    for arguments in [
        "completions bash",
        "completions zsh",
        "completions fish",
        "man",
    ] {
        let text = folder.run(arguments, 0).stdout.replace("\\-", "-");
        for word in ["compare", "threshold", "benchmark-json", "record-input"] {
            assert!(text.contains(word), "{arguments}: {word}");
        }
        assert!(
            !text.contains("demo-child") && !text.contains("one-run-to"),
            "{arguments}"
        );
    }
}
