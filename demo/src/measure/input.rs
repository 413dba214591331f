//! The files that `report` and `compare` read: one, standard input, or a folder of runs.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use frameloop::jank::{ReadError, ReadOptions, Reader, Run};
use frameloop::record::FrameRecord;

use crate::args;

#[derive(Debug, Default, clap::Args)]
pub struct ReadArgs {
    /// Read only the sources with this in their name, such as a program's or a window's. May be
    /// repeated
    #[arg(long, value_name = "TEXT")]
    source: Vec<String>,
    /// The display's refresh rate, for a capture that does not state it
    #[arg(long, value_name = "HZ", value_parser = args::refresh, allow_negative_numbers = true)]
    refresh: Option<f64>,
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// A file that is open.
pub struct Input {
    path: PathBuf,
    frames: Box<dyn Frames>,
}

/// A reader of any kind of input.
trait Frames: Iterator<Item = Result<FrameRecord, ReadError>> {
    fn run(&self) -> &Run;
    fn warnings(&self) -> (Vec<String>, bool);
}

impl<R: Read> Frames for Reader<R> {
    fn run(&self) -> &Run {
        Reader::run(self)
    }

    fn warnings(&self) -> (Vec<String>, bool) {
        (Reader::warnings(self), self.is_cut_short())
    }
}

impl ReadArgs {
    fn options(&self) -> ReadOptions {
        let options = (self.source.iter()).fold(ReadOptions::new(), |it, text| it.source(text));
        self.refresh.into_iter().fold(options, ReadOptions::refresh)
    }

    pub fn open(&self, path: &Path) -> Result<Input, ReadError> {
        let frames: Box<dyn Frames> = match is_stdin(path) {
            true => Box::new(self.options().read(io::stdin())?),
            false => Box::new(self.options().open(path)?),
        };
        let path = path.to_owned();
        Ok(Input { path, frames })
    }

    /// Opens a file, or each of the [`runs`] of a folder in turn. A folder may have other files too.
    pub fn for_each_run(
        &self,
        path: &Path,
        mut read: impl FnMut(Input) -> Result<()>,
    ) -> Result<()> {
        if !is_folder(path) {
            return read(self.open(path)?);
        }
        let mut is_empty = true;
        for file in runs(path)? {
            match self.open(&file) {
                Err(error) if error.is_other_file() => log::warn!("left out {error}"),
                input => {
                    read(input?)?;
                    is_empty = false;
                }
            }
        }
        ensure!(!is_empty, "the folder {path:?} has no recording or capture");
        Ok(())
    }
}

pub fn is_folder(path: &Path) -> bool {
    !is_stdin(path) && path.is_dir()
}

/// The files in a folder that are not hidden, by name; or else the path itself.
pub fn runs(path: &Path) -> Result<Vec<PathBuf>> {
    if !is_folder(path) {
        return Ok(vec![path.to_owned()]);
    }
    let list = || fs::read_dir(path)?.collect::<io::Result<Vec<_>>>();
    let entries = list().with_context(|| format!("cannot read the folder {path:?}"))?;
    let shown = (entries.iter()).filter(|it| !it.file_name().as_encoded_bytes().starts_with(b"."));
    let mut files = Vec::from_iter(shown.map(fs::DirEntry::path).filter(|it| it.is_file()));
    files.sort();
    Ok(files)
}

impl Input {
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn run(&self) -> &Run {
        self.frames.run()
    }

    /// Hands over each frame, and then warns of what was wrong with the file.
    pub fn read(mut self, mut take: impl FnMut(FrameRecord) -> Result<()>) -> Result<()> {
        let mut count = 0u64;
        for frame in &mut self.frames {
            take(frame?)?;
            count += 1;
        }
        let (warnings, is_cut_short) = self.frames.warnings();
        warnings.iter().for_each(|warning| log::warn!("{warning}"));
        if is_cut_short {
            log::warn!(
                "{:?} was cut short; using its {count} whole frames",
                self.path
            );
        }
        Ok(())
    }
}
