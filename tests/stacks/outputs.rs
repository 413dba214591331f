//! What each output makes of samples. The frames are made by hand.

use frameloop::jank::{Analysis, Comparison, Format, Reader, Report, Run, Writer};
use frameloop::record::{CallbackKind, FrameRecord, Location, Site, Stack, StackSample, Work};
use frameloop::time::Timestamp;
use serde_json::{Value, json};

use crate::ms;

fn stack(function: &str, line: Option<u32>) -> Stack {
    Stack::new([
        Location::new(
            "serde_json::from_str",
            Some("serde_json/src/de.rs"),
            Some(9),
            false,
        ),
        Location::new(function, line.and(Some("src/config.rs")), line, true),
        Location::new(
            "main",
            line.and(Some("src/main.rs")),
            line.and(Some(3)),
            true,
        ),
    ])
}

/// Forty frames. Each tenth has a message of 38 ms, with this many samples of `stack`.
fn frames(stack: &Stack, samples: u32) -> Vec<FrameRecord> {
    let frame = |number: u64| {
        let due = Timestamp::ZERO + ms(100 * number);
        let mut frame = FrameRecord::new("app", number, ms(16), due, due + ms(16));
        if number % 10 == 9 {
            frame.ended = due + ms(38);
            let site = Site::new("src/feed.rs", 88, None);
            frame.work = vec![Work::new(CallbackKind::Message, site, due, frame.ended)];
            let sample = |n| StackSample::new(stack.clone(), due + ms(2) * n, ms(2));
            frame.samples.extend((1..=samples).map(sample));
        }
        frame
    };
    (0..40).map(frame).collect()
}

fn usual() -> Vec<FrameRecord> {
    frames(&stack("load_config", Some(41)), 19)
}

fn report(frames: &[FrameRecord]) -> Report {
    let mut analysis = Analysis::new(Run::new("test").warmup(5));
    for frame in frames {
        analysis.add(frame);
    }
    analysis.report()
}

fn written(format: Format, frames: &[FrameRecord]) -> String {
    let mut writer = Writer::new(format, Vec::new(), &Run::new("test").warmup(5)).unwrap();
    for frame in frames {
        writer.add(frame).unwrap();
    }
    String::from_utf8(writer.finish().unwrap()).unwrap()
}

#[test]
fn the_verdict_names_the_line_its_callee_and_the_call_site() {
    assert_eq!(
        report(&usual()).late_frames[0].to_string(),
        "frame 4 missed 2 vsyncs: 38 ms in load_config at src/config.rs:41 \
         (serde_json::from_str), from the message posted at src/feed.rs:88"
    );
}

#[test]
fn with_no_lines_it_names_the_function_and_with_too_few_samples_nothing() {
    let blame = |frames: Vec<_>| report(&frames).late_frames[0].blame.clone().unwrap();
    let unlined = blame(frames(&stack("load_config", None), 19)).to_string();
    assert!(
        unlined.starts_with("38 ms in load_config (serde"),
        "{unlined}"
    );
    for samples in [0, 1, 4] {
        assert_eq!(
            blame(frames(&stack("load_config", Some(41)), samples)).code,
            None
        );
    }
}

#[test]
fn the_json_has_the_code_the_stack_and_the_number() {
    let mut text = Vec::new();
    report(&usual()).write_json(&mut text).unwrap();
    let json: Value = serde_json::from_slice(&text).unwrap();
    let late = &json["late_frames"][0];
    let place = |it: &Value| json!([it["function"], it["file"], it["line"]]);
    assert_eq!(
        place(&late["code"]),
        json!(["load_config", "src/config.rs", 41])
    );
    assert_eq!(place(&late["stack"][2]), json!(["main", "src/main.rs", 3]));
    assert_eq!((&late["frame"], &late["number"]), (&json!(4), &json!(9)));
    assert_eq!(place(&json["lines"][0]["code"]), place(&late["code"]));
}

#[test]
fn a_recording_names_each_stack_once_and_reads_back_whole() {
    let text = written(Format::Recording, &usual());
    assert_eq!(text.matches("load_config").count(), 1);
    let read = Reader::new(text.as_bytes()).unwrap().map(Result::unwrap);
    assert_eq!(Vec::from_iter(read), usual());
}

#[test]
fn folded_stacks_go_from_the_root_with_their_microseconds() {
    assert_eq!(
        written(Format::Folded, &usual()),
        "app;main (src/main.rs:3);load_config (src/config.rs:41);serde_json::from_str 152000\n"
    );
}

#[test]
fn a_functions_name_stays_text_in_every_output() {
    let frames = frames(&stack("=<script>a;b\n\u{1b}[2J", Some(1)), 19);
    assert!(!written(Format::Html, &frames).contains("<script>"));
    assert!(written(Format::Csv, &frames).contains("'=<script>"));
    let folded = written(Format::Folded, &frames);
    assert_eq!(
        (folded.lines().count(), folded.matches(';').count()),
        (1, 3)
    );
    assert!(!report(&frames).to_string().contains('\u{1b}'));
}

#[test]
fn a_comparison_names_the_new_lines_and_not_those_that_only_moved() {
    let new_lines = |function, line| {
        let new = report(&frames(&stack(function, Some(line)), 19));
        let comparison = Comparison::new(&report(&usual()), &new);
        (comparison.new_lines.len(), comparison.to_string())
    };
    assert_eq!(new_lines("load_config", 45).0, 0);
    let (count, text) = new_lines("load_theme", 70);
    assert!(
        count == 1 && text.contains("load_theme at src/config.rs:70"),
        "{text}"
    );
}
