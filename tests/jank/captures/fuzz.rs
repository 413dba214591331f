//! Damaged files of every format give an error or a report, and that can be written in every way.
//!
//! `fuzz/` has the same check for libFuzzer.

use std::io;

use frameloop::jank::{Comparison, Format, ReadOptions};

use super::files::{self, deflate, field, gzip, zstd};
use crate::frames::{report, write};

const WORDS: [&str; 20] = [
    "",
    "0",
    "-1",
    "NA",
    "NaN",
    "inf",
    "1e308",
    "-1e308",
    "1e-320",
    "9223372036854775807",
    "18446744073709551615",
    "\"",
    ",",
    ";",
    "\n",
    "\r",
    "\0",
    "null",
    "[",
    "---PROFILEDATA---\n",
];

fn damage(bytes: &mut Vec<u8>, rng: &mut fastrand::Rng) {
    let start = rng.usize(..=bytes.len());
    let end = bytes.len().min(start + rng.usize(..200));
    let is_digit = |byte: &&u8| byte.is_ascii_digit() || **byte == b'.';
    let number = start - bytes[..start].iter().rev().take_while(is_digit).count()
        ..start + bytes[start..].iter().take_while(is_digit).count();
    match rng.u8(..10) {
        0 => drop(bytes.drain(start..end)),
        1 => {
            let (copy, at) = (bytes[start..end].to_vec(), rng.usize(..=bytes.len()));
            bytes.splice(at..at, copy);
        }
        2 => bytes.truncate(start),
        3..=5 if start < end => bytes[start] = rng.u8(..),
        _ => drop(bytes.splice(number, WORDS[rng.usize(..WORDS.len())].bytes())),
    }
}

#[test]
fn damaged_files_never_panic() {
    let seeds = std::env::var("FRAMELOOP_FUZZ_SEEDS").map_or(100, |count| count.parse().unwrap());
    let mut all = files::all();
    let timeline = files::timeline_packets().concat();
    all.push(("deflate", field(1, &field(50, &deflate(&timeline)))));
    all.push(("zstd", field(1, &field(133, &zstd(&timeline)))));
    all.push(("gzip", gzip(&all[0].1)));
    let mut accepted = 0;
    for (name, clean) in &all {
        for seed in 0..seeds {
            let (mut rng, mut bytes) = (fastrand::Rng::with_seed(seed), clean.clone());
            (0..rng.u8(1..4)).for_each(|_| damage(&mut bytes, &mut rng));
            let options = (rng.bool().then_some(60.0).into_iter())
                .fold(ReadOptions::new(), ReadOptions::refresh);
            let Ok(reader) = options.read(&*bytes) else {
                continue;
            };
            let run = reader.run().clone();
            let frames = Vec::from_iter(reader.map_while(Result::ok));
            accepted += u64::from(frames.len() > 50);
            let runs = [
                report(&run, &frames),
                report(&run, &frames[frames.len() / 2..]),
            ];
            let text = format!(
                "{}{}",
                runs[0],
                Comparison::of_runs(&runs, &runs[..1], None)
            );
            let has_no_number = text.contains(" NaN") || text.contains(" inf ");
            assert!(!has_no_number, "{name}, seed {seed}: {text}");
            runs[0].write_json(io::sink()).unwrap();
            write(
                [Format::Csv, Format::Html, Format::Trace][seed as usize % 3],
                &run,
                &frames,
            );
        }
    }
    assert!(
        accepted > seeds,
        "only {accepted} files got past the parsers"
    );
}
