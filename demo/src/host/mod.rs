//! Runs a compositor for a command: in a window if it can, to a clean end, with a summary.

mod records;
mod stop;
mod summary;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use frameloop::compositor::{Compositor, CompositorHandle, CompositorOptions, HeadlessOptions};
use frameloop::geometry::Size;
use frameloop::vsync::Pacing;
use frameloop::window::{self, WindowError, WindowOptions};

use self::records::Collector;
pub use self::records::Records;
use self::stop::Stopper;
use self::summary::Summary;
use crate::args;
use crate::args::DeviceArgs;
use crate::output::file::is_same_file;
use crate::output::picture::Picture;

#[derive(Debug, clap::Args)]
pub struct HostArgs {
    /// Compose into memory, with no window
    #[arg(long)]
    headless: bool,
    #[command(flatten)]
    device: DeviceArgs,
    /// End after this many frames
    #[arg(long, value_name = "N", value_parser = args::frames, allow_negative_numbers = true)]
    pub frames: Option<u64>,
    /// The size of the window, in logical pixels
    #[arg(long, value_name = "WxH", default_value = "1280x720", value_parser = args::size, allow_hyphen_values = true)]
    size: Size,
    /// Pace frames by a timer at this rate [default: the display's vsync, or 60 with no window]
    #[arg(long, value_name = "HZ", value_parser = args::refresh, allow_negative_numbers = true)]
    refresh: Option<f64>,
    /// When to wake for a frame: adaptive, low-latency, or fixed as on Android
    #[arg(long, value_name = "PACING", default_value_t)]
    pub pacing: Pacing,
    /// Write the last composed frame
    #[arg(long, value_name = "FILE.png")]
    screenshot: Option<PathBuf>,
    /// Write each frame's record as it goes, for `report` and `compare`
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

/// What a command wants of its compositor.
#[derive(Clone, Copy, Debug)]
pub struct Host {
    /// The window's title, and the recording's.
    pub title: &'static str,
    /// How long to run with neither a window nor `--frames`.
    pub headless_for: Option<Duration>,
}

impl Host {
    /// Lets `start` start the apps, and keeps what it returns until the compositor has ended.
    pub fn run<T>(
        self,
        args: &HostArgs,
        mut start: impl FnMut(&CompositorHandle, &Records) -> Result<T>,
    ) -> Result<ExitCode> {
        let stopper = Stopper::new().context("cannot listen for Ctrl-C")?;
        if let Some((screenshot, record)) = args.screenshot.as_ref().zip(args.record.as_ref()) {
            let distinct = !is_same_file(screenshot, record);
            ensure!(
                distinct,
                "{record:?} is given for both the screenshot and the recording"
            );
        }
        let picture = args
            .screenshot
            .as_deref()
            .map(Picture::create)
            .transpose()?;
        let collector = Collector::start(self.title, args.record.as_deref(), stopper.trigger()?)?;

        let mut handle = None;
        let ended = self.serve(args, |compositor, limit| {
            handle = Some(compositor.clone());
            stopper.watch(compositor.clone(), limit)?;
            start(compositor, collector.records())
        });
        let report = collector.finish();

        // Whatever went wrong, the frames that were shown are worth their summary.
        let handle = handle.filter(|handle| ended.is_ok() || handle.stats().frames > 0);
        if let (Some(handle), Ok(report)) = (&handle, &report) {
            Summary::new(handle.stats(), report).print(args.json)?;
        }
        ended?;
        report?;
        if let Some((picture, handle)) = picture.zip(handle) {
            picture.write(&handle.screenshot()?)?;
        }
        Ok(ExitCode::SUCCESS)
    }

    /// `start` is also told how long the compositor should run.
    fn serve<T>(
        self,
        args: &HostArgs,
        mut start: impl FnMut(&CompositorHandle, Option<Duration>) -> Result<T>,
    ) -> Result<()> {
        // Closing must not wait for the apps to agree, as one of them may be stalled.
        let options = CompositorOptions::new()
            .keep_alive(true)
            .pacing(args.pacing)
            .max_frames(args.frames.unwrap_or(u64::MAX));
        if let Some(device) = args.device.options(&options) {
            return Ok(frameloop::device::run_with(device, |it| start(it, None)).map(drop)?);
        } else if !args.headless {
            let mut window = WindowOptions::new(self.title).size(args.size);
            if let Some(hertz) = args.refresh {
                window = window.refresh(hertz);
            }
            let window = window.compositor(options.clone());
            match window::run_with(window, |compositor| start(compositor, None)) {
                Err(error @ WindowError::NoDisplay(_)) => log::warn!("{error}; running headless"),
                ended => return Ok(ended.map(drop)?),
            }
        }
        let display = HeadlessOptions::new().size(args.size).compositor(options);
        let compositor = Compositor::headless(display.refresh(args.refresh.unwrap_or(60.0)))?;
        let limit = self.headless_for.filter(|_| args.frames.is_none());
        let _started = start(&compositor, limit)?;
        compositor.wait();
        Ok(compositor.join()?)
    }
}
