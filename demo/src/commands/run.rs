//! `frameloop run`: any Wayland program, under measurement.

use std::ffi::OsString;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use frameloop::bench::Script;
use frameloop::compositor::{Compositor, CompositorHandle, CompositorOptions, HeadlessOptions};
use frameloop::geometry::Size;
use frameloop::jank::Run;
use frameloop::program::{Outcome, Program, ProgramError};
use frameloop::record::FrameRecord;
use frameloop::stacks::StackOptions;
use frameloop::vsync::Pacing;
use frameloop::window::{self, WindowError, WindowOptions};

use crate::args;
use crate::args::DeviceArgs;
use crate::measure::results::{Exports, ResultArgs};
use crate::measure::runs::RecordArgs;
use crate::output::file;
use crate::output::picture::Picture;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Compose into memory, with no window
    #[arg(long)]
    headless: bool,
    #[command(flatten)]
    device: DeviceArgs,
    /// End after measuring this many frames
    #[arg(long, value_name = "N", value_parser = args::frames, allow_negative_numbers = true)]
    frames: Option<u64>,
    /// End this long after the first frame
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    seconds: Option<Duration>,
    /// Frames to draw first and leave out [default: until the script's `measure`, or else the
    /// first input, 30 frames or a second]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    warmup: Option<u64>,
    /// Play this input, from the first frame on
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// Write the run's input as a script
    #[arg(long, value_name = "FILE")]
    record_input: Option<PathBuf>,
    /// The display's size
    #[arg(long, value_name = "WxH", default_value = "1280x720", value_parser = args::size, allow_hyphen_values = true)]
    size: Size,
    /// Pace frames by a timer at this rate [default: the display's vsync, or 60 with no window]
    #[arg(long, value_name = "HZ", value_parser = args::refresh, allow_negative_numbers = true)]
    refresh: Option<f64>,
    /// When the program and the compositor wake: adaptive, low-latency or fixed
    #[arg(long, default_value_t)]
    pacing: Pacing,
    /// Give up if a busy program has opened no window after this long
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = seconds, allow_negative_numbers = true)]
    start_timeout: Duration,
    /// Write the program's last frame
    #[arg(long, value_name = "FILE.png")]
    screenshot: Option<PathBuf>,
    #[command(flatten)]
    record: RecordArgs,
    #[command(flatten)]
    stacks: args::StackArgs,
    /// Count code as the program's own if its file or function has this in its name. May be repeated
    #[arg(long, value_name = "TEXT")]
    own: Vec<String>,
    /// The opposite: blame such code's caller. May be repeated
    #[arg(long, value_name = "TEXT")]
    not_own: Vec<String>,
    /// Also look here for separate debug files. May be repeated
    #[arg(long, value_name = "FOLDER")]
    debug_folder: Vec<PathBuf>,
    /// The program, and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    results: ResultArgs,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|it| (0.001..=1e9).contains(it));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("expected a number of seconds above 0")
}

impl Args {
    fn program(&self, stop: &Arc<AtomicBool>) -> Result<Program> {
        let (name, arguments) = self.command.split_first().context("no program is given")?;
        let mut command = Command::new(name);
        command.args(arguments);
        if self.results.json {
            command.stdout(io::stderr());
        }
        let stacks = self
            .own
            .iter()
            .fold(StackOptions::new(), |it, text| it.own(text));
        let stacks = self
            .not_own
            .iter()
            .fold(stacks, |it, text| it.not_own(text));
        let stacks = (self.debug_folder.iter()).fold(stacks, StackOptions::debug_folder);
        let mut program = Program::new(command)
            .stacks((!self.stacks.no_stacks).then_some(stacks))
            .start_timeout(self.start_timeout)
            .record_input(self.record_input.is_some())
            .stop_flag(Arc::clone(stop));
        if let Some(path) = &self.script {
            program = program.script(Script::load(path)?);
        }
        program = self.frames.into_iter().fold(program, Program::frames);
        program = self.seconds.into_iter().fold(program, Program::duration);
        Ok(self.warmup.into_iter().fold(program, Program::warmup))
    }

