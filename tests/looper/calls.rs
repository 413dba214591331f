use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use frameloop::looper::{CallError, Looper, LooperThread, SpawnError, StateError};
use frameloop::time::{Clock, JoinError, Simulation};

use crate::support::*;

#[test]
fn a_call_gives_the_value_or_the_panic_and_the_looper_goes_on() {
    let worker = LooperThread::spawn("worker", |_| Ok(Rc::new(Cell::new(1)))).unwrap();
    worker.post(|count| count.set(2)).unwrap();
    let panicked = worker.call(LONG, |count| {
        assert!(count.get() == 0, "count is {}", count.get())
    });
    assert_eq!(panicked, Err(CallError::Panicked("count is 2".into())));
    assert_eq!(worker.call(Duration::MAX, |count| count.get()), Ok(2));
    worker.join().unwrap();
}

#[test]
fn a_timeout_says_whether_the_closure_started() {
    let (simulation, log) = (Simulation::new(), Log::new());
    let worker = thread("worker");
    let slow = worker.call(ms(10), |()| Clock::current().work(ms(50)));
    assert_eq!(
        (slow, now_ms()),
        (Err(CallError::TimedOut { started: true }), 10)
    );
    let queued = worker.handler().call(ms(10), log.of(()));
    assert_eq!(queued, Err(CallError::TimedOut { started: false }));
    simulation.run_until_idle().unwrap();
    assert_eq!(log.take().len(), 0);
}

#[test]
fn a_caller_wakes_when_the_looper_quits_or_dies() {
    let _simulation = Simulation::new();
    let endings: [fn(); 2] = [
        || {
            frameloop::looper::Local::current()
                .unwrap()
                .handler()
                .quit()
        },
        || panic!("dead"),
    ];
    for (end, joined) in endings
        .into_iter()
        .zip([Ok(()), Err(JoinError::Panicked("dead".into()))])
    {
        let worker = thread("worker");
        worker.handler().post(end).unwrap();
        assert_eq!(worker.call(Duration::MAX, |()| ()), Err(CallError::Gone));
        assert_eq!(worker.call(Duration::MAX, |()| ()), Err(CallError::Gone));
        assert_eq!(worker.join(), joined);
    }
}

#[test]
fn a_call_on_the_loopers_own_thread_runs_inline() {
    let (looper, log) = (Looper::new().unwrap(), Log::new());
    looper.handler().post(log.of("queued")).unwrap();
    looper
        .handler()
        .call(Duration::ZERO, log.of("inline"))
        .unwrap();
    assert_eq!(log.take(), ["inline"]);

    let worker = thread("worker");
    let (free, busy) = (worker.state_handler(), worker.state_handler());
    assert_eq!(
        worker.handler().call(LONG, move || free.call(LONG, |()| 1)),
        Ok(Ok(1))
    );
    assert_eq!(
        worker.call(LONG, move |()| busy.call(LONG, |()| 1)),
        Ok(Err(CallError::Cycle))
    );
}

#[test]
fn a_cycle_of_calls_is_refused() {
    let _simulation = Simulation::new();
    let threads = ["a", "b", "c"].map(thread);
    let [a, b, c] = threads.each_ref().map(|thread| thread.handler().clone());
    let outcome = a.clone().call(LONG, move || {
        b.call(LONG, move || c.call(LONG, move || a.call(LONG, || ())))
    });
    assert_eq!((outcome, now_ms()), (Ok(Ok(Ok(Err(CallError::Cycle)))), 0));
}

#[test]
fn a_looper_that_has_answered_may_call_back_at_once() {
    let (simulation, log) = (Simulation::new(), Log::new());
    let (a, b) = (thread("a"), thread("b"));
    let (to_a, to_b, answers) = (a.handler().clone(), b.handler().clone(), log.clone());
    let call_b = move || {
        let again = to_b.clone();
        let call_back = move || answers.push(to_a.call(LONG, || 1));
        to_b.call(LONG, move || again.post(call_back))
            .unwrap()
            .unwrap();
    };
    a.handler().post(call_b).unwrap();
    simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [Ok(1)]);
}

