//! A server and its apps as real processes, on the real clock.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::fd::AsFd;
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::PathBuf;
use std::process::Command;

use rustix::process::{Signal, geteuid};
use tempfile::{TempDir, tempdir};

use crate::child::{Child, eventually, pause, play_role};
use crate::misdeeds;
use crate::mock::{Mock, SEALS, memory, share};

/// A server, with a good app that changes the right half of the display in every frame.
struct Stage {
    good: Child,
    server: Child,
    /// The server's fds and threads with the good app alone.
    holdings: [usize; 2],
    runtime: TempDir,
}

impl Stage {
    fn new() -> Self {
        let runtime = tempdir().unwrap();
        // The app comes first, and waits.
        let good = Child::start("good", runtime.path());
        let server = Child::start("server", runtime.path()).expect("listening");
        let mut stage = Self {
            good,
            server,
            holdings: [0; 2],
            runtime,
        };
        stage.assert_running(5);
        stage.holdings = stage.server.holdings();
        stage
    }

    fn start(&self, role: &str) -> Child {
        Child::start(role, self.runtime.path())
    }

    fn socket(&self) -> PathBuf {
        self.runtime.path().join("frameloop/default.socket")
    }

    fn assert_running(&self, frames: usize) {
        let mut shades = BTreeSet::new();
        eventually("the good app is shown", || {
            shades.insert(self.server.ask("right"));
            shades.len() > frames
        });
    }

    fn await_answer(&self, question: &str, answer: &str) {
        eventually(question, || self.server.ask(question) == answer);
    }

    /// Nothing is left of any other app: no layer, fd, thread or mapping.
    fn assert_alone(&self, case: &str) {
        self.await_answer("apps", "1");
        self.await_answer("left", "0");
        eventually(case, || {
            let (served, own) = (self.server.buffers(), self.good.buffers());
            self.server.holdings() == self.holdings && served.iter().all(|b| own.contains(b))
        });
        self.assert_running(1);
    }

    fn finish(self) {
        assert_eq!(self.server.ask("quit"), "Ok(())");
        assert!(self.good.expect("Ok(())").succeeds());
        assert!(self.server.succeeds());
        let left = fs::read_dir(self.runtime.path().join("frameloop")).unwrap();
        assert_eq!(left.count(), 0);
    }
}

#[test]
fn an_app_is_shown_from_buffers_that_are_shared_once() {
    play_role();
    let stage = Stage::new();
    stage.assert_running(50);
    let [served, own] = [&stage.server, &stage.good].map(|it| it.mapped("/memfd:frameloop-buffer"));
    assert!((2..=3).contains(&served.len()), "{served:?}");
    assert!(served.iter().all(|inode| own.contains(inode)));
    assert!(served.is_sorted_by(|a, b| a < b));
    stage.finish();
}

#[test]
fn an_app_that_is_stopped_or_killed_in_mid_frame_holds_up_nobody() {
    let stage = Stage::new();
    let stopped = stage.start("stuck").expect("drawing");
    stopped.signal(Signal::STOP);
    stage.assert_running(20);
    assert_eq!(stage.server.ask("left"), "255");
    stopped.signal(Signal::CONT);
    assert_eq!(stopped.ask("go on"), "going on");
    drop(stopped);
    stage.assert_alone("stopped");

    drop(stage.start("stuck").expect("drawing"));
    stage.assert_alone("killed");
    stage.finish();
}

#[test]
fn an_app_that_floods_or_scribbles_holds_up_nobody() {
    let stage = Stage::new();
    for role in ["flooder", "scribbler"] {
        let bad = stage.start(role).expect("drawn");
        stage.assert_running(100);
        assert_eq!(stage.server.ask("apps"), "2");
        drop(bad);
        stage.assert_alone(role);
    }
    stage.finish();
}

#[test]
fn no_misdeed_leaves_the_server_an_fd_a_thread_or_a_mapping() {
    let stage = Stage::new();
    let connect = || Mock::connect(&stage.socket(), pause);
    misdeeds::commit_all(connect, |case| stage.assert_alone(case));
    stage.finish();
}

