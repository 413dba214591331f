//! Reads a recording, or another meter's file, a frame at a time.
//!
//! Bytes pass through `gzip`, `utf16`, `lines` and `table`, as far as their format needs. `detect`
//! finds the format, and each of `recording`, `perfetto` and `meters` turns it into records.

mod context;
mod detect;
mod error;
mod gzip;
mod lines;
mod meters;
mod offset;
mod options;
mod peek;
mod perfetto;
mod period;
mod recording;
mod table;
mod utf16;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};

use self::context::Context;
use self::detect::Frames;
pub use self::error::ReadError;
pub use self::options::ReadOptions;
use super::{Analysis, Report, Run};
use crate::record::FrameRecord;

/// Reads a recording or a capture: an iterator over its frames, which ends after an error.
///
/// The kind of file is known by its content: a recording or a trace of frameloop's, PresentMon and
/// its relatives, MangoHud, Android's `gfxinfo framestats` and `SurfaceFlinger --latency`, or
/// Perfetto's frame timeline. Gzip, UTF-16, any line end and a title above the header make no
/// difference. A file that was cut short gives all its whole frames. [`ReadOptions`] picks sources.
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
    /// `None` after the last frame, or an error.
    frames: Option<Frames<R>>,
    run: Run,
    context: Context,
    path: Option<PathBuf>,
    /// It is `Unpin` only if its input is, so that nothing promises that the input stays boxed.
    input: PhantomData<R>,
}

impl Reader<File> {
    /// Opens a file, and finds what kind it is.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        ReadOptions::new().open(path)
    }
}

impl<R: Read> Reader<R> {
    /// Finds what kind of file `input` is. It need not be buffered.
    pub fn new(input: R) -> Result<Self, ReadError> {
        ReadOptions::new().read(input)
    }

    fn start(input: R, path: Option<&Path>, options: &ReadOptions) -> Result<Self, ReadError> {
        let start = || {
            let mut context = Context::new(options)?;
            let (run, frames) = detect::open(input, &mut context)?;
            Ok(Self {
                frames: Some(frames),
                run,
                context,
                path: path.map(Path::to_owned),
                input: PhantomData,
            })
        };
        start().map_err(|error: ReadError| error.in_file(path))
    }

    /// How the run was made. A capture has the meter's name as its title, and no warm-up.
    pub fn run(&self) -> &Run {
        &self.run
    }

    /// Whether the file has turned out to end before its writer had finished.
    pub fn is_cut_short(&self) -> bool {
        self.context.is_cut_short
    }

    /// What is wrong with the part that has been read, each with its file and line. A frame that
    /// cannot be true is still given, and [fails a check](Report::check).
    pub fn warnings(&self) -> Vec<String> {
        let placed = |(line, text): &(_, String)| error::place(self.path.as_deref(), *line) + text;
        self.context.warnings.iter().map(placed).collect()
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
        let Some(frames) = &mut self.frames else {
            return Ok(None);
        };
        let Some(mut frame) = frames.next(&mut self.context)? else {
            self.context.check_picked()?;
            return Ok(None);
        };
        frame.notes.append(&mut self.context.notes);
        Ok(Some(frame))
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<FrameRecord, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_frame();
        if !matches!(next, Ok(Some(_))) {
            self.frames = None;
        }
        next.map_err(|error| error.in_file(self.path.as_deref()))
            .transpose()
    }
}

// After a panic a reader can at worst give an error or too few frames.
impl<R: UnwindSafe> UnwindSafe for Reader<R> {}
impl<R: RefUnwindSafe> RefUnwindSafe for Reader<R> {}

impl<R> fmt::Debug for Reader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("Reader");
        debug.field("run", &self.run).finish_non_exhaustive()
    }
}
