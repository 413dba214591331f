//! Delimited text as meters write it, and as spreadsheets save it again.

use std::io::BufRead;
use std::sync::OnceLock;

use csv_core::{ReadRecordResult, ReaderBuilder};

use super::error::ReadError;
use super::lines::Lines;

const DELIMITERS: &[u8] = b",;\t|";
const MAX_COLUMNS: usize = 4096;

/// A column's name in lower case, with only its letters and digits.
pub(super) fn plain_name(name: &[u8]) -> String {
    let kept = name.iter().filter(|byte| byte.is_ascii_alphanumeric());
    kept.map(|byte| char::from(byte.to_ascii_lowercase()))
        .collect()
}

/// A header, and the cells of the current row.
pub(super) struct Table {
    parser: Box<csv_core::Reader>,
    /// Each column's name, plain and as it is written.
    names: Vec<(String, String)>,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    cells: usize,
    /// The columns that have been asked for end before this one.
    used: usize,
    decimal_mark: OnceLock<u8>,
    /// The number of cells in the previous row, and the digits of the last that is used.
    previous: Option<(usize, Digits)>,
    is_cut_short: bool,
}

/// How many digits a number has before and after its decimal mark.
type Digits = (usize, usize);

impl Table {
    /// Takes `line` as a header if it has all of `names`, under any delimiter.
    pub(super) fn with_header(line: &[u8], names: &[&str]) -> Option<Self> {
        let delimiters = DELIMITERS.iter().filter(|it| line.contains(it));
        delimiters.into_iter().find_map(|&delimiter| {
            let mut table = Self {
                parser: Box::new(ReaderBuilder::new().delimiter(delimiter).build()),
                names: Vec::new(),
                bytes: Vec::new(),
                ends: vec![0; MAX_COLUMNS],
                cells: 0,
                used: 0,
                decimal_mark: OnceLock::new(),
                previous: None,
                is_cut_short: false,
            };
            table.split(line).ok()?;
            let name = |cell| (plain_name(cell), String::from_utf8_lossy(cell).into());
            table.names = (0..table.cells).map(|it| name(table.cell(it))).collect();
            let has = |name: &&str| table.names.iter().any(|(known, _)| known == name);
            names.iter().all(has).then_some(table)
        })
    }

    /// The first column that has one of these plain names.
    pub(super) fn column(&mut self, names: &[&str]) -> Option<usize> {
        let find = |name| self.names.iter().position(|(known, _)| known == name);
        let column = names.iter().find_map(find)?;
        self.used = self.used.max(column + 1);
        Some(column)
    }

