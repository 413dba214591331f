use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::mpsc;
use std::time::Duration;

use frameloop::choreographer::{CallbackId, Choreographer, ChoreographerHandle, NextFrame, Phase};
use frameloop::looper::{Looper, LooperThread, PostError, Repeat, Subscription};
use frameloop::record::{CallbackKind, FrameRecord};
use frameloop::time::{Clock, Simulation};
use frameloop::vsync::{Frame, Pacing, VsyncSource};
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::{PERIOD, ms};

assert_impl_all!(ChoreographerHandle: Send, Sync, Clone);
assert_impl_all!(CallbackId: Send, Sync, Copy);
assert_not_impl_any!(Choreographer: Send, Sync);
assert_not_impl_any!(Subscription: Send, Sync);
assert_not_impl_any!(NextFrame: Send, Sync);

type Log<T> = Rc<RefCell<Vec<T>>>;

struct Rig {
    choreographer: Choreographer,
    calls: Log<(&'static str, Frame)>,
    records: Log<FrameRecord>,
    looper: Looper,
    simulation: Simulation,
}

impl Rig {
    fn new() -> Self {
        let simulation = Simulation::new();
        let looper = Looper::new().unwrap();
        let choreographer = Choreographer::of(&looper.local());
        choreographer.set_period(PERIOD);
        choreographer.set_pacing(Pacing::Fixed);
        let records = Log::default();
        let kept = Rc::clone(&records);
        choreographer
            .on_record(move |record| kept.borrow_mut().push(record.clone()))
            .detach();
        Self {
            choreographer,
            calls: Log::default(),
            records,
            looper,
            simulation,
        }
    }

    /// A callback that notes its name and its frame.
    fn note(&self, name: &'static str) -> impl Fn(&Frame) + use<> {
        let calls = Rc::clone(&self.calls);
        move |frame| calls.borrow_mut().push((name, *frame))
    }

    fn animate(&self) -> Subscription {
        let note = self.note("tick");
        self.choreographer
            .every_frame(Phase::Animation, move |frame| {
                note(frame);
                Repeat::Again
            })
    }

