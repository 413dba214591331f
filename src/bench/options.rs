//! What a benchmark is to do.

use std::ops::ControlFlow;
use std::time::Duration;

use super::stall::Stall;
use super::{BenchError, Script, runner};
use crate::compositor::{CompositorOptions, HeadlessOptions};
use crate::geometry::Size;
use crate::jank::{Cause, ClockKind, Report, Run, Verdict};
use crate::record::FrameRecord;
#[cfg(feature = "stacks")]
use crate::stacks::StackOptions;
use crate::view::{App, Setup};
use crate::vsync::Pacing;

/// A benchmark of one app on a headless display.
///
/// By default it measures 600 frames after a warm-up of 30, at 1280x720 and 60 Hz, on the real
/// clock. It can be run any number of times, and on several threads at once.
#[derive(Clone, Debug)]
#[must_use]
pub struct Bench {
    pub(super) run: Run,
    pub(super) frames: u64,
    has_chosen_warmup: bool,
    pub(super) display: HeadlessOptions,
    pub(super) script: Script,
    pub(super) stalls: Vec<Stall>,
    pub(super) composition_work: Duration,
    pub(super) idle_limit: Duration,
    #[cfg(feature = "stacks")]
    pub(super) stacks: Option<StackOptions>,
}

impl Default for Bench {
    fn default() -> Self {
        Self {
            run: Run {
                clock: ClockKind::Real,
                slowdown: 1.0,
                ..Run::new("bench").warmup(30)
            },
            frames: 600,
            has_chosen_warmup: false,
            display: HeadlessOptions::new(),
            script: Script::new(),
            stalls: Vec::new(),
            composition_work: Duration::ZERO,
            idle_limit: Duration::from_secs(10),
            #[cfg(feature = "stacks")]
            stacks: None,
        }
    }
}

impl Bench {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The name of the app, and the title of the report.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.run.title = title.into();
        self
    }

    /// The clock to run on.
    pub fn clock(mut self, clock: ClockKind) -> Self {
        self.run.clock = clock;
        self
    }

    /// Acts as a CPU this many times slower, from 0.001 to 1,000. It needs [`ClockKind::Cpu`].
    pub fn slowdown(mut self, factor: f64) -> Self {
        self.run.slowdown = factor;
        self
    }

    /// How many frames to measure. The run ends when any of the app's sources has drawn them.
    pub fn frames(mut self, frames: u64) -> Self {
        self.frames = frames;
        self
    }

    /// How many frames to draw first and leave out of the report.
    pub fn warmup(mut self, frames: u64) -> Self {
        (self.run.warmup, self.has_chosen_warmup) = (frames, true);
        self
    }

    /// The display's size in pixels.
    pub fn size(mut self, size: impl Into<Size>) -> Self {
        self.display = self.display.size(size);
        self
    }

    /// The display's pixels to one logical pixel.
    pub fn scale(mut self, scale: f32) -> Self {
        self.display = self.display.scale(scale);
        self
    }

    /// The display's refresh rate, from 1 to 1,000 Hz.
    pub fn refresh(mut self, hertz: f64) -> Self {
        self.display = self.display.refresh(hertz);
        self
    }

    /// How long before a vsync the app and the compositor wake.
    pub fn pacing(mut self, pacing: Pacing) -> Self {
        self.display = self
            .display
            .compositor(CompositorOptions::new().pacing(pacing));
        self
    }

    /// Input to play, from when the app's first frame is on screen. If it has a
    /// [`measure`](Script::measure), frames are counted from there, and by default have no warm-up.
    pub fn script(mut self, script: Script) -> Self {
        if script.has_measure() && !self.has_chosen_warmup {
            self.run.warmup = 0;
        }
        self.script = script;
        self
    }

    /// Plants [work](crate::time::Clock::work) that delays `frame`, counted from 0 after the
    /// warm-up. `cause` is a kind of callback or [`Cause::Compositor`].
    ///
    /// A message, idle handler or watch runs as soon as the frame before has ended, and a commit
    /// callback as it ends. The others run in the frame itself.
    pub fn stall(mut self, cause: Cause, frame: u64, work: Duration) -> Self {
        self.stalls.push(Stall { cause, frame, work });
        self
    }

    /// Adds [work](crate::time::Clock::work) to every composition. On the simulated clock a
    /// composition otherwise takes no time.
    pub fn composition_work(mut self, work: Duration) -> Self {
        self.composition_work = work;
        self
    }

    /// Ends the run early once the app has drawn nothing for this long, and has no input to come
    /// and no callback running. The default is 10 s.
    pub fn idle_limit(mut self, limit: Duration) -> Self {
        self.idle_limit = limit;
        self
    }

    /// How to sample the app's [stack](crate::stacks), so that a verdict names the line to fix.
    /// It works on the real and `cpu` clocks, and is off by default.
    #[cfg(feature = "stacks")]
    pub fn stacks(mut self, options: Option<StackOptions>) -> Self {
        self.stacks = options;
        self
    }

    /// What a [`Writer`](crate::jank::Writer) needs to know of the run.
    pub fn description(&self) -> &Run {
        &self.run
    }

    /// Runs `setup` on a new app's thread, and measures the app.
    ///
    /// An app that quits or goes idle gives a report with fewer frames than were asked for.
    ///
    /// # Errors
    /// If an option is out of range, the app fails or panics, or its simulation fails.
    pub fn run<R: Setup>(
        &self,
        setup: impl FnOnce(&App) -> R + Send + 'static,
    ) -> Result<Report, BenchError> {
        self.run_with(setup, |_, _| ControlFlow::Continue(()))
    }

    /// Like [`run`](Self::run), but also gives each frame to `listener`, which may end the run.
    ///
    /// The listener runs on the calling thread, so its time is not the app's. A frame of the
    /// warm-up has no verdict.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn run_with<R: Setup>(
        &self,
        setup: impl FnOnce(&App) -> R + Send + 'static,
        mut listener: impl FnMut(&FrameRecord, Option<&Verdict>) -> ControlFlow<()>,
    ) -> Result<Report, BenchError> {
        self.check()?;
        runner::run(self, setup, &mut listener)
    }

    /// Checks the options without running anything.
    ///
    /// # Errors
    /// If one is out of range, or does not fit another.
    pub fn check(&self) -> Result<(), BenchError> {
        let Run {
            clock,
            slowdown,
            warmup,
            ..
        } = self.run;
        let refuse = |why| Err(BenchError::Options(why));
        if !(0.001..=1000.0).contains(&slowdown) {
            return refuse(format!(
                "a slow-down must be from 0.001 to 1000, not {slowdown}"
            ));
        }
        if slowdown != 1.0 && clock != ClockKind::Cpu {
            return refuse(format!(
                "a slow-down of {slowdown} needs the cpu clock, not the {clock} one"
            ));
        }
        if self.frames == 0 {
            return refuse("a benchmark needs at least 1 frame, not 0".into());
        }
        if self.script.has_measure() && !self.stalls.is_empty() {
            return refuse(
                "a stall cannot be planted when a script says where measuring begins".into(),
            );
        }
        self.display.mode().check()?;
        let mut stalls = self.stalls.iter();
        stalls
            .try_for_each(|stall| stall.check(warmup, self.frames))
            .or_else(refuse)
    }
}
