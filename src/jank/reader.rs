//! Reads a recording back, a frame at a time.

use std::error::Error;
use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::recording::{FORMAT, Footer, FrameLine, Header, MAX_LINE, Names, VERSION};
use super::text::Plain;
use super::{Analysis, Report, Run};
use crate::record::FrameRecord;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Reads a recording: an iterator over its frames, which ends after an error.
///
/// CRLF line ends, a byte-order mark, blank lines and unknown fields make no difference. A file
/// that was cut short gives all its whole frames.
///
/// ```no_run
/// let mut reader = frameloop::jank::Reader::open("run.jsonl")?;
/// println!("{}", reader.report()?);
/// if reader.is_cut_short() {
///     eprintln!("the program did not finish its recording");
/// }
/// # Ok::<(), frameloop::jank::ReadError>(())
/// ```
pub struct Reader<R> {
    lines: Lines<R>,
    run: Run,
    names: Names,
    at_footer: bool,
    state: State,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Reading,
    Ended,
    Failed,
}

impl Reader<File> {
    /// Opens a recording, and reads its header.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        let file = File::open(&path);
        let path = Some(path.as_ref().to_owned());
        match file {
            Ok(file) => Self::start(file, path),
            Err(error) => Err(ReadError {
                path,
                line: None,
                problem: Problem::Io(error),
            }),
        }
    }
}

impl<R: Read> Reader<R> {
    /// Reads a recording's header from `input`, which need not be buffered.
    pub fn new(input: R) -> Result<Self, ReadError> {
        Self::start(input, None)
    }

    fn start(input: R, path: Option<PathBuf>) -> Result<Self, ReadError> {
        let mut lines = Lines {
            input: BufReader::with_capacity(1 << 16, input),
            path,
            number: 0,
            line: Vec::new(),
        };
        lines.advance()?;
        let run = parse_header(lines.text()).map_err(|problem| lines.error(problem))?;
        Ok(Self {
            lines,
            run,
            names: Names::default(),
            at_footer: false,
            state: State::Reading,
        })
    }

    /// How the run was made.
    pub fn run(&self) -> &Run {
        &self.run
    }

    /// Whether the file has turned out to end before its writer had finished.
    pub fn is_cut_short(&self) -> bool {
        self.state == State::Ended && !self.at_footer
    }

    /// Reads the remaining frames, and reports on them.
    pub fn report(&mut self) -> Result<Report, ReadError> {
        let mut analysis = Analysis::new(self.run.clone());
        for frame in self {
            analysis.add(&frame?);
        }
        Ok(analysis.report())
    }

    fn next_frame(&mut self) -> Result<Option<FrameRecord>, ReadError> {
        while self.lines.advance()? {
            let text = self.lines.text();
            let error = match serde_json::from_slice::<FrameLine>(text) {
                Ok(line) => {
                    self.at_footer = false;
                    let frame = line.into_record(&mut self.names).map(Some);
                    return frame.map_err(|why| self.lines.error(Problem::Broken(why)));
                }
                Err(error) => error,
            };
            self.at_footer = serde_json::from_slice(text).is_ok_and(|f: Footer| f.end_of_recording);
            if self.at_footer {
                continue;
            }
            if self.lines.breaks_off() {
                break;
            }
            return Err(self.lines.error(match parse_header(text) {
                Ok(_) => Problem::Broken("a second recording begins here".into()),
                Err(_) => Problem::Broken(describe(&error)),
            }));
        }
        Ok(None)
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<FrameRecord, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.state != State::Reading {
            return None;
        }
        let next = self.next_frame();
        match next {
            Ok(Some(_)) => {}
            Ok(None) => self.state = State::Ended,
            Err(_) => self.state = State::Failed,
        }
        next.transpose()
    }
}

impl<R> fmt::Debug for Reader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("Reader");
        debug
            .field("run", &self.run)
            .field("line", &self.lines.number);
        debug.finish_non_exhaustive()
    }
}

/// The lines of a file that are not blank, each read into bounded memory.
struct Lines<R> {
    input: BufReader<R>,
    path: Option<PathBuf>,
    number: u64,
    line: Vec<u8>,
}

