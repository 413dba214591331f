//! Measures a loop that a toolkit owns, and names the line behind each of its late frames.
//!
//! ```
//! let mut meter = frameloop::meter::Meter::new("my app")?;
//! for _ in 0..3 {
//!     meter.frame(); // Once a frame, anywhere in it. Late ones are printed to standard error.
//! }
//! assert_eq!(meter.finish()?.frames, 3);
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! The meter only observes: it never paces the loop. It samples the thread's [stack](crate::stacks),
//! and so tells the loop's usual wait, for an event or a tick, from work. A frame is late when the
//! thread works for more than a period without such a wait, whether in the frame or before it.
//! `docs/stacks.md` has recipes for egui and ratatui, and the rules in full.

mod frames;
mod options;
mod worker;

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

pub use options::MeterOptions;

use self::worker::{Shared, Worker};
use crate::jank::Report;
use crate::record::{Site, SpanLog};
use crate::stacks::loops::{Marker, SampledLoop, Waits};
use crate::time::{Clock, Thread};

/// Judges the frames of the loop that calls [`frame`](Self::frame).
///
/// The judging, the printing and the recording are done on a thread of the meter's own. Dropping the
/// meter ends that, and completes the recording.
#[must_use = "the measuring ends when this is dropped"]
pub struct Meter {
    clock: Clock,
    period: Duration,
    marker: Marker,
    /// What the waits in a frame are.
    waits: Waits,
    /// The thread of the last frame.
    tid: Option<i32>,
    shared: Arc<Shared>,
    worker: Option<Thread<io::Result<()>>>,
}

impl Meter {
    /// A meter for a 60 Hz display, which prints each late frame to standard error.
    ///
    /// # Errors
    /// If the system cannot start a thread.
    pub fn new(name: &str) -> io::Result<Self> {
        Self::with_options(MeterOptions::new(name))
    }

    /// A meter with these options.
    ///
    /// # Errors
    /// If the refresh rate is out of range, the recording cannot be created, or the system cannot
    /// start a thread.
    pub fn with_options(options: MeterOptions) -> io::Result<Self> {
        let (clock, period) = (Clock::current(), options.period()?);
        let (marker, sampled) = SampledLoop::new(options.stacks.clone());
        let worker = Worker::new(options, period, sampled)?;
        let shared = worker.shared();
        Ok(Self {
            worker: Some(clock.spawn_own("stacks-meter", move || worker.run())?),
            clock,
            period,
            marker,
            waits: Waits::ByStack,
            tid: None,
            shared,
        })
    }

    /// Says that a frame is being made. Call it once a frame, from the same place. It never waits.
    #[track_caller]
    pub fn frame(&mut self) {
        let tid = crate::sys::thread_id();
        if self.tid.replace(tid) != Some(tid) {
            self.shared
                .attach(Site::caller(), SpanLog::of_this_thread());
        }
        self.shared.take_spans();
        self.marker.mark(&self.clock, self.period, true, self.waits);
    }

    /// Runs `wait`, which is where the loop waits for its next event or tick.
    ///
    /// The meter finds most loops' waits by itself, and notes what it found. Use this where it is
    /// wrong, or has no stacks. From the first call on, every wait outside this one is work.
    pub fn idle<T>(&mut self, wait: impl FnOnce() -> T) -> T {
        self.waits = Waits::Work;
        self.shared.knows_waits();
        self.marker
            .mark(&self.clock, self.period, false, Waits::Idle);
        let result = wait();
        self.marker
            .mark(&self.clock, self.period, false, Waits::Work);
        result
    }

    /// The figures of the frames that have been judged, which is within about a tenth of a second
    /// of their end. The first few take longer.
    pub fn report(&self) -> Report {
        self.shared.report()
    }

    /// Ends the last frame here, waits until every frame has been judged, and gives the figures.
    ///
    /// # Errors
    /// If the recording could not be written.
    pub fn finish(mut self) -> io::Result<Report> {
        if self.tid == Some(crate::sys::thread_id()) {
            self.marker
                .mark(&self.clock, self.period, false, Waits::Idle);
        }
        self.stop()?;
        Ok(self.report())
    }

    fn stop(&mut self) -> io::Result<()> {
        self.shared.stop();
        match self.worker.take().map(Thread::join) {
            Some(Ok(result)) => result,
            Some(Err(error)) => Err(io::Error::other(error.to_string())),
            None => Ok(()),
        }
    }
}

/// The work since the last frame's call is left out, as it is likely to be the program's exit.
impl Drop for Meter {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}

impl fmt::Debug for Meter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Meter")
            .field("period", &self.period)
            .finish_non_exhaustive()
    }
}
