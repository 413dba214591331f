//! The things that get a client disconnected, each with what it must be told.

use std::fs::File;
use std::os::fd::AsFd;

use rustix::fs::SealFlags;

use crate::mock::{
    COMMIT, CREATE, HELLO, Mock, SEALS, TAKE_FOCUS, change, greeting, memory, share, show,
};

type Misdeed = (&'static str, fn(&Mock));

fn commit(mock: &Mock, items: &[u8]) {
    mock.message(&[items, COMMIT].concat(), &[]);
}

/// Takes no memory, however large it is.
fn sparse(bytes: u64) -> File {
    let file = memory(&[], SealFlags::empty());
    file.set_len(bytes).unwrap();
    rustix::fs::fcntl_add_seals(&file, SEALS).unwrap();
    file
}

fn offer(mock: &Mock, (width, height): (u64, u64), file: impl AsFd) {
    let items = [&share(2, width, height), &show(1, 2), COMMIT].concat();
    mock.message(&items, &[file.as_fd()]);
}

fn with_fds(mock: &Mock, stated: u8, sent: usize) {
    let (pipe, _) = std::io::pipe().unwrap();
    let packet = [&[2, stated, 0], COMMIT].concat();
    mock.packet(&packet, &vec![pipe.as_fd(); sent]);
}

fn bulk(mock: &Mock, file: File) {
    mock.packet(&[2, 1, 1], &[file.as_fd()]);
}

/// For a client that has only connected.
pub const BEFORE_JOINING: &[Misdeed] = &[
    ("must be a greeting", |m| m.packet(HELLO, &[])),
    ("malformed", |m| m.packet(b"GET / HTTP/1.1", &[])),
    ("not frameloop's", |m| m.packet(b"\0\0\0framework\x01", &[])),
    ("before it had joined", |m| {
        m.packet(&greeting(1), &[]);
        commit(m, &[]);
    }),
    ("name has 300 bytes", |m| {
        m.packet(&greeting(1), &[]);
        m.packet(&[&[3, 0, 0, 0, 0xAC, 2][..], &[b'a'; 300]].concat(), &[]);
    }),
];

/// For a client that has [drawn](Mock::draw), under the default limits.
pub const AFTER_DRAWING: &[Misdeed] = &[
    // Packets.
    ("malformed", |m| m.packet(&[0xFF; 40], &[])),
    ("malformed", |m| m.message(&COMMIT[..3], &[])),
    ("99 is no kind of Item", |m| m.message(&[99], &[])),
    ("malformed", |m| m.message(&[2, 2, 2, 0xC3, 0x28], &[])),
    ("malformed", |m| {
        m.message(&[2, 2, 255, 255, 255, 255, 15], &[]);
    }),
    ("has 100003 bytes", |m| m.message(&[0; 100_000], &[])),
    ("more than 256 items", |m| commit(m, &COMMIT.repeat(256))),
    ("must be a greeting", |m| m.packet(&greeting(1), &[])),
    ("joined twice", |m| m.packet(HELLO, &[])),
    ("answers no call", |m| m.packet(&[4, 0, 0, 0], &[])),
    ("not in sealed memory", |m| {
        bulk(m, memory(COMMIT, SealFlags::empty()));
    }),
    ("has 1099511627776 bytes", |m| bulk(m, sparse(1 << 40))),
    // Fds.
    ("3 stray fds", |m| with_fds(m, 3, 3)),
    ("has 2 fds, but states 0", |m| with_fds(m, 0, 2)),
    ("has 0 fds, but states 1", |m| with_fds(m, 1, 0)),
    ("more than 8 fds", |m| with_fds(m, 9, 9)),
    ("more than 8 fds", |m| with_fds(m, 253, 253)),
    ("lacks an fd", |m| m.message(&share(2, 1, 1), &[])),
    // Layers. The good app has a layer 2, and this client has none.
    ("no such layer", |m| commit(m, &change(2, &[1]))),
    ("no such layer", |m| commit(m, &change(1, &[2, 1, 2]))),
    ("no such layer", |m| commit(m, &show(2, 1))),
    ("not NaN", |m| {
        commit(m, &change(1, &[3, 2, 0, 0, 0xC0, 0x7F]));
    }),
    ("at most 100 layers", |m| {
        let layers = (2..=101).flat_map(|layer| change(layer, CREATE));
        commit(m, &Vec::from_iter(layers));
    }),
    ("at most 4096 changes waiting", |m| {
        (0..17).for_each(|_| m.message(&change(1, TAKE_FOCUS).repeat(256), &[]));
    }),
    // Buffers.
    ("no buffer 2", |m| commit(m, &show(1, 2))),
    ("no buffer 2", |m| m.message(&[5, 2], &[])),
    ("no buffer 1", |m| {
        commit(m, &[vec![5, 1], show(1, 1)].concat());
    }),
    ("buffer 1 was shared twice", |m| {
        m.message(&share(1, 1, 1), &[sparse(4).as_fd()]);
    }),
    ("of 64x64 has 1024 bytes", |m| {
        offer(m, (64, 64), sparse(1024));
    }),
    ("of 1x1 has 1073741824 bytes", |m| {
        offer(m, (1, 1), sparse(1 << 30));
    }),
    ("has 4 bytes", |m| {
        offer(m, (u32::MAX.into(), u32::MAX.into()), sparse(4));
    }),
    ("cannot be mapped", |m| offer(m, (0, 0), sparse(0))),
    ("cannot be mapped", |m| {
        offer(m, (20_000, 1), sparse(80_000))
    }),
    ("sealed against shrinking", |m| {
        let shrinkable = memory(&[255; 16 * 16 * 4], SealFlags::GROW);
        offer(m, (16, 16), &shrinkable);
        shrinkable.set_len(0).unwrap();
    }),
    ("sealed against shrinking", |m| {
        offer(m, (1, 1), std::io::pipe().unwrap().0);
    }),
    ("at most 536870912 bytes of buffers", |m| {
        offer(m, (16_384, 8192), sparse(512 << 20));
    }),
    ("at most 1024 buffers", |m| {
        let file = sparse(4);
        for first in (2..1026).step_by(4) {
            let items = (first..first + 4).flat_map(|buffer| share(buffer, 1, 1));
            m.message(&Vec::from_iter(items), &[file.as_fd(); 4]);
        }
    }),
];

/// Commits each misdeed with a new client, and calls `check` once that has been told why.
pub fn commit_all(connect: impl Fn() -> Mock, check: impl Fn(&str)) {
    for (misdeeds, draws) in [(BEFORE_JOINING, false), (AFTER_DRAWING, true)] {
        for (reason, misdeed) in misdeeds {
            let mut mock = if draws { connect().draw() } else { connect() };
            misdeed(&mock);
            let farewell = mock.farewell();
            assert!(farewell.contains(reason), "{reason:?}: {farewell:?}");
            check(reason);
        }
    }
}
