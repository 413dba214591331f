//! Real child processes: this binary again, serving a `Lab` under a name.

use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use frameloop::binder::{Binder, BinderOptions, Manager, ManagerOptions};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::lab::{self, LabProxy};

const ROLE: &str = "FRAMELOOP_TEST_ROLE";
/// It only catches hangs.
pub const PATIENCE: Duration = Duration::from_secs(120);

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never happened: {what}");
        thread::sleep(Duration::from_millis(1));
    }
}

pub fn binder(folder: &Path, name: &str) -> Binder {
    Binder::start_with(BinderOptions::new().folder(folder).name(name)).unwrap()
}

/// A folder of services, and this process's way into it.
pub struct Stage {
    pub binder: Binder,
    pub manager: Option<Manager>,
    pub folder: PathBuf,
    _temporary: TempDir,
}

impl Stage {
    /// The manager is in this process, so that it outlasts the children.
    pub fn new() -> Self {
        let mut stage = Self::without_manager();
        stage.manager = Some(Manager::start(ManagerOptions::new().folder(&stage.folder)).unwrap());
        stage
    }

    pub fn without_manager() -> Self {
        let temporary = tempfile::tempdir().unwrap();
        let folder = temporary.path().join("sockets");
        Self {
            binder: binder(&folder, "test"),
            manager: None,
            folder,
            _temporary: temporary,
        }
    }

    /// A name that begins with `pool` is served by a pool, and any other by a looper.
    pub fn start(&self, name: &str) -> (Child, LabProxy) {
        let child = Child::start(&self.folder, name);
        let mut lab = None;
        // A dead process's name may be there for a moment yet.
        eventually(name, || {
            lab.insert(self.binder.wait::<LabProxy>(name, PATIENCE).unwrap())
                .pid()
                == child.pid()
        });
        (child, lab.unwrap().with_timeout(PATIENCE))
    }
}

/// It is killed when this is dropped.
pub struct Child(process::Child);

impl Child {
    pub fn start(folder: &Path, name: &str) -> Self {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["child::a_child_serves_its_name", "--exact", "--nocapture"]);
        command
            .env(ROLE, folder.join(name))
            .env("RUST_BACKTRACE", "0");
        Self(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        )
    }

    pub fn pid(&self) -> u32 {
        self.0.id()
    }

    pub fn stop(&self) {
        kill_process(Pid::from_child(&self.0), Signal::STOP).unwrap();
        let is_stopped = |thread: PathBuf| {
            fs::read_to_string(thread.join("stat")).is_ok_and(|it| it.contains(") T "))
        };
        eventually("it stops", || self.list("task").into_iter().all(is_stopped));
    }

    pub fn resume(&self) {
        kill_process(Pid::from_child(&self.0), Signal::CONT).unwrap();
    }

    fn list(&self, folder: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(format!("/proc/{}/{folder}", self.pid())).unwrap();
        entries.map(|entry| entry.unwrap().path()).collect()
    }

    /// How many fds and shared mappings it has.
    pub fn holdings(&self) -> [usize; 2] {
        let maps = fs::read_to_string(format!("/proc/{}/maps", self.pid())).unwrap();
        [self.list("fd").len(), maps.matches("/memfd:").count()]
    }

    /// Its private memory, in KiB.
    pub fn memory(&self) -> usize {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status
            .lines()
            .find(|line| line.starts_with("RssAnon:"))
            .unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_child_serves_its_name() {
    if let Some(role) = env::var_os(ROLE).map(PathBuf::from) {
        // The pipe ends if the test's process is killed.
        thread::spawn(|| process::exit(std::io::stdin().lines().count() as i32));
        lab::serve(
            role.parent().unwrap(),
            role.file_name().unwrap().to_str().unwrap(),
        );
    }
    let (child, lab) = {
        let stage = Stage::without_manager();
        let (child, lab) = stage.start("lab");
        assert_eq!(lab.process(), Ok(child.pid()));
        (child, lab)
    };
    assert!(
        !lab.is_alive(),
        "its Binder has gone, though process {} has not",
        child.pid()
    );
}
