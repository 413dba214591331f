//! A bad peer harms only itself. The server is a real process, and has a good client too.

use std::fs;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use frameloop::binder::{Error, Object, Pool, SharedWords};
use rustix::fs::SealFlags;
use rustix::net::SocketAddrUnix;
use rustix::process::{Uid, geteuid};

use crate::child::{Child, Stage, eventually};
use crate::lab::{LabProxy, Logged, TokenProxy};
use crate::mock::{GREETING, Mock, SEALS, call, memory, varint};

/// The outcomes of a failed call.
const DEAD: u8 = 0;
const FULL: u8 = 1;
const MALFORMED: u8 = 4;

struct Scene {
    server: Child,
    good: LabProxy,
    holdings: [usize; 2],
    stage: Stage,
}

impl Scene {
    fn new() -> Self {
        let stage = Stage::without_manager();
        let (server, good) = stage.start("lab");
        (0..5).for_each(|_| good.ping().unwrap());
        // A pin that is on its way out must not be counted.
        eventually("it settles", || good.describe().unwrap().holders == 2);
        Self {
            holdings: server.holdings(),
            server,
            good,
            stage,
        }
    }

    fn connect(&self) -> Mock<'_> {
        Mock::connect(
            &SocketAddrUnix::new(self.stage.folder.join("@services.socket")).unwrap(),
            &self.server,
        )
    }

    fn join(&self) -> Mock<'_> {
        Mock::join(&self.stage.folder, &self.server)
    }

    #[track_caller]
    fn assert_nothing_is_left(&self, case: &str) {
        let is_as_before = |holdings: [usize; 2]| {
            holdings[0] <= self.holdings[0] && holdings[1] == self.holdings[1]
        };
        eventually(case, || {
            self.good.counts() == Ok((2, 0)) && is_as_before(self.server.holdings())
        });
    }
}

fn senders(id: u64) -> Vec<u8> {
    [vec![0], varint(id), vec![0]].concat()
}

fn receivers(id: u64) -> Vec<u8> {
    [vec![1], varint(id)].concat()
}

#[track_caller]
fn assert_fails((outcome, _): (Vec<u8>, Vec<u8>), failure: u8, reason: &str) {
    let text = String::from_utf8_lossy(&outcome);
    assert!(
        outcome[..2] == [1, failure] && text.contains(reason),
        "{reason}: {text:?}"
    );
}

