//! Real processes. This program is also the packages' executable, so it has no test harness, whose
//! threads a zygote would refuse.

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use frameloop::compositor::HeadlessOptions;
use frameloop::geometry::Color;
use frameloop::looper::LooperThread;
use frameloop::surface::Canvas;
use frameloop::view::View;
use frameloop_system::{
    Activity, ActivityContext, ActivityState, Bundle, Context, Filter, Intent, Program, Provider,
    Result, Service, System, SystemOptions,
};
use rustix::process::{Pid, Signal, kill_process};

const PACKAGES: [&str; 4] = ["a", "b", "c", "executed"];

struct Part;

impl View for Part {
    fn draw(&mut self, canvas: &mut Canvas) {
        canvas.clear(Color::WHITE);
    }
}

#[inline(never)]
fn hang_here() {
    thread::sleep(Duration::from_secs(600));
}

impl Activity for Part {
    fn create(&mut self, cx: &ActivityContext, _: Option<&Bundle>) {
        cx.show(Self).unwrap();
        cx.intent()
            .extras
            .get::<String>("hang")
            .map(|_| hang_here());
    }
}

impl Service for Part {}

/// Each note is a byte of a file.
struct Notes(Context);

impl Provider for Notes {
    fn insert(&self, _: &str, _: &Bundle) -> Result<String> {
        let mut file = fs::File::options()
            .append(true)
            .create(true)
            .open(self.0.data_folder().unwrap().join("notes"))?;
        file.write_all(b"x")?;
        Ok(file.metadata()?.len().to_string())
    }
}

fn manifest(name: &str, rest: &str) -> String {
    let filter = format!(
        "[{{ action = 'main', category = '{}' }}]",
        if name == "home" { "home" } else { "launcher" }
    );
    format!(
        "name = '{name}'\n{rest}\nactivity = [{{ name = 'Main', filter = {filter} }}]\nservice = [{{ name = 'Work' }}]\nreceiver = [{{ name = 'Hear', filter = [{{ action = 'x' }}] }}]\nprovider = [{{ name = 'Notes', authority = '{name}' }}]"
    )
}

fn boot() -> System {
    let add = |options: SystemOptions, name| {
        options.built_in(
            manifest(name, &format!("zygote = {}", name != "executed"))
                .parse()
                .unwrap(),
            env::current_exe().unwrap(),
            &["--app"],
        )
    };
    System::headless(
        PACKAGES
            .into_iter()
            .chain(["home"])
            .fold(SystemOptions::temporary(), add),
        HeadlessOptions::new().size((32, 32)),
    )
    .unwrap()
}

#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed().as_secs() < 90, "it never happened: {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

fn await_front(cx: &Context, package: &str) -> u32 {
    let is_up = |it: &frameloop_system::ActivityInfo| {
        it.package == package && it.state == ActivityState::Resumed
    };
    eventually(package, || {
        cx.dump()
            .unwrap()
            .tasks
            .first()
            .and_then(|it| it.last())
            .is_some_and(is_up)
    });
    cx.dump()
        .unwrap()
        .processes
        .iter()
        .find(|it| it.package == package)
        .unwrap()
        .pid
}

fn is_gone(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |it| it.contains(") Z "))
}

