//! The page of one run.

use std::collections::HashMap;
use std::io::{self, BufWriter, Write};

use super::Page;
use super::chart::{self, Series};
use super::data::Shown;
use super::details::Detail;
use super::document::{self, link, write_culprits, write_table};
use super::rows::Rows;
use super::track::extent;
use crate::jank::text::{Count, Markup, Ms, Plain};
use crate::jank::verdict::Listed;
use crate::jank::{Percentiles, Report};

const WORST_FRAMES: usize = 10;

pub(super) fn write(page: &Page, out: impl Write) -> io::Result<()> {
    let out = &mut BufWriter::new(out);
    let report = page.report();
    let charted = page.charted(&report);
    let place = |detail: &Detail| {
        let (number, index) = detail.place;
        Some((charted.iter().position(|it| *it == number)?, index))
    };
    let worst = page.details.worst();
    document::begin(out, &report.run.title, "report")?;
    if let Some(flaw) = report.flaw() {
        writeln!(
            out,
            "<p class=\"finding late\">This run proves nothing: {flaw}.</p>"
        )?;
    }
    if report.frames > 0 {
        writeln!(
            out,
            "<p class=\"headline\">{}.</p>",
            report.headline().join(".<br>")
        )?;
        writeln!(out, "<h2>Lines to fix</h2>")?;
        let keyed = worst
            .iter()
            .rev()
            .filter_map(|it| Some((it.verdict.blame.as_ref()?.fix_key(), place(it)?)));
        let frames = HashMap::<_, _>::from_iter(keyed);
        match &*report.evidence.fixes {
            [] => writeln!(out, "<p>No frame was late.</p>")?,
            fixes => write_culprits(out, fixes, |it| frames.get(&it.fix_key()).copied())?,
        }
        if report.janky > 0 && report.lines.is_empty() {
            writeln!(
                out,
                "<p>No stack names a line, so each row is as near as the record gets.</p>"
            )?;
        }
        write_timeline(out, page, &report, &charted)?;
        write_timings(out, &report)?;
        write_histogram(out, &report)?;
        if !worst.is_empty() {
            writeln!(out, "<h2>Worst frames</h2>")?;
        }
        for detail in worst.iter().take(WORST_FRAMES) {
            write_frame(out, detail, report.sources.len() > 1, place(detail))?;
        }
        for (title, culprits) in report.rankings().into_iter().filter(|it| !it.1.is_empty()) {
            writeln!(out, "<details><summary>{title} by time lost</summary>")?;
            write_culprits(out, culprits, |_| None)?;
            writeln!(out, "</details>")?;
        }
    }
    writeln!(out, "<h2>How it was measured</h2>")?;
    writeln!(
        out,
        "<p>On the {}. {}</p>",
        report.run.timing(),
        report.provenance()
    )?;
    (report.notes.iter()).try_for_each(|note| writeln!(out, "<p>{}</p>", Markup(note)))?;
    let tracks = (0..).zip(&charted).zip(&report.sources);
    let tracks = tracks.map(|((lane, &number), it)| (number, Plain(&it.source).to_string(), lane));
    let tracks = tracks.collect();
    document::end(out, &[Shown { page, tracks }])
}

fn write_timeline(
    out: &mut dyn Write,
    page: &Page,
    report: &Report,
    charted: &[usize],
) -> io::Result<()> {
    let measure = if report.is_inferred("schedule") {
        "interval"
    } else {
        "frame time"
    };
    document::begin_timeline(
        out,
        &format!("Each bar is the {measure} of a frame that was"),
    )?;
    let (origin, length) = extent(charted.iter().map(|&number| &page.tracks[number]));
    let details = page.details.all();
    for (&number, source) in charted.iter().zip(&report.sources) {
        let (name, frames) = (Markup(&source.source), Count(source.frames, "frame"));
        let (fps, janky) = (source.fps, source.janky);
        writeln!(
            out,
            "<div class=\"lane\"><h3>{name}: {frames}, {fps:.1} fps, {janky} janky</h3>"
        )?;
        let own = Vec::from_iter(details.iter().copied().filter(|it| it.place.0 == number));
        chart::write(
            out,
            length,
            Series(&page.tracks[number], origin),
            &own,
            None,
        )?;
        writeln!(out, "</div>")?;
    }
    if let rest @ 1.. = report.sources.len() - charted.len() {
        writeln!(
            out,
            "<p>Not charted: {} with fewer frames.</p>",
            Count(rest as u64, "source")
        )?;
    }
    document::end_timeline(out, page.is_thinned)
}

