//! Measuring a program. The program is this one, run again for its test called `program`.

use std::hint::black_box;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use frameloop::jank::Report;
use frameloop::program::{Failure, Program};
use frameloop::record::WaitKind;

use crate::client::Client;
use crate::{BLUE, RED};

const STALL: Duration = Duration::from_millis(300);

#[inline(never)]
fn lay_out() {
    let until = Instant::now() + STALL;
    while Instant::now() < until {
        black_box((0..10_000_u64).map(black_box).sum::<u64>());
    }
}

#[inline(never)]
fn fetch() {
    let (mut ours, mut theirs) = UnixStream::pair().unwrap();
    thread::spawn(move || (thread::sleep(STALL), theirs.write(b"x")));
    ours.read_exact(&mut [0]).unwrap();
}

/// `epoll_wait` fails if its thread is stopped just as it begins.
fn work_and_wait_by_turns() {
    let epoll = rustix::event::epoll::create(rustix::event::epoll::CreateFlags::CLOEXEC).unwrap();
    let (until, pause) = (
        Instant::now() + STALL * 5,
        Duration::from_micros(20).try_into().unwrap(),
    );
    while Instant::now() < until {
        black_box((0..2000_u64).map(black_box).sum::<u64>());
        let mut events = [std::mem::MaybeUninit::uninit()];
        rustix::event::epoll::wait(&epoll, &mut events, Some(&pause)).unwrap();
    }
}

/// It draws on a thread that is not its main one, since that is where tests run.
#[test]
#[ignore = "the other tests run it"]
fn program() {
    let Ok(task) = env::var("FRAMELOOP_TEST_TASK") else {
        return;
    };
    let mut client =
        Client::new(UnixStream::connect(env::var("WAYLAND_DISPLAY").unwrap()).unwrap());
    let (window, buffers) = (
        client.window(),
        [RED, BLUE].map(|it| client.solid((8, 8), it)),
    );
    for frame in 0..60 {
        match (&*task, frame) {
            ("stall", 40) => lay_out(),
            ("stall", 50) => fetch(),
            ("epoll", 40) => work_and_wait_by_turns(),
            ("hang", 40) => thread::sleep(STALL * 1000),
            ("crash", 40) => std::process::abort(),
            ("break", 40) => client.send(window.surface, 8, &[0]),
            _ => {}
        }
        let callback = client.frame_callback(window.surface);
        client.draw(window.surface, &buffers[frame % 2]);
        client.next(callback, 0);
    }
}

/// The program is started by a shell, which stays its parent.
fn measure(task: &str) -> Program {
    let mut command = shell(r#"ulimit -c 0; "$0" --ignored --exact programs::program; exit $?"#);
    command
        .arg(env::current_exe().unwrap())
        .env("FRAMELOOP_TEST_TASK", task);
    Program::new(command).warmup(20)
}

fn shell(script: &str) -> Command {
    let mut command = Command::new("sh");
    command
        .args(["-c", script])
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    command
}

fn is_refused(report: &Report) -> bool {
    report
        .notes
        .iter()
        .any(|it| it.contains("ptrace was refused"))
}

#[test]
fn stalls_are_blamed_on_their_functions_through_a_wrapper() {
    let outcome = measure("stall").run().unwrap();
    let report = &outcome.report;
    let wait_in = |function| {
        let mut codes = report.lines.iter().flat_map(|it| &it.code);
        codes
            .find(|it| it.location.function().contains(function))
            .map(|it| it.wait)
    };
    let waits = [wait_in("lay_out"), wait_in("fetch")];
    assert!(
        waits == [Some(None), Some(Some(WaitKind::Read))] || is_refused(report),
        "{report}"
    );
    assert!(report.run.first_frame.is_some() && report.janky > 0);
    assert_eq!(outcome.screenshot.unwrap().pixel(0, 0).unwrap().g, 0);
}

#[test]
fn sampling_fails_no_system_call() {
    assert!(measure("epoll").run().unwrap().report.frames > 0);
}

#[test]
fn a_stall_that_outlasts_the_run_is_a_late_frame() {
    let report = measure("hang")
        .duration(Duration::from_secs(4))
        .run()
        .unwrap()
        .report;
    assert!(
        report.longest_stall > STALL && report.notes.iter().any(|it| it.contains("still stalled")),
        "{report}"
    );
}

#[test]
fn the_run_ends_at_its_last_frame_or_where_its_script_quits() {
    assert_eq!(
        measure("hang")
            .frames(5)
            .stacks(None)
            .run()
            .unwrap()
            .report
            .frames,
        5
    );
    let script = "wait 10ms\nclick 1 2\nquit".parse().unwrap();
    let input = measure("hang")
        .script(script)
        .record_input(true)
        .run()
        .unwrap()
        .input;
    let lines = input.to_string();
    let actions = Vec::from_iter(lines.lines().filter(|it| !it.starts_with("wait")));
    assert_eq!(actions, ["press 1 2 left", "release 1 2 left", "quit"]);
}

#[test]
fn a_failure_is_named_and_keeps_the_frames_that_were_drawn() {
    for (task, expected) in [
        ("crash", "exited with status 134"),
        ("break", "a scale cannot be 0"),
    ] {
        let error = measure(task).run().unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
        assert!(error.outcome.unwrap().report.frames > 0);
    }
    let error = Program::new(Command::new("/no/such/program"))
        .run()
        .unwrap_err();
    assert!(matches!(error.failure, Failure::Start(_)), "{error}");
    let error = Program::new(shell("kill -SEGV $$"))
        .run()
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("crashed with signal 11 (SIGSEGV)") && error.contains("X11"),
        "{error}"
    );
}

#[test]
fn no_process_and_no_socket_is_left_even_of_a_daemon_that_ignores_signals() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let daemon = r#"(trap '' TERM; sh -c 'echo $$ $WAYLAND_DISPLAY >"$0"; exec sleep 1000' "$0" &) &
        until [ -s "$0" ]; do sleep 0.01; done; exit 3"#;
    let mut command = shell(daemon);
    command.arg(file.path());
    assert!(matches!(
        Program::new(command).run().unwrap_err().failure,
        Failure::NoWindow { .. }
    ));
    let written = fs::read_to_string(&file).unwrap();
    let (pid, socket) = written.trim().split_once(' ').unwrap();
    assert!(!fs::exists(format!("/proc/{pid}")).unwrap());
    assert!(!std::path::Path::new(socket).parent().unwrap().exists());
}
