use std::cell::RefCell;
use std::error::Error;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Arc;

use frameloop::looper::*;
use frameloop::time::{Clock, JoinError, Simulation, SimulationError, Thread};
use frameloop::watchdog::{Watchdog, Watched};
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::support::*;

macro_rules! all {
    ($check:ident, $bounds:tt: $($type:ty),*) => { $(all!(@one $check $bounds $type);)* };
    (@one $check:ident [$($bound:path),*] $type:ty) => { $check!($type: $($bound),*); };
}

all!(assert_impl_all, [Send, Sync]: Handler, MessageId, Barrier, Scope, Coalesced, Call<u8>, Dump, Clock,
    Mailbox<std::cell::Cell<u8>>, LooperThread<Rc<()>>, StateHandler<Rc<()>>, Thread<()>, Watchdog, Watched);
all!(assert_not_impl_any, [Send, Sync]: Looper, Local, Scope<Local>, Watch, Timer, IdleHandler, Observer,
    Task<()>, Sleep, Readiness, Simulation);
all!(assert_impl_all, [Error, Send, Sync]: LooperError, PostError, CallError, SendError<u8>,
    SpawnError, TaskError, JoinError, SimulationError);

#[test]
fn a_thread_has_one_looper_at_a_time() {
    assert!(Local::current().is_none());
    let looper = Looper::new().unwrap();
    assert!(matches!(Looper::new(), Err(LooperError::AlreadyExists)));
    let handler = Local::current().unwrap().handler().clone();
    assert!(handler.is_current());
    drop(looper);
    assert!(Local::current().is_none());
    let _second = Looper::new().unwrap();
    assert!(!handler.is_current());
}

#[test]
fn a_callback_cannot_run_its_own_looper() {
    let looper = Rc::new(Looper::new().unwrap());
    let (inner, log) = (Rc::clone(&looper), Log::new());
    let refused = log.clone();
    let nested = move || refused.push(matches!(inner.run(), Err(LooperError::AlreadyRunning)));
    looper.local().post(nested).unwrap();
    drain(&looper);
    assert_eq!(log.take(), [true]);
}

#[test]
fn a_post_after_the_end_is_refused_and_keeps_nothing() {
    for end in [Handler::quit, Handler::quit_safely, |_: &Handler| ()] {
        let looper = Looper::new().unwrap();
        let (handler, local, alive) = (looper.handler(), looper.local(), Arc::new(()));
        end(&handler);
        let _kept = handler.has_quit().then_some(looper);
        assert_eq!(
            handler.post(owning(Arc::clone(&alive))),
            Err(PostError::Closed)
        );
        assert_eq!(
            local.post(owning(Arc::clone(&alive))),
            Err(PostError::Closed)
        );
        assert_eq!(handler.sync_barrier().unwrap_err(), PostError::Closed);
        assert_eq!(Arc::strong_count(&alive), 1);
    }
}

/// Registers `f` as each kind of callback in turn, set up to be called soon.
fn as_each_kind(mut test: impl FnMut(&dyn Fn(&Local, Box<dyn FnOnce()>))) {
    fn once(f: Box<dyn FnOnce()>) -> impl FnMut() -> Repeat {
        let mut f = Some(f);
        move || {
            f.take()
                .map(|f| f())
                .map_or(Repeat::Stop, |()| Repeat::Again)
        }
    }
    test(&|local, f| _ = local.post(f));
    test(&|local, f| _ = local.post_delayed(ms(1), f));
    test(&|local, f| local.every(ms(1), once(f)).detach());
    test(&|local, f| local.spawn(async { f() }).detach());
    test(&|local, f| {
        let mut f = once(f);
        local.on_idle(move |_| f()).detach();
    });
    test(&|local, f| {
        let mut f = once(f);
        local.mailbox(move |(), _| _ = f()).send(()).unwrap();
    });
    test(&|local, f| {
        let ((reader, mut writer), mut f) = (std::io::pipe().unwrap(), once(f));
        writer.write_all(b"x").unwrap();
        local
            .watch(reader, Interest::Read, move |_, _| f())
            .unwrap()
            .detach();
    });
}

