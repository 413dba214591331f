//! What Android's `binderLibTest` checks, and its faults that are mended here, with real processes.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use frameloop::binder::{
    self, Error, Fd, Object, Pool, SharedMemory, SharedWords, Status, StatusKind,
};
use frameloop::looper::Looper;
use futures::executor::block_on;
use rustix::fs::{OFlags, fcntl_setfl};
use rustix::process::{geteuid, setpriority_process};

use crate::child::{Child, PATIENCE, Stage, binder, eventually};
use crate::lab::{LabProxy, Logged, Service, TokenProxy};

const NOW: Duration = Duration::ZERO;

fn on_each_host(test: impl Fn(&Stage, Child, LabProxy)) {
    for name in ["looper", "pool"] {
        let stage = Stage::new();
        let (child, lab) = stage.start(name);
        test(&stage, child, lab);
    }
}

fn await_notes(lab: &LabProxy, expected: &[u64]) {
    let mut notes = Vec::new();
    eventually("the notes come", || {
        notes.extend(lab.notes().unwrap());
        notes.len() >= expected.len()
    });
    assert_eq!(notes, expected);
}

#[test]
fn empty_calls_any_status_and_a_vector_come_back_intact() {
    on_each_host(|_, _child, lab| {
        assert_eq!(
            (lab.ping(), lab.sleep(NOW), lab.note(1, NOW)),
            (Ok(()), Ok(()), Ok(()))
        );
        for kind in [
            StatusKind::Security,
            StatusKind::Specific(i32::MIN),
            StatusKind::Specific(0),
        ] {
            let status = Status::new(kind, "no \u{1b}[2J");
            let error = lab.fail(status.clone()).unwrap_err();
            assert_eq!(error, Error::Failed(status));
            assert_eq!(error.to_string(), "no \\u{1b}[2J");
        }
        for length in [0, 3, 3000, 4000, 100_000] {
            let numbers = Vec::from_iter((0..length).map(|n| u64::MAX - n));
            assert_eq!(lab.echo(&numbers), Ok(numbers));
        }
        assert_eq!(lab.panic(), Err(Error::Panicked("as asked".into())));
        assert_eq!(
            lab.who(),
            Ok((std::process::id(), geteuid().as_raw(), "test".into()))
        );
    });
}

#[test]
fn a_server_calls_others_that_it_was_handed_and_each_call_back_runs_on_the_waiting_thread() {
    on_each_host(|stage, _child, a| {
        let [(_b, b), (_c, c), (_d, d)] = ["b", "pool-c", "d"].map(|name| stage.start(name));
        // This looper never runs.
        let looper = Looper::new().unwrap();
        let own = Service::on_looper(&looper.local(), None);
        for _ in 0..4 {
            let route = [&b, &a, &c, &own, &a, &d, &c, &b, &own].map(LabProxy::clone);
            let threads = a.relay(route.into()).unwrap();
            let [a, b, a2, c, here, a3, _, c2, b2, here2] = threads[..] else {
                panic!("{threads:?}");
            };
            assert_eq!(
                [a2, a3, b2, c2, here, here2],
                [a, a, b, c, own.thread().unwrap().0, here]
            );
        }
        let endless = a.bounce(b.clone(), a.clone());
        let error = endless.unwrap_err().to_string();
        assert!(error.contains("nested 64 deep"), "{error}");
    });
}

#[binder::interface]
trait Account {
    fn charge(&mut self, through: LabProxy, back: LabProxy) -> binder::Result<()>;
    fn reenter(&mut self, other: AccountProxy, this: AccountProxy) -> binder::Result<String>;
    fn bounce(&self, to: AccountProxy) -> String;
    fn balance(&self) -> u32;
}

impl Account for u32 {
    fn charge(&mut self, through: LabProxy, back: LabProxy) -> binder::Result<()> {
        *self += 1;
        through.relay(vec![back]).map(drop)
    }

    fn reenter(&mut self, other: AccountProxy, this: AccountProxy) -> binder::Result<String> {
        other.bounce(this)
    }

