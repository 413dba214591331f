//! What is true of a whole run rather than of one frame.

use std::fmt;
use std::time::Duration;

use super::text::Plain;
use crate::time::Clock;

/// The clock that timed a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ClockKind {
    /// Wall time.
    #[default]
    Real,
    /// Only stated work costs time, so every run is the same.
    Simulated,
    /// Each thread is charged the CPU time that it used, times the slow-down, plus the time that
    /// it was blocked in a callback.
    Cpu,
}

impl ClockKind {
    pub(super) const ALL: [Self; 3] = [Self::Real, Self::Simulated, Self::Cpu];

    /// The clock's name, in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Real => "real",
            Self::Simulated => "simulated",
            Self::Cpu => "cpu",
        }
    }
}

impl fmt::Display for ClockKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How a run was made. It heads a recording, and is repeated in the report.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Run {
    /// What was measured.
    pub title: String,
    /// The clock that timed it.
    pub clock: ClockKind,
    /// The factor on CPU time. It matters only for [`ClockKind::Cpu`].
    pub slowdown: f64,
    /// This many frames at the start of each source are left out, and the next is frame 0.
    pub warmup: u64,
    /// If set, a recording has only the late frames, and this many before and after each.
    pub around_late: Option<u32>,
    /// For a program that was started for the run, the time until its first frame was on screen.
    pub first_frame: Option<Duration>,
}

impl Run {
    /// A run on the kind of clock that this thread has, with no warm-up.
    pub fn new(title: impl Into<String>) -> Self {
        let clock = Clock::current();
        Self {
            title: title.into(),
            clock: match (clock.is_simulated(), clock.slowdown()) {
                (false, _) => ClockKind::Real,
                (true, None) => ClockKind::Simulated,
                (true, Some(_)) => ClockKind::Cpu,
            },
            slowdown: clock.slowdown().unwrap_or(1.0),
            warmup: 0,
            around_late: None,
            first_frame: None,
        }
    }

    /// Sets [`warmup`](field@Self::warmup).
    #[must_use]
    pub fn warmup(mut self, frames: u64) -> Self {
        self.warmup = frames;
        self
    }

    /// Sets [`around_late`](field@Self::around_late), to 1,000 at most.
    #[must_use]
    pub fn around_late(mut self, frames: u32) -> Self {
        self.around_late = Some(frames.min(1000));
        self
    }

    /// `cpu clock, 3x slower`
    pub(super) fn timing(&self) -> String {
        match self.clock {
            ClockKind::Cpu if self.slowdown != 1.0 => {
                format!("cpu clock, {}x slower", self.slowdown)
            }
            clock => format!("{clock} clock"),
        }
    }
}

/// `list (cpu clock, 3x slower)`
impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", Plain(&self.title), self.timing())
    }
}
