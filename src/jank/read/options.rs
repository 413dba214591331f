//! What the user says of a file that is to be read.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use super::error::{Problem, unusable};
use super::{ReadError, Reader};

/// How to open a [`Reader`].
///
/// ```no_run
/// use frameloop::jank::ReadOptions;
///
/// let options = ReadOptions::new().source("game.exe").refresh(144.0);
/// println!("{}", options.open("capture.csv")?.report()?);
/// # Ok::<(), frameloop::jank::ReadError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReadOptions {
    /// In lower case.
    pub(super) sources: Vec<String>,
    refresh: Option<f64>,
}

impl ReadOptions {
    /// Every source, with the period that the file gives.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads the sources that have `text` in their name, in any case. Each call picks more. If no
    /// source has it, reading ends in an error that lists them.
    pub fn source(mut self, text: &str) -> Self {
        self.sources.push(text.to_lowercase());
        self
    }

    /// Gives the display's refresh rate, from 1 to 1,000 Hz, for a file that does not state it.
    pub fn refresh(mut self, hertz: f64) -> Self {
        self.refresh = Some(hertz);
        self
    }

    /// Opens a file, and finds what kind it is.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Reader<File>, ReadError> {
        let (file, path) = (File::open(&path), Some(path.as_ref()));
        let file = file.map_err(|error| ReadError::from(Problem::Io(error)).in_file(path))?;
        Reader::start(file, path, self)
    }

    /// Finds what kind of file `input` is. It need not be buffered.
    pub fn read<R: Read>(&self, input: R) -> Result<Reader<R>, ReadError> {
        Reader::start(input, None, self)
    }

    pub(super) fn period(&self) -> Result<Option<Duration>, Problem> {
        match self.refresh {
            Some(hertz @ 1.0..=1000.0) => Ok(Some(Duration::from_secs_f64(1.0 / hertz))),
            Some(hertz) => Err(unusable(format!(
                "a refresh rate of {hertz} Hz is not from 1 to 1,000"
            ))),
            None => Ok(None),
        }
    }
}
