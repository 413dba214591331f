//! The choice of pacing, and the name of a vsync's source.

use std::fmt;
use std::str::FromStr;

/// How long before a vsync the work for it begins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Pacing {
    /// As long as recent frames took, with room for one that takes somewhat longer.
    #[default]
    Adaptive,
    /// As long as recent frames took, with about a millisecond to spare for each stage.
    LowLatency,
    /// Android's default, whatever the work: one period for the app, and one period less a
    /// millisecond for the compositor.
    Fixed,
}

impl Pacing {
    /// `adaptive`, `low-latency` or `fixed`. [`FromStr`] reads these.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Adaptive => "adaptive",
            Self::LowLatency => "low-latency",
            Self::Fixed => "fixed",
        }
    }
}

impl fmt::Display for Pacing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Pacing {
    type Err = ParsePacingError;

    fn from_str(name: &str) -> Result<Self, ParsePacingError> {
        [Self::Adaptive, Self::LowLatency, Self::Fixed]
            .into_iter()
            .find(|pacing| pacing.name() == name)
            .ok_or_else(|| ParsePacingError(name.into()))
    }
}

/// A name that no [`Pacing`] has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParsePacingError(Box<str>);

impl fmt::Display for ParsePacingError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} is not adaptive, low-latency or fixed", self.0)
    }
}

impl std::error::Error for ParsePacingError {}

/// Where the times of the display's refreshes come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum VsyncSource {
    /// A timer, with no display behind it.
    #[default]
    Software,
    /// A timer at the rate that the monitor states. Its phase is not the monitor's.
    Nominal,
    /// Timestamps from the X server's Present extension.
    X11Present,
    /// Timestamps from Wayland's presentation-time protocol.
    WaylandPresentation,
    /// Timestamps that the program feeds in.
    Fed,
    /// The timestamps of a graphics card's page flips.
    Drm,
}

impl VsyncSource {
    /// `software`, `nominal`, `x11-present`, `wayland-presentation`, `fed` or `drm`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Software => "software",
            Self::Nominal => "nominal",
            Self::X11Present => "x11-present",
            Self::WaylandPresentation => "wayland-presentation",
            Self::Fed => "fed",
            Self::Drm => "drm",
        }
    }
}

impl fmt::Display for VsyncSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
