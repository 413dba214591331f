//! Calls on simulated time, where each `Binder` stands for a process.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use frameloop::binder::{Binder, BinderOptions, Error, Object, Pool};
use frameloop::choreographer::{Choreographer, Phase};
use frameloop::jank::Judge;
use frameloop::looper::{Looper, LooperThread};
use frameloop::time::{Clock, Simulation};
use frameloop::watchdog::{Stage, Watchdog};
use futures::executor::block_on;

use crate::lab::{LabProxy, Service};

const MS: Duration = Duration::from_millis(1);
const NOW: Duration = Duration::ZERO;

/// A lab on a looper, as the process `name` would have it.
pub fn server(name: &'static str) -> LooperThread<Arc<Binder>> {
    let thread = LooperThread::spawn(name, move |local| {
        let binder = Arc::new(Binder::start_with(BinderOptions::new().name(name))?);
        binder.add(name, &Service::on_looper(local, Some(Arc::clone(&binder))))?;
        Ok(binder)
    });
    thread.unwrap()
}

fn timed<T>(f: impl FnOnce() -> T) -> (T, u128) {
    let start = Clock::current().now();
    (f(), (Clock::current().now() - start).as_millis())
}

#[test]
fn a_call_takes_the_time_of_its_method_or_of_its_deadline_and_then_all_is_still() {
    let (simulation, _server, binder) =
        (Simulation::new(), server("lab"), Binder::start().unwrap());
    let lab: LabProxy = binder.get("lab").unwrap();
    assert_eq!(timed(|| lab.sleep(MS * 4000)), (Ok(()), 4000));
    assert_eq!(timed(|| lab.sleep(MS * 6000)), (Err(Error::TimedOut), 5000));
    assert_eq!(
        timed(|| lab.with_timeout(Duration::MAX).echo(&[1])),
        (Ok(vec![1]), 1000)
    );

    let (looper, results) = (Looper::new().unwrap(), Rc::new(RefCell::new(Vec::new())));
    for timeout in [300, 50] {
        let (call, results) = (
            lab.with_timeout(MS * timeout).sleep_async(MS * 100),
            Rc::clone(&results),
        );
        let start = simulation.clock().now();
        let task = async move {
            let result = call.await;
            results
                .borrow_mut()
                .push((result, Clock::current().now() - start));
        };
        looper.local().spawn(task).detach();
    }
    while results.borrow().len() < 2 {
        looper.turn_timeout(MS * 1000, MS).unwrap();
    }
    assert_eq!(
        *results.borrow(),
        [(Err(Error::TimedOut), MS * 50), (Ok(()), MS * 100)]
    );

    simulation.advance(MS * 1000).unwrap();
    let before = simulation.wake_ups();
    simulation.advance(MS * 3_600_000).unwrap();
    assert_eq!(simulation.wake_ups(), before);
}

#[test]
fn a_full_one_way_queue_fails_or_holds_up_its_own_sender_alone() {
    let (_simulation, _server) = (Simulation::new(), server("lab"));
    let binders = [(); 2].map(|()| Binder::start().unwrap());
    let [flooder, other] = binders
        .each_ref()
        .map(|it| it.get::<LabProxy>("lab").unwrap());
    let taken = (0..)
        .take_while(|&number| flooder.note(number, MS).is_ok())
        .count();
    assert!((1800..2048).contains(&taken), "{taken}");
    assert_eq!(flooder.note(0, NOW), Err(Error::Full));
    let (answered, waited) = timed(|| other.ping());
    assert!(answered.is_ok() && waited <= 2, "{waited}");
    assert_eq!(
        timed(|| flooder.with_timeout(MS * 10).note(0, NOW)),
        (Err(Error::Full), 10)
    );
    flooder
        .with_timeout(MS * 1000)
        .note(taken as u64, NOW)
        .unwrap();
    assert_eq!(flooder.notes(), Ok((0..=taken as u64).collect()));
}

#[test]
fn a_local_call_has_the_same_threads_and_order_as_a_remote_one() {
    let (_simulation, pool, looper) = (
        Simulation::new(),
        Pool::start().unwrap(),
        Looper::new().unwrap(),
    );
    let thread = LooperThread::spawn("other", |local| Ok(Service::on_looper(local, None))).unwrap();
    let here = Service::on_looper(&looper.local(), None);
    for lab in [
        thread.call(MS, |lab| lab.clone()).unwrap(),
        Service::on_pool(&pool),
        here.clone(),
    ] {
        assert_eq!(
            timed(|| (lab.note(1, MS * 5), lab.note(2, NOW))),
            ((Ok(()), Ok(())), 0)
        );
        assert_eq!(timed(|| lab.notes()), (Ok(vec![1, 2]), 5));
        assert_eq!(lab.thread() == here.thread(), lab == here);
        assert_eq!(lab.who().unwrap().0, std::process::id());
    }
}

