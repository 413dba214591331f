//! The `run` command, with programs that open no window. `.ci/wayland_tests.py` has those that do.

use std::fs;
use std::time::Duration;

use crate::Folder;

#[test]
fn each_failure_is_named_and_no_file_is_lost() {
    let folder = Folder::new();
    fs::write(folder.path("old.jsonl"), "kept").unwrap();
    fs::write(folder.path("bad.txt"), "wait 1s\nclick 1\n").unwrap();
    for (arguments, cause) in [
        ("-- ./missing", "cannot start \"./missing\": No such file"),
        (
            "-- false",
            "exited with status 1 and never opened a Wayland window",
        ),
        (
            "--json -- echo chatter",
            "exited with status 0 and never opened",
        ),
        (
            "--seconds 0.1 -- sleep 1000",
            "never opened a Wayland window in",
        ),
        ("--script bad.txt -- true", "\"bad.txt\", line 2"),
        (
            "--screenshot no/where.png -- true",
            "cannot write \"no/where.png\"",
        ),
        ("--record-input old.jsonl -- true", "given twice"),
        ("--seconds -1 -- true", "above 0"),
    ] {
        let ran = folder.run(
            &format!("run --headless --record old.jsonl --csv new.csv {arguments}"),
            2,
        );
        assert!(
            ran.stderr.contains(cause) && ran.stdout.is_empty(),
            "{ran:?}"
        );
        assert_eq!(folder.files(), ["bad.txt", "old.jsonl"]);
        assert_eq!(fs::read(folder.path("old.jsonl")).unwrap(), b"kept");
    }
}

#[test]
fn the_program_does_not_outlive_a_tool_that_is_killed() {
    let eventually = |holds: &dyn Fn() -> bool| {
        let check = |_| holds() || (std::thread::sleep(Duration::from_millis(10)), false).1;
        assert!((0..6000).any(check));
    };
    let folder = Folder::new();
    fs::write(
        folder.path("wrapper"),
        "sleep 1000 & echo $! >part; mv part pid; wait",
    )
    .unwrap();
    let mut command = folder.command("run --headless -- sh wrapper");
    let mut tool = command
        .env("XDG_RUNTIME_DIR", folder.path(""))
        .spawn()
        .unwrap();
    eventually(&|| folder.path("pid").exists());
    tool.kill().unwrap();
    tool.wait().unwrap();
    let pid = fs::read_to_string(folder.path("pid")).unwrap();
    eventually(&|| !fs::exists(format!("/proc/{}", pid.trim())).unwrap());
    eventually(&|| folder.files() == ["pid", "wrapper"]);
}
