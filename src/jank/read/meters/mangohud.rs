//! MangoHud's log.

use std::collections::VecDeque;
use std::io::BufRead;

use super::median;
use super::present_row::shift;
use super::presents::{Present, Presents};
use crate::jank::read::context::Context;
use crate::jank::read::error::{Problem, ReadError, unusable};
use crate::jank::read::lines::Lines;
use crate::jank::read::table::Table;
use crate::jank::text::Count;
use crate::record::FrameRecord;
use crate::time::Timestamp;

pub(in crate::jank::read) const NO_FRAME_TIMES: &str = "this MangoHud log has no frame times; \
    capture it again with MangoHud 0.6.1 or later, and MANGOHUD_CONFIG=log_interval=0";
const SAMPLED: &str = "this MangoHud log has samples, not frames, so it cannot show jank; capture \
    it again with MANGOHUD_CONFIG=log_interval=0";
/// The unit of the frame times, and whether rows are frames, are told from this many rows.
const FIRST_ROWS: usize = 256;
/// Rows are missing where this many more ms have passed than a frame time accounts for.
const GAP: f64 = 250.0;

#[derive(Clone, Copy)]
struct Row {
    line: u64,
    fps: Option<f64>,
    /// In µs or ms, by version.
    frame_time: f64,
    elapsed_ms: f64,
}

pub(in crate::jank::read) struct Log<R> {
    lines: Lines<R>,
    table: Table,
    /// Of `fps`, `frametime` and `elapsed`.
    columns: [usize; 3],
    first_rows: VecDeque<Row>,
    ms_per_unit: f64,
    source: usize,
    /// The last row, and when its frame was handed over.
    previous: Option<(Row, Timestamp)>,
    /// The ms that have passed, and those that the frame times account for.
    totals: (f64, f64),
    gaps: u64,
    presents: Presents,
    has_ended: bool,
}

impl<R: BufRead> Log<R> {
    /// `lines` is at the header, which `table` has.
    pub(in crate::jank::read) fn new(
        lines: Lines<R>,
        mut table: Table,
        context: &mut Context,
    ) -> Result<Self, ReadError> {
        let columns = ["fps", "frametime", "elapsed"].map(|name| table.column(&[name]));
        let [Some(fps), Some(frame_time), Some(elapsed)] = columns else {
            let why =
                "the log has no column \"elapsed\", so nothing shows that its rows are frames";
            return Err(lines.error(unusable(why)));
        };
        // The program is named only in the file's name, which says nothing once it is changed.
        let Some(source) = context.source("MangoHud")? else {
            return Err(context.no_frames("").into());
        };
        let mut log = Self {
            lines,
            table,
            columns: [fps, frame_time, elapsed],
            first_rows: VecDeque::new(),
            ms_per_unit: 1.0,
            source,
            previous: None,
            totals: (0.0, 0.0),
            gaps: 0,
            presents: Presents::default(),
            has_ended: false,
        };
        let rows = std::iter::from_fn(|| log.read_row().transpose()).take(FIRST_ROWS);
        let rows = rows.collect::<Result<Vec<_>, _>>()?;
        log.ms_per_unit = check_first_rows(&rows)?;
        log.first_rows = rows.into();
        Ok(log)
    }

    fn read_row(&mut self) -> Result<Option<Row>, ReadError> {
        if !self.table.advance(&mut self.lines)? {
            return Ok(None);
        }
        let (table, [fps, frame_time, elapsed]) = (&self.table, self.columns);
        let needed = |column, value: Option<f64>| {
            let value = value.filter(|it| (0.0..1e18).contains(it));
            value.ok_or_else(|| table.complain(column, "is not a time"))
        };
        let row = || {
            Ok(Row {
                line: self.lines.number(),
                // It is infinite in a row with a frame time of 0, and only the unit rests on it.
                fps: table.number(fps).ok().flatten(),
                frame_time: needed(frame_time, table.number(frame_time)?)?,
                elapsed_ms: needed(elapsed, table.time(elapsed)?)? / 1e6,
            })
        };
        row()
            .map(Some)
            .map_err(|why: String| self.lines.broken(why))
    }

