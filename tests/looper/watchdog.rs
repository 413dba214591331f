use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use frameloop::looper::{Handler, LooperThread, Repeat};
use frameloop::record::CallbackKind;
use frameloop::time::{Clock, Simulation};
use frameloop::watchdog::{Alert, Problem, Stage, Watchdog, Watched};

use crate::support::*;

struct Rig {
    alerts: Log<(u64, Alert)>,
    watched: Watched,
    watchdog: Watchdog,
    worker: LooperThread,
    simulation: Simulation,
}

impl Rig {
    fn new() -> Self {
        let (simulation, alerts) = (Simulation::new(), Log::new());
        let (worker, log) = (thread("worker"), alerts.clone());
        let watchdog = Watchdog::spawn(move |alert| log.push((now_ms(), alert.clone()))).unwrap();
        Self {
            alerts,
            watched: watchdog.watch(worker.handler(), ms(1000)),
            watchdog,
            worker,
            simulation,
        }
    }

    fn advance(&self, millis: u64) {
        self.simulation.advance(ms(millis)).unwrap();
    }

    /// Checks for one problem that began at 0 and ended at `end`, and returns its overdue alert.
    #[track_caller]
    fn episode(&self, end: u64) -> Alert {
        let alerts = self.alerts.take();
        let stages: Vec<_> = alerts.iter().map(|(_, alert)| alert.stage).collect();
        assert_eq!(
            stages,
            [Stage::Half, Stage::Overdue, Stage::Recovered],
            "{alerts:?}"
        );
        for ((time, _), due) in alerts.iter().zip([500, 1000, end]) {
            assert!((due..=due + 100).contains(time), "{alerts:?}");
        }
        alerts[1].1.clone()
    }
}

#[test]
fn a_stuck_callback_is_reported_with_its_site() {
    let rig = Rig::new();
    let (handler, line) = (rig.worker.handler(), line!());
    handler.post(|| Clock::current().work(ms(3000))).unwrap();
    handler.post(|| ()).unwrap();
    rig.advance(5000);
    let alert = rig.episode(3000);
    assert!(matches!(
        alert.problem,
        Problem::Stuck {
            kind: CallbackKind::Message,
            ..
        }
    ));
    let site = format!("{}:{}", file!(), line + 1);
    let text =
        format!("'worker' is overdue: the message callback from {site} held the thread for 1.0s");
    assert_eq!(alert.to_string(), text);
}

#[test]
fn an_old_barrier_is_reported_with_what_it_holds() {
    let rig = Rig::new();
    let barrier = rig
        .worker
        .handler()
        .labelled("frame")
        .sync_barrier()
        .unwrap();
    rig.worker.handler().labelled("click").post(|| ()).unwrap();
    rig.advance(2000);
    drop(barrier);
    rig.advance(2000);
    let Problem::Barrier {
        site,
        held: 1,
        first_held: Some(first),
        ..
    } = rig.episode(2000).problem
    else {
        panic!("not a barrier");
    };
    assert_eq!(
        (site.label(), first.label()),
        (Some("frame"), Some("click"))
    );
}

#[test]
fn a_backlog_of_quick_messages_is_reported() {
    for asynchronous in [false, true] {
        let rig = Rig::new();
        let handler = rig.worker.handler().labelled("flood");
        let handler = if asynchronous {
            handler.asynchronous()
        } else {
            handler
        };
        (0..2000).for_each(|_| _ = handler.post(|| Clock::current().work(ms(1))));
        rig.advance(4000);
        let Problem::Backlog {
            pending: 900..=1000,
            site: Some(site),
            ..
        } = rig.episode(2000).problem
        else {
            panic!("not a backlog");
        };
        assert_eq!(site.label(), Some("flood"));
    }
}