    fn bounce(&self, to: AccountProxy) -> String {
        format!("{:?}", to.balance())
    }

    fn balance(&self) -> u32 {
        *self
    }
}

#[test]
fn re_entry_on_state_that_is_in_use_is_an_error() {
    let (stage, looper, pool) = (Stage::new(), Looper::new().unwrap(), Pool::start().unwrap());
    let ((_child, lab), local) = (stage.start("lab"), looper.local());
    let (account, other) = (
        AccountProxy::on_looper(&local, 5),
        AccountProxy::on_looper(&local, 0),
    );
    account
        .charge(lab.clone(), Service::on_pool(&pool))
        .unwrap();
    assert_eq!(
        account.reenter(other, account.clone()),
        Ok("Err(InUse)".into())
    );
    assert_eq!(account.bounce(account.clone()), Ok("Ok(6)".into()));

    // Through another process, to a service that this thread has borrowed.
    let own = Service::on_looper(&local, None);
    let state = own.state::<Service>().unwrap();
    let _borrowed = state.borrow_mut();
    assert_eq!(
        lab.relay(vec![own]),
        Err(Error::Failed(Error::InUse.into()))
    );
}

#[test]
fn a_one_way_call_is_answered_through_a_callback_object() {
    on_each_host(|_, _child, lab| {
        let pool = Pool::start().unwrap();
        let callback = Service::on_pool(&pool);
        lab.note_back(callback.clone(), 7).unwrap();
        await_notes(&callback, &[7]);
    });
}

#[test]
fn a_slow_and_then_a_quick_one_way_call_keep_their_order_and_no_later_call_overtakes_them() {
    on_each_host(|_, _child, lab| {
        lab.note(0, Duration::from_millis(50)).unwrap();
        (1..10_000).for_each(|number| lab.note(number, NOW).unwrap());
        assert_eq!(lab.notes(), Ok((0..10_000).collect()));
    });
}

#[test]
fn a_reference_keeps_its_identity_by_any_route_and_comes_home_as_the_object() {
    on_each_host(|stage, _child, lab| {
        let ((other_child, other), pool) = (stage.start("other"), Pool::start().unwrap());
        let own = Object::from(TokenProxy::on_pool(&pool, Logged(1, None)));
        let objects = vec![lab.clone().into(), other.clone().into(), own.clone(), own];
        let returned = other
            .give_back(lab.give_back(objects.clone()).unwrap())
            .unwrap();
        assert_eq!(returned, objects);
        assert!(
            returned
                .iter()
                .map(Object::is_local)
                .eq([false, false, true, true])
        );
        assert_eq!(returned[2].pooled_state::<Logged>().unwrap().0, 1);
        assert_eq!(lab.is_self(returned[0].clone()), Ok(true));
        assert_eq!(lab.is_self(returned[1].clone()), Ok(false));

        // The process that passed it on is not needed afterwards.
        other
            .keep(0, lab.make(vec![9], None).unwrap().remove(0))
            .unwrap();
        let token = other.kept(0).unwrap().unwrap();
        drop(other_child);
        assert_eq!((token.number(), token.pid()), (Ok(9), lab.pid()));
    });
}

#[test]
fn the_count_of_references_rises_and_falls_exactly_and_a_weak_one_lapses() {
    on_each_host(|stage, _child, lab| {
        let (pool, log) = (Pool::start().unwrap(), stage.folder.join("log"));
        let (exported, imported) = lab.counts().unwrap();
        let mut theirs = lab.make((0..100).collect(), Some(log.clone())).unwrap();
        let ours = TokenProxy::on_pool(&pool, Logged(100, Some(log.clone())));
        let (weak, weak_proxy) = (ours.downgrade(), theirs[99].downgrade());
        (0..3).for_each(|slot| lab.keep(slot, ours.clone()).unwrap());
        drop(ours);
        assert_eq!(lab.counts(), Ok((exported + 100, imported + 1)));
        theirs.truncate(40);
        assert_eq!(lab.counts(), Ok((exported + 40, imported + 1)));
        assert!(weak.upgrade().is_some() && weak_proxy.upgrade().is_none());
        assert_eq!(theirs[0].describe().unwrap().holders, 1);
        (0..3).for_each(|slot| lab.forget(slot).unwrap());
        eventually("61 are dropped", || {
            fs::read_to_string(&log).is_ok_and(|it| it.lines().count() == 61)
        });
        assert_eq!(
            (lab.counts(), weak.upgrade()),
            (Ok((exported + 40, imported)), None)
        );
    });
}