#[test]
fn a_malformed_call_a_forged_handle_or_a_released_one_fails_that_call_alone() {
    let scene = Scene::new();
    let mut mock = scene.join();
    let (lab, nested) = (mock.lab, [vec![0x81; 30_000], vec![0]].concat());
    for (method, references, body, reason) in [
        ("length", vec![], &b""[..], "`text`: it is missing"),
        ("length", vec![], b"\x07", "`text`: it is not a"),
        ("length", vec![], b"\x62\xC3\x28", "`text`"),
        (
            "length",
            vec![],
            b"\x7B\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF",
            "`text`",
        ),
        (
            "echo",
            vec![],
            b"\x9B\x00\xFF\xFF\xFF\xFF\xFF\xFF\xFF",
            "`numbers`",
        ),
        (
            "fail",
            vec![],
            &[b"\xA1\x61x", &nested[..]].concat(),
            "`status`",
        ),
        ("is_self", vec![senders(5)], b"\x01", "no such reference"),
        ("flags", vec![], b"\x81\x00", "no such fd"),
        (
            "is_self",
            vec![senders(5), receivers(lab ^ 1)],
            b"\x00",
            "does not hold",
        ),
        ("is_self", vec![receivers(0)], b"\x00", "does not hold"),
        ("is_self", vec![vec![2, 1, 1, 1, 1]], b"\x00", "no pin"),
        (
            "is_self",
            vec![senders(5); 1001],
            b"\x00",
            "too many references",
        ),
    ] {
        assert_fails(mock.ask(method, &references, body), MALFORMED, reason);
        assert_eq!(scene.good.counts(), Ok((3, 0)), "{reason}");
    }
    // A stray fd is closed, and memory that could shrink or change is not mapped.
    for seals in [SealFlags::empty(), SEALS] {
        mock.send(
            &call(Some(0), lab, "test.Lab/sum", &[]),
            b"\x82\x00\x08",
            &[memory(8, seals).as_fd(), std::io::stdin().as_fd()],
        );
        assert_fails(mock.reply(), MALFORMED, "sealed against");
        let head = call(Some(0), lab, "test.Lab/length", &[]);
        mock.batch(|mock| {
            mock.packet(&[6, 1, 0], &[memory(8, seals).as_fd()]);
            mock.entry(0x181 | (head.len() as u64) << 16 | 8 << 32, &head, &[]);
        });
        assert_fails(mock.reply(), MALFORMED, "sealed against");
    }
    assert_eq!(
        mock.ask("is_self", &[receivers(lab)], b"\x00"),
        (vec![0, 0], vec![0xF5])
    );
    mock.send(&[vec![3], varint(lab), varint(u64::MAX)].concat(), &[], &[]);
    assert_fails(mock.ask("process", &[], &[]), DEAD, "");
    mock.send(&[vec![4, 1], varint(lab ^ 1)].concat(), &[], &[]);
    assert_eq!(mock.next().0, [vec![6], varint(lab ^ 1)].concat());
    drop(mock);
    scene.assert_nothing_is_left("malformed");
}

#[test]
fn calls_that_a_looper_runs_as_it_reads_them_keep_their_order_and_their_limits() {
    let scene = Scene::new();
    let mut mock = scene.join();
    let (doorbell, lab) = (mock.doorbell(), mock.lab);
    let head = |number, method| call(number, lab, &format!("test.Lab/{method}"), &[]);
    mock.batch_for(&doorbell, |mock| {
        (0..1030).for_each(|_| mock.write(&head(Some(0), "ask"), &[], &[]));
    });
    (0..1030 - 1024).for_each(|_| assert_fails(mock.reply(), FULL, ""));
    eventually("they are all asked", {
        let (mut answered, good) = (0, &scene.good);
        move || {
            answered += good.answer(None).unwrap();
            answered == 1024
        }
    });
    (0..1024).for_each(|_| drop(mock.reply()));

    mock.batch_for(&doorbell, |mock| {
        for number in 0..20 {
            // A call with an fd takes the long way.
            let (stdin, count) = (std::io::stdin(), usize::from(number == 9));
            let body = [&[number][..], b"\xA2\x64secs\0\x65nanos\0"].concat();
            mock.write(&head(None, "note"), &body, &[stdin.as_fd()][..count]);
        }
        mock.write(&head(Some(0), "notes"), &[], &[]);
        mock.write(&[vec![3], varint(lab), varint(u64::MAX)].concat(), &[], &[]);
        mock.write(&head(Some(1), "process"), &[], &[]);
    });
    let mut replies = [mock.reply(), mock.reply()];
    replies.sort();
    let [notes, released] = replies;
    assert_eq!(notes.1, Vec::from_iter([0x94].into_iter().chain(0..20)));
    assert_fails(released, DEAD, "");
    drop(mock);
    scene.assert_nothing_is_left("direct");
}

type Misdeed = (&'static str, fn(&mut Mock<'_>));