    /// No file is touched before the program has drawn, so a failed start loses nothing.
    fn check_files(&self) -> Result<()> {
        let written = [
            self.record.path(),
            self.screenshot.as_deref(),
            self.record_input.as_deref(),
        ];
        let mut written = written.into_iter().flatten();
        self.results
            .check_distinct(written.clone(), self.script.as_deref())?;
        self.results.check_writable()?;
        written.try_for_each(file::check_writable)
    }

    /// Gives `measure` a compositor: in a window if it can.
    fn host<T: Send>(&self, measure: impl FnOnce(&CompositorHandle) -> T + Send) -> Result<T> {
        let options = CompositorOptions::new()
            .keep_alive(true)
            .pacing(self.pacing);
        let mut measure = Some(measure);
        if !self.headless {
            let window = WindowOptions::new(self.command[0].to_string_lossy()).size(self.size);
            let window = self
                .refresh
                .into_iter()
                .fold(window, WindowOptions::refresh);
            // The window's events need this thread.
            let ended = thread::scope(|scope| {
                let spawn = |compositor: &CompositorHandle| {
                    let (compositor, measure) = (compositor.clone(), measure.take());
                    thread::Builder::new()
                        .name("run".into())
                        .spawn_scoped(scope, move || {
                            let result = measure.map(|measure| measure(&compositor));
                            compositor.quit();
                            result
                        })
                };
                let thread = match self.device.options(&options) {
                    Some(device) => frameloop::device::run_with(device, spawn)?,
                    None => window::run_with(window.compositor(options.clone()), spawn)?,
                };
                anyhow::Ok(thread.join().ok().flatten())
            });
            match ended {
                Err(error) if matches!(error.downcast_ref(), Some(WindowError::NoDisplay(_))) => {
                    log::warn!("{error}; running headless");
                }
                ended => return ended?.context("the run ended with a panic"),
            }
        }
        let display = HeadlessOptions::new().size(self.size).compositor(options);
        let compositor = Compositor::headless(display.refresh(self.refresh.unwrap_or(60.0)))?;
        let result = measure.context("the program has been run")?(&compositor);
        compositor.join()?;
        Ok(result)
    }

    fn export(&self, exports: &mut Option<Exports>, run: &Run, frame: &FrameRecord) -> Result<()> {
        if exports.is_none() {
            let begun = exports.insert(self.results.begin_exports(run)?);
            (self.record.path().into_iter()).try_for_each(|path| begun.record_to(path, run))?;
        }
        exports.iter_mut().try_for_each(|it| it.add(frame))
    }

    fn write_files(&self, outcome: &Outcome) -> Result<()> {
        if let Some((path, screenshot)) = self.screenshot.as_ref().zip(outcome.screenshot.as_ref())
        {
            Picture::create(path)?.write(screenshot)?;
        }
        file::write_whole(&self.record_input, |mut file| {
            file.write_all(outcome.input.to_string().as_bytes())
        })
    }
}

pub fn run(mut args: Args) -> Result<ExitCode> {
    if let Some(status) = args.record.repeat(&mut args.results)? {
        return Ok(status);
    }
    let interrupted = crate::interrupt::flag()?;
    let program = args.program(&interrupted)?;
    args.check_files()?;
    let (mut exports, mut written) = (None, Ok(()));
    let ended = args.host(|compositor| {
        program.run_on(compositor, |run, frame, _| {
            if written.is_ok() {
                written = args.export(&mut exports, run, frame);
            }
            if written.is_ok() {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })
    })?;
    written?;
    exports.map(Exports::finish).transpose()?;
    let outcome = match &ended {
        Ok(outcome) => outcome,
        Err(ProgramError {
            outcome: Some(outcome),
            ..
        }) => outcome,
        Err(error) => return Err(anyhow!("{error}")),
    };
    // Whatever went wrong, the frames that were shown are worth their report.
    let status = args.results.conclude(&outcome.report)?;
    args.write_files(outcome)?;
    let frames = outcome.report.frames;
    let has_window = outcome.report.run.first_frame.is_some();
    ended?;
    ensure!(
        !interrupted.load(Ordering::Relaxed),
        "interrupted after {frames} frames"
    );
    ensure!(
        has_window,
        "the run was ended before the program had opened a Wayland window"
    );
    if args.frames.is_some_and(|wanted| frames < wanted) {
        log::warn!("the run ended after {frames} frames");
    }
    Ok(status)
}
