//! Booting a system of real processes, and looking at them.

use std::time::{Duration, Instant};
use std::{env, fs, thread};

use frameloop::compositor::HeadlessOptions;
use frameloop_system::{ActivityState, Context, Intent, System, SystemOptions};

/// The last has no zygote.
pub const PACKAGES: [&str; 4] = ["a", "b", "c", "executed"];

pub fn manifest(name: &str, rest: &str) -> String {
    let category = if name == "home" { "home" } else { "launcher" };
    format!(
        "name = '{name}'
        {rest}
        activity = [{{ name = 'Main', filter = [{{ action = 'main', category = '{category}' }}] }}]
        service = [{{ name = 'Work' }}]
        receiver = [{{ name = 'Hear', filter = [{{ action = 'x' }}] }}]
        provider = [{{ name = 'Notes', authority = '{name}' }}]"
    )
}

pub fn boot(mut options: SystemOptions) -> System {
    for name in PACKAGES.into_iter().chain(["home"]) {
        let manifest = manifest(name, &format!("zygote = {}", name != "executed"));
        let executable = env::current_exe().unwrap();
        options = options.built_in(manifest.parse().unwrap(), executable, &["--app"]);
    }
    System::headless(options, HeadlessOptions::new().size((32, 32))).unwrap()
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed().as_secs() < 90, "it never happened: {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

pub fn pid_of(cx: &Context, package: &str) -> Option<u32> {
    let processes = cx.dump().unwrap().processes;
    Some(processes.iter().find(|it| it.package == package)?.pid)
}

/// Returns its pid.
#[track_caller]
pub fn await_front(cx: &Context, package: &str) -> u32 {
    eventually(package, || {
        let tasks = cx.dump().unwrap().tasks;
        let top = tasks.first().and_then(|task| task.last());
        top.is_some_and(|it| it.package == package && it.state == ActivityState::Resumed)
            // A command has no callbacks to wait for, so it can be resumed before its pid is known.
            && pid_of(cx, package).is_some()
    });
    pid_of(cx, package).unwrap()
}

/// Opens a package, whose activity does `what`, and returns its pid.
#[track_caller]
pub fn open(cx: &Context, package: &str, what: &str) -> u32 {
    let intent = Intent::launch(package).extra("do", what);
    cx.start_activity(&intent).unwrap();
    await_front(cx, package)
}

pub fn is_gone(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |it| it.contains(") Z "))
}

/// The first word of a field of a process's `status`.
pub fn status(pid: u32, field: &str) -> String {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field));
    line.unwrap().split_whitespace().next().unwrap().into()
}