#[test]
fn objects_die_with_their_looper_though_their_process_lives() {
    let (simulation, looper) = (Simulation::new(), Looper::new().unwrap());
    let (owner, client) = (Arc::new(Binder::start().unwrap()), Binder::start().unwrap());
    let theirs = Arc::clone(&owner);
    let thread = LooperThread::spawn("lab", move |local| {
        Ok(theirs.add("lab", &Service::on_looper(local, None))?)
    })
    .unwrap();
    let lab: LabProxy = client.get("lab").unwrap();
    (0..5).for_each(|_| lab.ping().unwrap());
    let (handler, waiting) = (looper.handler(), lab.ask_async());
    lab.on_death(&looper.local(), move || handler.quit())
        .unwrap()
        .detach();
    simulation.advance(Duration::from_millis(1)).unwrap();
    thread.join().unwrap();
    assert_eq!(timed(|| looper.run().is_ok()), (true, 0));
    assert_eq!(
        (block_on(waiting), lab.ping()),
        (Err(Error::Unanswered), Err(Error::Dead))
    );
    assert_eq!(
        client.get::<Object>("lab"),
        Err(Error::NotFound("lab".into()))
    );
}

fn label(method: &str) -> String {
    format!("call to Lab.{method} in store[{}]", std::process::id())
}

#[test]
fn a_late_frame_names_the_interface_the_method_and_the_serving_process() {
    let (_simulation, _server, binder) =
        (Simulation::new(), server("store"), Binder::start().unwrap());
    let (lab, looper) = (
        binder.get::<LabProxy>("store").unwrap(),
        Looper::new().unwrap(),
    );
    let choreographer = Choreographer::of(&looper.local());
    let (blames, judge) = (
        Rc::new(RefCell::new(Vec::new())),
        RefCell::new(Judge::new()),
    );
    let (found, handler) = (Rc::clone(&blames), looper.handler());
    let _records = choreographer.on_record(move |record| {
        found
            .borrow_mut()
            .extend(judge.borrow_mut().judge(record).blame)
    });
    let (mut frames, line) = (0, line!());
    let _animation = choreographer.every_frame(Phase::Animation, move |_| {
        lab.sleep(if frames == 10 { MS * 35 } else { MS }).unwrap();
        frames += 1;
        (frames == 20).then(|| handler.quit());
        frameloop::looper::Repeat::Again
    });
    looper.run().unwrap();
    let [blame] = &blames.borrow()[..] else {
        panic!("{blames:?}");
    };
    let site = format!("{}:{} ({})", file!(), line + 2, label("sleep"));
    assert!(blame.to_string().contains(&site), "{blame}");
}

#[test]
fn the_watchdog_names_the_call_on_one_side_and_the_method_on_the_other() {
    let (simulation, server, binder) =
        (Simulation::new(), server("store"), Binder::start().unwrap());
    let (lab, alerts) = (
        binder.get::<LabProxy>("store").unwrap(),
        Arc::new(Mutex::new(Vec::new())),
    );
    let (log, app) = (
        Arc::clone(&alerts),
        LooperThread::spawn("app", |_| Ok(())).unwrap(),
    );
    let watchdog = Watchdog::spawn(move |alert| {
        log.lock()
            .unwrap()
            .extend((alert.stage == Stage::Overdue).then(|| alert.to_string()));
    });
    let watchdog = watchdog.unwrap();
    let _watched = [
        watchdog.watch(app.handler(), MS * 1000),
        watchdog.watch(server.handler(), MS * 2000),
    ];
    let line = line!();
    app.post(move |()| lab.sleep(MS * 3000).unwrap()).unwrap();
    simulation.advance(MS * 4000).unwrap();
    let [caller, callee] = &alerts.lock().unwrap()[..] else {
        panic!("{alerts:?}");
    };
    assert!(
        caller.ends_with(&format!(
            "waiting at {}:{} ({})",
            file!(),
            line + 1,
            label("sleep")
        )),
        "{caller}"
    );
    assert!(
        callee.starts_with("'store' is overdue") && callee.contains("(Lab.sleep)"),
        "{callee}"
    );
}