#[test]
fn a_peer_that_breaks_the_protocol_is_told_why_and_leaves_nothing_behind() {
    fn offer(mock: &Mock<'_>, memory: impl AsFd) {
        mock.packet(GREETING, &[]);
        mock.packet(&[5, 1, 0], &[memory.as_fd()]);
    }
    let before_joining: &[Misdeed] = &[
        ("must be a greeting", |m| m.packet(&[6, 0, 0], &[])),
        ("", |m| m.packet(b"\0\0\0frameloop\x01", &[])),
        ("sealed against shrinking", |m| {
            offer(m, memory(4 << 20, SealFlags::empty()))
        }),
        ("has 4096 bytes", |m| offer(m, memory(4096, SEALS))),
        ("must be a hello", |m| {
            m.write(&[6, 1], &[], &[]);
            offer(m, &m.memory);
        }),
    ];
    let after_joining: &[Misdeed] = &[
        ("a second hello", |m| m.send(b"\0\0\0\0", &[], &[])),
        ("malformed", |m| m.send(&[99], &[], &[])),
        ("answers no call", |m| m.send(&[2, 0, 0, 0], &[], &[])),
        ("is no header", |m| m.batch(|m| m.entry(u64::MAX, &[], &[]))),
        ("is no header", |m| {
            m.batch(|m| m.entry(2 | 32 << 8, &[], &[]))
        }),
        ("is no header", |m| {
            m.batch(|m| m.entry(1 | 40_000 << 32, &[], &[]))
        }),
        ("fds were not sent", |m| {
            m.batch(|m| m.entry(0x2_0101, &[6, 1], &[]))
        }),
        ("bulk body is wrong", |m| {
            m.batch(|m| m.entry(0x2_0181 | 1 << 60, &[6, 1], &[]))
        }),
        ("does not belong", |m| m.packet(&[2, 0, 0], &[])),
        ("does not belong", |m| {
            m.packet(&[5, 1, 0], &[m.memory.as_fd()])
        }),
        ("does not belong", |m| {
            (0..3).for_each(|_| m.packet(&[6, 60, 0], &[m.memory.as_fd(); 60]))
        }),
        ("has 5000 bytes", |m| m.packet(&[6; 5000], &[])),
        ("than it had credit for", |m| {
            let (slow, quick) = (
                b"\x00\xA2\x64secs\x01\x65nanos\x00",
                b"\x00\xA2\x64secs\x00\x65nanos\x00",
            );
            let head = call(None, m.lab, "test.Lab/note", &[]);
            m.batch(|m| {
                (0..5000).for_each(|n| m.write(&head, if n == 0 { slow } else { quick }, &[]))
            });
        }),
    ];
    let scene = Scene::new();
    for (misdeeds, joins) in [(before_joining, false), (after_joining, true)] {
        for (reason, misdeed) in misdeeds {
            let mut mock = if joins { scene.join() } else { scene.connect() };
            misdeed(&mut mock);
            let farewell = mock.farewell();
            assert!(farewell.contains(reason), "{reason}: {farewell:?}");
            scene.assert_nothing_is_left(reason);
        }
    }
}

#[test]
fn a_looper_that_reads_a_link_itself_finds_the_same_misdeeds() {
    let misdeeds: &[Misdeed] = &[
        ("malformed", |m| m.write(&[1, 99], &[], &[])),
        ("answers no call", |m| m.write(&[2, 0, 0, 0], &[], &[])),
        ("is no header", |m| m.entry(u64::MAX, &[], &[])),
        ("is no header", |m| m.entry(1 | 40_000 << 32, &[], &[])),
        ("fds were not sent", |m| m.entry(0x2_0101, &[6, 1], &[])),
    ];
    let scene = Scene::new();
    for (reason, misdeed) in misdeeds {
        let mut mock = scene.join();
        let doorbell = mock.doorbell();
        let note = call(None, mock.lab, "test.Lab/note", &[]);
        mock.batch_for(&doorbell, |mock| {
            mock.write(&note, b"\x00\xA2\x64secs\0\x65nanos\0", &[]);
            misdeed(mock);
        });
        let farewell = mock.farewell();
        assert!(farewell.contains(reason), "{reason}: {farewell:?}");
        scene.assert_nothing_is_left(reason);
    }
}

