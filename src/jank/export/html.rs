//! A report as one page, with no scripts and nothing to fetch.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt::{self, Display, Formatter, Write};
use std::sync::Arc;
use std::time::Duration;

use super::timeline::Timeline;
use crate::jank::text::{Count, Ms, Plain, millis};
use crate::jank::verdict::Listed;
use crate::jank::{Analysis, Cause, Culprit, Outcome, Percentiles, Report, Run, Verdict};
use crate::record::{FrameRecord, Stack, Work};
use crate::time::Timestamp;

const MAX_TIMELINES: usize = 16;
const WORST_FRAMES: usize = 10;
const CALLBACKS_PER_FRAME: usize = 6;
const TABLE_ROWS: usize = 25;

/// Text that stays text in an element or a quoted attribute.
struct Text<T>(T);

impl<T: Display> Display for Text<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Plain(&self.0)
            .to_string()
            .chars()
            .try_for_each(|c| match c {
                '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
                _ => f.write_char(c),
            })
    }
}

/// Gathers what the page shows, and displays as the page.
pub(super) struct Page {
    analysis: Analysis,
    timelines: HashMap<Arc<str>, Timeline>,
    /// The work of each charted source's latest frame, which may delay its next.
    latest_work: HashMap<Arc<str>, Vec<Work>>,
    worst: Vec<(Verdict, FrameRecord)>,
}

impl Page {
    pub(super) fn new(run: &Run) -> Self {
        Self {
            analysis: Analysis::new(run.clone()),
            timelines: HashMap::new(),
            latest_work: HashMap::new(),
            worst: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, frame: &FrameRecord) {
        let source = &frame.source;
        let charted =
            self.latest_work.len() < MAX_TIMELINES || self.latest_work.contains_key(source);
        if let Some(verdict) = self.analysis.add(frame) {
            self.keep_if_worst(frame, &verdict);
            if charted {
                let timeline = self.timelines.entry(Arc::clone(source));
                let timeline = timeline.or_insert_with(|| Timeline::starting_at(verdict.frame));
                timeline.add(frame, verdict);
            }
        }
        if charted {
            let latest = self.latest_work.entry(Arc::clone(source)).or_default();
            latest.clone_from(&frame.work);
        }
    }

    fn keep_if_worst(&mut self, frame: &FrameRecord, verdict: &Verdict) {
        let place = self
            .worst
            .partition_point(|(kept, _)| kept.lost >= verdict.lost);
        if verdict.outcome == Outcome::Late && place < WORST_FRAMES {
            let mut frame = frame.clone();
            let earlier = self.latest_work.get(&frame.source).into_iter().flatten();
            frame
                .work
                .extend(earlier.filter(|work| is_blamed(work, verdict)).cloned());
            self.worst.insert(place, (verdict.clone(), frame));
            self.worst.truncate(WORST_FRAMES);
        }
    }
}

impl Display for Page {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let report = self.analysis.report();
        let title = Text(&report.run.title);
        writeln!(
            f,
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}: frameloop report</title>\n<style>\n{}</style>\n</head>\n<body>\n\
             <h1>{title}</h1>",
            include_str!("page.css"),
        )?;
        write_figures(f, &report)?;
        if report.frames > 0 {
            f.write_str(
                "<h2>Timeline</h2>\n<p>Frame time of each frame: <b class=\"on-time\">on time</b>, \
                 <b class=\"late\">late</b> (at least as tall as the time lost) or \
                 <b class=\"delayed\">delayed</b> by a late one. Point at a bar for its verdict.</p>\n",
            )?;
            for source in &report.sources {
                if let Some(timeline) = self.timelines.get(&source.source) {
                    let (name, frames) = (Text(&source.source), Count(source.frames, "frame"));
                    let (fps, janky) = (source.fps, source.janky);
                    writeln!(f, "<h3>{name}: {frames}, {fps:.1} fps, {janky} janky</h3>")?;
                    write_timeline(f, timeline, report.period)?;
                }
            }
            write_timings(f, &report)?;
            write_histogram(f, &report)?;
            for (title, culprits) in report.rankings() {
                write_culprits(f, title, culprits)?;
            }
            f.write_str("<h2>Worst frames</h2>\n")?;
            f.write_str(match self.worst.len() {
                0 => "<p>No frame was late.</p>\n",
                _ => "<p>The dashed lines are the frame's deadline and its planned vsync.</p>\n",
            })?;
            for (verdict, frame) in &self.worst {
                write_frame(f, verdict, frame)?;
            }
        }
        f.write_str("</body>\n</html>\n")
    }
}

