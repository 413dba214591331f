//! The CSV of PresentMon 1.x and 2.x, OCAT, FrameView and CapFrameX.

use std::collections::{HashMap, VecDeque};
use std::fmt::Write;
use std::io::BufRead;

use super::median;
use super::present_row::{ByColumn, COLUMNS, Column, Earlier, Layout, Origin};
use super::presents::Presents;
use crate::jank::read::context::Context;
use crate::jank::read::error::{Problem, ReadError, unusable};
use crate::jank::read::lines::Lines;
use crate::jank::read::table::Table;
use crate::record::FrameRecord;

/// The unit of the clock is checked against the durations in this many rows.
const FIRST_ROWS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Unit {
    Seconds,
    Milliseconds,
    /// Of Windows' performance counter, whose rate the file does not state.
    Ticks,
    Date,
}

/// The columns that can give a row's time, and whether it is the frame's start.
const CLOCKS: [(&[&str], Unit, bool); 8] = [
    (&["timeinseconds"], Unit::Seconds, false),
    (&["timeinms"], Unit::Milliseconds, false),
    (&["timeinqpc"], Unit::Ticks, false),
    (&["timeindatetime"], Unit::Date, false),
    (&["cpustarttimeinseconds"], Unit::Seconds, true),
    (
        &[
            "cpustarttime",
            "cpustarttimeinms",
            "cpustartqpctime",
            "cpustartqpctimeinms",
        ],
        Unit::Milliseconds,
        true,
    ),
    (&["cpustartqpc"], Unit::Ticks, true),
    (&["cpustartdatetime"], Unit::Date, true),
];

struct Row {
    line: u64,
    source: usize,
    /// In the clock's unit, or in ms for a date.
    time: f64,
    values: ByColumn<Option<f64>>,
}

pub(in crate::jank::read) struct Capture<R> {
    rows: Rows<R>,
    layout: Layout,
    first_rows: VecDeque<Row>,
    ms_per_unit: f64,
    origin: Origin,
    earlier: Vec<Earlier>,
    presents: Presents,
    has_ended: bool,
}

impl<R: BufRead> Capture<R> {
    /// `lines` is at the header, which `table` has.
    pub(in crate::jank::read) fn new(
        lines: Lines<R>,
        table: Table,
        context: &mut Context,
    ) -> Result<Self, ReadError> {
        let (mut rows, layout) = Rows::new(lines, table)?;
        let first_rows = std::iter::from_fn(|| rows.next(context).transpose()).take(FIRST_ROWS);
        let first_rows = first_rows.collect::<Result<VecDeque<_>, _>>()?;
        let measured = measure_unit(&first_rows, layout);
        Ok(Self {
            ms_per_unit: choose_unit(rows.unit, measured, context),
            rows,
            layout,
            first_rows,
            origin: Origin::default(),
            earlier: Vec::new(),
            presents: Presents::default(),
            has_ended: false,
        })
    }

    pub(in crate::jank::read) fn next(
        &mut self,
        context: &mut Context,
    ) -> Result<Option<FrameRecord>, ReadError> {
        loop {
            if let frame @ Some(_) = self.presents.pop() {
                return Ok(frame);
            } else if self.has_ended {
                return Ok(None);
            }
            let row = match self.first_rows.pop_front() {
                None => self.rows.next(context)?,
                row => row,
            };
            let Some(row) = row else {
                self.has_ended = true;
                if self.presents.finish(context) {
                    continue;
                }
                let why = "the capture has no rows; run PresentMon as administrator, while the \
                           program draws";
                return Err(context.no_frames(why).into());
            };
            if self.earlier.len() <= row.source {
                self.earlier.resize(row.source + 1, Earlier::default());
            }
            let time = self.origin.time(row.time * self.ms_per_unit);
            let present = (self.layout).present(time, &row.values, &mut self.earlier[row.source]);
            let added = self.presents.add(row.source, present, context);
            added.map_err(|why| Problem::Broken(why.into()).at(row.line))?;
        }
    }
}

/// The length of the clock's unit in ms, by comparing its steps with the durations beside them.
fn measure_unit(rows: &VecDeque<Row>, layout: Layout) -> Option<f64> {
    let mut previous = HashMap::new();
    let ratios = rows.iter().filter_map(|row| {
        let before = previous.insert(row.source, row)?;
        let ms = match layout.time_is_start {
            true => before.values[Column::CpuBusy]? + before.values[Column::CpuWait]?,
            false => row.values[Column::BetweenPresents]?,
        };
        Some(ms / (row.time - before.time)).filter(|ratio| ratio.is_normal() && *ratio > 0.0)
    });
    median(&mut Vec::from_iter(ratios))
}

fn choose_unit(unit: Unit, measured: Option<f64>, context: &mut Context) -> f64 {
    const USUAL_TICK: f64 = 1e-4;
    let is_near = |ms: f64| measured.is_some_and(|it| (it / ms - 1.0).abs() < 0.01);
    match (unit, measured) {
        // Versions differ in the unit that they put under one name.
        (Unit::Seconds, _) if is_near(1.0) => 1.0,
        (Unit::Milliseconds, _) if is_near(1000.0) => 1000.0,
        (Unit::Seconds, _) => 1000.0,
        (Unit::Milliseconds | Unit::Date, _) => 1.0,
        (Unit::Ticks, Some(_)) if is_near(USUAL_TICK) => USUAL_TICK,
        (Unit::Ticks, Some(measured)) => measured,
        (Unit::Ticks, None) => {
            let note = "The rate of the file's clock is not known, and is taken to be 10 MHz.";
            context.notes.push(note.into());
            USUAL_TICK
        }
    }
}

