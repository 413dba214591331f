//! Writing recordings, and reading them back however they have been treated.

use std::io::{self, Read};
use std::time::Duration;

use frameloop::jank::{Comparison, Format, ReadError, Reader, Report, Run, Writer};
use frameloop::record::{CallbackKind, FrameRecord, Site, SpanRecord, Work};
use frameloop::time::Timestamp;

use crate::frames::{report, steady, write};

/// Never edit this file: it stands for every recording that users have kept.
pub const VERSION_1: &str = include_str!("data/version-1.jsonl");

pub fn read(bytes: &[u8]) -> (Run, Vec<FrameRecord>) {
    let reader = Reader::new(bytes).unwrap();
    (reader.run().clone(), reader.map(Result::unwrap).collect())
}

fn try_report(input: impl Read) -> Result<Report, ReadError> {
    Reader::new(input)?.report()
}

#[test]
fn version_1_opens() {
    let mut reader = Reader::new(VERSION_1.as_bytes()).unwrap();
    let report = reader.report().unwrap();
    assert!(!reader.is_cut_short());
    assert_eq!(report.run.to_string(), "Café feed (cpu clock, 3x slower)");
    assert_eq!(
        (report.frames, report.warmup_frames, report.dropped),
        (4, 1, 1)
    );
    let late: Vec<_> = report.late_frames.iter().map(ToString::to_string).collect();
    let expected = [
        "frame 1 missed 3 vsyncs: the message posted at src/feed.rs:88 ran for 41 ms, \
         30 ms of it blocked, mostly in the span at src/feed.rs:131 (load page)",
        "frame 2 missed 2 vsyncs: the compositor took 17 ms",
    ];
    assert_eq!(late, expected);
}

#[test]
fn version_1_is_what_is_written() {
    let (run, frames) = read(VERSION_1.as_bytes());
    assert_eq!(
        String::from_utf8(write(Format::Recording, &run, &frames)).unwrap(),
        VERSION_1
    );
}

