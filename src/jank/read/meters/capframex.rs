//! CapFrameX's JSON: for each run, an object of arrays that have PresentMon's column names.

use std::collections::VecDeque;
use std::fmt;
use std::io::{self, BufReader, Read};

use serde::Deserialize;
use serde::de::{Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::present_row::{ByColumn, COLUMNS, Column, Earlier, Layout, Origin};
use super::presents::Presents;
use crate::jank::judge::MAX_SOURCES;
use crate::jank::read::context::{Context, check_held};
use crate::jank::read::detect::HeldFrames;
use crate::jank::read::error::{Problem, ReadError, unusable};
use crate::jank::read::lines::BYTE_ORDER_MARK;
use crate::jank::read::recording::{describe, parse_header};
use crate::jank::read::table::plain_name;
use crate::jank::recording::MAX_LINE;
use crate::record::FrameRecord;

/// The parser keeps a byte for each open bracket, even in what it skips.
const MAX_DEPTH: usize = 128;

/// Where the JSON begins, if a file that begins with `head` is one.
pub(in crate::jank::read) fn find_start(head: &[u8]) -> Option<usize> {
    let is_line_end = |byte: &u8| b"\r\n".contains(byte);
    let start = memchr::memchr(b'{', head)?;
    let before = head[..start].rsplit(is_line_end).next()?;
    let before = before.strip_prefix(BYTE_ORDER_MARK).unwrap_or(before);
    let is_recording = parse_header(head[start..].split(is_line_end).next()?).is_some();
    let has = |key| memchr::memmem::find(&head[start..], format!("\"{key}\"").as_bytes()).is_some();
    let has_key = ["Runs", "CaptureData", "ProcessName", "GameName"]
        .into_iter()
        .any(has);
    (before.trim_ascii().is_empty() && !is_recording && has_key).then_some(start)
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", expecting = "a capture")]
struct File {
    info: Option<Info>,
    runs: Runs,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Info {
    process_name: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", expecting = "a run")]
struct Run {
    capture_data: Data,
}

struct Runs(Vec<Data>);

#[derive(Default)]
struct Data {
    seconds: Vec<f64>,
    /// NaN stands for none. Single precision is enough for a duration, and halves the memory.
    columns: ByColumn<Vec<f32>>,
}

impl Data {
    /// `TimeInSeconds` is the Present call in old captures, the frame's start in later ones, and the
    /// previous Present in a file of several runs. Nothing says which, but only the right reading
    /// agrees with the intervals between presents.
    fn move_times_to_presents(&mut self) {
        // CapFrameX fills a column that it lacks with zeroes.
        if self.columns[Column::CpuBusy].iter().all(|&ms| ms == 0.0) {
            self.columns[Column::CpuBusy].clear();
        }
        let intervals = &self.columns[Column::BetweenPresents];
        let lead_at = |leads: &[f32], row: usize| {
            let lead = leads.get(row).filter(|ms| ms.is_finite());
            lead.map_or(0.0, |&ms| f64::from(ms) / 1e3)
        };
        let disagreement = |leads: &[f32]| -> f64 {
            let present = |row| self.seconds[row] + lead_at(leads, row);
            let gap = |row| (present(row) - present(row - 1) - lead_at(intervals, row)).abs();
            (1..intervals.len())
                .map(gap)
                .filter(|it| it.is_finite())
                .sum()
        };
        let readings = [&self.columns[Column::CpuBusy][..], intervals];
        let best = (readings
            .map(|leads| (disagreement(leads), leads))
            .into_iter())
        .min_by(|a, b| a.0.total_cmp(&b.0));
        if let Some((_, leads)) = best.filter(|best| best.0 < disagreement(&[]) / 2.0) {
            for (row, seconds) in self.seconds.iter_mut().enumerate() {
                *seconds += lead_at(leads, row);
            }
        }
    }
}

pub(in crate::jank::read) struct Capture {
    /// Each run that the user wants, with its source.
    runs: VecDeque<(usize, Data)>,
    row: usize,
    origin: Origin,
    earlier: Earlier,
    presents: Presents,
}

pub(in crate::jank::read) fn read(
    input: impl Read,
    context: &mut Context,
) -> Result<Capture, ReadError> {
    let file = serde_json::from_reader(BufReader::new(Bounded::new(input)));
    let file: File = file.map_err(|error| match error.io_error_kind() {
        None if !error.is_eof() => Problem::Broken(describe(&error)).at(error.line() as u64),
        None | Some(io::ErrorKind::UnexpectedEof) => {
            unusable("the JSON is cut short, and its columns are of no use without each other")
                .into()
        }
        Some(_) => Problem::from(io::Error::from(error)).into(),
    })?;
    let name = file.info.and_then(|info| info.process_name);
    let (name, count) = (name.as_deref().unwrap_or("CapFrameX"), file.runs.0.len());
    let mut runs = VecDeque::new();
    for (number, mut data) in (1..).zip(file.runs.0) {
        let rows = data.seconds.len();
        let lengths = COLUMNS.map(|(column, _)| data.columns[column].len());
        if lengths.iter().any(|&length| length != 0 && length != rows) {
            let why = format!("the arrays of run {number} are not all as long as TimeInSeconds");
            return Err(unusable(why).into());
        }
        data.move_times_to_presents();
        let source = match count {
            _ if rows == 0 => None,
            1 => context.source(name)?,
            _ => context.source(&format!("{name} (run {number})"))?,
        };
        runs.extend(source.map(|source| (source, data)));
    }
    if runs.is_empty() {
        let why = "the capture has no run with frames in its TimeInSeconds";
        return Err(context.no_frames(why).into());
    }
    Ok(Capture {
        runs,
        row: 0,
        origin: Origin::default(),
        earlier: Earlier::default(),
        presents: Presents::default(),
    })
}

impl HeldFrames for Capture {
    fn next(&mut self, context: &mut Context) -> Result<Option<FrameRecord>, ReadError> {
        loop {
            let frame = self.presents.pop();
            let (None, Some((source, data))) = (&frame, self.runs.front()) else {
                return Ok(frame);
            };
            let (mut row, mut has) = (ByColumn::default(), ByColumn::default());
            for (column, _) in COLUMNS {
                let value = data.columns[column].get(self.row).copied();
                has[column] = value.is_some();
                row[column] = value.filter(|it| it.is_finite()).map(f64::from);
            }
            let layout = Layout {
                has,
                time_is_start: false,
            };
            let seconds = data.seconds[self.row];
            let time = self.origin.time(seconds * 1000.0);
            let present = layout.present(time, &row, &mut self.earlier);
            self.row += 1;
            let added = match seconds.is_finite() {
                true => self.presents.add(*source, present, context),
                false => Err("it has no time"),
            };
            added.map_err(|why| unusable(format!("frame {} of a run: {why}", self.row)))?;
            if self.row == data.seconds.len() {
                self.runs.pop_front();
                (self.row, self.origin, self.earlier) = Default::default();
                if self.runs.is_empty() {
                    self.presents.finish(context);
                }
            }
        }
    }
}

impl<'de> Deserialize<'de> for Runs {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Runs {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of runs")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut runs: A) -> Result<Self, A::Error> {
        let mut frames = 0;
        while let Some(Run { capture_data }) = runs.next_element()? {
            let lengths = COLUMNS.map(|(column, _)| capture_data.columns[column].len());
            frames += lengths
                .into_iter()
                .fold(capture_data.seconds.len(), usize::max);
            check_held(frames).map_err(|problem| A::Error::custom(ReadError::from(problem)))?;
            if self.0.len() == MAX_SOURCES {
                return Err(A::Error::custom(
                    "there are over 4,096 runs, which is the limit",
                ));
            }
            self.0.push(capture_data);
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Data {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Data {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of arrays")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            let name = plain_name(key.as_bytes());
            let known = COLUMNS.iter().find(|(_, names)| names.contains(&&*name));
            if name == "timeinseconds" {
                self.seconds = map.next_value_seed(Array(|it| it))?;
            } else if let Some(&(column, _)) = known {
                self.columns[column] = map.next_value_seed(Array(|it| it as f32))?;
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(self)
    }
}

/// Reads an array of numbers, or `null`, and converts each.
struct Array<T>(fn(f64) -> T);

impl<'de, T> serde::de::DeserializeSeed<'de> for Array<T> {
    type Value = Vec<T>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Vec<T>, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, T> Visitor<'de> for Array<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of numbers")
    }

    fn visit_unit<E>(self) -> Result<Vec<T>, E> {
        Ok(Vec::new())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut cells: A) -> Result<Vec<T>, A::Error> {
        let mut values = Vec::new();
        while let Some(Number(number)) = cells.next_element()? {
            values.push(self.0(number));
            check_held(values.len()).map_err(|it| A::Error::custom(ReadError::from(it)))?;
        }
        Ok(values)
    }
}

/// A number, a boolean, or NaN for what stands for none.
struct Number(f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(f64::NAN))
    }
}

impl Visitor<'_> for Number {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number")
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self, E> {
        Ok(Self(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self, E> {
        Ok(Self(number as f64))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Self, E> {
        Ok(Self(number as f64))
    }

    fn visit_bool<E>(self, is_set: bool) -> Result<Self, E> {
        Ok(Self(is_set.into()))
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    /// .NET writes NaN as a string.
    fn visit_str<E: Error>(self, text: &str) -> Result<Self, E> {
        let unexpected = || E::invalid_type(serde::de::Unexpected::Str(text), &self);
        text.parse().map(Self).map_err(|_| unexpected())
    }
}

/// JSON that fails where the parser's memory would grow: in a long string, or deep in brackets.
struct Bounded<R> {
    input: R,
    /// The length so far of the string that is open.
    string: Option<usize>,
    is_escaped: bool,
    depth: usize,
}

impl<R> Bounded<R> {
    fn new(input: R) -> Self {
        Self {
            input,
            string: None,
            is_escaped: false,
            depth: 0,
        }
    }
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.input.read(out)?;
        for &byte in &out[..length] {
            let is_escaped = std::mem::take(&mut self.is_escaped);
            match (&mut self.string, byte) {
                (Some(_), b'"') if !is_escaped => self.string = None,
                (Some(length), _) => {
                    *length += 1;
                    self.is_escaped = byte == b'\\' && !is_escaped;
                }
                (None, b'"') => self.string = Some(0),
                (None, b'[' | b'{') => self.depth += 1,
                (None, b']' | b'}') => self.depth = self.depth.saturating_sub(1),
                (None, _) => {}
            }
        }
        match self.string > Some(MAX_LINE) || self.depth > MAX_DEPTH {
            true => Err(unusable(
                "it has a string of over 1 MB or brackets over 128 deep, which are the limits",
            )
            .into_io()),
            false => Ok(length),
        }
    }
}