/// The rows of the sources that the user wants.
struct Rows<R> {
    lines: Lines<R>,
    table: Table,
    application: usize,
    process: Option<usize>,
    swap_chain: usize,
    clock: usize,
    unit: Unit,
    columns: Vec<(Column, usize)>,
    /// The day of the first row, from which dates count.
    first_day: Option<i64>,
    /// Whether the first row names its swap chain.
    has_addresses: Option<bool>,
    name: String,
}

impl<R: BufRead> Rows<R> {
    fn new(lines: Lines<R>, mut table: Table) -> Result<(Self, Layout), ReadError> {
        let mut clocks = CLOCKS.iter();
        let clock =
            clocks.find_map(|&(names, unit, start)| Some((table.column(names)?, unit, start)));
        let found = COLUMNS.map(|(column, names)| Some((column, table.column(names)?)));
        let columns = Vec::from_iter(found.into_iter().flatten());
        let mut has = ByColumn::default();
        columns.iter().for_each(|&(column, _)| has[column] = true);
        let Some((clock, unit, time_is_start)) = clock.filter(|it| !it.2 || has[Column::CpuBusy])
        else {
            return Err(lines.error(unusable(
                "the capture does not say when frames were presented: it needs a column such as \
                 TimeInSeconds, or CPUStartTime with CPUBusy",
            )));
        };
        let rows = Self {
            application: table.column(&["application"]).unwrap_or_default(),
            process: table.column(&["processid"]),
            swap_chain: table.column(&["swapchainaddress"]).unwrap_or_default(),
            lines,
            table,
            clock,
            unit,
            columns,
            first_day: None,
            has_addresses: None,
            name: String::new(),
        };
        Ok((rows, Layout { has, time_is_start }))
    }

    fn next(&mut self, context: &mut Context) -> Result<Option<Row>, ReadError> {
        while self.table.advance(&mut self.lines)? {
            self.check_address(context)?;
            self.spell_name();
            let source = context.source(&self.name);
            if let Some(source) = source.map_err(|problem| self.lines.error(problem))? {
                return self
                    .row(source)
                    .map(Some)
                    .map_err(|why| self.lines.broken(why));
            }
        }
        context.is_cut_short = self.table.is_cut_short() || self.lines.is_truncated();
        Ok(None)
    }

    /// A spreadsheet's row of totals has numbers where a frame has, but no address.
    fn check_address(&mut self, context: &mut Context) -> Result<(), ReadError> {
        let has_address = !self.table.cell(self.swap_chain).is_empty();
        if self.has_addresses.is_none() && !has_address {
            let note = "The file names no swap chains, so each program's are counted as one.";
            context.notes.push(note.into());
        }
        if *self.has_addresses.get_or_insert(has_address) && !has_address {
            let what = "is no address, so the row is not a frame; remove any row of totals";
            return Err((self.lines).broken(self.table.complain(self.swap_chain, what)));
        }
        Ok(())
    }

    /// `dwm.exe[1268] 0x224B280A1C0`. Versions differ in how they pad the address.
    fn spell_name(&mut self) {
        let cell = |column| String::from_utf8_lossy(self.table.cell(column));
        self.name.clear();
        self.name += &cell(self.application);
        if let Some(process) = self.process {
            let _ = write!(self.name, "[{}]", cell(process));
        }
        let address = cell(self.swap_chain);
        let digits = address.trim_start_matches("0x").trim_start_matches('0');
        self.name += " 0x";
        self.name += if digits.is_empty() { "0" } else { digits };
    }

    fn row(&mut self, source: usize) -> Result<Row, String> {
        let table = &self.table;
        let mut values = ByColumn::default();
        for &(column, index) in &self.columns {
            let says = |word: &str| table.cell(index).eq_ignore_ascii_case(word.as_bytes());
            values[column] = match column {
                Column::Dropped if says("true") || says("error") => Some(1.0),
                Column::Dropped if says("false") => Some(0.0),
                _ => table.number(index)?,
            };
        }
        // With `-date_time`, version 1 writes dates under the heading `TimeInSeconds`.
        if self.unit == Unit::Seconds && date(table.cell(self.clock)).is_some() {
            self.unit = Unit::Date;
        }
        let time = match self.unit {
            Unit::Date => date(table.cell(self.clock))
                .map(|(day, ms)| (day - *self.first_day.get_or_insert(day)) as f64 * 864e5 + ms),
            _ => table.time(self.clock)?,
        };
        Ok(Row {
            line: self.lines.number(),
            source,
            time: time.ok_or_else(|| table.complain(self.clock, "is not a time"))?,
            values,
        })
    }
}

/// The day's number, and the ms into it, of `2024-3-9 7:05:01.123456789`.
fn date(text: &[u8]) -> Option<(i64, f64)> {
    let text = str::from_utf8(text).ok()?.replace(',', ".");
    let [year, month, day, hour, minute, second] =
        *Vec::from_iter(text.split(['-', ' ', 'T', ':']))
    else {
        return None;
    };
    let whole = |part: &str| part.parse::<u16>().ok().map(i64::from);
    // A year that begins in March has its leap day last.
    let months = whole(year)? * 12 + whole(month)? - 3;
    let (year, month) = (months.div_euclid(12), months.rem_euclid(12));
    let days = year * 365 + year / 4 - year / 100 + year / 400 + (month * 153 + 2) / 5;
    // With whole seconds, a spreadsheet has rounded the time away.
    let second: f64 = second.contains('.').then(|| second.parse().ok())??;
    let ms = ((whole(hour)? * 60 + whole(minute)?) as f64 * 60.0 + second) * 1000.0;
    ms.is_finite().then_some((days + whole(day)?, ms))
}
