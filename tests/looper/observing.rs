use std::sync::Mutex;

use frameloop::looper::{Interest, Looper, Repeat};
use frameloop::record::CallbackKind;
use frameloop::time::{Clock, Simulation};

use crate::support::*;

fn work(millis: u64) -> Repeat {
    Clock::current().work(ms(millis));
    Repeat::Stop
}

#[test]
fn an_observer_sees_each_kind_of_callback_with_its_site_delay_and_duration() {
    let (rig, log) = (Rig::new(), Log::new());
    let records = log.clone();
    let observer = rig
        .local
        .observe(move |record| records.push(record.clone()));
    let (hung_up, local) = (std::io::pipe().unwrap().0, &rig.local);
    let line = line!();
    let _watch = local.watch(hung_up, Interest::Read, |_, _| work(1));
    local.labelled("feed").post(|| _ = work(2)).unwrap();
    let _task = local.spawn(async { work(3) });
    let _idle = local.on_idle(|_| work(4));
    rig.advance(20);
    let records = log.take();
    let seen = records
        .iter()
        .map(|it| (it.kind, it.site.line() - line, it.delay(), it.duration()));
    let expected = [
        (CallbackKind::Watch, 1, None, ms(1)),
        (CallbackKind::Message, 2, Some(ms(1)), ms(2)),
        (CallbackKind::Message, 3, Some(ms(3)), ms(3)),
        (CallbackKind::Idle, 4, None, ms(4)),
    ];
    assert_eq!(seen.collect::<Vec<_>>(), expected);
    assert_eq!(
        (records[1].site.file(), records[1].site.label()),
        (file!(), Some("feed"))
    );

    local.post(|| panic!("on purpose")).unwrap();
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| rig.advance(0))).unwrap_err();
    assert!(log.take()[0].panicked);
    drop(observer);
    local.post(|| ()).unwrap();
    rig.advance(0);
    assert_eq!(log.take(), []);
}

#[test]
fn slow_callbacks_are_logged_and_slow_deliveries_once_until_the_queue_catches_up() {
    struct Capture(Mutex<Vec<String>>);
    impl log::Log for Capture {
        fn enabled(&self, _: &log::Metadata) -> bool {
            true
        }
        fn log(&self, record: &log::Record) {
            self.0.lock().unwrap().push(record.args().to_string());
        }
        fn flush(&self) {}
    }
    static LINES: Capture = Capture(Mutex::new(Vec::new()));
    log::set_logger(&LINES).unwrap();
    log::set_max_level(log::LevelFilter::Info);

    let simulation = Simulation::new();
    let options = Looper::builder()
        .slow_dispatch(ms(40))
        .slow_delivery(ms(20));
    let worker = options.spawn("sluggish", |_| Ok(())).unwrap();
    for (delay, cost) in [(0, 40), (0, 1), (0, 1), (100, 1)] {
        worker
            .post_delayed(ms(delay), move |()| _ = work(cost))
            .unwrap();
    }
    simulation.run_until_idle().unwrap();
    let mut lines = LINES.0.lock().unwrap().clone();
    lines.retain(|line| line.contains("sluggish"));
    assert_eq!(lines.len(), 3, "{lines:?}");
    assert!(lines[0].starts_with("slow dispatch") && lines[0].contains("observing.rs:"));
    assert!(lines[1].starts_with("slow delivery") && lines[1].ends_with("40.0ms late"));
    assert!(lines[2].ends_with("caught up"));
}

#[test]
fn a_dump_shows_a_forgotten_barrier_and_what_it_holds() {
    let simulation = Simulation::new();
    let worker = thread("worker");
    let (handler, line) = (worker.handler(), line!());
    let _barrier = handler.sync_barrier().unwrap();
    handler.post(|| ()).unwrap();
    let urgent = handler.asynchronous();
    urgent.post_delayed(ms(3500), || ()).unwrap();
    simulation.advance(ms(3000)).unwrap();
    let site = |offset| format!("{}:{}", file!(), line + offset);
    let expected = [
        "looper 'worker': 2 pending, 1 held by a barrier".to_owned(),
        format!("  barrier from {}, standing for 3.0s", site(1)),
        format!("  message from {}, due 3.0s ago, held", site(2)),
        format!("  asynchronous message from {}, due in 500.0ms", site(4)),
    ];
    assert_eq!(handler.dump().to_string(), expected.join("\n"));
}

#[test]
fn a_dump_of_a_stuck_looper_shows_what_runs_and_what_waits() {
    let simulation = Simulation::new();
    let worker = thread("worker");
    worker
        .handler()
        .labelled("stuck")
        .post(|| _ = work(100))
        .unwrap();
    (0..100).for_each(|_| _ = worker.handler().labelled("next").post(|| ()));
    simulation.advance(ms(1)).unwrap();
    let dump = worker.handler().dump();
    assert_eq!(dump.running.unwrap().1.label(), Some("stuck"));
    assert_eq!(
        (dump.pending, dump.messages[0].site.label()),
        (100, Some("next"))
    );
}
