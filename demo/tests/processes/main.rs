//! The commands `serve`, `app` and `demo --processes`, with no display.

mod service;
mod system;

use std::fs;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

const ENDLESS_DEMO: &str = "demo --processes --headless --size 320x200 --frames 1000000 --json \
                            --record run.jsonl";
const SCENES: [&str; 4] = ["card", "list", "strip", "ticker"];

/// A folder that is both the working and the runtime one. Its processes end with it.
struct Home(TempDir);

impl Home {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn start(&self, args: &str) -> Child {
        let mut command = Command::new(env!("CARGO_BIN_EXE_frameloop"));
        command.args(args.split_whitespace()).current_dir(&self.0);
        command.env("XDG_RUNTIME_DIR", self.0.path());
        command.env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY");
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command.spawn().unwrap()
    }

    fn await_frames(&self, sources: &[&str]) {
        eventually("every app has drawn", || {
            let recording = fs::read_to_string(self.0.path().join("run.jsonl")).unwrap_or_default();
            (sources.iter()).all(|source| recording.contains(&format!("\"{source}\"")))
        });
    }

    /// The live processes that were started here, and all that those started.
    fn processes(&self) -> Vec<(Pid, String)> {
        let found = fs::read_dir("/proc").unwrap().filter_map(|entry| {
            let path = entry.ok()?.path();
            let pid = Pid::from_raw(path.file_name()?.to_str()?.parse().ok()?)?;
            let is_here =
                fs::read_link(path.join("cwd")).ok()? == self.0.path().canonicalize().ok()?;
            is_here.then(|| {
                (
                    pid,
                    fs::read_to_string(path.join("cmdline")).unwrap_or_default(),
                )
            })
        });
        found.collect()
    }

    fn signal_scene(&self, scene: &str, signal: Signal) {
        let mut processes = self.processes().into_iter();
        let child = processes.find(|(_, args)| args.contains(&format!("demo-child\0{scene}")));
        kill_process(child.unwrap().0, signal).unwrap();
    }

    fn assert_deserted(&self) {
        eventually("no process is left", || self.processes().is_empty());
    }

    fn sockets(&self) -> usize {
        let folder = self.0.path().join("frameloop");
        fs::read_dir(folder).map_or(0, Iterator::count)
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        for (pid, _) in self.processes() {
            let _ = kill_process(pid, Signal::KILL);
        }
    }
}

fn eventually(what: &str, holds: impl Fn() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed().as_secs() < 120, "it never happened: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn end(child: Child, signal: Option<Signal>) -> (Option<i32>, String, Vec<String>) {
    signal.inspect(|&signal| kill_process(Pid::from_child(&child), signal).unwrap());
    let Output {
        status,
        stdout,
        stderr,
    } = child.wait_with_output().unwrap();
    let summary: Value = serde_json::from_slice(&stdout).unwrap_or_default();
    let apps = summary["apps"].as_array().into_iter().flatten();
    let mut apps = Vec::from_iter(apps.map(|app| app["name"].as_str().unwrap().to_owned()));
    apps.sort();
    (status.code(), String::from_utf8(stderr).unwrap(), apps)
}

#[test]
fn any_scene_joins_a_server_and_ends_with_it() {
    let home = Home::new();
    let scenes = ["list", "card", "ticker", "strip", "synthetic", "synthetic"];
    let apps = scenes.map(|scene| home.start(&format!("app {scene} --name other --wait inf")));
    let server =
        home.start("serve --name other --headless --size 320x200 --json --record run.jsonl");
    let named = |(scene, app): (_, &Child)| format!("{scene}[{}]", app.id());
    let mut sources = Vec::from_iter(scenes.into_iter().zip(&apps).map(named));
    home.await_frames(&Vec::from_iter(sources.iter().map(String::as_str)));

    let (code, errors, _) = end(home.start("serve --name other --headless"), None);
    assert!(
        code == Some(2) && errors.contains("already listening"),
        "{errors}"
    );
    let [first, others @ ..] = apps;
    assert_eq!(end(first, Some(Signal::INT)).0, Some(0));
    let (code, errors, shown) = end(server, Some(Signal::INT));
    sources.sort();
    assert_eq!((code, shown), (Some(0), sources), "{errors}");
    for app in others {
        let (code, errors, _) = end(app, None);
        assert_eq!(code, Some(0), "{errors}");
    }
    assert_eq!(home.sockets(), 0);
    home.assert_deserted();
}

