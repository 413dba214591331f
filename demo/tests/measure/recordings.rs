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
