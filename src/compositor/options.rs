//! How a compositor is to run.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::display::{DisplayKind, DisplayMode};
use super::{CompositorError, Unresponsive};
use crate::geometry::Size;
use crate::vsync::Pacing;

type UnresponsiveListener = dyn Fn(&Unresponsive) + Send + Sync;

/// The options that a compositor has on any display.
#[derive(Clone)]
#[must_use]
pub struct CompositorOptions {
    pub(super) pacing: Pacing,
    pub(super) input_timeout: Duration,
    pub(super) on_unresponsive: Option<Arc<UnresponsiveListener>>,
    pub(super) max_frames: u64,
    pub(super) keep_alive: bool,
}

impl Default for CompositorOptions {
    fn default() -> Self {
        Self {
            pacing: Pacing::default(),
            input_timeout: Duration::from_secs(5),
            on_unresponsive: None,
            max_frames: u64::MAX,
            keep_alive: false,
        }
    }
}

impl CompositorOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How long before a vsync the apps and the compositor wake.
    pub fn pacing(mut self, pacing: Pacing) -> Self {
        self.pacing = pacing;
        self
    }

    /// How long an app may leave input unhandled before it is reported. The default is 5 s.
    pub fn input_timeout(mut self, timeout: Duration) -> Self {
        self.input_timeout = timeout;
        self
    }

    /// Calls `listener` with each such report, which is logged too. An app is reported once, until
    /// it catches up. The listener runs on the event thread, so it should be brief.
    pub fn on_unresponsive(
        mut self,
        listener: impl Fn(&Unresponsive) + Send + Sync + 'static,
    ) -> Self {
        self.on_unresponsive = Some(Arc::new(listener));
        self
    }

    /// Quits once this many frames have reached the screen.
    pub fn max_frames(mut self, frames: u64) -> Self {
        self.max_frames = frames;
        self
    }

    /// Whether it outlives its last app, as a server does. A close request then ends it at once,
    /// rather than going to the apps.
    pub fn keep_alive(mut self, keep_alive: bool) -> Self {
        self.keep_alive = keep_alive;
        self
    }
}

impl fmt::Debug for CompositorOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CompositorOptions")
            .field("pacing", &self.pacing)
            .field("input_timeout", &self.input_timeout)
            .field("max_frames", &self.max_frames)
            .field("keep_alive", &self.keep_alive)
            .finish_non_exhaustive()
    }
}

/// The options of a compositor that has no window.
#[derive(Clone, Debug)]
#[must_use]
pub struct HeadlessOptions {
    size: Size,
    scale: f32,
    refresh: f64,
    pub(super) compositor: CompositorOptions,
}

impl Default for HeadlessOptions {
    fn default() -> Self {
        Self {
            size: Size::new(1280, 720),
            scale: 1.0,
            refresh: 60.0,
            compositor: CompositorOptions::default(),
        }
    }
}

impl HeadlessOptions {
    /// A display of 1280x720 at 60 Hz.
    pub fn new() -> Self {
        Self::default()
    }

    /// The display's size in pixels.
    pub fn size(mut self, size: impl Into<Size>) -> Self {
        self.size = size.into();
        self
    }

    /// The display's pixels to one logical pixel.
    pub fn scale(mut self, scale: f32) -> Self {
        self.scale = scale;
        self
    }

    /// The display's refresh rate, from 1 to 1,000 Hz.
    pub fn refresh(mut self, hertz: f64) -> Self {
        self.refresh = hertz;
        self
    }

    /// The options that do not depend on the display.
    pub fn compositor(mut self, options: CompositorOptions) -> Self {
        self.compositor = options;
        self
    }

    pub(crate) fn mode(&self) -> DisplayMode {
        DisplayMode {
            kind: DisplayKind::Headless,
            is_timer: true,
            ..DisplayMode::new(self.size, self.refresh).scale(self.scale)
        }
    }
}

pub(crate) fn period_of(hertz: f64) -> Result<Duration, CompositorError> {
    match hertz {
        1.0..=1000.0 => Ok(Duration::from_secs_f64(hertz.recip())),
        _ => Err(CompositorError::Refresh(hertz)),
    }
}

pub(super) fn check_geometry(size: Size, scale: f32) -> Result<(), CompositorError> {
    if size.is_too_large() {
        Err(CompositorError::Size(size))
    } else if !(scale.is_finite() && scale > 0.0) {
        Err(CompositorError::Scale(scale))
    } else {
        Ok(())
    }
}