#[test]
fn every_kind_of_callback_can_post_cancel_watch_and_quit() {
    as_each_kind(|outer| {
        as_each_kind(|inner| {
            let (rig, log) = (Rig::new(), Log::new());
            let (local, entries) = (rig.local.clone(), log.clone());
            let doomed = local.post_delayed(ms(50), log.of("cancelled")).unwrap();
            let (reader, _writer) = std::io::pipe().unwrap();
            let watch = local
                .watch(reader, Interest::Read, |_, _| Repeat::Again)
                .unwrap();
            inner(&rig.local, Box::new(log.of("first")));
            rig.advance(5);
            let busy = move || {
                assert!(local.cancel(doomed));
                drop(watch);
                let (reader, writer) = std::io::pipe().unwrap();
                drop(writer);
                let poster = local.clone();
                let on_hang_up = move |_: &mut _, _| {
                    poster.post(entries.of("last")).unwrap();
                    poster.handler().quit_safely();
                    Repeat::Stop
                };
                local
                    .watch(reader, Interest::Read, on_hang_up)
                    .unwrap()
                    .detach();
            };
            outer(&rig.local, Box::new(busy));
            rig.looper.run().unwrap();
            assert_eq!(log.take(), ["first", "last"]);
        });
    });
}

#[test]
fn every_kind_of_callback_can_quit() {
    as_each_kind(|register| {
        let rig = Rig::new();
        let handler = rig.handler.clone();
        register(&rig.local, Box::new(move || handler.quit()));
        rig.looper.run().unwrap();
        assert!(rig.handler.has_quit());
    });
}

#[test]
fn a_callback_can_drop_its_own_guard() {
    let (rig, log) = (Rig::new(), Log::new());
    let guards = Rc::new(RefCell::new([const { None::<Box<dyn std::any::Any>> }; 4]));
    let ender = |kind: usize| {
        let (guards, log) = (Rc::clone(&guards), log.clone());
        move || {
            let guard = guards.borrow_mut()[kind].take();
            drop(guard);
            log.push(kind);
            Repeat::Again
        }
    };
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(b"x").unwrap();
    let (watch, idle, task) = (ender(0), ender(2), ender(1));
    *guards.borrow_mut() = [
        Some(Box::new(
            rig.local
                .watch(reader, Interest::Read, move |_, _| watch())
                .unwrap(),
        )),
        Some(Box::new(rig.local.spawn(async move {
            (task(), std::future::pending::<()>().await)
        }))),
        Some(Box::new(rig.local.on_idle(move |_| idle()))),
        Some(Box::new(rig.local.every(ms(1), ender(3)))),
    ];
    rig.simulation.run_until_idle().unwrap();
    assert_eq!(
        (log.take(), Rc::strong_count(&guards)),
        (vec![0, 1, 2, 3], 1)
    );
}

#[test]
fn a_panic_in_any_callback_unwinds_with_the_queue_intact() {
    as_each_kind(|register| {
        let (rig, log, alive) = (Rig::new(), Log::new(), Rc::new(()));
        let (held, handler, after) = (Rc::clone(&alive), rig.handler.clone(), log.of("after"));
        let quitter = handler.clone();
        let explode = move || {
            handler.post(after).unwrap();
            handler.post_delayed(ms(5), move || quitter.quit()).unwrap();
            panic!("on purpose {held:?}");
        };
        register(&rig.local, Box::new(explode));
        assert!(catch_unwind(AssertUnwindSafe(|| rig.looper.run())).is_err());
        assert_eq!(
            (Rc::strong_count(&alive), rig.handler.dump().running),
            (1, None)
        );
        rig.looper.run().unwrap();
        assert_eq!(log.take(), ["after"]);
    });
}

#[test]
fn dropping_a_looper_drops_every_callback_once_though_they_use_it() {
    as_each_kind(|register| {
        let (rig, log) = (Rig::new(), Log::new());
        let (local, drops) = (rig.local.clone(), log.clone());
        let held = OnDrop(move || {
            drops.push(local.post(|| ()).is_err());
            local.on_idle(|_| Repeat::Again).detach();
            local.handler().quit();
        });
        register(&rig.local, Box::new(owning(held)));
        drop(rig.looper);
        assert_eq!(log.take(), [true]);
    });
}

#[test]
fn a_closure_may_use_the_queue_as_it_is_dropped() {
    let (rig, log) = (Rig::new(), Log::new());
    let noisy = || {
        let (handler, log) = (rig.handler.clone(), log.clone());
        owning(OnDrop(move || {
            log.push(handler.post_delayed(LONG, || ()).is_ok())
        }))
    };
    let scope = rig.handler.scope();
    scope.post(noisy()).unwrap();
    drop(scope);
    rig.handler
        .cancel(rig.handler.post_delayed(ms(1), noisy()).unwrap());
    let (handler, victim) = (rig.handler.clone(), Rc::new(std::cell::Cell::new(None)));
    let id = Rc::clone(&victim);
    rig.local
        .post(move || assert!(handler.cancel(id.get().unwrap())))
        .unwrap();
    victim.set(rig.handler.post(noisy()).ok());
    rig.advance(0);
    rig.handler.post(noisy()).unwrap();
    rig.handler.quit();
    rig.handler.post(noisy()).unwrap_err();
    assert_eq!(log.take(), [true, true, true, false, false]);
}
