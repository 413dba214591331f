use frameloop::looper::{CallError, Repeat};
use frameloop::time::{Clock, Simulation};

use crate::support::*;

#[test]
fn an_idle_handler_is_told_the_time_until_the_next_message() {
    let (rig, log) = (Rig::new(), Log::new());
    let told = log.clone();
    let _idle = rig.local.on_idle(move |idle| {
        told.push((now_ms(), idle.remaining(), idle.timed_out()));
        Repeat::Again
    });
    rig.handler.post_delayed(ms(7), || ()).unwrap();
    rig.advance(100);
    assert_eq!(log.take(), [(0, ms(7), false), (7, ms(50), false)]);
}

#[test]
fn a_timeout_gets_a_starved_handler_called() {
    let (rig, log) = (Rig::new(), Log::new());
    let flood = rig.local.every(ms(0), || {
        Clock::current().work(ms(1));
        if now_ms() < 25 {
            Repeat::Again
        } else {
            Repeat::Stop
        }
    });
    let told = log.clone();
    let _idle = rig.local.on_idle_within(ms(10), move |idle| {
        told.push((now_ms(), idle.timed_out()));
        Repeat::Again
    });
    rig.simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [(10, true), (20, true), (25, false)]);
    drop(flood);

    let _barrier = rig.handler.sync_barrier().unwrap();
    rig.handler.asynchronous().post(|| ()).unwrap();
    rig.simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [(35, true)]);
}

#[test]
fn another_thread_can_wait_for_idleness() {
    let _simulation = Simulation::new();
    let worker = thread("worker");
    let handler = worker.handler().clone();
    let more = move |_: &mut ()| {
        Clock::current().work(ms(5));
        handler.post(|| Clock::current().work(ms(5))).unwrap();
    };
    worker.post(more).unwrap();
    worker.post_delayed(LONG, |()| ()).unwrap();
    assert_eq!((worker.handler().wait_idle(LONG), now_ms()), (Ok(()), 10));

    let barrier = worker.handler().sync_barrier().unwrap();
    assert_eq!(
        worker.handler().wait_idle(ms(5)),
        Err(CallError::TimedOut { started: false })
    );
    drop(barrier);
    assert_eq!(worker.handler().wait_idle(LONG), Ok(()));
    worker.handler().quit();
    assert_eq!(worker.handler().wait_idle(LONG), Err(CallError::Gone));
}

#[test]
fn an_idle_handler_has_no_time_once_an_earlier_one_has_posted() {
    let (rig, log) = (Rig::new(), Log::new());
    let (handler, told) = (rig.handler.clone(), log.clone());
    let _poster = rig.local.on_idle(move |_| {
        handler.post(|| ()).unwrap();
        Repeat::Stop
    });
    let _next = rig.local.on_idle(move |idle| {
        told.push(idle.remaining());
        Repeat::Stop
    });
    rig.advance(0);
    assert_eq!(log.take(), [ms(0)]);
}

#[test]
fn a_wait_for_idleness_ends_at_a_quit_though_the_looper_lives_on() {
    let rig = Rig::new();
    let handler = rig.handler.clone();
    let waiter = move || (handler.wait_idle(LONG), now_ms());
    let waiter = Clock::current().spawn("waiter", waiter).unwrap();
    let (handler, quitter) = (rig.handler.clone(), rig.handler.asynchronous());
    let _barrier = {
        Clock::current().sleep(ms(1));
        rig.handler.sync_barrier().unwrap()
    };
    quitter.post_delayed(ms(9), move || handler.quit()).unwrap();
    rig.advance(20);
    assert_eq!(waiter.join().unwrap(), (Err(CallError::Gone), 10));
}