#[test]
fn a_thread_cannot_join_or_wait_for_itself() {
    let worker = thread("worker");
    let (handler, (sender, outcome)) = (worker.handler().clone(), std::sync::mpsc::channel());
    let wait_for_self = move || {
        sender
            .send((worker.handler().wait_idle(LONG), worker.join()))
            .unwrap()
    };
    handler.post(wait_for_self).unwrap();
    assert_eq!(
        outcome.recv().unwrap(),
        (Err(CallError::Cycle), Err(JoinError::OwnThread))
    );
}

#[test]
fn a_failed_start_is_reported() {
    let failed = LooperThread::<()>::spawn("worker", |_| Err("no database".into()));
    assert!(matches!(failed, Err(SpawnError::Init(error)) if error.to_string() == "no database"));
    let panicked = LooperThread::<()>::spawn("worker", |_| panic!("oops"));
    assert!(matches!(panicked, Err(SpawnError::Panicked(message)) if message == "oops"));
    let misnamed = LooperThread::spawn("a\0b", |_| Ok(()));
    assert!(misnamed.unwrap_err().to_string().contains("NUL"));
}

#[test]
fn dropping_a_looper_thread_runs_what_is_due_and_then_drops_the_state() {
    let log = Log::new();
    let entries = log.clone();
    let worker =
        LooperThread::spawn("worker", |_| Ok(OnDrop(move || entries.push("state")))).unwrap();
    worker.handler().post(log.of("due")).unwrap();
    worker
        .handler()
        .post_delayed(LONG, log.of("later"))
        .unwrap();
    drop(worker);
    assert_eq!(log.take(), ["due", "state"]);
}

#[test]
fn timers_and_every_kind_of_post_reach_the_state() {
    let simulation = Simulation::new();
    let worker = LooperThread::spawn("worker", |local| {
        let own = local.clone();
        let tick = move || {
            let push = |log: &mut Vec<&str>| {
                log.push("timer");
                own.with_state(|_: &mut Vec<&str>| ())
            };
            assert_eq!(own.with_state(push), Ok(Err(StateError::InUse)));
            assert_eq!(own.with_state(|_: &mut u8| ()), Err(StateError::Absent));
            frameloop::looper::Repeat::Stop
        };
        local.scope().every(ms(1), tick).detach();
        Ok(Vec::<&str>::new())
    })
    .unwrap();
    worker
        .post_at(simulation.clock().now() + ms(2), |log| log.push("at"))
        .unwrap();
    worker.post(|log| log.push("post")).unwrap();
    worker.post_front(|log| log.push("front")).unwrap();
    worker.scope().post(|log| log.push("cancelled")).unwrap();
    simulation.run_until_idle().unwrap();
    assert_eq!(
        worker.call(LONG, std::mem::take).unwrap(),
        ["front", "post", "timer", "at"]
    );
}

#[test]
fn a_new_threads_init_cannot_call_the_looper_that_is_starting_it() {
    let parent = thread("parent");
    let handler = parent.handler().clone();
    let answer = parent.call(LONG, move |()| {
        let child = LooperThread::spawn("child", move |_| Ok(handler.call(LONG, || ())));
        child.unwrap().call(LONG, |answer| answer.clone())
    });
    assert_eq!(answer, Ok(Ok(Err(CallError::Cycle))));
}

#[test]
fn a_quit_ends_a_call_that_waits_behind_a_long_callback() {
    let _simulation = Simulation::new();
    let worker = thread("worker");
    let handler = worker.handler().clone();
    worker.post(|()| Clock::current().work(ms(10))).unwrap();
    let quitter = handler.clone();
    let caller = move || (handler.call(LONG, || ()), now_ms());
    let quit_and_work = move |_: &mut ()| {
        quitter.quit();
        Clock::current().work(ms(500));
    };
    let caller = Clock::current().spawn("caller", move || {
        Clock::current().sleep(ms(2));
        caller()
    });
    Clock::current().sleep(ms(1));
    worker.post(quit_and_work).unwrap();
    assert_eq!(caller.unwrap().join().unwrap(), (Err(CallError::Gone), 10));
}