#[test]
fn a_ring_that_never_ends_costs_others_only_their_turns() {
    let scene = Scene::new();
    let mut mock = scene.join();
    mock.batch(|mock| {
        mock.entry(2 | 5 << 8, &[], &[]);
        mock.memory
            .write_all_at(&(2_u64 | 5 << 8).to_ne_bytes(), 512 + 5 * (32 << 10))
            .unwrap();
    });
    (0..20).for_each(|_| assert_eq!(scene.good.describe().unwrap().version, 3));
    drop(mock);
    scene.assert_nothing_is_left("endless");
}

#[test]
fn a_peer_that_floods_stops_reading_or_hoards_costs_a_bounded_amount() {
    let scene = Scene::new();
    let (before, mut mock) = (scene.server.memory(), scene.join());
    let flood = |mock: &mut Mock<'_>, count, method: &str, body: &[u8]| {
        let head = call(Some(0), mock.lab, &format!("test.Lab/{method}"), &[]);
        mock.batch(|mock| (0..count).for_each(|_| mock.write(&head, body, &[])));
    };
    // Calls that the service keeps.
    flood(&mut mock, 3000, "ask", &[]);
    (0..3000 - 1024).for_each(|_| assert_fails(mock.reply(), FULL, ""));
    eventually("they are all asked", {
        let (mut answered, good) = (0, &scene.good);
        move || {
            answered += good.answer(None).unwrap();
            answered == 1024
        }
    });
    // Replies that it never reads: of 30 KB, of 16 MB, of 64 fds, and of 1,000 references.
    let numbers = [&b"\x99\x03\xE8"[..], &[0; 1000]].concat();
    for (count, method, body) in [
        (1000, "text", &b"\x19\x75\x30"[..]),
        (10, "text", b"\x1A\x00\xF4\x24\x00"),
        (20, "pipes", b"\x18\x40"),
        (20, "make", &numbers),
    ] {
        let mut mock = scene.join();
        flood(&mut mock, count, method, body);
        let mark = call(None, mock.lab, "test.Lab/note", &[]);
        mock.send(&mark, b"\x01\xA2\x64secs\x00\x65nanos\x00", &[]);
        eventually(method, || scene.good.notes().unwrap() == [1]);
        assert!(scene.good.counts().unwrap().0 <= 10_003);
        assert!(
            scene.server.holdings()[0] < scene.holdings[0] + 150,
            "{method}"
        );
    }
    drop(mock);
    scene.assert_nothing_is_left("flood");
    let grown = scene.server.memory().saturating_sub(before);
    assert!(grown < 64 << 10, "{grown} KiB");
}

#[test]
fn references_and_links_are_limited_for_each_peer() {
    let (scene, pool) = (Scene::new(), Pool::start().unwrap());
    let mut hoard = Vec::from_iter((0..).map_while(|_| scene.good.make(vec![0; 1000], None).ok()));
    assert_eq!(hoard.len(), 9);
    hoard.clear();
    let (_other, other) = scene.stage.start("other");
    let token = || TokenProxy::on_pool(&pool, Logged(0, None));
    let hasty: LabProxy = scene.stage.binder.get("other").unwrap();
    let keep = |slot| other.ping().and_then(|()| hasty.keep(slot, token()));
    let kept = (0..).take_while(|&slot| keep(slot).is_ok()).count();
    assert_eq!(
        (kept, scene.good.give_back(vec![token().into()]).is_ok()),
        (10_000, true)
    );
    let objects = vec![Object::from(scene.good.clone()); 1001];
    assert!(matches!(
        scene.good.give_back(objects),
        Err(Error::TooLarge(_))
    ));

    // This process has one link to the manager already.
    let _links = Vec::from_iter((1..16).map(|_| scene.connect().greet()));
    assert!(scene.connect().farewell().contains("16 links"));
}

