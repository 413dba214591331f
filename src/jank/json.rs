//! Reports and comparisons as JSON.

use std::io::{self, Write};

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::safe_json::write_pretty;
use super::text::millis;
use super::{Code, Comparison, Culprit, Percentiles, Report, Verdict};
use crate::record::{Location, Site, Stack, StackSample, WaitKind};

#[derive(Serialize)]
struct Document<'a> {
    title: &'a str,
    clock: &'a str,
    slowdown: f64,
    frames: u64,
    warmup_frames: u64,
    first_frame_ms: Option<f64>,
    fps: f64,
    low_1_percent_fps: Option<f64>,
    low_0_1_percent_fps: Option<f64>,
    period_ms: f64,
    janky: u64,
    janky_percent: f64,
    delayed: u64,
    dropped: u64,
    invalid: u64,
    missed_vsyncs: u64,
    longest_stall_ms: f64,
    present_times: Value,
    inferred: Value,
    interval_ms: Option<Times>,
    frame_time_ms: Option<Times>,
    overrun_ms: Option<Times>,
    latency_ms: Option<Times>,
    input_latency_ms: Option<Times>,
    histogram: Value,
    sources: Value,
    causes: Value,
    sites: Value,
    spans: Value,
    lines: Value,
    notes: &'a [String],
    #[serde(serialize_with = "late_frames")]
    late_frames: &'a [Verdict],
}

#[derive(Serialize)]
struct Times {
    p50: f64,
    p90: f64,
    p95: f64,
    p99: f64,
    max: f64,
}

fn times(times: &Percentiles) -> Option<Times> {
    let [p50, p90, p95, p99, max] = times.values().map(millis);
    (times.count > 0).then_some(Times {
        p50,
        p90,
        p95,
        p99,
        max,
    })
}

fn rate(fps: f64) -> Option<f64> {
    (fps > 0.0).then_some(fps)
}

fn site(site: Option<&Site>) -> Option<String> {
    site.map(Site::to_string)
}

fn location(location: &Location) -> Value {
    json!({ "function": location.function(), "file": location.file(), "line": location.line() })
}

fn stack(stack: &Stack) -> Value {
    let entry = |it: &Location| {
        let mut entry = location(it);
        entry["own"] = it.is_own().into();
        entry
    };
    stack.locations().iter().map(entry).collect()
}

fn code(code: &Code) -> Value {
    let mut entry = location(&code.location);
    entry["callee"] = code.callee.as_ref().map(Location::function).into();
    entry["wait"] = code.wait.map(WaitKind::name).into();
    entry["duration_ms"] = millis(code.duration).into();
    entry
}

fn other_thread(sample: &StackSample) -> Value {
    json!({
        "thread": sample.thread.as_deref(),
        "wait": sample.wait.map(WaitKind::name),
        "code": sample.stack.innermost_own().map(location),
        "stack": stack(&sample.stack),
    })
}

fn culprits(culprits: &[Culprit]) -> Value {
    let row = |culprit: &Culprit| {
        json!({
            "cause": culprit.cause.name(),
            "site": site(culprit.site.as_ref()),
            "span": site(culprit.span.as_ref()),
            "code": culprit.code.as_ref().map(code),
            "frames": culprit.frames,
            "missed_vsyncs": culprit.missed_vsyncs,
            "lost_ms": millis(culprit.lost),
            "longest_ms": millis(culprit.longest),
        })
    };
    culprits.iter().map(row).collect()
}

/// One at a time, as there may be many.
fn late_frames<S: Serializer>(verdicts: &&[Verdict], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(verdicts.iter().filter_map(|verdict| {
        let blame = verdict.blame.as_ref()?;
        let others = blame.code.iter().flat_map(|code| &code.other_threads);
        Some(json!({
            "source": *verdict.source,
            "frame": verdict.frame,
            "number": verdict.number,
            "missed_vsyncs": verdict.missed_vsyncs,
            "lost_ms": millis(verdict.lost),
            "cause": blame.cause.name(),
            "site": site(blame.site.as_ref()),
            "span": site(blame.span.as_ref()),
            "span_ms": blame.span.as_ref().map(|_| millis(blame.span_duration)),
            "code": blame.code.as_ref().map(code),
            "stack": blame.code.as_ref().map_or(json!([]), |code| stack(&code.stack)),
            "other_threads": others.map(other_thread).collect::<Value>(),
            "calls": blame.calls,
            "duration_ms": millis(blame.duration),
            "blocked_ms": millis(blame.blocked),
            "preempted_ms": millis(blame.preempted),
        }))
    }))
}

