//! Why a device could not be taken or kept.

use std::error::Error;
use std::fmt;
use std::path::PathBuf;

use crate::compositor::CompositorError;

/// Why a device could not be taken, or ended badly. Each message says what to do.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceError {
    /// There is no card that can drive a screen at this path, or in this folder.
    #[error(
        "there is no graphics card at {0:?}: load its kernel driver, or pass the card into this container"
    )]
    NoCard(PathBuf),
    /// The user may not open this card.
    #[error(
        "this user may not open {0:?}: add the user to the groups video and input, and log in again"
    )]
    Permission(PathBuf),
    /// Another program is showing on this card.
    #[error(
        "another program is showing on {0:?}: stop it, or switch to a text console (Ctrl+Alt+F3) and run this there"
    )]
    Busy(PathBuf),
    /// No screen is connected to this card.
    #[error("no screen is connected to {0:?}: connect one, and switch it on")]
    NoScreen(PathBuf),
    /// The system refused something.
    #[error("the device failed: {0}")]
    System(String),
    /// The compositor, its display or one of its apps failed.
    #[error(transparent)]
    Compositor(#[from] CompositorError),
    /// The setup closure failed.
    #[error(transparent)]
    Setup(Box<dyn Error + Send + Sync>),
}

impl DeviceError {
    pub(super) fn system(cause: impl fmt::Display) -> Self {
        Self::System(cause.to_string())
    }
}
