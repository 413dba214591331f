//! What a display is like at the start.

use std::time::Duration;

use crate::compositor::CompositorError;
use crate::compositor::options::{check_geometry, period_of};
use crate::geometry::{Rotation, Size};
use crate::vsync::{DEFAULT_PERIOD, SourceSelector, VsyncSource};

/// A display as it is at the start.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct DisplayMode {
    pub(crate) kind: DisplayKind,
    pub(crate) size: Size,
    pub(crate) scale: f32,
    /// In hertz, if the display states it.
    pub(crate) refresh: Option<f64>,
    /// Whether that is a timer's rate, and no display's.
    pub(crate) is_timer: bool,
    pub(crate) rotation: Rotation,
    pub(crate) software_cursor: bool,
    pub(crate) focused: bool,
}

impl DisplayMode {
    /// A panel of `size` pixels that refreshes at a rate from 1 to 1,000 Hz. For one whose rate
    /// varies, give the highest.
    pub fn new(size: impl Into<Size>, hertz: f64) -> Self {
        Self {
            kind: DisplayKind::Custom,
            size: size.into(),
            scale: 1.0,
            refresh: Some(hertz),
            is_timer: false,
            rotation: Rotation::Deg0,
            software_cursor: false,
            focused: true,
        }
    }

    /// The panel's pixels to one logical pixel.
    pub fn scale(mut self, scale: f32) -> Self {
        self.scale = scale;
        self
    }

    /// Turns the picture on the panel, and the panel's input back. Apps see a display that is upright.
    pub fn rotation(mut self, rotation: Rotation) -> Self {
        self.rotation = rotation;
        self
    }

    /// Whether the compositor draws the mouse's cursor. It shows from when the mouse moves until a
    /// finger touches.
    pub fn software_cursor(mut self, on: bool) -> Self {
        self.software_cursor = on;
        self
    }

    /// The size that apps see.
    pub(crate) fn picture_size(&self) -> Size {
        self.rotation.size(self.size)
    }

    pub(crate) fn check(&self) -> Result<(), CompositorError> {
        check_geometry(self.size, self.scale)?;
        self.refresh.map(period_of).transpose().map(drop)
    }

    pub(crate) fn period(&self) -> Duration {
        (self.refresh.and_then(|it| period_of(it).ok())).unwrap_or(DEFAULT_PERIOD)
    }

    pub(crate) fn source_selector(&self) -> SourceSelector {
        let timed = match self.kind {
            DisplayKind::X11 => VsyncSource::X11Present,
            DisplayKind::Wayland => VsyncSource::WaylandPresentation,
            DisplayKind::Device => VsyncSource::Drm,
            DisplayKind::Headless | DisplayKind::Custom => VsyncSource::Fed,
        };
        SourceSelector::new(timed, self.refresh.map(|_| self.period()), self.is_timer)
    }
}

/// Where a compositor's frames go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DisplayKind {
    /// To memory alone.
    Headless,
    /// To a window on an X server.
    X11,
    /// To a window on a Wayland compositor.
    Wayland,
    /// To a graphics card, with no window system.
    Device,
    /// To a [`Display`](super::Display) of the program's own.
    Custom,
}

impl DisplayKind {
    /// Its name, in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Headless => "headless",
            Self::X11 => "x11",
            Self::Wayland => "wayland",
            Self::Device => "device",
            Self::Custom => "custom",
        }
    }
}