#[test]
fn clients_that_die_in_mid_call_leave_nothing_behind() {
    let scene = Scene::new();
    for round in 0..30 {
        let (child, client) = scene.stage.start("client");
        let calls = [
            client.relay_async(vec![scene.good.clone(), client.clone(), scene.good.clone()]),
            client.relay_async(vec![scene.good.clone(); 50]),
        ];
        std::thread::sleep(Duration::from_micros(round * 200));
        drop((child, calls));
    }
    scene.assert_nothing_is_left("killed");
}

#[test]
fn another_user_is_refused_even_if_the_folder_has_been_opened_up() {
    if !geteuid().is_root() {
        return eprintln!("skipped: only root can act as another user");
    }
    let scene = Scene::new();
    let folder = &scene.stage.folder;
    for path in [
        folder.parent().unwrap(),
        folder,
        &folder.join("@services.socket"),
    ] {
        fs::set_permissions(path, fs::Permissions::from_mode(0o777)).unwrap();
    }
    let farewell = std::thread::scope(|scope| {
        let stranger = scope.spawn(|| {
            rustix::thread::set_thread_uid(Uid::from_raw(65534)).unwrap();
            scene.connect().farewell()
        });
        stranger.join().unwrap()
    });
    assert!(farewell.contains("is not user 65534's"), "{farewell}");
    scene.assert_nothing_is_left("stranger");
}

#[test]
fn an_object_that_was_asked_for_in_vain_is_not_released_by_that() {
    let scene = Scene::new();
    let mut mock = scene.join();
    let [lab, one] = [varint(mock.lab), varint(1)];
    let (outcome, _) = mock.ask("make", &[], b"\x81\x07");
    let token = outcome[3..12].to_vec();
    // The lab keeps the token, which no other process then holds.
    mock.ask("keep", &[[vec![1], token.clone()].concat()], b"\x00\x00");
    let release = [vec![3], token.clone(), one].concat();
    mock.send(&release, &[], &[]);
    mock.send(&[vec![4, 1], token.clone()].concat(), &[], &[]);
    assert_eq!(mock.next().0, [vec![6], token.clone()].concat());
    mock.ask("kept", &[], b"\x00");
    mock.send(&release, &[], &[]);
    let both = [token, lab].map(|id| [vec![1], id].concat());
    assert_eq!(
        mock.ask("is_self", &both, b"\x01"),
        (vec![0, 0], vec![0xF5])
    );
}

#[test]
fn one_fd_cannot_be_mapped_without_end() {
    let scene = Scene::new();
    let mut mock = scene.join();
    let body = [&b"\x99\x03\xE8"[..], &[0; 1000]].concat();
    mock.send(
        &call(Some(0), mock.lab, "test.Lab/flags", &[]),
        &body,
        &[std::io::stdin().as_fd()],
    );
    assert_fails(mock.reply(), MALFORMED, "too often");
}

#[test]
fn a_peer_that_connects_again_and_again_leaves_a_bounded_number_of_calls() {
    let (scene, words) = (Scene::new(), SharedWords::new(2).unwrap());
    let blocked = scene.good.block_async(words.clone());
    for _ in 0..50 {
        let binder = crate::child::binder(&scene.stage.folder, "again");
        let lab: LabProxy = binder.get("lab").unwrap();
        drop(lab.ask_async());
        (0..1500).for_each(|_| lab.note(0, Duration::ZERO).unwrap());
        lab.describe().unwrap();
    }
    eventually("the links end", || {
        scene.good.describe().unwrap().holders == 2
    });
    words[1].store(1, SeqCst);
    futures::executor::block_on(blocked).unwrap();
    let mut notes = 0;
    eventually("the notes run", || {
        notes += scene.good.notes().unwrap().len();
        scene.server.holdings()[1] == scene.holdings[1]
    });
    notes += scene.good.notes().unwrap().len();
    assert_eq!((notes, scene.good.answer(None)), (40 * 1500, Ok(0)));
}
