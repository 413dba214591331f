//! Whole systems on simulated time: health, ranks, providers and system services.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use frameloop::compositor::HeadlessOptions;
use frameloop::input::{Key, KeyEvent};
use frameloop::looper::{Local, LooperThread};
use frameloop::time::{Clock, Simulation};
use frameloop_system::{
    Activity, ActivityContext, Broadcast, BroadcastResult, Bundle, Context, Error, Filter, Intent,
    Manifest, Observe, Phase, Program, Provider, Restart, Result, Service, ServiceContext, System,
    SystemOptions, SystemService,
};

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    fn add(&self, entry: impl Into<String>) {
        self.0.lock().unwrap().push(entry.into());
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// An activity or a service that does what its intent's extra `do` says.
#[derive(Clone)]
struct Part(Log);

impl Part {
    fn obey(&self, cx: &Context, intent: &Intent) {
        match intent.extras.get::<String>("do").as_deref() {
            Some("panic") => panic!("as asked"),
            Some("hang") => Clock::current().sleep(Duration::from_secs(25)),
            Some("pry") => {
                let tries = [
                    cx.start_service(&Intent::to("a", "Work")),
                    cx.force_stop("a"),
                    cx.uninstall("a"),
                    cx.permit().map(drop),
                    cx.broadcast(&Intent::new(Intent::BOOT_COMPLETED)),
                ];
                let refused = tries
                    .iter()
                    .filter(|result| matches!(result, Err(Error::Refused(_))));
                self.0.add(format!("{} refused", refused.count()));
            }
            _ => {}
        }
    }
}

impl Activity for Part {
    fn create(&mut self, cx: &ActivityContext, saved: Option<&Bundle>) {
        if let Some(count) = saved.and_then(|saved| saved.get::<u32>("count")) {
            self.0.add(format!("restored {count}"));
        }
        if cx.intent().categories.contains(Intent::HOME) && cx.package() == Some("home") {
            let theirs = cx.clone();
            cx.keep(
                cx.register_receiver(cx.app().local(), Filter::new("open"), move |_| {
                    theirs.start_activity(&Intent::launch("a")).unwrap()
                }),
            );
        }
        self.obey(cx, cx.intent());
    }

    fn save(&mut self, _: &ActivityContext, state: &mut Bundle) {
        state.put("count", &7).unwrap();
        assert!(state.put("large", &"x".repeat(1 << 20)).is_err());
    }
}

impl Service for Part {
    fn command(&mut self, cx: &ServiceContext, intent: Option<&Intent>, _: u64) -> Restart {
        self.0.add(format!(
            "command at {}",
            Clock::current().now().as_nanos() / 1_000_000_000
        ));
        if let Some(intent) = intent {
            self.obey(cx, intent);
        }
        Restart::Sticky
    }
}

struct Rows(Context);

impl Provider for Rows {
    fn insert(&self, uri: &str, _: &Bundle) -> Result<String> {
        self.0.notify_change(uri)?;
        Ok(uri.into())
    }

    fn media_type(&self, _: &str) -> Option<String> {
        Some(format!("rows/{}", self.0.package().unwrap()))
    }
}

/// A package with one activity, one service and one provider, whose authority is the package's name.
fn manifest(name: &str) -> Manifest {
    let category = if name == "home" { "home" } else { "launcher" };
    let text = format!(
        "name = '{name}'
        service = [{{ name = 'Work' }}]
        provider = [{{ name = 'Rows', authority = '{name}' }}]
        [[activity]]
        name = 'Main'
        filter = [
            {{ action = 'main', category = '{category}' }},
            {{ action = 'view', category = 'default', type = 'rows/{name}' }},
        ]"
    );
    text.parse().unwrap()
}

struct Rig {
    listener: LooperThread<Local>,
    system: System,
    log: Log,
    simulation: Simulation,
}

impl Rig {
    fn new(mut options: SystemOptions) -> Self {
        let simulation = Simulation::new();
        let log = Log::default();
        let activity = Part(log.clone());
        let service = activity.clone();
        let program = Program::new()
            .activity("Main", move || activity.clone())
            .service("Work", move || service.clone())
            .provider("Rows", |cx| Ok(Rows(cx.clone())));
        for name in ["home", "a", "b", "c", "d"] {
            options = options.on_thread(manifest(name), program.clone());
        }
        let system = System::headless(options, HeadlessOptions::new().size((16, 16))).unwrap();
        let rig = Self {
            listener: LooperThread::spawn("listener", |local| Ok(local.clone())).unwrap(),
            system,
            log,
            simulation,
        };
        rig.wait(1);
        rig
    }

    fn wait(&self, seconds: u64) {
        self.simulation
            .advance(Duration::from_secs(seconds))
            .unwrap();
    }

    fn cx(&self) -> &Context {
        self.system.context()
    }

    fn open(&self, intent: &Intent) -> String {
        self.cx().start_activity(intent).unwrap();
        self.focus()
    }

    fn focus(&self) -> String {
        self.wait(1);
        self.cx().dump().unwrap().focus.unwrap()
    }

    fn press(&self, key: Key) -> String {
        self.system.compositor().inject(KeyEvent::press(key));
        self.system.compositor().inject(KeyEvent::release(key));
        self.focus()
    }

    fn ranks(&self) -> String {
        let processes = self.cx().dump().unwrap().processes;
        let ranks: Vec<String> = processes
            .iter()
            .map(|process| format!("{}:{}", process.package, process.rank))
            .collect();
        ranks.join(" ")
    }

    fn listen(&self, f: impl FnOnce(&Context, &Local, Log) + Send + 'static) {
        let cx = self.cx().clone();
        let log = self.log.clone();
        self.listener
            .call(Duration::MAX, move |local| f(&cx, local, log))
            .unwrap();
    }
}

#[test]
fn the_least_needed_process_is_killed_first_and_comes_back_as_it_was() {
    let rig = Rig::new(SystemOptions::temporary().max_cached(1));
    assert_eq!(
        ["a", "b", "c"].map(|package| rig.open(&Intent::launch(package))),
        ["a", "b", "c"]
    );
    assert_eq!(rig.ranks(), "c:0 home:600 b:700 a:902");
    rig.open(&Intent::launch("d"));
    rig.cx().start_service(&Intent::to("b", "Work")).unwrap();
    assert_eq!(rig.focus(), "d");
    assert_eq!(rig.ranks(), "d:0 b:500 home:600 c:700");
    assert_eq!(rig.log.take().len(), 1);
    for package in ["c", "b", "a"] {
        assert_eq!(rig.press(Key::Escape), package);
    }
    assert_eq!(rig.log.take(), ["restored 7"]);
    assert_eq!(rig.press(Key::Home), "home");
}

#[test]
fn back_keeps_a_task_that_home_opened_and_an_app_cannot_pry() {
    let rig = Rig::new(SystemOptions::temporary());
    rig.cx().broadcast(&Intent::new("open")).unwrap();
    assert_eq!(rig.focus(), "a");
    assert_eq!(rig.press(Key::Escape), "home");
    assert_eq!(rig.press(Key::Escape), "home");
    assert_eq!(rig.cx().dump().unwrap().tasks.len(), 2);
    rig.open(&Intent::launch("b").extra("do", "pry"));
    assert_eq!(rig.log.take(), ["5 refused"]);
    rig.cx().kill("home").unwrap();
    assert_eq!(rig.press(Key::Home), "home");
}

#[test]
fn restarts_back_off_to_a_cap_and_a_crash_loop_is_stopped_until_the_app_is_opened() {
    let rig = Rig::new(SystemOptions::temporary());
    rig.cx().start_service(&Intent::to("a", "Work")).unwrap();
    for wait in [1, 2, 5, 17] {
        rig.wait(wait);
        rig.cx().kill("a").unwrap();
    }
    rig.wait(100);
    let time_of = |entry: &String| entry["command at ".len()..].parse::<u64>().unwrap();
    let times: Vec<u64> = rig.log.take().iter().map(time_of).collect();
    let gaps: Vec<u64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert_eq!(gaps, [2, 5, 17, 61]);

    rig.cx()
        .start_service(&Intent::to("b", "Work").extra("do", "panic"))
        .unwrap();
    rig.wait(100);
    assert_eq!(rig.log.take().len(), 2);
    let error = rig
        .cx()
        .start_service(&Intent::to("b", "Work"))
        .unwrap_err();
    assert!(error.to_string().contains("keeps crashing"), "{error}");
    assert_eq!(rig.open(&Intent::launch("b").extra("do", "panic")), "home");
    assert_eq!(rig.open(&Intent::launch("b")), "b");
}

#[test]
fn one_that_hangs_is_killed_in_the_background_and_reported_in_front() {
    let rig = Rig::new(SystemOptions::temporary());
    rig.listen(|cx, local, log| {
        let log_report = move |broadcast: Broadcast| {
            log.add(broadcast.intent.extras.get::<String>("report").unwrap())
        };
        cx.register_receiver(local, Filter::new(Intent::NOT_RESPONDING), log_report)
            .unwrap()
            .detach();
    });
    rig.cx()
        .start_service(&Intent::to("a", "Work").extra("do", "hang"))
        .unwrap();
    rig.open(&Intent::launch("b").extra("do", "hang"));
    rig.wait(10);
    let log = rig.log.take();
    assert!(
        log.len() == 2
            && log[1].starts_with("its activity Main has not answered in time: ")
            && log[1].contains("held the thread"),
        "{log:?}"
    );
    assert_eq!(rig.press(Key::Home), "home");
    rig.simulation.advance(Duration::from_millis(8500)).unwrap();
    assert!(
        !rig.ranks().contains("a:") && rig.ranks().contains("b:"),
        "{}",
        rig.ranks()
    );
    rig.cx().force_stop("a").unwrap();
    rig.wait(30);
}

#[test]
fn an_ordered_broadcast_skips_a_slow_receiver_and_says_so() {
    let rig = Rig::new(SystemOptions::temporary());
    rig.listen(|cx, local, log| {
        cx.register_receiver(local, Filter::new("x"), std::mem::forget)
            .unwrap()
            .detach();
        let mark = |mut broadcast: Broadcast| broadcast.result.put("seen", &true).unwrap();
        cx.register_receiver(local, Filter::new("x"), mark)
            .unwrap()
            .detach();
        let on_end = move |end: BroadcastResult| {
            log.add(format!(
                "{:?} {:?}",
                end.result.get::<bool>("seen"),
                end.skipped
            ))
        };
        cx.broadcast_ordered(
            local,
            &Intent::new("x"),
            Duration::from_millis(1500),
            on_end,
        )
        .unwrap();
    });
    rig.wait(1);
    assert!(rig.log.take().is_empty());
    rig.wait(1);
    assert_eq!(rig.log.take(), ["Some(true) [\"\"]"]);
}

#[test]
fn a_provider_starts_on_use_tells_its_observers_and_is_found_again_after_a_kill() {
    let rig = Rig::new(SystemOptions::temporary());
    rig.listen(|cx, local, log| {
        for (uri, descendants) in [
            ("content://a", true),
            ("content://a", false),
            ("content://a/x/1", false),
            ("content://a/xy", true),
        ] {
            let log = log.clone();
            let observe = if descendants {
                Observe::Descendants
            } else {
                Observe::Exact
            };
            cx.observe(local, uri, observe, move |_| {
                log.add(format!("{uri} {descendants}"))
            })
            .unwrap()
            .detach();
        }
    });
    let rows = rig.cx().provider("content://a/x");
    for _ in 0..2 {
        assert_eq!(rows.insert(&Bundle::new()).unwrap(), "content://a/x");
        rig.cx().kill("a").unwrap();
        rig.wait(1);
        assert_eq!(
            rig.log.take(),
            ["content://a true", "content://a/x/1 false"]
        );
    }
    assert!(matches!(rows.query(), Err(Error::Refused(_))));
    let absent = rig.cx().provider("content://z");
    assert!(matches!(absent.query(), Err(Error::NotFound(_))));
    assert_eq!(rig.open(&Intent::new("view").uri("content://c/1")), "c");
    let any_rows = rig
        .cx()
        .start_activity(&Intent::new("view").media_type("rows/*"));
    assert!(matches!(any_rows, Err(Error::Ambiguous(all)) if all.len() == 5));
}

struct Phases(Log);

impl SystemService for Phases {
    fn phase(&mut self, phase: Phase) -> Result<()> {
        self.0.add(format!("{phase:?}"));
        Ok(())
    }
}

#[test]
fn a_system_service_hears_each_phase_and_is_restarted_ever_more_slowly() {
    let log = Log::default();
    let theirs = log.clone();
    let make = move |local: &Local, _: &Context| {
        local
            .post_delayed(Duration::from_secs(2), || panic!("as asked"))
            .unwrap();
        Ok(Phases(theirs.clone()))
    };
    let rig = Rig::new(SystemOptions::temporary().service("flaky", make));
    assert_eq!(
        log.take(),
        ["ServicesReady", "AppsMayStart", "BootCompleted"]
    );
    // The pauses are 0.25, 0.5, 1, 2, 4, 8 and 16 s, and then 30 s.
    for (seconds, restarts) in [(45, 7), (64, 2)] {
        rig.wait(seconds);
        assert_eq!(log.take().len() / 3, restarts);
    }
    let failing = SystemOptions::temporary()
        .service("bad", |_, _| Err::<(), _>(Error::Failed("no disk".into())));
    let error = System::headless(failing, HeadlessOptions::new()).unwrap_err();
    assert!(error.to_string().contains("bad has failed"), "{error}");
}
