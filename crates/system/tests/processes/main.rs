//! Real processes. This program is also the packages' executable, and a zygote would refuse the
//! threads of the usual harness.

mod app;
mod random;
mod support;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, fs, io, thread};

use frameloop::looper::LooperThread;
use frameloop_system::{Broadcast, Context, Filter, Intent, SystemOptions};
use libtest_mimic::{Arguments, Trial};

use self::random::random_use_leaves_the_system_responsive_and_flat_and_loses_no_note;
use self::support::{await_front, boot, eventually, is_gone, manifest, open, pid_of, status};

fn installed_packages_run_and_end_with_an_update_or_an_uninstall() {
    let system = boot(SystemOptions::temporary());
    let cx = system.context();
    let folder = tempfile::tempdir().unwrap();
    let install = |manifest: &str| {
        fs::write(folder.path().join("manifest.toml"), manifest).unwrap();
        cx.install(folder.path()).unwrap()
    };
    install("name = 'foreign'\ncommand = 'sleep'\narguments = ['600']");
    fs::copy(env::current_exe().unwrap(), folder.path().join("app")).unwrap();
    let own = "executable = 'app'\narguments = '--app'";
    install(&manifest("own", own));
    let pids = ["foreign", "own"].map(|package| open(cx, package, ""));

    install(&manifest("own", &format!("version = 2\n{own}")));
    cx.uninstall("foreign").unwrap();
    eventually("their processes end", || pids.into_iter().all(is_gone));
    open(cx, "own", "");

    let threaded = "executable = 'app'\narguments = ['--app', '--thread']";
    install(&manifest("own", &format!("version = 3\n{threaded}")));
    cx.start_activity(&Intent::launch("own")).unwrap();
    await_front(cx, "home");
    assert_eq!(pid_of(cx, "own"), None, "a zygote with a thread has forked");
}

fn an_app_that_hangs_is_reported_with_its_line() {
    let system = boot(SystemOptions::temporary());
    let cx = system.context().clone();
    let (sender, reports) = mpsc::channel::<String>();
    let _listener = LooperThread::spawn("listener", move |local| {
        let hear = move |it: Broadcast| _ = sender.send(it.intent.extras.get("report").unwrap());
        Ok(cx.register_receiver(local, Filter::new(Intent::NOT_RESPONDING), hear)?)
    })
    .unwrap();
    let hang = Intent::launch("a").extra("do", "hang");
    system.context().start_activity(&hang).unwrap();
    let report = reports.recv_timeout(Duration::from_secs(90)).unwrap();
    assert!(report.contains("hang_here"), "{report}");
    assert!(report.contains("processes/app.rs"), "{report}");
}

/// What a process's fds lead to, apart from the standard three.
fn open_files(pid: u32) -> BTreeSet<PathBuf> {
    let fds = fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
    let own = fds.filter(|fd| !["0", "1", "2"].contains(&fd.file_name().to_str().unwrap()));
    own.filter_map(|fd| fs::read_link(fd.path()).ok()).collect()
}

fn a_forked_process_has_nothing_of_its_zygote_and_outlives_no_zygote() {
    let system = boot(SystemOptions::temporary());
    let cx = system.context();
    let [forked, executed] = ["a", "executed"].map(|package| open(cx, package, ""));
    let zygote = status(forked, "PPid:").parse().unwrap();
    assert_ne!(zygote, std::process::id());
    assert_eq!(status(zygote, "Threads:"), "1");
    assert!(open_files(zygote).len() >= 2, "a socket, and pidfds");
    // Whatever this test was itself started with reaches an executed process too.
    let inherited = &open_files(zygote) & &open_files(forked);
    assert_eq!(&inherited - &open_files(executed), BTreeSet::new());
    for field in ["SigBlk:", "SigIgn:"] {
        assert_eq!(status(forked, field), status(executed, field));
    }
    let folder = fs::read_link(format!("/proc/{forked}/cwd")).unwrap();
    assert_eq!(folder, system.root().join("data/a"));

    let zygote = rustix::process::Pid::from_raw(zygote as i32).unwrap();
    rustix::process::kill_process(zygote, rustix::process::Signal::KILL).unwrap();
    eventually("its children die", || {
        is_gone(forked) && pid_of(cx, "a").is_none()
    });
    assert!(!is_gone(executed));
    open(cx, "b", "");
}