#[test]
fn death_is_told_once_to_each_in_order_and_also_for_an_object_that_is_dead_on_arrival() {
    let (stage, pool, (tell, told)) = (Stage::new(), Pool::start().unwrap(), mpsc::channel());
    let ((child, lab), (_keeper, keeper)) = (stage.start("lab"), stage.start("keeper"));
    let link = |object: &Object, number: u32| {
        let tell = tell.clone();
        object.on_death_in(&pool, move || tell.send(number).unwrap())
    };
    let [first, dropped, cancelled, detached] =
        [0, 1, 2, 3].map(|number| link(&lab, number).unwrap());
    let _local = link(&Service::on_pool(&pool), 9).unwrap();
    keeper
        .keep(0, lab.make(vec![0], None).unwrap().remove(0))
        .unwrap();
    keeper.register(lab.clone(), 77).unwrap();
    drop(dropped);
    assert!(cancelled.cancel());
    detached.detach();
    let waiting = lab.ask_async();
    lab.ping().unwrap();

    drop(child);
    assert_eq!(
        [(); 2].map(|()| told.recv_timeout(PATIENCE).unwrap()),
        [0, 3]
    );
    await_notes(&keeper, &[77]);
    assert_eq!(
        (block_on(waiting), lab.ping(), lab.note(0, NOW)),
        (Err(Error::Died), Err(Error::Dead), Err(Error::Dead))
    );
    assert!(!lab.is_alive() && !first.cancel());
    assert_eq!(link(&lab, 4).unwrap_err(), Error::Dead);

    let dead = keeper.kept(0).unwrap().unwrap();
    let _notice = link(&dead, 5).unwrap();
    assert_eq!(told.recv_timeout(PATIENCE), Ok(5));
    assert_eq!(
        keeper.register(lab.clone(), 0),
        Err(Error::Failed(Error::Dead.into()))
    );
    let (_child, restarted) = stage.start("lab");
    assert!(restarted != lab && told.try_recv().is_err());
}

#[test]
fn a_death_notice_follows_the_one_way_calls_that_the_dead_process_had_sent() {
    on_each_host(|stage, child, lab| {
        let (sender_child, sender) = stage.start("sender");
        lab.register(sender.clone(), 1000).unwrap();
        child.stop();
        assert_eq!(sender.send_notes(lab.clone(), 1000), Ok(1000));
        drop(sender_child);
        child.resume();
        await_notes(&lab, &Vec::from_iter(0..=1000));
    });
}

#[test]
fn a_callback_list_is_keyed_by_reference_and_a_stopped_client_holds_up_no_other() {
    on_each_host(|stage, _child, lab| {
        let [(stopped, a), (_b, b), (_c, c)] = ["a", "b", "c"].map(|name| stage.start(name));
        for (callback, cookie) in [(&a, 1), (&b, 2), (&c, 3), (&b, 4)] {
            lab.register(callback.clone(), cookie).unwrap();
        }
        assert_eq!(
            [(); 2].map(|()| lab.unregister(c.clone()).unwrap()),
            [true, false]
        );
        stopped.stop();
        assert_eq!(lab.broadcast(), Ok(2));
        await_notes(&b, &[4]);
        drop(stopped);
        await_notes(&lab, &[1]);
        assert_eq!((lab.broadcast(), c.notes()), (Ok(1), Ok(vec![])));
    });
}