    /// The names noted in each frame of the next `millis`.
    fn frames(&self, millis: u64) -> Vec<String> {
        self.calls.borrow_mut().clear();
        self.simulation.advance(ms(millis)).unwrap();
        let calls = self.calls.borrow();
        let frames = calls.chunk_by(|a, b| a.1.present_time() == b.1.present_time());
        frames
            .map(|frame| {
                frame
                    .iter()
                    .map(|call| call.0)
                    .collect::<Vec<_>>()
                    .join(" ")
            })
            .collect()
    }
}

#[test]
fn phases_run_in_order_and_each_in_the_order_posted() {
    let rig = Rig::new();
    for (phase, name) in [
        (Phase::Commit, "commit"),
        (Phase::Animation, "first"),
        (Phase::Traversal, "draw"),
        (Phase::Animation, "second"),
        (Phase::Input, "input"),
    ] {
        rig.choreographer.post(phase, rig.note(name));
    }
    assert_eq!(rig.frames(100), ["input first second draw commit"]);
    assert_eq!(rig.records.borrow().len(), 1);
    assert_eq!(rig.choreographer.frame(), None);
}

#[test]
fn a_post_to_a_later_phase_joins_the_frame_and_buys_no_empty_one() {
    for (phase, expected) in [
        (Phase::Input, &["outer", "inner"][..]),
        (Phase::Animation, &["outer", "inner"]),
        (Phase::Traversal, &["outer inner"]),
    ] {
        let rig = Rig::new();
        let (choreographer, outer, inner) = (
            rig.choreographer.clone(),
            rig.note("outer"),
            rig.note("inner"),
        );
        rig.choreographer.post(Phase::Animation, move |frame| {
            assert_eq!(choreographer.frame(), Some(*frame));
            outer(frame);
            choreographer.post(phase, inner);
        });
        assert_eq!(rig.frames(100), expected);
        assert_eq!(rig.records.borrow().len(), expected.len());
    }
}

#[test]
fn a_delayed_post_asks_for_nothing_until_it_is_due() {
    let rig = Rig::new();
    rig.choreographer
        .post_delayed(Phase::Animation, ms(500), rig.note("late"));
    rig.choreographer
        .post_delayed(Phase::Animation, ms(200), rig.note("early"));
    let never = rig
        .choreographer
        .post_delayed(Phase::Input, Duration::MAX, rig.note("never"));
    assert!(rig.frames(199).is_empty());
    assert_eq!(rig.frames(12), ["early"]);
    assert_eq!(rig.frames(1000), ["late"]);
    assert_eq!(rig.records.borrow().len(), 2);
    assert!(rig.choreographer.cancel(never));
}

#[test]
fn cancelling_holds_until_the_call_begins() {
    let rig = Rig::new();
    let (choreographer, victim) = (rig.choreographer.clone(), Rc::new(Cell::new(None)));
    let target = Rc::clone(&victim);
    let first = rig.choreographer.post(Phase::Input, move |_| {
        assert!(choreographer.cancel(target.get().unwrap()))
    });
    victim.set(Some(
        rig.choreographer.post(Phase::Input, rig.note("victim")),
    ));
    rig.choreographer.post(Phase::Input, rig.note("bystander"));
    assert_eq!(rig.frames(50), ["bystander"]);
    assert!(!rig.choreographer.cancel(first));
}

#[test]
fn cancelling_the_only_callback_withdraws_the_frame() {
    let rig = Rig::new();
    let id = rig.choreographer.post(Phase::Input, rig.note("cancelled"));
    assert!(rig.choreographer.cancel(id) && !rig.choreographer.cancel(id));
    assert!(rig.frames(50).is_empty() && rig.records.borrow().is_empty());
}

#[test]
fn an_animation_runs_at_every_nth_vsync_until_its_guard_is_dropped() {
    let rig = Rig::new();
    let animation = rig.animate();
    rig.frames(20);
    assert_eq!(rig.frames(600).len(), 60);
    rig.choreographer.set_divisor(3);
    rig.frames(50);
    assert_eq!(rig.frames(600).len(), 20);
    drop(animation);
    assert!(rig.frames(600).is_empty());
    assert_eq!(Rc::strong_count(&rig.calls), 1);
}

#[test]
fn an_animation_can_end_itself_either_way() {
    let rig = Rig::new();
    let (note, own) = (rig.note("dropped"), Rc::new(Cell::new(None)));
    let guard = Rc::clone(&own);
    own.set(Some(rig.choreographer.every_frame(
        Phase::Input,
        move |frame| {
            note(frame);
            drop(guard.take());
            Repeat::Again
        },
    )));
    let note = rig.note("stopped");
    let _kept = rig.choreographer.every_frame(Phase::Commit, move |frame| {
        note(frame);
        Repeat::Stop
    });
    assert_eq!(rig.frames(100), ["dropped stopped"]);
}

#[test]
fn a_message_between_frames_is_in_the_record_of_the_frame_that_it_delayed() {
    let rig = Rig::new();
    let _animation = rig.animate();
    rig.frames(50);
    let (local, line) = (rig.looper.local(), line!() + 1);
    local.post(|| Clock::current().work(ms(45))).unwrap();
    rig.frames(100);
    assert!(matches!(rig.calls.borrow()[0].1.skipped(), 3 | 4));
    let records = rig.records.borrow();
    let late: Vec<_> = records
        .iter()
        .filter(|record| record.ended > record.deadline)
        .collect();
    let [late] = late[..] else { panic!("{late:?}") };
    let work = &late.work[0];
    assert_eq!(
        (work.kind, work.site.line(), work.held),
        (CallbackKind::Message, line, ms(45))
    );
}

#[test]
fn the_commit_of_a_very_long_frame_sees_a_later_time() {
    let rig = Rig::new();
    rig.choreographer.post(Phase::Input, rig.note("input"));
    rig.choreographer
        .labelled("slow")
        .post(Phase::Traversal, |_| Clock::current().work(ms(45)));
    rig.choreographer.post(Phase::Commit, rig.note("commit"));
    rig.frames(100);
    let calls = rig.calls.borrow();
    assert_eq!(calls[1].1.time() - calls[0].1.time(), ms(30));
    let work = &rig.records.borrow()[0].work[0];
    assert_eq!(
        (work.kind, work.site.label()),
        (CallbackKind::Traversal, Some("slow"))
    );
}

#[test]
fn frames_pass_a_barrier() {
    let rig = Rig::new();
    let _barrier = rig.looper.handler().sync_barrier().unwrap();
    rig.choreographer.post(Phase::Traversal, rig.note("draw"));
    assert_eq!(rig.frames(50), ["draw"]);
}

#[test]
fn idle_work_runs_between_frames_and_knows_when_the_next_is() {
    let rig = Rig::new();
    let _animation = rig.animate();
    let deadline = Rc::new(Cell::new(None));
    let told = Rc::clone(&deadline);
    let _idle = rig.looper.local().on_idle(move |idle| {
        told.set(Some(idle.deadline()));
        Repeat::Again
    });
    rig.frames(55);
    let deadline = deadline.get().unwrap();
    rig.frames(10);
    assert_eq!(deadline, rig.calls.borrow()[0].1.time());
}

#[test]
fn fed_timestamps_change_the_rate_in_mid_animation() {
    let rig = Rig::new();
    let _animation = rig.animate();
    assert_eq!(rig.choreographer.vsync_source(), VsyncSource::Software);
    for _ in 0..100 {
        rig.simulation.advance(ms(7)).unwrap();
        rig.choreographer
            .handle()
            .feed_vsync(Clock::current().now())
            .unwrap();
    }
    assert!(
        rig.calls
            .borrow()
            .is_sorted_by(|a, b| a.1.time() < b.1.time())
    );
    assert_eq!(rig.frames(700).len(), 100);
    assert_eq!(
        (rig.choreographer.period(), rig.choreographer.vsync_source()),
        (ms(7), VsyncSource::Fed)
    );
}

#[test]
fn a_task_awaits_one_frame_after_another() {
    let rig = Rig::new();
    let (choreographer, note) = (rig.choreographer.clone(), rig.note("resumed"));
    let _task = rig.looper.local().spawn(async move {
        for _ in 0..3 {
            note(&choreographer.next_frame().await);
        }
        drop(choreographer.next_frame());
    });
    assert_eq!(rig.frames(100), ["resumed"; 3]);
    let records = rig.records.borrow();
    assert_eq!(
        (records.len(), records[2].due - records[0].due),
        (3, PERIOD * 2)
    );
}

#[test]
fn another_thread_posts_and_cancels_and_then_nothing_wakes() {
    let simulation = Simulation::new();
    let thread = LooperThread::spawn("ui", |local| Ok(Choreographer::of(local))).unwrap();
    let post_there = |choreographer: &mut Choreographer| {
        (
            choreographer.handle(),
            choreographer.post_delayed(Phase::Input, ms(50), |_| unreachable!()),
        )
    };
    let (handle, local_id) = thread.call(ms(100), post_there).unwrap();
    let (sender, ran) = mpsc::channel();
    let report = move |_: &Frame| {
        sender
            .send(std::thread::current().name().map(String::from))
            .unwrap()
    };
    let id = handle.post(Phase::Commit, report.clone()).unwrap();
    let cancelled = handle.post(Phase::Commit, report).unwrap();
    assert!(handle.cancel(cancelled) && handle.cancel(local_id));
    simulation.advance(ms(40)).unwrap();
    assert_eq!(ran.try_iter().collect::<Vec<_>>(), [Some("ui".into())]);
    assert!(!handle.cancel(id));

    let wake_ups = simulation.wake_ups();
    simulation.advance(ms(60_000)).unwrap();
    assert_eq!(simulation.wake_ups(), wake_ups);
    thread.join().unwrap();
    assert_eq!(handle.post(Phase::Input, |_| {}), Err(PostError::Closed));
}

#[test]
fn a_panic_leaves_the_other_callbacks_for_the_next_frame() {
    let rig = Rig::new();
    rig.choreographer
        .post(Phase::Animation, |_| panic!("planted"));
    rig.choreographer
        .post(Phase::Traversal, rig.note("survivor"));
    assert!(catch_unwind(AssertUnwindSafe(|| rig.frames(50))).is_err());
    assert_eq!(rig.frames(50), ["survivor"]);
}

#[test]
fn callbacks_that_hold_their_choreographer_go_with_the_looper() {
    let rig = Rig::new();
    let token = Rc::new(());
    let held = || (rig.choreographer.clone(), Rc::clone(&token));
    let (a, b, c) = (held(), held(), held());
    rig.choreographer.post(Phase::Input, move |_| drop(a));
    rig.choreographer
        .on_record(move |_| drop(b.clone()))
        .detach();
    let guard = rig.choreographer.every_frame(Phase::Input, move |_| {
        drop(c.clone());
        Repeat::Again
    });
    let late = held();
    drop(rig.looper);
    rig.choreographer.post(Phase::Input, move |_| drop(late));
    assert_eq!(Rc::strong_count(&token), 1);
    drop(guard);
}

#[test]
fn on_the_real_clock_no_frame_is_early() {
    let looper = Looper::new().unwrap();
    let choreographer = Choreographer::of(&looper.local());
    choreographer.set_period(ms(2));
    let (handler, mut left) = (looper.handler(), 20);
    let _animation = choreographer.every_frame(Phase::Animation, move |frame| {
        assert!(frame.time() <= Clock::real().now());
        left -= 1;
        if left == 0 {
            handler.quit();
        }
        Repeat::Again
    });
    let start = Clock::real().now();
    looper.run().unwrap();
    assert!(Clock::real().now() - start >= ms(36));
}
