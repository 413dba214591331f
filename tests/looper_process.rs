//! What involves the whole process: signals, forks, children and the limit on fds.

#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use frameloop::looper::{Interest, Looper, LooperThread, Repeat, Signal, Turn};
use frameloop::time::{Clock, JoinError};
use frameloop::watchdog::Watchdog;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Only a hang reaches it.
const LONG: Duration = Duration::from_secs(120);

/// Runs the calling test again in a process of its own, and returns whether this is that process.
fn is_alone() -> bool {
    if env::var_os("FRAMELOOP_TEST_ALONE").is_some() {
        return true;
    }
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap()]);
    let output = command.env("FRAMELOOP_TEST_ALONE", "1").output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(text.contains("1 passed"), "{text} {:?}", output.status);
    false
}

fn turn_until(looper: &Looper, is_done: impl Fn() -> bool) {
    while !is_done() {
        assert_ne!(looper.turn_timeout(LONG, LONG).unwrap(), Turn::TimedOut);
    }
}

fn send(signal: Signal) {
    // SAFETY: it has no pointers.
    assert_eq!(unsafe { libc::kill(libc::getpid(), signal.as_raw()) }, 0);
}

/// A field of a thread's status, as a set of signals.
fn has_signal(status: &str, field: &str, signal: Signal) -> bool {
    let mask = status
        .lines()
        .find_map(|it| it.strip_prefix(field))
        .unwrap();
    u64::from_str_radix(mask.trim(), 16).unwrap() >> (signal.as_raw() - 1) & 1 == 1
}

fn is_caught(signal: Signal) -> bool {
    has_signal(
        &fs::read_to_string("/proc/self/status").unwrap(),
        "SigCgt:",
        signal,
    )
}

/// Runs `child` in a forked process, and waits for it to return.
fn in_a_fork(child: impl FnOnce()) {
    // SAFETY: the child ends here, and the process's other threads hold no lock.
    unsafe {
        let (pid, mut status) = (libc::fork(), 0);
        if pid == 0 {
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(child));
            libc::_exit(outcome.is_err().into());
        }
        assert_eq!((libc::waitpid(pid, &mut status, 0), status), (pid, 0));
    }
}

#[test]
fn a_signal_reaches_every_watch_whichever_threads_exist() {
    if !is_alone() {
        return;
    }
    let earlier = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(libc::SIGUSR1, Arc::clone(&earlier)).unwrap();
    let (sender, elsewhere) = std::sync::mpsc::channel();
    let other = LooperThread::spawn("other", move |local| {
        Ok(local.on_signal(&[Signal::TERM], move |signal| {
            sender.send(signal).unwrap();
            Repeat::Again
        })?)
    });
    let (looper, seen) = (Looper::new().unwrap(), Rc::new(RefCell::new(Vec::new())));
    let mut signals = looper
        .local()
        .signals(&[Signal::TERM, Signal::USR1])
        .unwrap();
    send(Signal::TERM);
    let own = Rc::clone(&seen);
    let task = looper.local().spawn(async move {
        loop {
            let signal = signals.recv().await;
            own.borrow_mut().push(signal);
        }
    });
    turn_until(&looper, || seen.borrow().len() == 1);
    send(Signal::USR1);
    turn_until(&looper, || seen.borrow().len() == 2);
    assert_eq!(*seen.borrow(), [Signal::TERM, Signal::USR1]);
    assert_eq!(elsewhere.recv_timeout(LONG), Ok(Signal::TERM));
    while !earlier.load(SeqCst) {
        thread::yield_now();
    }

    drop(task);
    assert!(is_caught(Signal::TERM));
    other.unwrap().join().unwrap();
    assert!(!is_caught(Signal::TERM) && is_caught(Signal::USR1));
    for number in [libc::SIGKILL, libc::SIGSEGV, 0, -1, 1000] {
        let error = looper
            .local()
            .signals(&[Signal::HUP, Signal::from_raw(number)])
            .unwrap_err();
        assert!(error.to_string().contains(&format!("signal {number}:")));
    }
    assert!(!is_caught(Signal::HUP));
}

