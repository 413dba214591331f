//! Why a file could not be read.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::jank::recording::VERSION;
use crate::jank::text::Plain;

/// Why a recording or a capture could not be read. It displays with the file and line.
#[derive(Debug)]
pub struct ReadError {
    path: Option<PathBuf>,
    line: Option<u64>,
    problem: Problem,
}

#[derive(Debug)]
pub(super) enum Problem {
    Io(io::Error),
    /// It is no kind of file that holds frames.
    OtherFile(&'static str),
    Newer(u64),
    /// One line is wrong.
    Broken(String),
    /// A whole sentence: the file is of a known kind, but past a limit or of no use.
    Unusable(String),
}

impl Problem {
    pub(super) fn at(self, line: u64) -> ReadError {
        ReadError {
            line: Some(line),
            ..self.into()
        }
    }

    /// An error that passes through a `Read`, and is this problem again on the other side.
    pub(super) fn into_io(self) -> io::Error {
        io::Error::other(ReadError::from(self))
    }
}

pub(super) fn unusable(why: impl Into<String>) -> Problem {
    Problem::Unusable(why.into())
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        (error.downcast::<ReadError>()).map_or_else(Self::Io, |error| error.problem)
    }
}

impl ReadError {
    /// The line at fault, from 1, if the fault is in one.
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

    /// Whether it is some other kind of file, rather than a faulty recording or capture.
    pub fn is_other_file(&self) -> bool {
        matches!(self.problem, Problem::OtherFile(_))
    }

    pub(super) fn in_file(self, path: Option<&Path>) -> Self {
        let path = path.map(Path::to_owned);
        Self { path, ..self }
    }
}

impl From<Problem> for ReadError {
    fn from(problem: Problem) -> Self {
        Self {
            path: None,
            line: None,
            problem,
        }
    }
}

/// `run.jsonl:12: `, or as much of that as is known.
pub(super) fn place(path: Option<&Path>, line: Option<u64>) -> String {
    match (path, line) {
        (Some(path), Some(line)) => format!("{}:{line}: ", Plain(path.display())),
        (Some(path), None) => format!("{}: ", Plain(path.display())),
        (None, Some(line)) => format!("line {line}: "),
        (None, None) => String::new(),
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&place(self.path.as_deref(), self.line))?;
        match &self.problem {
            Problem::Io(error) => write!(f, "{error}"),
            Problem::OtherFile(why) => write!(
                f,
                "not a frameloop recording, or another meter's frames: {why}"
            ),
            Problem::Newer(version) => write!(
                f,
                "the recording is of version {version}, and this frameloop reads up to version \
                 {VERSION}; use a newer frameloop"
            ),
            Problem::Broken(why) => write!(f, "broken line: {}", Plain(why)),
            Problem::Unusable(why) => write!(f, "{}", Plain(why)),
        }
    }
}

impl Error for ReadError {}