#[test]
fn harmless_changes_read_as_the_clean_file_does() {
    let clean = read(VERSION_1.as_bytes());
    for changed in [
        VERSION_1.replace('\n', "\r\n"),
        format!("\u{feff}{VERSION_1}"),
        format!(
            "\u{feff}\r\n \t\n{}",
            VERSION_1.replace('\n', " \n\r\n\n  ")
        ),
        VERSION_1.replace('{', r#"{"later":{"a":[1.5,null]},"#),
        VERSION_1.replace("feed", r"f\u0065ed").replace('/', r"\/"),
        VERSION_1.trim_end().to_owned(),
    ] {
        assert_eq!(read(changed.as_bytes()), clean, "{changed}");
        let mut reader = Reader::new(changed.as_bytes()).unwrap();
        reader.report().unwrap();
        assert!(!reader.is_cut_short());
    }
}

#[test]
fn a_file_cut_at_any_byte_gives_its_whole_frames() {
    let text = VERSION_1.replace("load page", "läd\\u0065 页");
    let (_, frames) = read(text.as_bytes());
    let line_ends: Vec<_> = text.match_indices('\n').map(|(end, _)| end).collect();
    for length in line_ends[0]..text.len() - 1 {
        let whole = line_ends[1..].iter().filter(|&&end| end <= length).count();
        for zeroes in [0, 100] {
            let input = text.as_bytes()[..length].chain(io::repeat(0).take(zeroes));
            let mut reader = Reader::new(input).unwrap();
            let found: Vec<_> = reader.by_ref().map(Result::unwrap).collect();
            assert_eq!(found, frames[..whole], "{length} bytes");
            assert!(reader.is_cut_short());
        }
    }
}

#[test]
fn a_bad_file_is_refused_with_its_line_and_the_reason() {
    let changed = |from: &str, to: &str| VERSION_1.replacen(from, to, 1).into_bytes();
    let mut json_report = Vec::new();
    steady().report().write_json(&mut json_report).unwrap();
    for (bytes, line, reason) in [
        (Vec::new(), 1, "it is empty"),
        (
            b"\x89PNG\r\n\x1a\n".to_vec(),
            1,
            "not a frameloop recording",
        ),
        (
            b"\n{\"level\":\"info\"}\n".to_vec(),
            2,
            "not a frameloop recording",
        ),
        (json_report, 1, "one JSON document"),
        (
            changed(r#""version":1"#, r#""version":2,"warmup":{}"#),
            1,
            "version 2",
        ),
        (
            changed(r#""version":1"#, r#""version":"1""#),
            1,
            "whole number",
        ),
        (changed("3.0", "NaN"), 1, "expected value, at column"),
        (changed("cpu", "sundial"), 1, "unknown clock \"sundial\""),
        (changed("1002000000}", "1002"), 2, "broken line"),
        (
            changed(r#""due":1010000000,"#, ""),
            3,
            "missing field `due`",
        ),
        (
            changed(r#""number":2"#, r#""number":-2"#),
            4,
            "expected a whole number",
        ),
        (changed("watch", "\\u001b[2J"), 4, r"\u{1b}[2J"),
        (changed("film", &"x".repeat(1_000_000)), 6, "over 1 MB"),
        (VERSION_1.repeat(2).into_bytes(), 8, "a second recording"),
        (format!("{VERSION_1}oops").into_bytes(), 8, "broken line"),
    ] {
        let error = try_report(&bytes[..]).unwrap_err();
        assert!(error.to_string().contains(reason), "{reason}: {error}");
        assert_eq!(error.line(), Some(line), "{error}");
    }
}

#[test]
fn a_frame_that_cannot_be_true_is_read_with_a_warning_and_passes_no_gate() {
    let swapped = include_str!("data/two-lines-swapped.jsonl");
    let mut lines = Vec::from_iter(swapped.lines());
    lines.swap(51, 52);
    let good = try_report(lines.join("\n").as_bytes()).unwrap();
    assert!(good.check(0.0).is_ok());
    lines[1..101].reverse();
    for (text, frames, warning) in [
        (
            swapped,
            100,
            "line 53: the frame is repeated or out of order",
        ),
        (
            &lines.join("\n"),
            100,
            "line 3: the frame is repeated or out of order",
        ),
        (
            include_str!("data/zero-period.jsonl"),
            9,
            "line 2: the frame has a period of 0",
        ),
        (
            include_str!("data/ends-before-it-begins.jsonl"),
            9,
            "line 2: the frame ends before it begins",
        ),
    ] {
        let mut reader = Reader::new(text.as_bytes()).unwrap();
        let report = reader.report().unwrap();
        assert_eq!((report.frames, &*reader.warnings()[0]), (frames, warning));
        assert!(reader.warnings().len() <= 6);
        assert!(
            report
                .check(100.0)
                .unwrap_err()
                .to_string()
                .contains("cannot be true")
        );
        assert!(
            Comparison::new(&good, &report).regressed()
                && Comparison::new(&report, &good).regressed()
        );
    }
}

#[test]
fn a_source_may_start_again_on_a_new_clock() {
    let twice = [steady().frames, steady().frames].concat();
    assert_eq!(report(&Run::new("twice"), &twice).invalid, 0);
}

#[test]
fn an_endless_line_is_refused_without_reading_it_all() {
    let error = try_report(io::repeat(b'x')).unwrap_err();
    assert!(error.to_string().contains("over 1 MB"));
}

#[test]
fn errors_name_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.jsonl");
    let missing = Reader::open(&path).unwrap_err();
    assert_eq!(missing.io_error().unwrap().kind(), io::ErrorKind::NotFound);
    std::fs::write(&path, "hello").unwrap();
    let error = Reader::open(&path).unwrap_err().to_string();
    assert!(
        error.starts_with(&format!("{}:1: ", path.display())),
        "{error}"
    );
}

#[test]
fn a_frame_that_could_not_be_read_back_is_not_written() {
    let mut frame = steady().frames.remove(0);
    frame.source = "x".repeat(1_000_000).into();
    let mut writer = Writer::new(Format::Recording, Vec::new(), &Run::new("test")).unwrap();
    assert_eq!(
        writer.add(&frame).unwrap_err().kind(),
        io::ErrorKind::InvalidInput
    );
    assert_eq!(read(&writer.finish().unwrap()).1, []);
}

/// A record whose times are in no sensible order, and reach the ends of their range.
fn absurd_frame(rng: &mut fastrand::Rng) -> FrameRecord {
    let nanos = |rng: &mut fastrand::Rng| match rng.u8(..6) {
        0 => 0,
        1 => u64::MAX - rng.u64(..2),
        2 => rng.u64(..) >> rng.u32(..64),
        _ => rng.u64(..100),
    };
    let time = |rng: &mut fastrand::Rng| Timestamp::from_nanos(nanos(rng));
    let span = |rng: &mut fastrand::Rng| Duration::from_nanos(nanos(rng));
    let maybe = |rng: &mut fastrand::Rng| rng.bool().then(|| time(rng));
    let site =
        |rng: &mut fastrand::Rng| Site::new("a\"\n.rs", rng.u32(..3), rng.bool().then_some("é"));
    let source = ["", "a"][rng.usize(..2)];
    let mut f = FrameRecord::new(source, nanos(rng), span(rng), time(rng), time(rng));
    [f.deadline, f.woke, f.ended] = [(); 3].map(|()| time(rng));
    [f.requested, f.desired_present, f.queued, f.gpu_done] = [(); 4].map(|()| maybe(rng));
    [f.latched, f.composed, f.presented, f.input] = [(); 4].map(|()| maybe(rng));
    f.phases = [(); 4].map(|()| maybe(rng));
    [f.buffer_wait, f.wake_preempted, f.compositor_preempted] = [(); 3].map(|()| span(rng));
    [f.divisor, f.queue_depth] = [(); 2].map(|()| nanos(rng) as u32);
    [f.dropped, f.present_measured] = [rng.bool(), rng.bool()];
    for _ in 0..rng.u8(..4) {
        let mut work = Work::new(CallbackKind::Idle, site(rng), time(rng), time(rng));
        [work.held, work.blocked, work.preempted] = [(); 3].map(|()| span(rng));
        work.calls = nanos(rng) as u32;
        f.work.push(work);
        f.spans
            .push(SpanRecord::new(site(rng), time(rng), time(rng)));
    }
    f
}

#[test]
fn any_record_survives_a_round_trip_and_every_export() {
    let run = Run::new("absurd").warmup(1);
    let sane = steady().report();
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let frames: Vec<_> = (0..rng.u8(..30)).map(|_| absurd_frame(&mut rng)).collect();
        let recording = write(Format::Recording, &run, &frames);
        assert_eq!(read(&recording).1, frames, "seed {seed}");
        let report = report(&run, &frames);
        assert_eq!(try_report(&recording[..]).unwrap(), report, "seed {seed}");

        report.write_json(io::sink()).unwrap();
        write(Format::Trace, &run, &frames);
        let mut text = format!("{report}{}", Comparison::new(&report, &sane)).into_bytes();
        text.extend(
            [Format::Csv, Format::Html]
                .iter()
                .flat_map(|&f| write(f, &run, &frames)),
        );
        let text = String::from_utf8(text).unwrap();
        // A page ends in its data, whose base 64 can spell anything.
        let text = text.split("<script").next().unwrap();
        assert!(
            !text.contains("NaN") && !text.replace("inferred", "").contains("inf"),
            "seed {seed}: {text}"
        );
    }
}
