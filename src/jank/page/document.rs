//! The markup that a report's page and a comparison's have in common.

use std::fmt::Display;
use std::io::{self, Write};

use super::data::{self, Shown};
use crate::jank::Culprit;
use crate::jank::text::{Markup, Ms};

/// A table of culprits has this many rows.
const ROWS: usize = 25;

pub(super) fn begin(out: &mut dyn Write, title: &str, kind: &str) -> io::Result<()> {
    let title = Markup(title);
    writeln!(
        out,
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>{title}: frameloop {kind}</title>
<style>
{}</style>
</head>
<body>
<h1>{title}</h1>"#,
        include_str!("style.css"),
    )
}

pub(super) fn end(out: &mut dyn Write, runs: &[Shown]) -> io::Result<()> {
    if runs.iter().any(|run| !run.tracks.is_empty()) {
        write!(out, r#"<script type="application/octet-stream" id="data">"#)?;
        data::write(runs, out)?;
        let parts = [
            include_str!("script/data.js"),
            include_str!("script/frame.js"),
            include_str!("script/lane.js"),
            include_str!("script/main.js"),
        ];
        writeln!(
            out,
            "</script>\n<script type=\"module\">\n{}</script>",
            parts.concat()
        )?;
    }
    writeln!(out, "</body>\n</html>")?;
    out.flush()
}

/// The heading, the legend and the controls. The lanes follow, and then [`end_timeline`].
pub(super) fn begin_timeline(out: &mut dyn Write, legend: &str) -> io::Result<()> {
    writeln!(
        out,
        r#"<h2>Timeline</h2>
<p>{legend} <b class="on-time">on time</b>, <b class="late">late</b> (at least as tall as the time lost) or <b class="delayed">delayed</b> by a late one.</p>
<div id="controls" class="scripted">
<button id="previous-late">Previous late frame</button>
<button id="next-late">Next late frame</button>
<button id="zoom-in">Zoom in</button>
<button id="zoom-out">Zoom out</button>
<button id="whole-run">Whole run</button>
<label>Bars show <select id="measure"><option value="frameTime">frame time<option value="interval">interval</select></label>
<output id="view"></output>
</div>"#
    )
}

pub(super) fn end_timeline(out: &mut dyn Write, is_thinned: bool) -> io::Result<()> {
    if is_thinned {
        writeln!(
            out,
            "<p>After 2,000,000 frames, the timeline has only late ones.</p>"
        )?;
    }
    writeln!(
        out,
        r#"<p class="scripted">Click to choose a frame, drag to move, and turn the wheel to zoom. Or use
<kbd>←</kbd> <kbd>→</kbd> for frames, <kbd>N</kbd> <kbd>P</kbd> for late ones, <kbd>↑</kbd> <kbd>↓</kbd> for
another track, <kbd>+</kbd> <kbd>−</kbd> to zoom, <kbd>Enter</kbd> for one frame and <kbd>0</kbd> for all.</p>
<section id="frame" class="scripted" aria-label="The chosen frame"></section>"#
    )
}

/// Text, as a button that chooses a frame if there is one: a track's place on the page, and an index.
pub(super) fn link(text: impl Display, frame: Option<(usize, usize)>) -> String {
    let text = Markup(text);
    match frame {
        Some((track, index)) => {
            format!(
                r#"<button class="link" data-track="{track}" data-index="{index}">{text}</button>"#
            )
        }
        None => text.to_string(),
    }
}

/// The cells are markup.
pub(super) fn write_table<const N: usize>(
    out: &mut dyn Write,
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> io::Result<()> {
    writeln!(
        out,
        "<div class=\"wide\"><table>\n<tr><th>{}",
        headings.join("<th>")
    )?;
    (rows.into_iter()).try_for_each(|row| writeln!(out, "<tr><td>{}", row.join("<td>")))?;
    writeln!(out, "</table></div>")
}

/// `worst` gives the frame that a row leads to.
pub(super) fn write_culprits(
    out: &mut dyn Write,
    culprits: &[Culprit],
    worst: impl Fn(&Culprit) -> Option<(usize, usize)>,
) -> io::Result<()> {
    let rows = culprits.iter().take(ROWS).map(|it| {
        let name = format!("<code>{}</code>", link(it.name(), worst(it)));
        [
            name,
            Ms(it.lost).to_string(),
            it.frames.to_string(),
            Ms(it.longest).to_string(),
        ]
    });
    write_table(out, ["", "time lost", "late frames", "longest"], rows)?;
    match culprits.len().saturating_sub(ROWS) {
        0 => Ok(()),
        rest => writeln!(out, "<p>And {rest} more.</p>"),
    }
}