#[test]
fn a_child_s_exit_comes_as_a_callback_or_a_future() {
    let (looper, codes) = (Looper::new().unwrap(), Rc::new(RefCell::new(Vec::new())));
    let shell = |script| Command::new("sh").args(["-c", script]).spawn().unwrap();
    let (local, first, second) = (looper.local(), Rc::clone(&codes), Rc::clone(&codes));
    let mut unwatched = shell("exit 5");
    let _callback = local.on_child_exit(shell("exit 3"), move |status| {
        first.borrow_mut().push(status.unwrap().code());
    });
    turn_until(&looper, || codes.borrow().len() == 1);
    let mut sleeper = shell("exec sleep 1000");
    let _task = looper.local().spawn(async move {
        let (exit, timeout) = (
            local.child_exit(&mut sleeper),
            local.sleep(Duration::from_millis(5)),
        );
        futures::future::select(Box::pin(exit), timeout).await;
        sleeper.kill().unwrap();
        for _ in 0..2 {
            let status = local.child_exit(&mut sleeper).await;
            second.borrow_mut().push(status.unwrap().code());
        }
    });
    turn_until(&looper, || codes.borrow().len() == 3);
    assert_eq!(*codes.borrow(), [Some(3), None, None]);
    assert_eq!(unwatched.wait().unwrap().code(), Some(5));
}

#[test]
fn the_library_s_threads_take_no_signal_of_the_program_s() {
    if !is_alone() {
        return;
    }
    let watchdog = Watchdog::spawn(|_| ()).unwrap();
    let _monitored = watchdog.monitor("lock", LONG, || ()).unwrap();
    #[cfg(feature = "graphics")]
    let _compositor = {
        use frameloop::compositor::{Compositor, HeadlessOptions};
        Compositor::headless(HeadlessOptions::new()).unwrap()
    };
    let expected = if cfg!(feature = "graphics") { 4 } else { 2 };
    let own_threads =
        || {
            let tasks = fs::read_dir("/proc/self/task").unwrap();
            let statuses =
                tasks.map(|it| fs::read_to_string(it.unwrap().path().join("status")).unwrap());
            Vec::from_iter(statuses.filter(|it| {
                it.starts_with("Name:\twatchdog") || it.starts_with("Name:\tframeloop-")
            }))
        };
    while own_threads().len() < expected {
        thread::yield_now();
    }
    assert!((own_threads().iter()).all(|it| has_signal(it, "SigBlk:", Signal::TERM)));
    let own = fs::read_to_string("/proc/thread-self/status").unwrap();
    assert!(!has_signal(&own, "SigBlk:", Signal::TERM));
}

#[test]
fn a_sleep_ends_under_a_flood_of_signals() {
    if !is_alone() {
        return;
    }
    let looper = Looper::new().unwrap();
    let _caught = looper.local().signals(&[Signal::USR2]).unwrap();
    let sleeper = thread::spawn(|| {
        // Each restart of a relative sleep would add this slack, and so it would never end.
        rustix::thread::set_current_timer_slack(std::num::NonZeroU64::new(50_000_000)).unwrap();
        let start = Instant::now();
        Clock::real().sleep(Duration::from_millis(100));
        start.elapsed()
    });
    let start = Instant::now();
    while !sleeper.is_finished() {
        assert!(start.elapsed() < LONG);
        let thread = std::os::unix::thread::JoinHandleExt::as_pthread_t(&sleeper);
        // SAFETY: the thread has not been joined.
        unsafe { libc::pthread_kill(thread, libc::SIGUSR2) };
        thread::sleep(Duration::from_micros(50));
    }
    assert!(sleeper.join().unwrap() >= Duration::from_millis(100));
}