    /// Moves to the next row, past blank rows, comments and copies of the header.
    pub(super) fn advance(&mut self, lines: &mut Lines<impl BufRead>) -> Result<bool, ReadError> {
        while lines.advance()? {
            if self.take_row(lines)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Takes the current line as the row, and returns whether it is one.
    pub(super) fn take_row(&mut self, lines: &Lines<impl BufRead>) -> Result<bool, ReadError> {
        let split = self.split(lines.untrimmed());
        let filled = (0..self.cells).rfind(|&column| !self.cell(column).is_empty());
        let is_error_value = matches!(self.cell(0), b"#N/A" | [b'#', b'A'..=b'Z', .., b'!' | b'?']);
        let is_comment =
            lines.text().starts_with(b"//") || lines.text().starts_with(b"#") && !is_error_value;
        if is_comment || split.is_ok() && (filled.is_none() || self.is_header()) {
            return Ok(false);
        }
        let shape = (self.cells, digits(self.cell(self.used.saturating_sub(1))));
        let previous = self.previous.replace(shape);
        if !lines.has_line_end() && (split.is_err() || self.breaks_off(shape, previous)) {
            self.is_cut_short = true;
            return Ok(false);
        }
        split.map_err(|why| lines.broken(why))?;
        let (cells, columns) = (self.cells, self.names.len());
        if filled >= Some(columns) {
            return Err(lines.broken(format!(
                "it has {cells} fields, and the header has {columns}; if its numbers have decimal \
                 commas, save it with semicolons between the fields"
            )));
        } else if cells < self.used {
            let missing = &self.names[self.used - 1].1;
            return Err(lines.broken(format!("it ends before the column {missing:?}")));
        }
        Ok(true)
    }

    /// Whether a last line that has no end is shorter than the row before it.
    fn breaks_off(&self, (cells, now): (usize, Digits), previous: Option<(usize, Digits)>) -> bool {
        let has_fewer_digits = |(_, before): (usize, Digits)| match before {
            (whole, 0) => now.0 < whole || self.cell(cells - 1) == b"N",
            (_, decimals) => now.1 < decimals && self.cell(cells - 1) != b"NA",
        };
        let expected = previous.map_or(self.used, |(cells, _)| cells);
        cells < expected || cells == self.used && previous.is_none_or(has_fewer_digits)
    }

    fn is_header(&self) -> bool {
        let is_name = |column: usize| {
            let name = self.names[column].1.as_bytes();
            self.cell(column).eq_ignore_ascii_case(name)
        };
        self.cells == self.names.len() && (0..self.cells).all(is_name)
    }

    fn split(&mut self, line: &[u8]) -> Result<(), &'static str> {
        self.parser.reset();
        self.bytes.resize(line.len() + 1, 0);
        let (_, _, written, ended) =
            (self.parser).read_record(line, &mut self.bytes, &mut self.ends);
        let (bytes, ends) = (&mut self.bytes[written..], &mut self.ends[ended..]);
        let (result, _, _, last) = self.parser.read_record(b"\n", bytes, ends);
        self.cells = ended + last;
        match result {
            ReadRecordResult::Record => Ok(()),
            ReadRecordResult::OutputEndsFull => Err("it has over 4,096 fields"),
            _ => Err("a quotation mark is not closed"),
        }
    }

    pub(super) fn is_cut_short(&self) -> bool {
        self.is_cut_short
    }

    pub(super) fn cell(&self, column: usize) -> &[u8] {
        if column >= self.cells {
            return &[];
        }
        let start = column.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.bytes[start..self.ends[column]].trim_ascii()
    }

    /// The number in a cell, or `None` if the cell says that there is none.
    pub(super) fn number(&self, column: usize) -> Result<Option<f64>, String> {
        let cell = self.cell(column);
        let is_absent = |word: &str| cell.eq_ignore_ascii_case(word.as_bytes());
        if ["", "NA", "N/A", "#N/A", "-", "NaN"]
            .into_iter()
            .any(is_absent)
        {
            return Ok(None);
        }
        let mark = cell.iter().copied().find(|byte| b".,".contains(byte));
        let text = str::from_utf8(cell).unwrap_or_default();
        let number = match mark {
            Some(b',') => text.replace(',', ".").parse(),
            _ => text.parse::<f64>(),
        };
        let Some(number) = number.ok().filter(|number| number.is_finite()) else {
            return Err(self.complain(column, "is not a plain number"));
        };
        if mark.is_some_and(|mark| *self.decimal_mark.get_or_init(|| mark) != mark) {
            let what = "has another decimal mark than the numbers before it; save the file with \
                        no thousands separators";
            return Err(self.complain(column, what));
        }
        Ok(Some(number))
    }

    /// A reading of a clock, which is of no use once a spreadsheet has rounded it to `2.47E+12`.
    pub(super) fn time(&self, column: usize) -> Result<Option<f64>, String> {
        let (number, cell) = (self.number(column)?, self.cell(column));
        let exponent = cell.iter().position(|byte| b"eE".contains(byte));
        let is_rounded = |at: usize| {
            let kept = cell[..at].iter().filter(|it| it.is_ascii_digit()).count();
            // Android writes the largest number for none, which rounding does not hide.
            number.is_some_and(|it| it >= 10f64.powi(kept as i32) && it < 9e18)
        };
        match exponent.is_some_and(is_rounded) {
            true => Err(self.complain(column, "has been rounded; use the meter's own file")),
            false => Ok(number),
        }
    }

    /// A sentence on the cell, such as `"x" in the column "fps" is not a plain number`.
    pub(super) fn complain(&self, column: usize, what: &str) -> String {
        let cell = String::from_utf8_lossy(self.cell(column));
        let (cell, name) = (format!("{cell:.40}"), &self.names[column].1);
        format!("{cell:?} in the column {name:?} {what}")
    }
}

fn digits(cell: &[u8]) -> Digits {
    let mut parts = cell.splitn(2, |byte| b".,".contains(byte));
    let mut count = || {
        let part = parts.next().unwrap_or_default();
        part.iter().filter(|byte| byte.is_ascii_digit()).count()
    };
    (count(), count())
}