fn write_timings(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    writeln!(out, "<h2>Percentiles</h2>")?;
    let [a, b, c, d, e] = Percentiles::NAMES;
    write_table(
        out,
        ["ms, by nearest rank", a, b, c, d, e],
        report.timing_rows(),
    )
}

fn write_histogram(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    if report.frame_time.count == 0 {
        return Ok(());
    }
    writeln!(
        out,
        "<h2>Histogram of frame times</h2>\n<table class=\"bars narrow\">"
    )?;
    for (label, bucket) in report.labelled_buckets() {
        let is_long = bucket.up_to.is_none_or(|limit| limit > report.period);
        let class = if is_long && !report.is_inferred("schedule") {
            "late"
        } else {
            "on-time"
        };
        write!(
            out,
            "<tr><td>{}<td>{}<td><svg>",
            Markup(label),
            bucket.frames
        )?;
        if bucket.frames > 0 {
            write_bar(out, class, 0.0, bucket.frames as f64 / report.frames as f64)?;
        }
        writeln!(out, "</svg>")?;
    }
    writeln!(out, "</table>")
}

/// A bar whose place and length are shares of its cell.
fn write_bar(out: &mut dyn Write, class: &str, start: f64, length: f64) -> io::Result<()> {
    let (x, width) = ((start * 100.0).min(99.6), (length * 100.0).max(0.4));
    write!(
        out,
        r#"<rect class="{class}" x="{x:.2}%" width="{width:.2}%" height="100%"/>"#
    )
}

fn write_frame(
    out: &mut dyn Write,
    detail: &Detail,
    names_source: bool,
    place: Option<(usize, usize)>,
) -> io::Result<()> {
    let verdict = &detail.verdict;
    write!(out, "<details><summary>")?;
    if names_source {
        write!(out, "{}: ", Markup(&verdict.source))?;
    }
    writeln!(
        out,
        "{}</summary>\n<table class=\"bars\">",
        Markup(Listed(verdict))
    )?;
    let Rows { rows, marks, .. } = Rows::new(detail);
    for row in rows.iter().filter(|row| !row.is_near_zero) {
        write!(
            out,
            "<tr><td>{}<td>{}<td><svg>",
            Markup(&row.name),
            Ms(row.duration)
        )?;
        write_bar(
            out,
            row.class,
            row.extent.start,
            row.extent.end - row.extent.start,
        )?;
        for x in marks.iter().map(|share| share * 100.0) {
            write!(out, r#"<line x1="{x:.2}%" x2="{x:.2}%" y2="100%"/>"#)?;
        }
        writeln!(out, "</svg>")?;
    }
    writeln!(out, "</table>")?;
    if let Some(code) = verdict.blame.as_ref().and_then(|blame| blame.code.as_ref()) {
        writeln!(out, "<pre>")?;
        for location in code.stack.locations() {
            match location.is_own() {
                true => writeln!(out, "<b>{}</b>", Markup(location))?,
                false => writeln!(out, "{}", Markup(location))?,
            }
        }
        writeln!(out, "</pre>")?;
    }
    if place.is_some() {
        writeln!(
            out,
            "<p class=\"scripted\">{}</p>",
            link("Show it in the timeline", place)
        )?;
    }
    writeln!(out, "</details>")
}