#[test]
fn an_app_whose_server_is_killed_says_so() {
    let home = Home::new();
    let server = home.start("serve --headless --size 64x64 --record run.jsonl");
    let app = home.start("app synthetic --draw-ms 0.1 --wait 120");
    home.await_frames(&[&format!("synthetic[{}]", app.id())]);
    end(server, Some(Signal::KILL));
    let (code, errors, _) = end(app, None);
    assert!(
        code == Some(2) && errors.ends_with("error: the compositor has died\n"),
        "{errors}"
    );
}

#[test]
fn a_bad_value_or_a_missing_server_gets_a_short_error() {
    let home = Home::new();
    for (args, expected) in [
        ("app --wait 0", "no compositor is listening at"),
        ("app --wait -1", "'-1'"),
        ("app --wait NaN", "'NaN'"),
        ("app nothing", "'nothing'"),
        ("app list --draw-ms 3", "--draw-ms is for"),
        ("app --name ../up", "\"../up\""),
        ("serve --name a/b", "\"a/b\""),
        ("serve --size 0x0", "'0x0'"),
    ] {
        let (code, errors, _) = end(home.start(args), None);
        assert!(
            code == Some(2) && errors.contains(expected),
            "{args}: {errors}"
        );
        assert!(!errors.contains("headless"), "{args}: {errors}");
    }
}

#[test]
fn a_demo_that_ends_at_once_leaves_nothing() {
    let home = Home::new();
    let demo = home.start("demo --processes --headless --size 64x64 --frames 1");
    let (code, errors, _) = end(demo, None);
    assert_eq!((code, &*errors, home.sockets()), (Some(0), "", 0));
    home.assert_deserted();
}

#[test]
fn no_child_outlives_the_demo_even_if_it_is_stopped() {
    for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::KILL] {
        let home = Home::new();
        let demo = home.start(ENDLESS_DEMO);
        home.await_frames(&SCENES);
        home.signal_scene("ticker", Signal::STOP);
        let (code, errors, apps) = end(demo, Some(signal));
        home.assert_deserted();
        if signal != Signal::KILL {
            assert_eq!((code, home.sockets()), (Some(0), 0), "{errors}");
            assert_eq!(apps, SCENES);
            assert!(errors.contains("\"ticker\" did not end"), "{errors}");
        }
    }
}

#[test]
fn the_demo_goes_on_until_its_last_child_has_died_and_then_says_so() {
    let home = Home::new();
    let demo = home.start(ENDLESS_DEMO);
    home.await_frames(&SCENES);
    let cards = || {
        let recording = fs::read_to_string(home.0.path().join("run.jsonl")).unwrap();
        recording.matches("\"card\"").count()
    };
    for scene in ["list", "strip", "ticker"] {
        home.signal_scene(scene, Signal::KILL);
    }
    let before = cards();
    eventually("the card goes on", || cards() > before + 20);
    home.signal_scene("card", Signal::KILL);
    let (code, errors, _) = end(demo, None);
    assert!(
        code == Some(2) && errors.contains("\"list\" ended with signal: 9"),
        "{errors}"
    );
    home.assert_deserted();
}

#[test]
fn the_shell_opens_a_scene_with_a_transition_and_takes_wayland_programs() {
    let home = Home::new();
    let server = home.start("serve --shell --headless --size 320x200 --json --record run.jsonl");
    let app = home.start("app card --wait inf --no-stacks");
    let card = format!("card[{}]", app.id());
    home.await_frames(&["shell", "transitions", &card]);
    let socket = home.0.path().join("frameloop/default@wayland.socket");
    eventually("Wayland programs can join", || {
        std::os::unix::net::UnixStream::connect(&socket).is_ok()
    });
    let (code, errors, shown) = end(server, Some(Signal::INT));
    assert_eq!(
        (code, shown),
        (Some(0), vec![card, "shell".into(), "transitions".into()]),
        "{errors}"
    );
    assert_eq!((end(app, None).0, home.sockets()), (Some(0), 0));
}
