//! A timeline as a picture, for a browser that runs no scripts.

use std::io::{self, Write};
use std::time::Duration;

use super::details::Detail;
use super::track::{Point, Track};
use crate::jank::Outcome;
use crate::jank::text::{Markup, Ms};
use crate::jank::verdict::Listed;
use crate::time::Timestamp;

const COLUMNS: usize = 460;
const LEFT: f64 = 66.0;
const COLUMN_WIDTH: f64 = 2.0;
const BASE: f64 = 160.0;
const HEIGHT: f64 = 150.0;

/// A track, and the time that is 0 s for it.
#[derive(Clone, Copy)]
pub(super) struct Series<'a>(pub(super) &'a Track, pub(super) Timestamp);

impl Series<'_> {
    /// The worst frame of each column, with its index.
    fn columns(&self, length: Duration) -> Vec<Option<(usize, Point)>> {
        let Self(track, origin) = self;
        let badness = |it: &Point| {
            (
                it.lost,
                it.outcome != Outcome::OnTime,
                it.height(track.by_interval),
            )
        };
        let mut columns = vec![None; COLUMNS];
        for (index, point) in track.points.iter().enumerate() {
            let share = (point.start - *origin).div_duration_f64(length);
            let column = &mut columns[((share * COLUMNS as f64) as usize).min(COLUMNS - 1)];
            if column.is_none_or(|(_, worst)| badness(point) > badness(&worst)) {
                *column = Some((index, *point));
            }
        }
        columns
    }
}

/// `details` are those of `bars`, in order. `line` is drawn over the bars.
pub(super) fn write(
    out: &mut dyn Write,
    length: Duration,
    bars: Series,
    details: &[&Detail],
    line: Option<Series>,
) -> io::Result<()> {
    let length = length.max(Duration::from_millis(1));
    let by_interval = bars.0.by_interval;
    let (bars, line) = (bars.columns(length), line.map(|it| it.columns(length)));
    let all = bars.iter().chain(line.iter().flatten()).flatten();
    let top = all
        .map(|(_, point)| point.height(by_interval))
        .fold(100, u32::max);
    // The scale is of square roots, so that one freeze does not flatten the rest.
    let y = |micros: u32| BASE - (f64::from(micros) / f64::from(top)).sqrt() * HEIGHT;
    let x = |column: usize| LEFT + column as f64 * COLUMN_WIDTH;
    writeln!(
        out,
        r#"<svg class="chart" viewBox="0 0 1000 184" role="img" aria-label="Timeline">"#
    )?;
    for micros in [top / 16, top / 4, top] {
        let (y, label) = (y(micros), Ms(Duration::from_micros(micros.into())));
        writeln!(
            out,
            r#"<line x1="{LEFT}" x2="986" y1="{y:.0}" y2="{y:.0}"/>"#
        )?;
        writeln!(
            out,
            r#"<text x="60" y="{:.0}" text-anchor="end">{label}</text>"#,
            y + 4.0
        )?;
    }
    for (column, worst) in bars.iter().enumerate() {
        let Some((index, point)) = worst else {
            continue;
        };
        let (class, x, y) = (
            point.outcome.name(),
            x(column),
            y(point.height(by_interval)).min(BASE - 1.0),
        );
        let size = format!(r#"width="{COLUMN_WIDTH}" height="{:.1}""#, BASE - y);
        write!(out, r#"<rect class="{class}" x="{x}" y="{y:.1}" {size}>"#)?;
        if let (Outcome::Late, Ok(found)) = (
            point.outcome,
            details.binary_search_by_key(index, |it| it.place.1),
        ) {
            write!(
                out,
                "<title>{}</title>",
                Markup(Listed(&details[found].verdict))
            )?;
        }
        writeln!(out, "</rect>")?;
    }
    if let Some(line) = line {
        let points = (0..).zip(line).filter_map(|(column, worst)| {
            Some(format!(
                "{},{:.1}",
                x(column) + 1.0,
                y(worst?.1.height(by_interval))
            ))
        });
        writeln!(
            out,
            r#"<polyline points="{}"/>"#,
            Vec::from_iter(points).join(" ")
        )?;
    }
    for (quarter, anchor) in (0..).zip(["start", "middle", "middle", "middle", "end"]) {
        let (x, seconds) = (
            x(COLUMNS * quarter / 4),
            length.as_secs_f64() * quarter as f64 / 4.0,
        );
        writeln!(
            out,
            r#"<text x="{x}" y="177" text-anchor="{anchor}">{seconds:.2} s</text>"#
        )?;
    }
    writeln!(out, "</svg>")
}
