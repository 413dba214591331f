//! CSV and HTML. `.ci/check_trace.py` decodes traces with Perfetto's own schema, and
//! `.ci/check_outputs.py` works the page in a browser.

use std::collections::HashMap;

use frameloop::jank::{Comparison, Format, Run};
use frameloop::record::{CallbackKind, FrameRecord, Site};

use crate::frames::{Animation, report, steady, write};
use crate::recordings::{VERSION_1, read};

const HOSTILE: &str = "=1+1,\"</title><script>alert('&')</script>\n\u{1b}[2J";

fn hostile_run() -> (Run, Vec<FrameRecord>) {
    let mut animation = steady();
    animation.run(CallbackKind::Message, 0, 41.0).site = Site::new(HOSTILE, 1, Some(HOSTILE));
    animation.frames(1, 2.0).frames[0].source = "other".into();
    animation.frames[20].source = HOSTILE.into();
    (Run::new(HOSTILE), animation.frames)
}

fn rows(run: &Run, frames: &[FrameRecord]) -> Vec<HashMap<String, String>> {
    let bytes = write(Format::Csv, run, frames);
    let mut reader = csv::Reader::from_reader(&bytes[..]);
    reader.deserialize().map(Result::unwrap).collect()
}

fn page(run: &Run, frames: &[FrameRecord]) -> String {
    String::from_utf8(write(Format::Html, run, frames)).unwrap()
}

#[test]
fn csv_has_a_row_for_each_frame_after_the_warm_up() {
    let (run, frames) = read(VERSION_1.as_bytes());
    let rows = rows(&run, &frames);
    assert_eq!(rows.len(), 4);
    for (column, value) in [
        ("frame", "1"),
        ("outcome", "late"),
        ("missed_vsyncs", "3"),
        ("cause", "message"),
        ("site", "src/feed.rs:88"),
        ("frame_time_ms", "36"),
        ("overrun_ms", "28"),
        ("latency_ms", "6"),
        ("input_latency_ms", ""),
    ] {
        assert_eq!(rows[1][column], value, "{column}");
    }
}

#[test]
fn users_text_stays_text() {
    let (run, frames) = hostile_run();
    let spelled_out = r#"=1+1,"</title><script>alert('&')</script>\n\u{1b}[2J"#;
    assert_eq!(rows(&run, &frames)[20]["source"], format!("'{spelled_out}"));

    let page = page(&run, &frames);
    assert!(page.contains("&#60;script&#62;") && !page.contains("<script>"));

    let summary = report(&run, &frames).to_string();
    assert!(summary.contains(spelled_out) && !summary.contains('\u{1b}'));
}

#[test]
fn json_spells_out_what_would_steer_a_terminal() {
    let label = "a\u{9b}b\u{202e}c\u{7f}é";
    let mut animation = steady();
    let clean = animation.report();
    animation.run(CallbackKind::Message, 0, 41.0).site = Site::new("a.rs", 1, Some(label));
    let report = animation.frames(1, 2.0).report();
    let (mut alone, mut compared) = (Vec::new(), Vec::new());
    report.write_json(&mut alone).unwrap();
    Comparison::new(&clean, &report)
        .write_json(&mut compared)
        .unwrap();
    let recording = write(Format::Recording, &Run::new("test"), &animation.frames);
    assert_eq!(read(&recording).1, animation.frames);
    for json in [alone, compared, recording] {
        let json = String::from_utf8(json).unwrap();
        assert!(
            json.contains(r"a\u009bb\u202ec\u007fé") && !json.contains('\u{9b}'),
            "{json}"
        );
    }
}

#[test]
fn the_page_fetches_nothing() {
    let (run, frames) = read(VERSION_1.as_bytes());
    let page = page(&run, &frames);
    assert!(page.contains("the message posted at src/feed.rs:88 ran for 41 ms"));
    for fetch in ["src=", "href=", "url(", "@import"] {
        assert!(!page.contains(fetch), "{fetch}");
    }
}

#[test]
fn a_long_run_gives_a_small_page_that_still_shows_its_one_late_frame() {
    let mut animation = Animation::new(10.0);
    animation
        .frames(12_345, 2.0)
        .frames(1, 15.0)
        .frames(7_000, 2.0);
    let page = page(&Run::new("long"), &animation.frames);
    assert!(page.len() < 150_000, "{} bytes", page.len());
    assert_eq!(page.matches("<title>frame 12345 missed 1 vsync").count(), 1);
}