fn write_figures(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    let (timing, period) = (report.run.timing(), Ms(report.period));
    writeln!(
        f,
        "<p>Period {period}, on the {timing}. {}</p>",
        report.provenance()
    )?;
    for note in &report.notes {
        writeln!(f, "<p>{}</p>", Text(note))?;
    }
    f.write_str("<div class=\"figures\">\n")?;
    for (value, name) in [
        (
            report.frames.to_string(),
            format!("frames{}", report.warmup_note()),
        ),
        (format!("{:.1}", report.fps), "frames per second".into()),
        (
            report.janky.to_string(),
            format!("janky ({:.2}%)", report.janky_percent()),
        ),
        (report.missed_vsyncs.to_string(), "missed vsyncs".into()),
        (Ms(report.longest_stall).to_string(), "longest stall".into()),
    ] {
        writeln!(f, "<div><b>{value}</b>{name}</div>")?;
    }
    f.write_str("</div>\n")
}

fn write_timeline(f: &mut Formatter<'_>, timeline: &Timeline, period: Duration) -> fmt::Result {
    const LEFT: f64 = 62.0;
    const WIDTH: f64 = 926.0;
    const BASE: f64 = 160.0;
    /// The chart is cut off at this many periods, so that one freeze does not flatten the rest.
    const PERIODS: f64 = 4.0;
    let period = period.max(Duration::from_nanos(1));
    let height = |time: Duration| time.div_duration_f64(period).min(PERIODS) * 36.0;
    f.write_str("<svg viewBox=\"0 0 1000 184\" role=\"img\" aria-label=\"Timeline\">\n")?;
    let step = WIDTH / timeline.columns.len().max(1) as f64;
    // Late frames are drawn last, and wide enough to see.
    for late in [false, true] {
        let columns = timeline.columns.iter().enumerate();
        for (index, column) in columns.filter(|(_, c)| c.verdict.blame.is_some() == late) {
            let verdict = &column.verdict;
            let height = height(column.frame_time.max(verdict.lost)).max(1.0);
            let (x, y) = (LEFT + index as f64 * step, BASE - height);
            let width = if step > 4.0 { step - 1.0 } else { step };
            let width = if late { width.max(3.0) } else { width };
            writeln!(
                f,
                "<rect class=\"{}\" x=\"{x:.1}\" y=\"{y:.1}\" width=\"{width:.1}\" \
                 height=\"{height:.1}\"><title>{} (frame time {})</title></rect>",
                verdict.outcome.name(),
                Text(Listed(verdict)),
                Ms(column.frame_time),
            )?;
        }
    }
    for periods in [1, 2, 4] {
        let time = period.saturating_mul(periods);
        let y = BASE - height(time);
        writeln!(f, "<line x1=\"{LEFT}\" x2=\"988\" y1=\"{y}\" y2=\"{y}\"/>")?;
        writeln!(
            f,
            "<text x=\"56\" y=\"{}\" text-anchor=\"end\">{}</text>",
            y + 4.0,
            Ms(time)
        )?;
    }
    let (first, last) = (timeline.first_frame, timeline.last_frame);
    writeln!(f, "<text x=\"{LEFT}\" y=\"176\">frame {first}</text>")?;
    if let frames @ 2.. = timeline.frames_per_column {
        let note = format!("each bar is the worst of {frames} frames");
        writeln!(
            f,
            "<text x=\"525\" y=\"176\" text-anchor=\"middle\">{note}</text>"
        )?;
    }
    writeln!(
        f,
        "<text x=\"988\" y=\"176\" text-anchor=\"end\">frame {last}</text>\n</svg>"
    )
}

fn write_timings(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    f.write_str("<h2>Percentiles</h2>\n<table>\n<tr><th>ms, by nearest rank")?;
    for name in Percentiles::NAMES {
        write!(f, "<th>{name}")?;
    }
    for (name, times) in report.timings() {
        write!(f, "\n<tr><td>{name}")?;
        for time in times.values() {
            write!(f, "<td>{:.2}", millis(time))?;
        }
    }
    f.write_str("\n</table>\n")
}

fn write_histogram(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    f.write_str("<h2>Histogram of frame times</h2>\n<table class=\"bars narrow\">\n")?;
    for (label, bucket) in report.labelled_buckets() {
        let in_time = bucket.up_to.is_some_and(|limit| limit <= report.period);
        let class = if in_time { "on-time" } else { "late" };
        write!(f, "<tr><td>{}<td>{}<td><svg>", Text(label), bucket.frames)?;
        if bucket.frames > 0 {
            write_bar(f, class, 0.0, bucket.frames as f64 / report.frames as f64)?;
        }
        f.write_str("</svg>\n")?;
    }
    f.write_str("</table>\n")
}