/// The system's fds, threads and KiB of memory, once only the home app is left.
fn holdings(cx: &Context, most: [usize; 2]) -> [usize; 3] {
    PACKAGES.iter().for_each(|it| cx.force_stop(it).unwrap());
    await_front(cx, "home");
    thread::sleep(Duration::from_millis(800));
    let counts = || {
        ["fd", "task"].map(|it| {
            fs::read_dir(Path::new("/proc/self").join(it))
                .unwrap()
                .count()
        })
    };
    eventually("its fds and threads are as before", || {
        counts()
            .iter()
            .zip(most)
            .all(|(count, most)| *count <= most)
    });
    let status = fs::read_to_string("/proc/self/status").unwrap();
    [
        counts()[0],
        counts()[1],
        status
            .split("RssAnon:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse()
            .unwrap(),
    ]
}

fn random_use_leaves_it_responsive_and_flat_and_loses_no_note() {
    let (system, mut random, mut notes) = (boot(), fastrand::Rng::with_seed(1), 0);
    let (cx, client) = (
        system.context(),
        LooperThread::spawn("client", |local| Ok((local.clone(), Vec::new()))).unwrap(),
    );
    let mut play = |count| {
        for _ in 0..count {
            let (package, theirs) = (random.choice(PACKAGES).unwrap(), cx.clone());
            match random.u8(..8) {
                0 | 1 => cx.start_activity(&Intent::launch(package)).unwrap(),
                2 => cx.back().unwrap(),
                3 => client
                    .call(Duration::MAX, move |(local, held)| {
                        held.push(
                            theirs
                                .bind_service(local, &Intent::to(package, "Work"), true, |_| {})
                                .unwrap(),
                        )
                    })
                    .unwrap(),
                4 => client
                    .call(Duration::MAX, |(_, held)| held.clear())
                    .unwrap(),
                5 => cx.broadcast(&Intent::new("x").package(package)).unwrap(),
                6 => cx
                    .dump()
                    .unwrap()
                    .processes
                    .iter()
                    .filter(|it| it.package == package)
                    .for_each(|it| {
                        _ = kill_process(Pid::from_raw(it.pid as i32).unwrap(), Signal::KILL)
                    }),
                // A call that meets a kill may fail, but one that was answered must last.
                _ => {
                    if let Ok(count) = cx.provider("content://a").insert(&Bundle::new()) {
                        assert!(std::mem::replace(&mut notes, count.parse().unwrap()) < notes);
                    }
                }
            }
            thread::sleep(Duration::from_millis(random.u64(..6)));
        }
        client
            .call(Duration::MAX, |(_, held)| held.clear())
            .unwrap();
    };
    play(200);
    let before = holdings(cx, [usize::MAX; 2]);
    play(1000);
    let after = holdings(cx, [before[0] + 2, before[1]]);
    assert!(
        after[2] < before[2] + (12 << 10) && notes > 80,
        "{before:?} and then {after:?}, with {notes} notes"
    );
    let pids = PACKAGES.map(|it| {
        (
            cx.start_activity(&Intent::launch(it)).unwrap(),
            await_front(cx, it),
        )
            .1
    });
    eventually("it is drawn", || {
        system.compositor().screenshot().unwrap().pixel(1, 1) == Some(Color::WHITE)
    });
    drop(system);
    eventually("no process is left", || pids.into_iter().all(is_gone));
}

fn installed_packages_run_and_a_hang_names_its_line() {
    let (system, folder) = (boot(), tempfile::tempdir().unwrap());
    let (cx, (sender, reports)) = (system.context(), std::sync::mpsc::channel());
    let theirs = cx.clone();
    let report = move |it: frameloop_system::Broadcast| {
        sender
            .send(it.intent.extras.get::<String>("report").unwrap())
            .unwrap()
    };
    let _listener = LooperThread::spawn("listener", move |local| {
        Ok(theirs.register_receiver(local, Filter::new(Intent::NOT_RESPONDING), report)?)
    })
    .unwrap();
    let install = |manifest: String| {
        fs::write(folder.path().join("manifest.toml"), manifest).unwrap();
        cx.install(folder.path()).unwrap()
    };
    install("name = 'foreign'\ncommand = 'sleep'\narguments = ['600']".into());
    fs::copy(env::current_exe().unwrap(), folder.path().join("app")).unwrap();
    install(manifest(
        "threaded",
        "executable = 'app'\narguments = ['--app', '--thread']",
    ));
    install(manifest("own", "executable = 'app'\narguments = '--app'"));
    let [foreign, own] = ["foreign", "own"].map(|it| {
        (
            cx.start_activity(&Intent::launch(it)).unwrap(),
            await_front(cx, it),
        )
            .1
    });
    install(manifest(
        "own",
        "version = 2\nexecutable = 'app'\narguments = '--app'",
    ));
    cx.uninstall("foreign").unwrap();
    eventually("an update and an uninstall end their processes", || {
        is_gone(foreign) && is_gone(own)
    });
    cx.start_activity(&Intent::launch("threaded")).unwrap();
    await_front(cx, "home");
    cx.start_activity(&Intent::launch("own").extra("hang", ""))
        .unwrap();
    let report = reports.recv_timeout(Duration::from_secs(90)).unwrap();
    assert!(
        report.contains("hang_here") && report.contains("processes.rs"),
        "{report}"
    );
}

fn main() -> ExitCode {
    if env::args().any(|it| it == "--app") {
        let _thread = env::args()
            .any(|it| it == "--thread")
            .then(|| thread::spawn(hang_here));
        return Program::new()
            .activity("Main", || Part)
            .service("Work", || Part)
            .receiver("Hear", |_, _| {})
            .provider("Notes", |cx| Ok(Notes(cx.clone())))
            .run();
    }
    let filters = Vec::from_iter(
        env::args()
            .skip(1)
            .filter(|it| it != "--include-ignored" && it != "--nocapture"),
    );
    if filters.is_empty() || filters.iter().any(|it| it == "processes") {
        random_use_leaves_it_responsive_and_flat_and_loses_no_note();
        installed_packages_run_and_a_hang_names_its_line();
        println!("test result: ok. 2 passed");
    }
    ExitCode::SUCCESS
}
