use std::sync::mpsc;
use std::time::Duration;

use frameloop::looper::{CallError, LooperThread, Repeat};
use frameloop::time::{Clock, Simulation, SimulationError};

use crate::support::*;

fn an_hour() -> Vec<(u64, &'static str)> {
    let (simulation, log) = (Simulation::new(), Log::new());
    let _loopers = [("a", 7), ("b", 11)].map(|(name, seconds)| {
        let log = log.clone();
        let tick = move || {
            log.push((now_ms(), name));
            Clock::current().work(ms(300));
            Repeat::Again
        };
        LooperThread::spawn(name, move |local| Ok(local.every(ms(seconds * 1000), tick))).unwrap()
    });
    let entries = log.clone();
    let plain = move || {
        for _ in 0..46 {
            Clock::current().sleep(ms(77_000));
            entries.push((now_ms(), "plain"));
        }
    };
    let plain = simulation.clock().spawn("plain", plain).unwrap();
    simulation.advance(Duration::from_secs(3600)).unwrap();
    assert!(plain.is_finished());
    assert_eq!(simulation.elapsed(), Duration::from_secs(3600));
    log.take()
}

#[test]
fn parallel_simulations_give_the_same_trace() {
    let runs = [(); 4]
        .map(|()| std::thread::spawn(an_hour))
        .map(|run| run.join().unwrap());
    assert_eq!(runs[0].len(), 3600 / 7 + 3600 / 11 + 46);
    assert_eq!(runs[0][..3], [(7000, "a"), (11_000, "b"), (14_000, "a")]);
    assert!(runs.iter().all(|run| *run == runs[0]));
}

#[test]
fn work_on_different_threads_overlaps() {
    let simulation = Simulation::new();
    let workers = ["a", "b"].map(thread);
    for worker in [&workers[0], &workers[1], &workers[1]] {
        worker.post(|()| Clock::current().work(ms(10))).unwrap();
    }
    simulation.run_until_idle().unwrap();
    assert_eq!(simulation.elapsed(), ms(20));
}

#[test]
fn a_run_that_cannot_settle_names_the_call_site() {
    for (period, own_thread) in [(0, true), (0, false), (1, true), (1, false)] {
        let simulation = Simulation::builder().step_limit(500).build();
        let (worker, looper) = (thread("worker"), frameloop::looper::Looper::new().unwrap());
        let handler = if own_thread {
            looper.handler()
        } else {
            worker.handler().clone()
        };
        let local = || frameloop::looper::Local::current().unwrap();
        let (line, start) = (line!(), move || {
            local().every(ms(period), || Repeat::Again).detach()
        });
        handler.post(start).unwrap();
        let error = simulation.run_until_idle().unwrap_err();
        assert!(matches!(error, SimulationError::Unsettled(_)));
        let near = |line| {
            error
                .to_string()
                .contains(&format!("simulation.rs:{line} "))
        };
        assert!(near(line) || near(line + 1) || near(line + 2), "{error}");
        assert_eq!(simulation.advance(ms(1)), Err(error));
    }
}

#[test]
fn the_step_limit_spares_a_long_advance() {
    let simulation = Simulation::builder().step_limit(50).build();
    let _ticker = LooperThread::spawn("ticker", |local| Ok(local.every(ms(1), || Repeat::Again)));
    simulation.advance(ms(1000)).unwrap();
}

#[test]
fn a_deadlock_names_its_threads() {
    let _simulation = Simulation::new();
    let worker = thread("worker");
    let _barrier = worker.handler().sync_barrier().unwrap();
    let Err(CallError::Simulation(error)) = worker.call(Duration::MAX, |()| ()) else {
        panic!("the call should fail");
    };
    let message = error.to_string();
    assert!(
        message.contains("'worker'") && message.contains("simulation.rs:"),
        "{message}"
    );
}

#[test]
fn a_wait_on_something_outside_names_its_thread_and_site() {
    let simulation = Simulation::builder().stall_limit(ms(400)).build();
    let (release, outside) = mpsc::channel::<()>();
    let blocked = simulation
        .clock()
        .spawn("blocked", move || outside.recv())
        .unwrap();
    let error = simulation.advance(ms(1)).unwrap_err();
    assert_eq!(error, SimulationError::Stalled("thread 'blocked'".into()));
    assert!(blocked.join().is_err());
    drop(release);
}

#[test]
fn threads_that_outlive_the_simulation_still_work() {
    let simulation = Simulation::new();
    let worker = thread("worker");
    drop(simulation);
    assert!(!Clock::current().is_simulated());
    let (sender, receiver) = mpsc::channel();
    worker
        .post_delayed(ms(1), move |()| sender.send(()).unwrap())
        .unwrap();
    receiver.recv().unwrap();
    worker.join().unwrap();
}

#[test]
fn the_cpu_clock_charges_work_times_the_slowdown_and_keeps_the_order() {
    let (simulation, log) = (Simulation::builder().cpu_time(3.0).build(), Log::new());
    let (first, second) = (thread("first"), thread("second"));
    let (next, entries) = (second.handler().clone(), log.clone());
    let work = move |_: &mut ()| {
        Clock::current().work(ms(4));
        for n in 0..3 {
            let entries = entries.clone();
            next.post(move || entries.push((n, now_ms() >= 12)))
                .unwrap();
        }
    };
    first.post(work).unwrap();
    simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [(0, true), (1, true), (2, true)]);
}

#[test]
fn a_repeating_timer_does_not_hide_a_call_that_is_never_answered() {
    let simulation = Simulation::builder().step_limit(1000).build();
    let ticker = LooperThread::spawn("ticker", |local| Ok(local.every(ms(10), || Repeat::Again)));
    let (_ticker, held) = (ticker.unwrap(), thread("held"));
    for _ in 0..2000 {
        held.call(Duration::MAX, |()| Clock::current().work(ms(1)))
            .unwrap();
    }
    let _barrier = held.handler().sync_barrier().unwrap();
    let answer = held.call(Duration::MAX, |()| ());
    assert!(matches!(
        answer,
        Err(CallError::Simulation(SimulationError::Unsettled(_)))
    ));
    // Nor does a sleep go on for real once it has failed.
    simulation.clock().sleep(Duration::MAX);
}

#[test]
fn block_on_runs_the_loopers_that_a_future_waits_for() {
    let (rig, worker) = (Rig::new(), thread("worker"));
    let both = async {
        rig.local.sleep(ms(5)).await;
        worker.call_async(|()| Clock::current().work(ms(7))).await
    };
    assert_eq!((rig.simulation.block_on(both), now_ms()), (Ok(Ok(())), 12));

    let _barrier = worker.handler().sync_barrier().unwrap();
    let mut held = worker.call_async(|()| ());
    let failure = rig.simulation.block_on(&mut held).unwrap_err();
    assert!(matches!(failure, SimulationError::Deadlock(_)));
    let answer = futures::executor::block_on(held);
    assert_eq!(answer, Err(CallError::Simulation(failure)));
}

#[test]
fn block_on_keeps_a_wake_up_from_a_callback_that_then_works() {
    let rig = Rig::new();
    let (sender, answer) = futures::channel::oneshot::channel();
    let answer_and_work = move || {
        sender.send(7).unwrap();
        Clock::current().work(ms(1));
    };
    rig.local.post(answer_and_work).unwrap();
    assert_eq!(rig.simulation.block_on(answer), Ok(Ok(7)));
}
