use std::io::Write;
use std::pin::pin;
use std::rc::Rc;

use frameloop::looper::{CallError, Interest};
use futures::channel::{mpsc, oneshot};
use futures::future::{Either, join_all, select};
use futures::{SinkExt, StreamExt};

use crate::support::*;

#[test]
fn advancing_past_a_sleep_finishes_the_task_with_each_deadline_at_its_own_time() {
    let (rig, log) = (Rig::new(), Log::new());
    let (local, times) = (rig.local.clone(), log.clone());
    let _task = rig.local.spawn(async move {
        for step in [1000, 2000, 7000] {
            local.sleep(ms(step)).await;
            times.push(now_ms());
        }
    });
    rig.advance(10_000);
    assert_eq!(log.take(), [1000, 3000, 10_000]);
}

#[test]
fn tasks_work_with_channels_and_combinators() {
    let (rig, log) = (Rig::new(), Log::new());
    let (worker, (sender, receiver)) = (thread("worker"), mpsc::channel(0));
    let producers = [3, 1, 2].map(|n| {
        let (local, mut sender, worker) =
            (rig.local.clone(), sender.clone(), worker.state_handler());
        rig.local.spawn(async move {
            local.sleep(ms(n)).await;
            sender
                .send(worker.call_async(move |()| n * 10).await.unwrap())
                .await
                .unwrap();
            Rc::new(n)
        })
    });
    drop(sender);
    let (local, results) = (rig.local.clone(), log.clone());
    let _consumer = rig.local.spawn(async move {
        results.push(receiver.collect::<Vec<_>>().await);
        results.push(
            join_all(producers)
                .await
                .into_iter()
                .map(|n| *n.unwrap())
                .collect(),
        );
        let (_sender, never) = oneshot::channel::<()>();
        assert!(matches!(
            select(never, pin!(local.sleep(ms(5)))).await,
            Either::Right(_)
        ));
        results.push(vec![now_ms()]);
    });
    rig.simulation.run_until_idle().unwrap();
    assert_eq!(log.take(), [vec![10, 20, 30], vec![3, 1, 2], vec![8]]);
}

#[test]
fn two_tasks_can_await_one_fd() {
    let (rig, log) = (Rig::new(), Log::new());
    let (reader, mut writer) = std::io::pipe().unwrap();
    let _tasks = [(); 2].map(|()| {
        let (ready, log) = (rig.local.ready(&reader, Interest::Read), log.clone());
        rig.local
            .spawn(async move { log.push((ready.await.unwrap().is_readable(), now_ms())) })
    });
    rig.advance(4);
    writer.write_all(b"x").unwrap();
    rig.advance(4);
    assert_eq!(log.take(), [(true, 4); 2]);
}

#[test]
fn dropping_a_task_or_a_call_cancels_it() {
    let (rig, alive) = (Rig::new(), Rc::new(()));
    let (local, held) = (rig.local.clone(), Rc::clone(&alive));
    let task = rig
        .local
        .spawn(async move { (local.sleep(LONG).await, held) });
    rig.advance(0);
    drop(task);
    drop(rig.handler.call_async(|| panic!("cancelled")));
    assert_eq!((Rc::strong_count(&alive), rig.handler.pending()), (1, 0));
}

#[test]
fn another_executor_learns_that_the_looper_is_gone() {
    let rig = Rig::new();
    let (task, call) = (
        rig.local.spawn(std::future::pending::<()>()),
        rig.handler.call_async(|| ()),
    );
    drop(rig.looper);
    assert!(futures::executor::block_on(task).is_err());
    assert_eq!(futures::executor::block_on(call), Err(CallError::Gone));
    assert_eq!(
        futures::executor::block_on(rig.handler.call_async(|| ())),
        Err(CallError::Gone)
    );
}