impl<R: Read> Lines<R> {
    /// Moves to the next line, if there is one.
    fn advance(&mut self) -> Result<bool, ReadError> {
        loop {
            self.line.clear();
            self.number += 1;
            // Room for a byte-order mark and a CRLF, and one byte to show that there is more.
            let limit = MAX_LINE + BYTE_ORDER_MARK.len() + 3;
            let mut input = self.input.by_ref().take(limit as u64);
            let length = input.read_until(b'\n', &mut self.line);
            let length = length.map_err(|error| self.error(Problem::Io(error)))?;
            if length == limit || self.text().len() > MAX_LINE {
                return Err(self.error(Problem::TooLong));
            }
            // A power cut can leave zeroes at the end of a file.
            while self.line.pop_if(|byte| *byte == 0).is_some() {}
            if length == 0 || !self.text().is_empty() {
                return Ok(length > 0);
            }
        }
    }

    fn text(&self) -> &[u8] {
        let line = self.line.strip_prefix(BYTE_ORDER_MARK);
        line.unwrap_or(&self.line).trim_ascii()
    }

    /// Whether the file ends in the middle of this line.
    fn breaks_off(&self) -> bool {
        !self.line.ends_with(b"\n")
            && serde_json::from_slice::<Value>(self.text()).is_err_and(|error| error.is_eof())
    }

    fn error(&self, problem: Problem) -> ReadError {
        ReadError {
            path: self.path.clone(),
            line: Some(self.number),
            problem,
        }
    }
}

fn parse_header(text: &[u8]) -> Result<Run, Problem> {
    let names_format = String::from_utf8_lossy(text).contains(FORMAT);
    let header: Value = match serde_json::from_slice(text) {
        Err(error) if names_format && !text.contains(&b'\r') => {
            return Err(Problem::Broken(describe(&error)));
        }
        header => header.unwrap_or_default(),
    };
    if header["format"] != FORMAT {
        return Err(Problem::OtherFile(match text {
            [] => "it is empty",
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'{', 0, ..] | [0, b'{', ..] => {
                "it is UTF-16; save it as UTF-8"
            }
            [0x1f, 0x8b, ..] => "it is compressed; unpack it first",
            b"{" | [b'[', ..] => "it is one JSON document, and a recording has an object a line",
            [b'{', ..] if text.contains(&b'\r') => "its lines end in CR; use LF or CRLF",
            [b'#' | b'`', ..] | [b'/', b'/', ..] => {
                "it begins with a comment or markup, not a header"
            }
            _ => "it does not begin with a recording's header",
        }));
    }
    match header["version"].as_u64() {
        Some(version) if version > VERSION => return Err(Problem::Newer(version)),
        Some(1..) => {}
        _ => {
            let why = format!(
                "the version is {:.40}, not a whole number from 1",
                header["version"].to_string()
            );
            return Err(Problem::Broken(why));
        }
    }
    let header = serde_json::from_slice::<Header>(text).map_err(|error| describe(&error));
    header.and_then(Header::into_run).map_err(Problem::Broken)
}

/// The parser's message, without its line number, which is always 1.
fn describe(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let what = message
        .rsplit_once(" at line ")
        .map_or(&*message, |(what, _)| what);
    let what: String = what.chars().take(200).collect();
    let what = what.replace("expected u64", "expected a whole number");
    format!("{what}, at column {}", error.column())
}

/// Why a recording could not be read. It displays with the file and line.
#[derive(Debug)]
pub struct ReadError {
    path: Option<PathBuf>,
    line: Option<u64>,
    problem: Problem,
}

#[derive(Debug)]
enum Problem {
    Io(io::Error),
    OtherFile(&'static str),
    Newer(u64),
    TooLong,
    Broken(String),
}

impl ReadError {
    /// The line at fault, from 1, unless the file could not be opened.
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    /// The system's error, if the fault is not in the file's contents.
    pub fn io_error(&self) -> Option<&io::Error> {
        match &self.problem {
            Problem::Io(error) => Some(error),
            _ => None,
        }
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.path, self.line) {
            (Some(path), Some(line)) => write!(f, "{}:{line}: ", Plain(path.display()))?,
            (Some(path), None) => write!(f, "{}: ", Plain(path.display()))?,
            (None, line) => write!(f, "line {}: ", line.unwrap_or(1))?,
        }
        match &self.problem {
            Problem::Io(error) => write!(f, "{error}"),
            Problem::OtherFile(why) => write!(f, "not a frameloop recording: {why}"),
            Problem::Newer(version) => write!(
                f,
                "the recording is of version {version}, and this frameloop reads up to version \
                 {VERSION}; use a newer frameloop"
            ),
            Problem::TooLong => f.write_str("the line is over 1 MB, which no recording's line is"),
            Problem::Broken(why) => write!(f, "broken line: {}", Plain(why)),
        }
    }
}

impl Error for ReadError {}
