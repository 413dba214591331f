//! Input with no end, or one that would fill the memory, is refused before it is all read.

use std::io::{self, Read};

use frameloop::jank::{ReadOptions, Reader};

use super::assert_refused;
use super::files::{self, PRESENTMON_1, deflate, field, gzip};

/// Its bytes, over and over.
struct Endless(Vec<u8>, usize);

impl Read for Endless {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = (&self.0[self.1..]).read(out)?;
        self.1 = (self.1 + length) % self.0.len();
        Ok(length)
    }
}

#[track_caller]
fn assert_ends(head: &[u8], tail: Vec<u8>, reason: &str) {
    let report = Reader::new(head.chain(Endless(tail, 0))).and_then(|mut it| it.report());
    let error = report.unwrap_err().to_string();
    assert!(error.contains(reason), "{reason}: {error}");
}

#[test]
fn endless_input_is_refused() {
    let game = files::presentmon_1();
    assert_ends(game.as_bytes(), vec![b'1'; 4096], "over 1 MB");
    assert_ends(
        game.as_bytes(),
        format!("{:4000}\n", "").into(),
        "blank lines",
    );
    assert_ends(b"", b"some words\n".into(), "no header");
    assert_ends(br#"{"Runs":[], ""#, vec![b','; 4096], "over 1 MB");
    assert_ends(br#"{"Runs":[], "other":"#, vec![b'['; 4096], "128 deep");
}

#[test]
fn data_that_expands_too_far_is_refused() {
    let comments = format!("#{}\n", "a".repeat(999_000));
    let head = gzip(files::presentmon_1().as_bytes());
    assert_ends(&head, gzip(comments.as_bytes()), "400 times its size");
    let filler = deflate(&field(1, &field(2, &vec![0; 1_000_000])));
    assert_ends(
        &files::timeline_packets()[0],
        field(1, &field(50, &filler)),
        "400 times its size",
    );
    let twice = field(
        1,
        &field(50, &deflate(&field(1, &field(50, &deflate(b""))))),
    );
    assert_refused(twice, "compressed twice");
}

#[test]
fn too_many_sources_are_refused_unless_some_are_picked() {
    let rows = (0..5000).map(|pid| format!("a.exe,{pid},0x1,0,0,1.0,10,0.1,1,2\n"));
    let file = format!("{PRESENTMON_1}\n{}", rows.collect::<String>());
    assert_refused(&file, "line 4098: it has over 4,096 sources");
    let picked = ReadOptions::new().source("[4999]").read(file.as_bytes());
    assert_eq!(picked.unwrap().count(), 1);
}
