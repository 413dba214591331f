//! This program again, in another role.

use std::ffi::OsStr;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// It is killed when this is dropped.
pub struct Process(Child, BufReader<ChildStdout>);

impl Process {
    /// Waits until it has printed a line.
    pub fn start(role: &str, arguments: &[&OsStr], input: Stdio) -> Self {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let mut child = command
            .args(["--role", role])
            .args(arguments)
            .stdin(input)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let mut process = Self(child, output);
        assert_eq!(process.line(), "ready\n");
        process
    }

    pub fn pid(&self) -> u32 {
        self.0.id()
    }

    pub fn ask(&mut self, question: &str) -> String {
        let input = self.0.stdin.as_mut().unwrap();
        input.write_all(format!("{question}\n").as_bytes()).unwrap();
        self.line()
    }

    pub fn line(&mut self) -> String {
        let mut line = String::new();
        assert_ne!(self.1.read_line(&mut line).unwrap(), 0);
        line
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn raise_fd_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = maximum.map(|limit| limit.min(16_384));
    setrlimit(Resource::Nofile, Rlimit { current, maximum }).unwrap();
}

fn threads(pid: u32) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(format!("/proc/{pid}/task"))
        .unwrap()
        .map(|it| it.unwrap().path())
}

fn scheduler_figure(thread: PathBuf, index: usize) -> u64 {
    let figures = fs::read_to_string(thread.join("schedstat")).unwrap();
    figures
        .split_whitespace()
        .nth(index)
        .unwrap()
        .parse()
        .unwrap()
}

/// The CPU time of all a process's threads.
pub fn cpu_nanos(pid: u32) -> u64 {
    threads(pid).map(|thread| scheduler_figure(thread, 0)).sum()
}

/// How often the threads whose names begin so have been given a CPU.
pub fn wake_ups(pid: u32, prefix: &str) -> u64 {
    let chosen = threads(pid).filter(|it| {
        fs::read_to_string(it.join("comm"))
            .unwrap()
            .starts_with(prefix)
    });
    chosen.map(|thread| scheduler_figure(thread, 2)).sum()
}
