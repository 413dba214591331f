//! Why a device could not be taken or kept.

use std::error::Error;
use std::fmt;
use std::path::PathBuf;

use crate::compositor::CompositorError;

/// Why a device could not be taken, or ended badly. Each message says what to do.
#[derive(Debug)]
#[non_exhaustive]
pub enum DeviceError {
    /// There is no card that can drive a screen at this path, or in this folder.
    NoCard(PathBuf),
    /// The user may not open this card.
    Permission(PathBuf),
    /// Another program is showing on this card.
    Busy(PathBuf),
    /// No screen is connected to this card.
    NoScreen(PathBuf),
    /// The system refused something.
    System(String),
    /// The compositor, its display or one of its apps failed.
    Compositor(CompositorError),
    /// The setup closure failed.
    Setup(Box<dyn Error + Send + Sync>),
}

impl DeviceError {
    pub(super) fn system(cause: impl fmt::Display) -> Self {
        Self::System(cause.to_string())
    }
}

impl fmt::Display for DeviceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoCard(path) => write!(
                f,
                "there is no graphics card at {path:?}: load its kernel driver, or pass the card into this container"
            ),
            Self::Permission(path) => write!(
                f,
                "this user may not open {path:?}: add the user to the groups video and input, and log in again"
            ),
            Self::Busy(path) => write!(
                f,
                "another program is showing on {path:?}: stop it, or switch to a text console (Ctrl+Alt+F3) and run this there"
            ),
            Self::NoScreen(path) => write!(
                f,
                "no screen is connected to {path:?}: connect one, and switch it on"
            ),
            Self::System(reason) => write!(f, "the device failed: {reason}"),
            Self::Compositor(error) => error.fmt(f),
            Self::Setup(error) => error.fmt(f),
        }
    }
}

impl Error for DeviceError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Setup(error) => error.source(),
            _ => None,
        }
    }
}

impl From<CompositorError> for DeviceError {
    fn from(error: CompositorError) -> Self {
        Self::Compositor(error)
    }
}
