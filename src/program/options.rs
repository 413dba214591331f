//! What a program's run is to do, and what it gives.

use std::io;
use std::ops::ControlFlow;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::{Failure, ProgramError, runner};
use crate::bench::Script;
use crate::compositor::{Compositor, CompositorHandle, HeadlessOptions, Screenshot};
use crate::jank::{Report, Run, Verdict};
use crate::record::FrameRecord;
use crate::stacks::StackOptions;

/// A Wayland program to measure.
///
/// By default it runs until it exits, with its stacks sampled. However the run ends, every process
/// that the program started is ended too: by `SIGTERM`, and a second later by `SIGKILL`.
#[derive(Debug)]
#[must_use]
pub struct Program {
    pub(super) command: Command,
    pub(super) settings: Settings,
}

#[derive(Debug)]
pub(super) struct Settings {
    pub(super) title: String,
    pub(super) frames: Option<u64>,
    pub(super) duration: Option<Duration>,
    pub(super) warmup: Option<u64>,
    pub(super) script: Option<Script>,
    pub(super) stacks: Option<StackOptions>,
    pub(super) start_timeout: Duration,
    pub(super) records_input: bool,
    pub(super) stop: Arc<AtomicBool>,
}

/// What a program's run gave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The figures and the late frames.
    pub report: Report,
    /// The display at the end, or just before the program closed its last window.
    pub screenshot: Option<Screenshot>,
    /// The input since the first frame, if that was [recorded](Program::record_input).
    pub input: Script,
}

impl Program {
    /// The command keeps its own arguments, folder and standard streams. Its environment gains the
    /// server's socket and the variables that choose Wayland in the common toolkits, and loses `DISPLAY`.
    pub fn new(command: Command) -> Self {
        let program = Path::new(command.get_program());
        let title = program.file_name().unwrap_or(program.as_os_str());
        let settings = Settings {
            title: title.to_string_lossy().into(),
            frames: None,
            duration: None,
            warmup: None,
            script: None,
            stacks: Some(StackOptions::new()),
            start_timeout: Duration::from_secs(120),
            records_input: false,
            stop: Arc::default(),
        };
        Self { command, settings }
    }

    /// The title of the report. The default is the program's name.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.settings.title = title.into();
        self
    }

    /// Ends the run once this many frames have been measured. With no window and no
    /// [`duration`](Self::duration), it also ends when the program has drawn nothing for 10 s.
    pub fn frames(mut self, frames: u64) -> Self {
        self.settings.frames = Some(frames);
        self
    }

    /// Ends the run this long after the first frame.
    pub fn duration(mut self, duration: Duration) -> Self {
        self.settings.duration = Some(duration);
        self
    }

    /// How many frames to leave out of the report. By default the warm-up ends at the script's
    /// [`measure`](Script::measure) or, with none, at the first input, after 30 frames or after a second.
    pub fn warmup(mut self, frames: u64) -> Self {
        self.settings.warmup = Some(frames);
        self
    }

    /// Input to play, from when the first frame is on screen. With no window and no other limit, the
    /// run ends when the script has, and the program has then drawn nothing for 3 s.
    pub fn script(mut self, script: Script) -> Self {
        self.settings.script = Some(script);
        self
    }

    /// How to sample stacks, so that a verdict names the line to fix. With `None`, ptrace is
    /// never used.
    pub fn stacks(mut self, options: Option<StackOptions>) -> Self {
        self.settings.stacks = options;
        self
    }

    /// How long the program may take to open a window. The default is two minutes, to allow for a
    /// build. One that uses no CPU meanwhile gets 10 s, or the run's duration if that is less.
    pub fn start_timeout(mut self, timeout: Duration) -> Self {
        self.settings.start_timeout = timeout;
        self
    }

    /// Whether to keep the input, as a script in the [`Outcome`].
    pub fn record_input(mut self, on: bool) -> Self {
        self.settings.records_input = on;
        self
    }

    /// Ends the run soon after `flag` is set, as by a handler for Ctrl-C.
    pub fn stop_flag(mut self, flag: Arc<AtomicBool>) -> Self {
        self.settings.stop = flag;
        self
    }

    /// Runs the program on a headless display of 1280x720 at 60 Hz.
    ///
    /// # Errors
    /// If the program cannot be started, fails, breaks the protocol or opens no window.
    pub fn run(self) -> Result<Outcome, ProgramError> {
        let compositor =
            Compositor::headless(HeadlessOptions::new()).map_err(|error| ProgramError {
                program: self.settings.title.clone(),
                failure: Failure::System(io::Error::other(error)),
                outcome: None,
            })?;
        self.run_on(&compositor, |_, _, _| ControlFlow::Continue(()))
    }

    /// Runs the program on a compositor, which must be on the real clock. In a window it must be
    /// [kept alive](crate::compositor::CompositorOptions::keep_alive). The run ends if it quits.
    ///
    /// `listener` gets each frame a little after it was shown, on the calling thread, and may end the
    /// run. It also gets what a [`Writer`](crate::jank::Writer) needs, which is known only by then.
    /// A frame of the warm-up has no verdict.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn run_on(
        self,
        compositor: &CompositorHandle,
        mut listener: impl FnMut(&Run, &FrameRecord, Option<&Verdict>) -> ControlFlow<()>,
    ) -> Result<Outcome, ProgramError> {
        runner::run(self, compositor, &mut listener)
    }
}