#[test]
fn a_passed_pipe_is_written_and_ends_its_flags_survive_and_too_many_fds_fail_one_call() {
    on_each_host(|_, child, lab| {
        let ((mut reader, writer), mut text) = (std::io::pipe().unwrap(), String::new());
        lab.write(Fd::new(writer), "through").unwrap();
        reader.read_to_string(&mut text).unwrap();
        assert_eq!(text, "through");

        fcntl_setfl(&reader, OFlags::NONBLOCK).unwrap();
        let fd = Fd::new(reader);
        assert_eq!(
            lab.flags(vec![fd.clone(); 64]),
            Ok(vec![OFlags::NONBLOCK.bits(); 64])
        );
        assert!(matches!(
            lab.flags(vec![fd.clone(); 65]),
            Err(Error::TooLarge(_))
        ));
        assert!(matches!(lab.pipes(65), Err(Error::BadReply(_))));
        lab.ping().unwrap();
        eventually("its pipes are closed", || child.holdings()[0] < 60);
        lab.limit_fds(child.holdings()[0] as u64 + 20).unwrap();
        assert_eq!(lab.flags(vec![fd.clone(); 40]), Err(Error::Full));
        assert_eq!(lab.flags(vec![fd; 10]).unwrap().len(), 10);
    });
}

#[test]
fn a_message_just_under_the_limit_works_again_and_again_and_one_over_it_harms_nothing() {
    on_each_host(|_, _child, lab| {
        // A long text has a head of five bytes.
        let (longest, text) = ((16 << 20) - 5, "x".repeat(16 << 20));
        (0..4).for_each(|_| assert_eq!(lab.length(&text[..longest]), Ok(longest)));
        let error = lab.length(&text[..=longest]).unwrap_err();
        assert!(matches!(error, Error::TooLarge(_)) && !error.may_have_run());
        assert_eq!(lab.text(longest).unwrap().len(), longest);
        assert!(lab.text(longest + 1).unwrap_err().may_have_run());
        (32_600..32_800).for_each(|length| assert_eq!(lab.length(&text[..length]), Ok(length)));
        assert_eq!(
            lab.sum(SharedMemory::new(&text.as_bytes()[..1000]).unwrap()),
            Ok(120_000)
        );
        assert_eq!(lab.sum(SharedMemory::fill(0, |_| ()).unwrap()), Ok(0));
    });
}

#[test]
fn the_pool_grows_to_its_limit_keeps_a_thread_for_others_and_blocked_calls_all_finish() {
    let stage = Stage::new();
    let ((_child, lab), words) = (stage.start("pool"), SharedWords::new(2).unwrap());
    let other = binder(&stage.folder, "other");
    let theirs = other
        .get::<LabProxy>("pool")
        .unwrap()
        .with_timeout(PATIENCE);
    let mut calls = Vec::from_iter((0..30).map(|_| lab.block_async(words.clone())));
    eventually("15 are running", || words[0].load(SeqCst) == 15);
    theirs.ping().unwrap();
    assert_eq!(words[0].load(SeqCst), 15);
    calls.extend((0..5).map(|_| theirs.block_async(words.clone())));
    eventually("16 are running", || words[0].load(SeqCst) == 16);
    assert_eq!(
        theirs.with_timeout(Duration::from_millis(50)).ping(),
        Err(Error::TimedOut)
    );
    assert_eq!(
        (theirs.describe().unwrap().version, words[0].load(SeqCst)),
        (3, 16)
    );
    words[1].store(1, SeqCst);
    calls.into_iter().for_each(|call| block_on(call).unwrap());
    assert_eq!(words[0].load(SeqCst), 35);
}

#[test]
fn many_threads_share_a_link_and_each_gets_its_own_replies() {
    on_each_host(|_, _child, lab| {
        let call =
            |thread| (0..300).for_each(|n| assert_eq!(lab.echo(&[thread, n]), Ok(vec![thread, n])));
        thread::scope(|scope| (0..24).for_each(|thread| _ = scope.spawn(move || call(thread))));
    });
}

