use std::rc::Rc;
use std::sync::Arc;

use frameloop::looper::{LooperThread, PostError};

use crate::support::*;

#[test]
fn values_share_the_order_of_posts_and_can_be_removed() {
    let (rig, log) = (Rig::new(), Log::new());
    let received = log.clone();
    let mailbox = rig.local.mailbox(move |n: u32, mailbox| {
        received.push(n);
        if n == 1 {
            assert!(!mailbox.contains(|&n| n == 1));
            mailbox.send(5).unwrap();
        }
    });
    mailbox.send_delayed(ms(2), 7).unwrap();
    mailbox.send_at(rig.local.clock().now() + ms(1), 6).unwrap();
    mailbox.send(1).unwrap();
    rig.handler.post(log.of(2)).unwrap();
    mailbox.send(100).unwrap();
    mailbox.send_delayed(ms(1), 101).unwrap();
    let id = mailbox.send(3).unwrap();
    mailbox.send_front(0).unwrap();
    assert!(mailbox.contains(|&n| n == 101 && mailbox.contains(|&n| n == 100)));
    assert_eq!(mailbox.remove_if(|&n| n >= 100), 2);
    assert!(mailbox.handler().cancel(id));
    assert!(!mailbox.contains(|&n| n >= 100 || n == 3));
    rig.advance(5);
    assert_eq!(log.take(), [0, 1, 2, 5, 6, 7]);
}

#[test]
fn a_refused_value_comes_back_and_a_pending_one_is_dropped() {
    let (rig, alive) = (Rig::new(), Arc::new(()));
    let mailbox = rig.local.mailbox(|_: Arc<()>, _| panic!("delivered"));
    mailbox.send(Arc::clone(&alive)).unwrap();
    rig.handler.quit();
    assert_eq!(Arc::strong_count(&alive), 1);
    let error = mailbox.send(Arc::clone(&alive)).unwrap_err();
    assert!(error.reason == PostError::Closed && Arc::ptr_eq(&error.value, &alive));
}

#[test]
fn the_callback_goes_with_the_last_handle_and_value() {
    let (rig, alive) = (Rig::new(), Rc::new(()));
    let make = || {
        let held = Rc::clone(&alive);
        rig.local.mailbox(move |(), _| _ = &held)
    };
    make().send(()).unwrap();
    let moved = make();
    std::thread::spawn(move || drop(moved)).join().unwrap();
    assert_eq!(Rc::strong_count(&alive), 3);
    rig.advance(0);
    assert_eq!(Rc::strong_count(&alive), 1);
}

#[test]
fn each_value_is_either_removed_or_delivered_when_threads_race() {
    let log = Log::new();
    let received = log.clone();
    let worker = LooperThread::spawn("worker", |local| {
        Ok(local.mailbox(move |n: u32, _| received.push(n)))
    })
    .unwrap();
    let mailbox = worker.call(LONG, |mailbox| mailbox.clone()).unwrap();
    let removed: usize = std::thread::scope(|scope| {
        let race = || {
            let round = |n| {
                mailbox
                    .send(n)
                    .map(|_| mailbox.remove_if(|n| n % 2 == 1))
                    .unwrap()
            };
            (0..2000).map(round).sum::<usize>()
        };
        [scope.spawn(race), scope.spawn(race)]
            .map(|thread| thread.join().unwrap())
            .iter()
            .sum()
    });
    worker.join().unwrap();
    let delivered = log.take();
    assert_eq!(delivered.len() + removed, 4000);
    assert_eq!(delivered.iter().filter(|&n| n % 2 == 0).count(), 2000);
}

#[test]
fn the_callback_goes_before_the_next_message_is_taken() {
    let (rig, log) = (Rig::new(), Log::new());
    let scope = rig.handler.scope();
    let scoped = (*scope).clone();
    rig.local.mailbox(move |(), _| _ = &scope).send(()).unwrap();
    scoped.post(log.of("after its scope")).unwrap();
    drain(&rig.looper);
    assert!(log.take().is_empty());
}
