//! What a meter is to do.

use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, io};

use crate::jank::{Run, Verdict};
use crate::record::FrameRecord;
use crate::stacks::StackOptions;

pub(super) type Listener = Box<dyn FnMut(&FrameRecord, Option<&Verdict>) + Send>;

/// The options of a [`Meter`](super::Meter).
///
/// ```no_run
/// use frameloop::meter::{Meter, MeterOptions};
///
/// // It can stay on for days: the file grows only when a frame is late.
/// let options = MeterOptions::new("kiosk").refresh(120.0).record("late.jsonl").around_late(30);
/// let meter = Meter::with_options(options)?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[must_use]
pub struct MeterOptions {
    pub(super) run: Run,
    hertz: f64,
    pub(super) stacks: Option<StackOptions>,
    pub(super) path: Option<PathBuf>,
    pub(super) listener: Option<Listener>,
}

impl MeterOptions {
    /// The defaults. The meter's records and its report carry `name`.
    pub fn new(name: &str) -> Self {
        Self {
            run: Run::new(name),
            hertz: 60.0,
            stacks: Some(StackOptions::new()),
            path: None,
            listener: None,
        }
    }

    /// The rate that the loop should be able to keep, from 1 to 1,000 Hz. The default is 60.
    pub fn refresh(mut self, hertz: f64) -> Self {
        self.hertz = hertz;
        self
    }

    /// How many frames at the start are not judged. The default is none.
    pub fn warmup(mut self, frames: u64) -> Self {
        self.run.warmup = frames;
        self
    }

    /// How to sample the stack, as it does by default. With `None` no line is named, and no
    /// wait is seen unless the loop uses [`Meter::idle`](super::Meter::idle).
    pub fn stacks(mut self, options: Option<StackOptions>) -> Self {
        self.stacks = options;
        self
    }

    /// Writes a recording as the run goes, in place of any file at `path`.
    pub fn record(mut self, path: impl Into<PathBuf>) -> Self {
        self.path = Some(path.into());
        self
    }

    /// Records only the late frames, and this many before and after each, up to 1,000.
    pub fn around_late(mut self, frames: u32) -> Self {
        self.run = self.run.around_late(frames);
        self
    }

    /// Gives each frame to `listener`, on the meter's thread, and prints nothing. A frame of the
    /// warm-up has no verdict.
    pub fn on_frame(
        mut self,
        listener: impl FnMut(&FrameRecord, Option<&Verdict>) + Send + 'static,
    ) -> Self {
        self.listener = Some(Box::new(listener));
        self
    }

    pub(super) fn period(&self) -> io::Result<Duration> {
        if !(1.0..=1000.0).contains(&self.hertz) {
            let why = format!(
                "a refresh rate must be from 1 to 1000 Hz, not {}",
                self.hertz
            );
            return Err(io::Error::new(io::ErrorKind::InvalidInput, why));
        }
        Ok(Duration::from_secs_f64(1.0 / self.hertz))
    }
}

impl fmt::Debug for MeterOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("MeterOptions");
        debug.field("run", &self.run).field("hertz", &self.hertz);
        debug
            .field("stacks", &self.stacks)
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}