#[test]
fn a_service_may_answer_later_and_a_reply_that_is_too_late_releases_what_it_carries() {
    on_each_host(|stage, _child, lab| {
        let (asked, log) = (lab.ask_async(), stage.folder.join("log"));
        eventually("it is asked", || {
            lab.answer(Some(vec![lab.clone().into()])) == Ok(1)
        });
        assert_eq!(block_on(asked), Ok(vec![lab.clone().into()]));
        let asked = lab.ask_async();
        eventually("it is asked", || lab.answer(None) == Ok(1));
        assert_eq!(block_on(asked), Err(Error::Unanswered));

        assert_eq!(
            lab.with_timeout(Duration::from_millis(5)).ask(),
            Err(Error::TimedOut)
        );
        let token = Object::from(lab.make(vec![4], Some(log.clone())).unwrap().remove(0));
        eventually("it is asked", || {
            lab.answer(Some(vec![token.clone()])) == Ok(1)
        });
        drop(token);
        eventually("it is released", || {
            fs::read_to_string(&log).is_ok_and(|it| it == "4\n")
        });
    });
}

#[test]
fn every_object_answers_describe_dump_and_extension_and_refuses_another_interface() {
    on_each_host(|stage, _child, lab| {
        let description = lab.describe().unwrap();
        assert_eq!(
            (&description.interface[..], &description.methods[0][..]),
            ("test.Lab", "process")
        );
        assert_eq!(lab.extension(), Ok(None));
        lab.keep(0, lab.make(vec![8], None).unwrap().remove(0))
            .unwrap();
        assert_eq!(
            TokenProxy::from(lab.extension().unwrap().unwrap()).number(),
            Ok(8)
        );
        assert_eq!(lab.dump(&["-a".into()]), Ok("1 slots, [\"-a\"]".into()));
        let mistaken = TokenProxy::from(Object::from(lab));
        assert_eq!(
            mistaken.number(),
            Err(Error::WrongInterface("test.Lab".into()))
        );

        let manager: Object = stage.binder.get("manager").unwrap();
        assert!(
            manager
                .dump(&[])
                .unwrap()
                .contains(&format!("[{}]", mistaken.pid()))
        );
    });
}

#[test]
fn a_forked_child_gets_errors_and_does_not_hide_its_parents_death() {
    let stage = Stage::new();
    let ((child, lab), (_other, other)) = (stage.start("lab"), stage.start("other"));
    let ((until, _open), (report, writer)) = (std::io::pipe().unwrap(), std::io::pipe().unwrap());
    lab.fork(other.clone(), Fd::new(until), Fd::new(writer))
        .unwrap();
    let errors = BufReader::new(report).lines().next().unwrap().unwrap();
    assert_eq!(
        errors,
        format!("{:?}", [(); 4].map(|()| Err::<(), _>(Error::Forked)))
    );
    assert_eq!(lab.relay(vec![other]).unwrap().len(), 2);
    drop(child);
    eventually("its death is seen", || !lab.is_alive());
}

#[test]
#[allow(unsafe_code)]
fn a_pool_can_have_a_floor_and_can_inherit_its_callers_priority() {
    let stage = Stage::new();
    let [(_a, floor), (_b, inherits), (_c, plain)] =
        ["pool-floor", "pool-inherit", "pool"].map(|name| stage.start(name));
    let priority = |lab: &LabProxy| lab.thread().map(|it| (it.1, it.2)).unwrap();
    let usual = priority(&plain);
    thread::scope(|scope| {
        scope.spawn(|| {
            if setpriority_process(Some(rustix::thread::gettid()), -12).is_err() {
                // Without the right to raise a priority, calls just run as they would have.
                return assert_eq!(priority(&inherits), usual);
            }
            assert_eq!(
                [&floor, &inherits, &plain].map(priority),
                [(-7, 0), (-12, 0), usual]
            );
            // SAFETY: zeroes are a valid `sched_param`, and the call only reads it.
            let is_real_time = unsafe {
                let parameters = libc::sched_param { sched_priority: 1 };
                libc::sched_setscheduler(0, libc::SCHED_FIFO, &parameters) == 0
            };
            assert_eq!(priority(&inherits).1, u32::from(is_real_time));
        });
    });
    (0..20).for_each(|_| assert_eq!(priority(&inherits), usual));
}
