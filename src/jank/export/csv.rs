//! A row for each frame.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

use crate::jank::text::{Plain, millis};
use crate::jank::{Code, Verdict, measures};
use crate::record::FrameRecord;
use crate::time::Timestamp;

type Cell = fn(&FrameRecord, &Verdict) -> Option<String>;

const COLUMNS: [(&str, Cell); 32] = [
    ("frame", |_, v| number(v.frame)),
    ("source", |_, v| text(&v.source)),
    ("outcome", |_, v| text(v.outcome.name())),
    ("missed_vsyncs", |_, v| number(v.missed_vsyncs)),
    ("cause", |_, v| text(v.blame.as_ref()?.cause)),
    ("site", |_, v| text(v.blame.as_ref()?.site.as_ref()?)),
    ("span", |_, v| text(v.blame.as_ref()?.span.as_ref()?)),
    ("cause_ms", |_, v| ms(v.blame.as_ref()?.duration)),
    ("frame_time_ms", |f, _| ms(measures::frame_time(f)?)),
    ("overrun_ms", |f, _| ms(measures::overrun(f)?)),
    ("latency_ms", |f, v| ms(measures::latency(f, v)?)),
    ("input_latency_ms", |f, v| {
        ms(measures::input_latency(f, v)?)
    }),
    ("interval_ms", |_, v| ms(v.interval?)),
    ("period_ms", |f, _| ms(f.period)),
    ("due_ms", |f, _| time(f.due)),
    ("woke_ms", |f, _| time(f.woke)),
    ("deadline_ms", |f, _| time(f.deadline)),
    ("queued_ms", |f, _| time(f.queued?)),
    ("latched_ms", |f, _| time(f.latched?)),
    ("composed_ms", |f, _| time(f.composed?)),
    ("expected_present_ms", |f, _| time(f.expected_present)),
    ("presented_ms", |_, v| time(v.presented)),
    ("present_measured", |f, _| number(f.present_measured)),
    ("dropped", |f, _| number(f.dropped)),
    ("queue_depth", |f, _| number(f.queue_depth)),
    ("number", |f, _| number(f.number)),
    ("function", |_, v| text(code(v)?.location.function())),
    ("file", |_, v| text(code(v)?.location.file()?)),
    ("line", |_, v| number(code(v)?.location.line()?)),
    ("wait", |_, v| text(code(v)?.wait?.name())),
    ("code_ms", |_, v| ms(code(v)?.duration)),
    ("inferred", |f, _| {
        text(Vec::from_iter(f.inferred.names()).join(" "))
    }),
];

fn code(verdict: &Verdict) -> Option<&Code> {
    verdict.blame.as_ref()?.code.as_ref()
}

fn number(value: impl Display) -> Option<String> {
    Some(value.to_string())
}

fn ms(duration: Duration) -> Option<String> {
    number(millis(duration))
}

fn time(time: Timestamp) -> Option<String> {
    ms(time - Timestamp::ZERO)
}

/// An apostrophe keeps a spreadsheet from running text as a formula.
fn text(value: impl Display) -> Option<String> {
    let mut text = Plain(value).to_string();
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        text.insert(0, '\'');
    }
    Some(text)
}

fn write_cells<T: AsRef<[u8]>>(cells: [T; COLUMNS.len()], out: impl Write) -> io::Result<()> {
    let mut writer = csv::WriterBuilder::new()
        .buffer_capacity(512)
        .from_writer(out);
    writer.write_record(cells)?;
    writer.flush()
}

pub(super) fn write_header(out: impl Write) -> io::Result<()> {
    write_cells(COLUMNS.map(|(name, _)| name), out)
}

pub(super) fn write_row(frame: &FrameRecord, verdict: &Verdict, out: impl Write) -> io::Result<()> {
    write_cells(
        COLUMNS.map(|(_, cell)| cell(frame, verdict).unwrap_or_default()),
        out,
    )
}