/// A bar whose place and length are shares of its cell.
fn write_bar(f: &mut Formatter<'_>, class: &str, start: f64, length: f64) -> fmt::Result {
    let (x, width) = ((start * 100.0).min(99.6), (length * 100.0).max(0.4));
    write!(
        f,
        "<rect class=\"{class}\" x=\"{x:.2}%\" width=\"{width:.2}%\" height=\"100%\"/>"
    )
}

fn write_culprits(f: &mut Formatter<'_>, title: &str, culprits: &[Culprit]) -> fmt::Result {
    if culprits.is_empty() {
        return Ok(());
    }
    writeln!(f, "<h2>{title} by time lost</h2>\n<table>")?;
    f.write_str("<tr><th><th>time lost<th>frames<th>missed vsyncs<th>longest\n")?;
    for culprit in culprits.iter().take(TABLE_ROWS) {
        write!(f, "<tr><td><code>{}</code>", Text(culprit.name()))?;
        let (lost, longest) = (Ms(culprit.lost), Ms(culprit.longest));
        writeln!(
            f,
            "<td>{lost}<td>{}<td>{}<td>{longest}",
            culprit.frames, culprit.missed_vsyncs
        )?;
    }
    f.write_str("</table>\n")
}

fn is_blamed(work: &Work, verdict: &Verdict) -> bool {
    verdict.blame.as_ref().is_some_and(|blame| {
        blame.cause == Cause::of(work.kind)
            && blame.site.as_ref() == Some(&work.site)
            && work.held >= blame.duration / 4
    })
}

/// One frame's longest callbacks, composition and wait for the screen, on one time axis.
fn write_frame(f: &mut Formatter<'_>, verdict: &Verdict, frame: &FrameRecord) -> fmt::Result {
    let cause = verdict.blame.as_ref().map(|blame| blame.cause);
    let mut longest: Vec<_> = frame.work.iter().collect();
    longest.sort_by_key(|work| Reverse(work.held));
    longest.truncate(CALLBACKS_PER_FRAME);
    longest.sort_by_key(|work| work.start);
    let callback = |work: &Work| {
        let name = format!("{} at {}", work.kind, work.site);
        (
            name,
            work.start..work.end,
            work.held,
            is_blamed(work, verdict),
        )
    };
    let mut rows: Vec<_> = longest.into_iter().map(callback).collect();
    let handed_over = frame.queued.unwrap_or(frame.ended);
    for (name, start, end, stage) in [
        ("the whole frame", Some(frame.woke), Some(frame.ended), None),
        ("GPU", Some(handed_over), frame.gpu_done, Some(Cause::Gpu)),
        (
            "composition",
            frame.latched,
            frame.composed,
            Some(Cause::Compositor),
        ),
        (
            "wait for the screen",
            frame.composed,
            frame.presented,
            Some(Cause::Display),
        ),
    ] {
        if let (Some(start), Some(end)) = (start, end) {
            rows.push((name.into(), start..end, end - start, stage == cause));
        }
    }

    let origin = rows
        .iter()
        .map(|row| row.1.start)
        .fold(frame.due, Timestamp::min);
    let end = verdict
        .presented
        .max(frame.ended)
        .max(origin + Duration::from_nanos(1));
    let share = |time: Timestamp| (time - origin).div_duration_f64(end - origin).min(1.0);
    writeln!(
        f,
        "<h3>{}: {}</h3>\n<table class=\"bars\">",
        Text(&verdict.source),
        Text(Listed(verdict))
    )?;
    for (name, range, time, blamed) in rows {
        write!(f, "<tr><td>{}<td>{}<td><svg>", Text(name), Ms(time))?;
        let class = if blamed { "late" } else { "on-time" };
        write_bar(
            f,
            class,
            share(range.start),
            share(range.end) - share(range.start),
        )?;
        for mark in [frame.deadline, frame.expected_present] {
            let x = share(mark) * 100.0;
            write!(f, "<line x1=\"{x:.2}%\" x2=\"{x:.2}%\" y2=\"100%\"/>")?;
        }
        f.write_str("</svg>\n")?;
    }
    f.write_str("</table>\n")?;
    let code = verdict.blame.as_ref().and_then(|blame| blame.code.as_ref());
    code.map_or(Ok(()), |code| write_stack(f, &code.stack))
}

/// The user's own code stands out.
fn write_stack(f: &mut Formatter<'_>, stack: &Stack) -> fmt::Result {
    f.write_str("<details><summary>Stack</summary><pre>\n")?;
    for location in stack.locations() {
        match location.is_own() {
            true => writeln!(f, "<b>{}</b>", Text(location))?,
            false => writeln!(f, "{}", Text(location))?,
        }
    }
    f.write_str("</pre></details>\n")
}