pub(super) fn write_report(report: &Report, out: impl Write) -> io::Result<()> {
    let histogram = report
        .histogram
        .iter()
        .map(|bucket| json!({ "up_to_ms": bucket.up_to.map(millis), "frames": bucket.frames }));
    let sources = report.sources.iter().map(|one| {
        json!({
            "source": *one.source,
            "frames": one.frames,
            "fps": one.fps,
            "low_1_percent_fps": rate(one.low_1_percent_fps),
            "low_0_1_percent_fps": rate(one.low_0_1_percent_fps),
            "interval_ms": times(&one.interval),
            "janky": one.janky,
        })
    });
    let document = Document {
        title: &report.run.title,
        clock: report.run.clock.name(),
        slowdown: report.run.slowdown,
        frames: report.frames,
        warmup_frames: report.warmup_frames,
        first_frame_ms: report.run.first_frame.map(millis),
        fps: report.fps,
        low_1_percent_fps: rate(report.low_1_percent_fps),
        low_0_1_percent_fps: rate(report.low_0_1_percent_fps),
        period_ms: millis(report.period),
        janky: report.janky,
        janky_percent: report.janky_percent(),
        delayed: report.delayed,
        dropped: report.dropped,
        invalid: report.invalid,
        missed_vsyncs: report.missed_vsyncs,
        longest_stall_ms: millis(report.longest_stall),
        present_times: json!({
            "measured": report.measured_presents,
            "modelled": report.frames.saturating_sub(report.measured_presents),
        }),
        inferred: report.inferred.iter().copied().collect(),
        interval_ms: times(&report.interval),
        frame_time_ms: times(&report.frame_time),
        overrun_ms: times(&report.overrun),
        latency_ms: times(&report.latency),
        input_latency_ms: times(&report.input_latency),
        histogram: histogram.collect(),
        sources: sources.collect(),
        causes: culprits(&report.causes),
        sites: culprits(&report.sites),
        spans: culprits(&report.spans),
        lines: culprits(&report.lines),
        notes: &report.notes,
        late_frames: &report.late_frames,
    };
    write_pretty(&document, out)
}

pub(super) fn write_comparison(comparison: &Comparison, out: impl Write) -> io::Result<()> {
    let changes = comparison.changes.iter().map(|change| {
        json!({
            "figure": change.figure,
            "old": change.old,
            "new": change.new,
            "noise": change.noise,
            "interval": change.interval,
            "runs_needed": change.runs_needed,
            "regressed": change.regressed(),
            "improved": change.improved(),
        })
    });
    let grew = comparison.grew.iter().map(|it| {
        json!({ "part": it.part.name(), "name": it.name, "old_ms": it.old_ms, "new_ms": it.new_ms })
    });
    let document = json!({
        "regressed": comparison.regressed(),
        "finding": comparison.finding(),
        "runs": { "old": comparison.runs.0, "new": comparison.runs.1 },
        "runs_needed": comparison.runs_needed(),
        "confidence_percent": comparison.is_measured().then_some(super::compare::CONFIDENCE),
        "threshold_percent": comparison.threshold,
        "grew": grew.collect::<Value>(),
        "changes": changes.collect::<Value>(),
        "new_sites": culprits(&comparison.new_sites),
        "gone_sites": culprits(&comparison.gone_sites),
        "new_lines": culprits(&comparison.new_lines),
        "gone_lines": culprits(&comparison.gone_lines),
        "caveats": comparison.caveats,
    });
    write_pretty(&document, out)
}