fn over_the_memory_limit_a_hidden_app_is_killed_and_the_front_one_is_not() {
    let system = boot(SystemOptions::temporary().memory_limit(50 << 20));
    let cx = system.context();
    let hidden = open(cx, "a", "grow");
    let front = open(cx, "b", "grow");
    eventually("the hidden one is killed", || is_gone(hidden));
    eventually("the home app is killed", || pid_of(cx, "home").is_none());
    thread::sleep(Duration::from_millis(1200));
    assert_eq!(pid_of(cx, "b"), Some(front));
    cx.back().unwrap();
    assert_ne!(await_front(cx, "a"), hidden);
}

/// A system in a process of its own, which ends when its input is closed.
struct SystemProcess(Child);

impl SystemProcess {
    fn start(root: &Path) -> (Self, Context) {
        let mut command = Command::new(env::current_exe().unwrap());
        command.arg("--system").arg(root).stdin(Stdio::piped());
        // Its sockets are found by its root, whatever its environment.
        let system = Self(command.env("XDG_RUNTIME_DIR", root).spawn().unwrap());
        eventually("it boots", || Context::connect(root).is_ok());
        (system, Context::connect(root).unwrap())
    }
}

impl Drop for SystemProcess {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

fn a_system_that_is_killed_leaves_no_process_nor_any_that_an_app_started() {
    let root = tempfile::tempdir().unwrap();
    let (system, cx) = SystemProcess::start(root.path());
    let mut pids = vec![await_front(&cx, "home")];
    pids.push(status(pids[0], "PPid:").parse().unwrap());
    for package in ["a", "executed"] {
        pids.push(open(&cx, package, "spawn"));
        let child = fs::read_to_string(root.path().join("data").join(package).join("child"));
        pids.push(child.unwrap().parse().unwrap());
    }
    assert!(!pids.iter().copied().any(is_gone));
    drop(system);
    eventually("no process is left", || pids.iter().copied().all(is_gone));
}

fn a_system_that_is_killed_during_an_update_has_one_version_whole() {
    const FILES: usize = 30;
    let [root, source] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let installed = root.path().join("packages/many");
    let write_version = |version: u64| {
        let manifest = format!("name = 'many'\nversion = {version}\ncommand = 'sleep'");
        fs::write(source.path().join("manifest.toml"), manifest).unwrap();
        for file in 0..FILES {
            fs::write(source.path().join(file.to_string()), version.to_string()).unwrap();
        }
    };
    let mut random = fastrand::Rng::with_seed(2);
    let mut duration = None;
    for version in 1..8 {
        let (system, cx) = SystemProcess::start(root.path());
        let packages = cx.dump().unwrap().packages;
        let package = packages.iter().find(|it| it.name == "many");
        assert_eq!(package.is_some(), version > 1);
        for file in (0..FILES).filter(|_| version > 1) {
            let text = fs::read_to_string(installed.join(file.to_string())).unwrap();
            assert_eq!(text, package.unwrap().version);
        }
        write_version(version);
        let start = std::time::Instant::now();
        let Some(duration) = duration else {
            cx.install(source.path()).unwrap();
            duration = Some(start.elapsed());
            continue;
        };
        thread::scope(|scope| {
            scope.spawn(|| cx.install(source.path()));
            thread::sleep(Duration::mul_f64(duration, random.f64() * 1.2));
            drop(system);
        });
    }
}

macro_rules! trials {
    ($($test:ident),* $(,)?) => {
        vec![$(Trial::test(stringify!($test), || {
            $test();
            Ok(())
        })),*]
    };
}

fn main() -> ExitCode {
    match env::args().nth(1).as_deref() {
        Some("--app") => return app::main(),
        Some("--system") => {
            let _system = boot(SystemOptions::new(env::args_os().nth(2).unwrap()));
            io::stdin().lines().for_each(drop);
            return ExitCode::SUCCESS;
        }
        _ => {}
    }
    let mut arguments = Arguments::from_args();
    // One of the tests counts this process's fds and threads.
    arguments.test_threads = Some(1);
    let trials = trials![
        random_use_leaves_the_system_responsive_and_flat_and_loses_no_note,
        installed_packages_run_and_end_with_an_update_or_an_uninstall,
        an_app_that_hangs_is_reported_with_its_line,
        a_forked_process_has_nothing_of_its_zygote_and_outlives_no_zygote,
        over_the_memory_limit_a_hidden_app_is_killed_and_the_front_one_is_not,
        a_system_that_is_killed_leaves_no_process_nor_any_that_an_app_started,
        a_system_that_is_killed_during_an_update_has_one_version_whole,
    ];
    libtest_mimic::run(&arguments, trials).exit_code()
}
