//! A compositor's figures.

use std::time::Duration;

use super::display::{DisplayKind, DisplayMode};
use crate::geometry::Size;
use crate::time::Timestamp;
use crate::vsync::{Pacing, VsyncSource};

/// The state of a compositor's display, and what it has shown so far.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Where the frames go.
    pub display: DisplayKind,
    /// The display's size in pixels.
    pub size: Size,
    /// The display's pixels to one logical pixel.
    pub scale: f32,
    /// The refresh period: fitted to the display's timestamps, if it gives any.
    pub period: Duration,
    /// Where the times of vsyncs come from.
    pub vsync_source: VsyncSource,
    /// The pacing in use.
    pub pacing: Pacing,
    /// The frames that have reached the screen, from the first that showed a layer. A vsync at
    /// which no pixel changes has none.
    pub frames: u64,
    /// When the first of them did.
    pub first_present: Option<Timestamp>,
    /// When the last of them did.
    pub last_present: Option<Timestamp>,
    /// The pixels repainted, over all frames.
    pub pixels_composed: u64,
    /// The connected apps.
    pub apps: usize,
    /// Their layers, at the last composition.
    pub layers: usize,
}

impl Stats {
    pub(super) fn new(mode: DisplayMode, pacing: Pacing) -> Self {
        Self {
            display: mode.kind,
            size: mode.picture_size(),
            scale: mode.scale,
            period: mode.period(),
            vsync_source: mode.source_selector().source(),
            pacing,
            frames: 0,
            first_present: None,
            last_present: None,
            pixels_composed: 0,
            apps: 0,
            layers: 0,
        }
    }

    /// Frames a second from the first to the last, pauses included; 0 with fewer than two.
    pub fn fps(&self) -> f64 {
        match self.first_present.zip(self.last_present) {
            Some((first, last)) if last > first => {
                (self.frames - 1) as f64 / (last - first).as_secs_f64()
            }
            _ => 0.0,
        }
    }
}