#[test]
fn a_long_chain_of_messages_is_no_backlog() {
    fn work(handler: Handler) {
        handler.clone().post(|| work(handler)).unwrap();
        Clock::current().work(ms(100));
    }
    let rig = Rig::new();
    let handler = rig.worker.handler().clone();
    rig.worker.post(|()| work(handler)).unwrap();
    rig.advance(30_000);
    assert_eq!(rig.alerts.take(), []);
}

#[test]
fn a_lock_that_cannot_be_taken_is_reported() {
    let (rig, held) = (Rig::new(), Arc::new(AtomicBool::new(true)));
    let lock = Arc::clone(&held);
    let take = move || {
        while lock.load(Ordering::SeqCst) {
            Clock::current().sleep(ms(10));
        }
    };
    let _monitor = rig.watchdog.monitor("cache", ms(1000), take).unwrap();
    rig.advance(2000);
    held.store(false, Ordering::SeqCst);
    rig.simulation.run_until_idle().unwrap();
    rig.advance(2000);
    let alert = rig.episode(2000);
    assert!(alert.subject == "cache" && matches!(alert.problem, Problem::Lock { .. }));
}

#[test]
fn a_real_mutex_that_stays_locked_is_reported() {
    let (mutex, (sender, alerts)) = (
        Arc::new(std::sync::Mutex::new(())),
        std::sync::mpsc::channel(),
    );
    let watchdog = Watchdog::spawn(move |alert| _ = sender.send(alert.stage)).unwrap();
    let (guard, lock) = (mutex.lock(), Arc::clone(&mutex));
    let _monitor = watchdog
        .monitor("mutex", ms(20), move || drop(lock.lock()))
        .unwrap();
    assert_eq!(
        alerts.iter().take(2).collect::<Vec<_>>(),
        [Stage::Half, Stage::Overdue]
    );
    drop(guard);
    assert_eq!(alerts.recv(), Ok(Stage::Recovered));
}

#[test]
fn a_busy_or_paused_looper_raises_no_alert() {
    let rig = Rig::new();
    let busy = || {
        Clock::current().work(ms(200));
        if now_ms() < 10_000 {
            Repeat::Again
        } else {
            Repeat::Stop
        }
    };
    rig.worker
        .post(move |()| {
            frameloop::looper::Local::current()
                .unwrap()
                .every(ms(0), busy)
                .detach()
        })
        .unwrap();
    rig.simulation.run_until_idle().unwrap();
    let paused = rig.watched.pause();
    rig.worker
        .post(|()| Clock::current().work(ms(3000)))
        .unwrap();
    rig.advance(3100);
    drop(paused);
    rig.advance(3000);
    assert_eq!(rig.alerts.take(), []);
}

#[test]
fn messages_that_a_quit_dropped_are_no_backlog() {
    let rig = Rig::new();
    let handler = rig.worker.handler().clone();
    rig.worker
        .post(|()| Clock::current().work(ms(400)))
        .unwrap();
    rig.worker.post(|()| ()).unwrap();
    rig.advance(100);
    handler.quit();
    rig.advance(5000);
    assert_eq!(rig.alerts.take(), []);
}

#[test]
fn its_looks_do_not_count_against_the_step_limit() {
    let simulation = Simulation::builder().step_limit(100).build();
    let (worker, watchdog) = (thread("worker"), Watchdog::spawn(|_| ()).unwrap());
    let _watched = watchdog.watch(worker.handler(), ms(1000));
    worker.post_delayed(ms(60_000), |()| ()).unwrap();
    assert_eq!(simulation.run_until_idle(), Ok(()));
}

#[test]
fn a_detached_watchdog_goes_on() {
    let Rig {
        alerts,
        watched,
        watchdog,
        worker,
        simulation,
    } = Rig::new();
    watched.detach();
    watchdog.detach();
    worker.post(|()| Clock::current().work(ms(2000))).unwrap();
    simulation.advance(ms(3000)).unwrap();
    assert_eq!(alerts.take().len(), 3);
    // With nothing left to watch, its thread never wakes.
    worker.join().unwrap();
}
