//! Markdown for a pull request's comment, or a job's summary.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use crate::jank::text::{Count, Ms, Plain};
use crate::jank::verdict::Listed;
use crate::jank::{Change, Comparison, Culprit, Percentiles, Report};

/// A table has this many rows, and a name this many characters, so that a comment stays short.
const ROWS: usize = 10;
const MAX_CHARS: usize = 400;

/// Users' text as code, in which GitHub follows no link, mention or markup.
fn code(text: impl Display) -> String {
    let text = format!("{:.MAX_CHARS$}", Plain(text));
    if !text.trim().is_empty() && !text.contains(['`', '|', '<', '>', '\\']) && !text.contains("](")
    {
        return format!("`{text}`");
    }
    // Renderers disagree on escapes in a table's code spans, but not on entities.
    let spell = |c: char| match c.is_ascii_punctuation() {
        true => format!("&#{};", u32::from(c)),
        false => c.to_string(),
    };
    format!(
        "<code>{}</code>",
        text.chars().map(spell).collect::<String>()
    )
}

/// A sentence that may have users' text in it: as it is if that can mean nothing, or else as code.
fn prose(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || " ,.;:()'\"%-".contains(c);
    let is_harmless = text.chars().all(is_plain) && !text.to_lowercase().contains("www.");
    match is_harmless && text.starts_with(char::is_alphabetic) {
        true => text.into(),
        false => code(text),
    }
}

/// The first column is aligned left, and the others right.
fn write_table<const N: usize>(
    out: &mut impl Write,
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> io::Result<()> {
    let rule = (0..N).map(|column| if column == 0 { ":--" } else { "--:" });
    writeln!(out, "\n| {} |", headings.join(" | "))?;
    writeln!(out, "|{}|", Vec::from_iter(rule).join("|"))?;
    (rows.into_iter()).try_for_each(|row| writeln!(out, "| {} |", row.join(" | ")))
}

fn write_culprits(out: &mut impl Write, title: &str, culprits: &[Culprit]) -> io::Result<()> {
    let row = |it: &Culprit| {
        let (lost, longest) = (Ms(it.lost).to_string(), Ms(it.longest).to_string());
        [code(it.name()), lost, it.frames.to_string(), longest]
    };
    let headings = [title, "time lost", "late frames", "longest"];
    write_table(out, headings, culprits.iter().take(ROWS).map(row))?;
    match culprits.len().saturating_sub(ROWS) {
        0 => Ok(()),
        rest => writeln!(out, "\nAnd {rest} more."),
    }
}

impl Report {
    /// Writes the report as GitHub's Markdown. With a limit, it leads with the [check](Self::check).
    pub fn write_markdown(
        &self,
        max_janky_percent: Option<f64>,
        out: impl Write,
    ) -> io::Result<()> {
        let out = &mut BufWriter::new(out);
        writeln!(
            out,
            "### frameloop: {} ({})",
            code(&self.run.title),
            self.run.timing()
        )?;
        match (self.flaw(), max_janky_percent) {
            (Some(flaw), _) => writeln!(out, "\n**It does not pass: {flaw}.**")?,
            (None, Some(limit)) => {
                let finding = if self.check(limit).is_ok() {
                    "Passed"
                } else {
                    "Failed"
                };
                writeln!(out, "\n**{finding}** the limit of {limit}% janky frames.")?;
            }
            (None, None) => {}
        }
        if self.frames > 0 {
            writeln!(out, "\n{}.", self.headline().join(". "))?;
            self.write_markdown_tables(out)?;
            writeln!(out, "\n{}", self.provenance())?;
        }
        (self.notes.iter()).try_for_each(|note| writeln!(out, "\n{}", prose(note)))?;
        writeln!(out)?;
        out.flush()
    }

    fn write_markdown_tables(&self, out: &mut impl Write) -> io::Result<()> {
        if self.janky > 0 {
            write_culprits(out, "To fix", &self.evidence.fixes)?;
        }
        let [a, b, c, d, e] = Percentiles::NAMES;
        write_table(
            out,
            ["ms, by nearest rank", a, b, c, d, e],
            self.timing_rows(),
        )?;
        if self.sources.len() > 1 {
            let sources = self.sources.iter().take(ROWS).map(|it| {
                let (frames, fps) = (it.frames.to_string(), format!("{:.1}", it.fps));
                [code(&it.source), frames, fps, it.janky.to_string()]
            });
            write_table(out, ["Source", "frames", "fps", "janky"], sources)?;
        }
        let worst = self.worst_frames(ROWS);
        if !worst.is_empty() {
            let count = Count(worst.len() as u64, "frame");
            writeln!(out, "\n<details><summary>The worst {count}</summary>\n")?;
            (worst.iter()).try_for_each(|it| writeln!(out, "- {}", code(Listed(it))))?;
            writeln!(out, "\n</details>")?;
        }
        Ok(())
    }
}

impl Comparison {
    /// Writes the comparison as GitHub's Markdown.
    pub fn write_markdown(&self, out: impl Write) -> io::Result<()> {
        let out = &mut BufWriter::new(out);
        writeln!(
            out,
            "### frameloop: {}\n\n**{}**",
            code(&self.title),
            self.finding()
        )?;
        let changes = self.changes.iter().map(|change| {
            let mut cells = change.cells();
            if change.regressed() {
                cells[5] = format!("**{}**", cells[5]);
            }
            cells
        });
        write_table(out, Change::HEADINGS, changes)?;
        if !self.grew.is_empty() {
            let rows = self.grew.iter().map(|it| {
                let name = format!("{} {}", it.part.name(), code(&it.name));
                let [old, new, change] = it.cells();
                [name, old, new, change]
            });
            write_table(
                out,
                ["What grew, in ms a frame", "old", "new", "change"],
                rows,
            )?;
        }
        (self.lists()).try_for_each(|(title, rows)| write_culprits(out, title, rows))?;
        writeln!(out, "\n{}", self.method())?;
        (self.caveats.iter()).try_for_each(|it| writeln!(out, "\nNote: {}.", prose(it)))?;
        writeln!(out)?;
        out.flush()
    }
}
