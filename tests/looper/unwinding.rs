//! Drops that panic, and loopers at the end of a thread.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use frameloop::looper::{Local, Looper, LooperThread, Repeat};
use frameloop::time::JoinError;

use crate::support::*;

/// A closure whose drop panics, and a count of those that have yet to be dropped.
fn panicking(alive: &Arc<()>) -> impl FnOnce() + Send + use<> {
    owning((OnDrop(|| panic!("in a drop")), Arc::clone(alive)))
}

fn panicked(message: &str) -> Result<(), JoinError> {
    Err(JoinError::Panicked(message.into()))
}

/// Registers two of each kind of callback whose drop panics.
fn fill(local: &Local, alive: &Arc<()>) {
    for _ in 0..2 {
        local
            .handler()
            .post_delayed(LONG * 9, panicking(alive))
            .unwrap();
        local.post_delayed(LONG * 9, panicking(alive)).unwrap();
        let [timer, task, idle] = [(); 3].map(|()| panicking(alive));
        local
            .every(LONG * 9, move || (&timer, Repeat::Again).1)
            .detach();
        local
            .spawn(async move { (std::future::pending::<()>().await, task) })
            .detach();
        local.on_idle(move |_| (&idle, Repeat::Again).1).detach();
    }
}

#[test]
fn join_gives_the_first_panic_however_many_drops_add_to_it() {
    for ending in ["a callback", "its own quit", "another's quit", "the join"] {
        let alive = Arc::new(());
        let own = Arc::clone(&alive);
        let worker = LooperThread::spawn("worker", move |local| {
            fill(local, &own);
            Ok(())
        });
        let worker = worker.unwrap();
        let (handler, own) = (worker.handler().clone(), Arc::clone(&alive));
        match ending {
            "a callback" => {
                let panic = move |_: &mut ()| {
                    let scope = handler.scope();
                    (0..2).for_each(|_| _ = scope.post(panicking(&own)));
                    panic!("in a callback");
                };
                worker.post(panic).unwrap();
                while !worker.handler().has_quit() {
                    std::thread::yield_now();
                }
            }
            "its own quit" => drop((worker.post(move |_| handler.quit()), own)),
            "another's quit" => drop((handler.quit(), own)),
            _ => drop(own),
        }
        let message = if ending == "a callback" {
            "in a callback"
        } else {
            "in a drop"
        };
        assert_eq!(worker.join(), panicked(message), "{ending}");
        assert_eq!(Arc::strong_count(&alive), 1, "{ending}");
    }
}

#[test]
fn a_scope_cancels_all_its_messages_before_a_drop_s_panic_goes_on() {
    let (looper, alive) = (Looper::new().unwrap(), Arc::new(()));
    let scope = looper.handler().scope();
    (0..3).for_each(|_| _ = scope.post(panicking(&alive)).unwrap());
    assert!(catch_unwind(AssertUnwindSafe(|| drop(scope))).is_err());
    assert_eq!(
        (Arc::strong_count(&alive), looper.handler().pending()),
        (1, 0)
    );
}

#[test]
fn a_looper_can_be_made_used_and_dropped_as_its_thread_ends() {
    type Last = OnDrop<Box<dyn FnMut()>>;
    thread_local! {
        static LAST: RefCell<Option<Last>> = const { RefCell::new(None) };
        static KEPT: RefCell<Option<Looper>> = const { RefCell::new(None) };
    }
    let (log, alive) = (Log::new(), Arc::new(()));
    let (own, held) = (log.clone(), Arc::clone(&alive));
    let at_the_end = move || {
        let (looper, words) = (Looper::new().unwrap(), [7; 20]);
        let (first, second) = (own.of(1), own.clone());
        looper.local().post(first).unwrap();
        looper
            .handler()
            .post(move || second.push(words[19]))
            .unwrap();
        drain(&looper);
    };
    let thread = std::thread::spawn(move || {
        // Thread-locals are dropped in the reverse of the order of their first use.
        LAST.set(Some(OnDrop(Box::new(at_the_end))));
        KEPT.set(None);
        let looper = Looper::new().unwrap();
        fill(&looper.local(), &held);
        looper.handler().post(owning([0; 20])).unwrap();
        KEPT.set(Some(looper));
    });
    thread.join().unwrap();
    assert_eq!((log.take(), Arc::strong_count(&alive)), (vec![1, 7], 1));
}