    pub(in crate::jank::read) fn next(
        &mut self,
        context: &mut Context,
    ) -> Result<Option<FrameRecord>, ReadError> {
        loop {
            let frame = self.presents.pop();
            if frame.is_some() || self.has_ended {
                return Ok(frame);
            }
            let row = match self.first_rows.pop_front() {
                None => self.read_row()?,
                row => row,
            };
            match row {
                Some(row) => (self.add(row, context))
                    .map_err(|why| Problem::Broken(why.into()).at(row.line))?,
                None => self.finish(context)?,
            }
        }
    }

    /// A frame's time is the sum of the frame times, since `elapsed` is read a little later.
    fn add(&mut self, row: Row, context: &Context) -> Result<(), &'static str> {
        let frame_time = row.frame_time * self.ms_per_unit;
        // The first frame time counts from before the log began, and can be any nonsense.
        let mut present = Present {
            queued: shift(Timestamp::ZERO, row.elapsed_ms),
            ..Present::default()
        };
        if let Some((before, last)) = self.previous {
            let passed = row.elapsed_ms - before.elapsed_ms;
            if passed < 0.0 {
                return Err(OUT_OF_ORDER);
            } else if passed > frame_time + GAP {
                (present.queued, present.follows_gap) = (shift(last, passed), true);
                self.gaps += 1;
            } else {
                (present.started, present.queued) = (Some(last), shift(last, frame_time));
                self.totals = (self.totals.0 + passed, self.totals.1 + frame_time);
            }
        }
        self.previous = Some((row, present.queued));
        self.presents.add(self.source, present, context)
    }

    fn finish(&mut self, context: &mut Context) -> Result<(), Problem> {
        // A log whose samples come about as often as its frames shows only in the long run.
        let (passed, accounted) = self.totals;
        if (passed - accounted).abs() > GAP + passed / 20.0 {
            return Err(unusable(SAMPLED));
        }
        self.has_ended = true;
        self.presents.finish(context);
        let why = "where rows are missing from the log";
        context.note_count("Left out:", Count(self.gaps, "interval"), why);
        context.is_cut_short = self.table.is_cut_short() || self.lines.is_truncated();
        Ok(())
    }
}

const OUT_OF_ORDER: &str = "its \"elapsed\" is less than that of the row before it; keep the rows \
    in the order of the log, and each log in a file of its own";

/// Makes sure that the rows are frames, and returns the length of the frame times' unit in ms.
fn check_first_rows(rows: &[Row]) -> Result<f64, ReadError> {
    if rows.is_empty() {
        return Err(
            unusable("the log has no rows; log for longer, while the program draws").into(),
        );
    }
    let pairs = || rows.iter().zip(&rows[1..]);
    if let Some((_, row)) = pairs().find(|(before, row)| row.elapsed_ms < before.elapsed_ms) {
        return Err(Problem::Broken(OUT_OF_ORDER.into()).at(row.line));
    }
    let products = rows
        .iter()
        .filter_map(|row| Some(row.fps? * row.frame_time));
    let ms_per_unit = match median(&mut Vec::from_iter(products)) {
        Some(500.0..2e3) => 1.0,
        Some(5e5..2e6) => 0.001,
        _ => {
            let why = "\"fps\" and \"frametime\" do not agree, so the unit of the frame times is \
                       not known; has a spreadsheet changed the numbers?";
            return Err(unusable(why).into());
        }
    };
    let shares = pairs()
        .map(|(before, row)| (row.elapsed_ms - before.elapsed_ms) / (row.frame_time * ms_per_unit));
    match median(&mut Vec::from_iter(shares.filter(|share| !share.is_nan()))) {
        None | Some(0.8..1.25) => Ok(ms_per_unit),
        Some(_) => Err(unusable(SAMPLED).into()),
    }
}
