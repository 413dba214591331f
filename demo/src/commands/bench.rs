//! `frameloop bench`: a scene with no window, under measurement.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use frameloop::bench::{Bench, Script};
use frameloop::geometry::Size;
use frameloop::jank::{Cause, ClockKind};
use frameloop::stacks::StackOptions;
use frameloop::view::App;
use frameloop::vsync::Pacing;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::args;
use crate::args::{SceneArgs, milliseconds};
use crate::measure::results::ResultArgs;
use crate::measure::runs::RecordArgs;

const CLOCKS: [ClockKind; 3] = [ClockKind::Real, ClockKind::Simulated, ClockKind::Cpu];
const STALLS: [Cause; 8] = [
    Cause::Message,
    Cause::Idle,
    Cause::Watch,
    Cause::Input,
    Cause::Animation,
    Cause::Traversal,
    Cause::Commit,
    Cause::Compositor,
];

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    #[command(flatten)]
    scene: SceneArgs,
    /// Work to add to each composition [default: 1 for `synthetic`, else 0]
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    compose_ms: Option<Duration>,
    /// `real` is wall time; on `simulated` only stated work takes time, so runs are identical;
    /// `cpu` charges each thread its CPU and blocked time, so a busy machine matters little
    #[arg(long, default_value = "real", value_parser = clock())]
    clock: ClockKind,
    /// With `--clock cpu`, act as a CPU this many times slower
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0)]
    slowdown: f64,
    /// Frames to measure
    #[arg(long, value_name = "N", default_value_t = 600, value_parser = args::frames)]
    frames: u64,
    /// Frames to draw first and leave out [default: 30, or 0 after a script's `measure`]
    #[arg(long, value_name = "N")]
    warmup: Option<u64>,
    /// Play this input, from the first frame on
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// The display's refresh rate
    #[arg(long, value_name = "HZ", default_value = "60", value_parser = args::refresh)]
    refresh: f64,
    /// The display's size
    #[arg(long, value_name = "WxH", default_value = "1280x720", value_parser = args::size)]
    size: Size,
    /// When the app and the compositor wake: adaptive, low-latency or fixed
    #[arg(long, default_value_t)]
    pacing: Pacing,
    /// Delay FRAME (from 0, after the warm-up) with MS of work. CAUSE is message, idle, watch,
    /// input, animation, traversal, commit or compositor. May be repeated
    #[arg(long, value_name = "CAUSE:FRAME:MS", value_parser = stall)]
    stall: Vec<(Cause, u64, Duration)>,
    #[command(flatten)]
    record: RecordArgs,
    #[command(flatten)]
    stacks: args::StackArgs,
    #[command(flatten)]
    results: ResultArgs,
}

fn clock() -> impl TypedValueParser<Value = ClockKind> {
    let named = |name: String| CLOCKS.into_iter().find(|clock| clock.name() == name);
    PossibleValuesParser::new(CLOCKS.map(ClockKind::name))
        .try_map(move |name| named(name).context("no such clock"))
}

fn stall(text: &str) -> Result<(Cause, u64, Duration)> {
    let [cause, frame, work] = text.split(':').collect::<Vec<_>>()[..] else {
        bail!("expected CAUSE:FRAME:MS, such as message:100:40");
    };
    let Some(cause) = STALLS.into_iter().find(|known| known.name() == cause) else {
        bail!("CAUSE is one of {}", STALLS.map(Cause::name).join(", "));
    };
    let frame = frame
        .parse()
        .ok()
        .context("FRAME is a whole number from 0")?;
    Ok((cause, frame, milliseconds(work)?))
}

impl Args {
    fn bench(&self) -> Result<Bench> {
        self.scene.check()?;
        let usual = Duration::from_millis(self.scene.is_synthetic().into());
        let samples = !self.stacks.no_stacks && self.clock != ClockKind::Simulated;
        let mut bench = Bench::new()
            .title(self.scene.name())
            .clock(self.clock)
            .slowdown(self.slowdown)
            .frames(self.frames)
            .refresh(self.refresh)
            .size(self.size)
            .pacing(self.pacing)
            .stacks(samples.then(StackOptions::new))
            .composition_work(self.compose_ms.unwrap_or(usual));
        if let Some(frames) = self.warmup {
            bench = bench.warmup(frames);
        }
        if let Some(path) = &self.script {
            bench = bench.script(Script::load(path)?);
        }
        for &(cause, frame, work) in &self.stall {
            bench = bench.stall(cause, frame, work);
        }
        bench.check()?;
        Ok(bench)
    }
}

pub fn run(mut args: Args) -> Result<ExitCode> {
    let bench = args.bench()?;
    if let Some(status) = args.record.repeat(&mut args.results)? {
        return Ok(status);
    }
    let interrupted = crate::interrupt::flag()?;
    let record = args.record.path();
    args.results
        .check_distinct(record, args.script.as_deref())?;
    let mut exports = args.results.begin_exports(bench.description())?;
    if let Some(path) = record {
        exports.record_to(path, bench.description())?;
    }

    if cfg!(debug_assertions) && args.clock != ClockKind::Simulated {
        log::warn!("this build is not optimised; measure with --release");
    }
    let progress = progress_bar(bench.description().warmup.saturating_add(args.frames))?;
    let mut written = Ok(());
    let (scene, pacing) = (args.scene.clone(), args.pacing);
    let setup = move |app: &App| scene.start(app, pacing);
    let report = bench.run_with(setup, |frame, verdict| {
        progress.set_position(frame.number + 1);
        if let Some(late) = verdict.filter(|verdict| verdict.blame.is_some()) {
            progress.set_message(late.to_string());
        }
        written = exports.add(frame);
        match written.is_err() || interrupted.load(Ordering::Relaxed) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    })?;
    drop(progress);
    written?;
    exports.finish()?;
    let status = args.results.conclude(&report)?;
    ensure!(
        !interrupted.load(Ordering::Relaxed),
        "interrupted after {} frames",
        report.frames
    );
    if report.frames < args.frames {
        log::warn!("the scene stopped drawing after {} frames", report.frames);
    }
    Ok(status)
}

/// It shows only if standard error is a terminal.
fn progress_bar(frames: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{bar:24} {pos}/{len} frames  {wide_msg}")?;
    Ok(ProgressBar::new(frames)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear))
}
