//! The command `system`, with no display.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use frameloop_system::{Bundle, Context};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::{Home, end, eventually};

/// A note as the first version stored it.
const NOTE: &str = r#"{"version":1,"text":"milk\nbread"}"#;

fn run(home: &Home, args: &str) -> (Option<i32>, String) {
    let output = home
        .start(&format!("system {args} --root root"))
        .wait_with_output()
        .unwrap();
    (
        output.status.code(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

fn dump(home: &Home) -> Value {
    serde_json::from_str(&run(home, "dump --json").1).unwrap_or_default()
}

/// Its pid, once it is in front.
fn await_focus(home: &Home, package: &str) -> Pid {
    eventually(package, || {
        Some(dump(home))
            .is_some_and(|it| it["focus"] == package && it["tasks"][0][0]["state"] == "resumed")
    });
    let processes = dump(home)["processes"].as_array().unwrap().clone();
    Pid::from_raw(
        processes
            .iter()
            .find(|it| it["package"] == package)
            .unwrap()["pid"]
            .as_i64()
            .unwrap() as i32,
    )
    .unwrap()
}

#[test]
fn the_device_keeps_its_note_and_its_music_through_kills_and_leaves_no_process() {
    let home = Home::new();
    assert!(matches!(run(&home, "dump"), (Some(2), error) if error.contains("no system running")));
    fs::create_dir_all(home.0.path().join("root/data/notes")).unwrap();
    fs::write(home.0.path().join("root/data/notes/note.json"), NOTE).unwrap();
    for (file, text) in [
        (
            "manifest.toml",
            "name = 'broken'\nexecutable = 'run'\nactivity = [{ name = 'A', filter = { action = 'main', category = 'launcher' } }]",
        ),
        ("run", "#!/bin/sh\nexit 3"),
    ] {
        let path = home.0.path().join("broken").join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
    }
    let note = || Context::connect(home.0.path().join("root")).unwrap();
    let text = |system: &Context| {
        system.provider("content://notes/text").query().unwrap()[0]
            .get::<String>("text")
            .unwrap()
    };
    let is_gone = |pid: Pid| {
        fs::read_to_string(format!("/proc/{}/stat", pid.as_raw_nonzero()))
            .map_or(true, |it| it.contains(") Z "))
    };

    for (signal, before) in [(Signal::KILL, "milk\nbread"), (Signal::INT, "tea")] {
        let device = home.start("system --headless --size 320x200 --root root");
        let launcher = await_focus(&home, "launcher");
        assert!(run(&home, "--headless").1.contains("already"));
        assert!(run(&home, "start nothing").1.contains("no package named"));
        assert_eq!(run(&home, "install broken").0, Some(0));
        assert!(
            matches!(run(&home, "start broken"), (Some(2), error) if error.contains("failed to start"))
        );
        assert_eq!(run(&home, "start player").0, Some(0));
        let player = await_focus(&home, "player");
        let is_playing = || dump(&home)["services"][0]["notice"] == "Playing Sixty Hertz";
        eventually("it plays", is_playing);
        run(&home, "start notes");
        let (notes, system) = (await_focus(&home, "notes"), note());
        assert_eq!(text(&system), before);
        system
            .provider("content://notes/text")
            .update(&Bundle::new().with("text", "tea"))
            .unwrap();
        [player, notes]
            .into_iter()
            .for_each(|pid| kill_process(pid, Signal::KILL).unwrap());
        eventually("they die", || {
            dump(&home)["processes"]
                .as_array()
                .unwrap()
                .iter()
                .all(|it| {
                    it["pid"] != player.as_raw_nonzero().get()
                        && it["pid"] != notes.as_raw_nonzero().get()
                })
        });
        eventually("it plays again", is_playing);
        assert_eq!(text(&system), "tea");
        run(&home, "stop player");
        assert_eq!(dump(&home)["services"], serde_json::json!([]));
        let (code, errors, _) = end(device, Some(signal));
        assert!(signal == Signal::KILL || code == Some(0), "{errors}");
        eventually("no app is left", || is_gone(launcher));
    }
}