#[test]
fn a_forked_child_may_drop_or_run_what_it_inherits() {
    if !is_alone() {
        return;
    }
    for action in ["drop the watch", "drop all", "run"] {
        let (looper, calls) = (Looper::new().unwrap(), Rc::new(Cell::new(0)));
        let ((reader, mut writer), (watch_calls, timer_calls)) = (
            std::io::pipe().unwrap(),
            (Rc::clone(&calls), Rc::clone(&calls)),
        );
        let watch = looper
            .local()
            .watch(reader, Interest::Read, move |reader, _| {
                watch_calls.update(|calls| calls + reader.read(&mut [0]).unwrap());
                Repeat::Again
            });
        assert_eq!(looper.turn(LONG).unwrap(), Turn::Idle);
        let timer = move || timer_calls.update(|calls| calls + 10);
        (looper
            .local()
            .post_delayed(Duration::from_millis(30), timer))
        .unwrap();
        let worker = LooperThread::spawn("worker", |_| Ok(())).unwrap();
        let mut inherited = Some((looper, watch, worker));
        in_a_fork(|| {
            let (looper, watch, worker) = inherited.take().unwrap();
            assert_eq!(worker.join(), Err(JoinError::Forked));
            if action == "run" {
                writer.write_all(b"x").unwrap();
                turn_until(&looper, || calls.get() == 11);
            }
            if action == "drop all" {
                drop(looper);
                Looper::new().unwrap();
            }
            drop(watch);
        });
        let (looper, _watch, worker) = inherited.unwrap();
        writer.write_all(b"x").unwrap();
        turn_until(&looper, || calls.get() == 11);
        worker.join().unwrap();
    }
}

#[test]
fn waits_on_most_of_the_process_s_fds_are_all_served() {
    if !is_alone() {
        return;
    }
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: Some(1024),
            maximum,
        },
    )
    .unwrap();
    let (looper, served) = (Looper::new().unwrap(), Rc::new(Cell::new(0)));
    let mut sockets = Vec::new();
    for _ in 0..420 {
        for socket in <[_; 2]>::from(UnixStream::pair().unwrap()).map(Rc::new) {
            let (local, served) = (looper.local(), Rc::clone(&served));
            sockets.push(Rc::clone(&socket));
            let serve = async move {
                let reading = local.ready(&*socket, Interest::Read);
                drop(local.ready(&*socket, Interest::Read));
                assert!(
                    local
                        .ready(Rc::clone(&socket), Interest::Write)
                        .await
                        .unwrap()
                        .is_writable()
                );
                assert!(reading.await.unwrap().is_readable());
                served.update(|served| served + 1);
            };
            looper.local().spawn(serve).detach();
        }
        while looper.turn(LONG).unwrap() == Turn::Busy {}
    }
    let watch = looper
        .local()
        .watch(Rc::clone(&sockets[839]), Interest::None, |_, _| {
            Repeat::Stop
        });
    assert!(watch.is_ok() && served.get() == 0);
    (sockets.iter()).for_each(|socket| (&**socket).write_all(b"x").unwrap());
    turn_until(&looper, || served.get() == 840);
}

#[test]
fn an_adapter_holds_no_second_fd() {
    if !is_alone() {
        return;
    }
    let (looper, (socket, _peer)) = (Looper::new().unwrap(), UnixStream::pair().unwrap());
    let count = || fs::read_dir("/proc/self/fd").unwrap().count();
    let (before, adapter) = (count(), looper.local().adapt(socket).unwrap());
    let _task = looper
        .local()
        .spawn(async move { adapter.read(&mut [0]).await });
    assert_eq!((looper.turn(LONG).unwrap(), count()), (Turn::Idle, before));
}

#[test]
fn a_signal_that_comes_during_its_callback_s_own_turn_is_not_lost() {
    if !is_alone() {
        return;
    }
    let (looper, calls) = (Rc::new(Looper::new().unwrap()), Rc::new(Cell::new(0)));
    let (own, counted) = (Rc::downgrade(&looper), Rc::clone(&calls));
    let _watch = looper.local().on_signal(&[Signal::USR1], move |_| {
        if counted.replace(counted.get() + 1) == 0 {
            // SAFETY: it has no pointers. The handler has run by the time that it returns.
            unsafe { libc::raise(libc::SIGUSR1) };
            own.upgrade().unwrap().turn_nested(LONG).unwrap();
        }
        Repeat::Again
    });
    send(Signal::USR1);
    turn_until(&looper, || calls.get() == 2);
}
