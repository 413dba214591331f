//! The stored sample of the wire format, and a short run of the fuzz target.

use std::collections::BTreeMap;

use serde::Serialize;

use super::fuzz::{self, Shape};
use super::link::{Call, Failure, Frame, Reference, ReplyTo, WaitingThread};
use super::value::Writer;
use super::{Status, StatusKind};

const SAMPLE: &[u8] = include_bytes!("../../tests/data/wire/binder-2.bin");

fn hash(name: &str) -> u32 {
    let step = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    name.bytes().fold(0x811C_9DC5, step)
}

fn call(object: u64, method: &str, references: &[Reference]) -> Frame {
    let reply_to = ReplyTo {
        number: 300,
        futex: Some(3),
    };
    Frame::Call(Call {
        reply_to: Some(reply_to).filter(|_| method != "call_back"),
        object,
        interface: hash("fuzz.Subject"),
        method: hash(method),
        chain: vec![WaitingThread {
            pid: 1,
            thread: 2,
            token: 3,
        }],
        references: references.into(),
    })
}

fn value(value: impl Serialize) -> Vec<u8> {
    Writer::default()
        .put(&value)
        .finish()
        .unwrap()
        .bytes()
        .into()
}

/// Every kind of frame, of reference and of failure, as steps of the fuzz target.
fn sample() -> Vec<u8> {
    let shape = Shape::Named {
        name: "é".into(),
        parts: vec![Shape::Empty, Shape::Pair(-300, 0.5)],
    };
    let table = value(BTreeMap::from([("k", 1_u64 << 40)]));
    let (theirs, status) = (
        Reference::Senders { object: 9, host: 2 },
        Status::new(StatusKind::Specific(-2), "no"),
    );
    let third = Reference::Third {
        pid: 1,
        node: 0,
        object: 1,
        host: 2,
    };
    let mut steps = vec![
        (0, call(0, "echo", &[]), [value(&shape), table].concat()),
        (0x31, call(0, "echo", &[]), value(Shape::Empty)),
        (0, call(0, "make", &[]), vec![]),
        (
            0x0D,
            call(1, "keep", &[theirs, Reference::Receivers(1), third]),
            value([0, 1, 2]),
        ),
        (
            0x01,
            call(1, "open", &[]),
            [value(0), value((0, 4))].concat(),
        ),
        (
            0x05,
            call(1, "open", &[]),
            [value(0), value(None::<u8>), value((0, 8))].concat(),
        ),
        (0, call(1, "later", &[]), vec![]),
        (0x70, Frame::Gone(0), vec![]),
        (0, call(1, "fail", &[]), value(&status)),
        (0x0D, Frame::Pin(vec![1]), vec![]),
        (0x0D, Frame::Acquire(vec![1]), vec![]),
        (0x09, Frame::Doorbell { host: 2, word: 1 }, vec![]),
        (0, call(1, "call_back", &[theirs]), value(0)),
        (
            0,
            Frame::Reply {
                number: 0,
                outcome: Ok(vec![theirs]),
            },
            value([0]),
        ),
    ];
    let text = || "why".to_owned();
    for failure in [
        Failure::Dead,
        Failure::Full,
        Failure::UnknownMethod,
        Failure::WrongInterface(text()),
        Failure::Malformed(text()),
        Failure::BadReply(text()),
        Failure::InUse,
        Failure::Panicked(text()),
        Failure::Unanswered,
        Failure::Failed(status),
    ] {
        steps.push((
            0,
            Frame::Reply {
                number: 0,
                outcome: Err(failure),
            },
            vec![],
        ));
    }
    steps.extend([
        (0, Frame::Gone(9), vec![]),
        (0, call(0, "keep", &[]), value([0; 0])),
        (
            0,
            Frame::Release {
                object: 1,
                count: 100,
            },
            vec![],
        ),
        (0, call(1, "make", &[]), vec![]),
    ]);
    let step = |(choice, frame, body): (u8, Frame, Vec<u8>)| {
        let head = postcard::to_stdvec(&frame).unwrap();
        [vec![choice, head.len() as u8, body.len() as u8], head, body].concat()
    };
    steps.into_iter().flat_map(step).collect()
}

#[test]
fn version_2_is_still_written_and_read_as_it_was() {
    assert_eq!(sample(), SAMPLE);
    assert_eq!(
        fuzz::link(SAMPLE),
        [
            r#"echo Named { name: "é", parts: [Empty, Pair(-300, 0.5)] } Some({"k": 1099511627776})"#,
            "echo Empty None",
            "make",
            "keep [false, true, true]",
            "open Some(4) None",
            "open None Some(0)",
            "later",
            "fail Specific(-2) no",
            "call_back fuzz",
            "keep []",
        ]
    );
}

#[test]
fn a_server_survives_mutated_messages_and_keeps_nothing_of_them() {
    let mut random = fastrand::Rng::with_seed(1);
    let served: usize = (0..1500)
        .map(|_| fuzz::link(&fuzz::mutated(&mut random, SAMPLE)).len())
        .sum();
    assert!((1500 * 3..1500 * 9).contains(&served), "{served}");
}

#[test]
fn a_looper_that_reads_small_calls_itself_survives_mutated_messages() {
    let (methods, direct) = fuzz::link_with_direct_calls(SAMPLE);
    assert_eq!((methods, direct > 0), (fuzz::link(SAMPLE), true));
    let mut random = fastrand::Rng::with_seed(2);
    let direct: usize = (0..500)
        .map(|_| fuzz::link_with_direct_calls(&fuzz::mutated(&mut random, SAMPLE)).1)
        .sum();
    assert!(direct > 500, "{direct}");
}