#[test]
fn a_server_that_runs_out_of_fds_goes_on_and_recovers() {
    let stage = Stage::new();
    let mut mock = Mock::connect(&stage.socket(), pause).draw();
    stage.good.signal(Signal::STOP);
    assert_eq!(stage.server.ask("use up fds"), "Ok(())");
    let waiting = Mock::connect(&stage.socket(), pause);
    mock.message(&share(2, 1, 1), &[memory(&[0; 4], SEALS).as_fd()]);
    assert!(mock.farewell().contains("out of fds"));
    assert_eq!(stage.server.ask("free fds"), "Ok(())");
    stage.good.signal(Signal::CONT);
    drop(waiting.draw());
    stage.assert_alone("out of fds");
    stage.finish();
}

#[test]
fn a_thousand_rounds_of_connect_draw_and_kill_leave_fds_and_memory_flat() {
    let stage = Stage::new();
    let rounds = |rounds| {
        for _ in 0..rounds {
            let app = stage.start("stuck").expect("drawing");
            stage.await_answer("left", "255");
            drop(app);
            stage.await_answer("left", "0");
        }
        stage.assert_alone("rounds");
        let status = stage.server.proc_file("status");
        let line = status.lines().find(|line| line.starts_with("RssAnon:"));
        let kib = line.unwrap().split_whitespace().nth(1).unwrap();
        kib.parse::<u64>().unwrap()
    };
    let (warm, end) = (rounds(100), rounds(1000));
    let [fds, threads] = stage.holdings;
    println!("{fds} fds and {threads} threads throughout; {warm} KiB, then {end} KiB");
    assert!(end < warm + 512, "{warm} KiB grew to {end} KiB");
    stage.finish();
}

#[test]
fn a_killed_servers_apps_get_an_error_and_its_name_is_free() {
    let stage = Stage::new();
    assert!(stage.start("server").line().contains("already listening"));
    stage.assert_running(2);
    let stuck = stage.start("stuck").expect("drawing");
    let socket = stage.socket();
    drop(stage.server);
    let lost = r#"Err("the compositor has died")"#;
    assert!(stage.good.expect(lost).succeeds());
    let last = stuck.ask("go on");
    assert_eq!(
        if last == "going on" {
            stuck.line()
        } else {
            last
        },
        lost
    );

    assert!(socket.exists());
    let _app = Child::start("good", stage.runtime.path());
    let server = Child::start("server", stage.runtime.path()).expect("listening");
    eventually("the app joins", || server.ask("apps") == "1");
}

#[test]
fn without_a_runtime_folder_both_sides_use_a_private_temporary_one() {
    let temporary = tempdir().unwrap();
    let start = |role, adjust: fn(&mut Command) -> &mut Command| {
        Child::start_with(role, |command| {
            adjust(command.env("TMPDIR", temporary.path()))
        })
    };
    let server = start("server", |c| c.env_remove("XDG_RUNTIME_DIR")).expect("listening");
    let _app = start("good", |c| c.env("XDG_RUNTIME_DIR", ""));
    eventually("the app joins", || server.ask("apps") == "1");
    let folder = (temporary.path()).join(format!("frameloop-{}", geteuid().as_raw()));
    let mode = fs::metadata(folder).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o700);
}

#[test]
fn another_user_is_refused_even_if_the_folder_has_been_opened_up() {
    if !geteuid().is_root() {
        return eprintln!("skipped: only root can act as another user");
    }
    let stage = Stage::new();
    let (socket, folder) = (stage.socket(), stage.runtime.path().join("frameloop"));
    for path in [stage.runtime.path(), &folder, &socket] {
        fs::set_permissions(path, Permissions::from_mode(0o777)).unwrap();
    }
    let stranger = stage.start("stranger");
    assert!(stranger.line().contains("it belongs to user 0"));
    assert!(stranger.line().contains("is not user 65534's"));

    // Nor does an app trust a server of another user that is in its own folder.
    chown(&folder, Some(65534), None).unwrap();
    fs::set_permissions(&folder, Permissions::from_mode(0o700)).unwrap();
    assert!(
        stage
            .start("stranger")
            .line()
            .contains("user 0 is listening")
    );
    stage.assert_alone("stranger");
    stage.finish();
}
