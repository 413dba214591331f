//! What can go wrong with a compositor.

use std::{fmt, io};

use crate::geometry::{MAX_SIDE, Size};

/// Why a compositor did not start, refused a call, or ended badly.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CompositorError {
    /// A side of this display size is longer than [`MAX_SIDE`].
    #[error("a display of {0} is too large: a side is at most {MAX_SIDE}")]
    Size(Size),
    /// This scale is not a finite number above 0.
    #[error("a display's scale must be finite and above 0, not {0}")]
    Scale(f32),
    /// This refresh rate is not from 1 to 1,000 Hz.
    #[error("a refresh rate must be from 1 to 1000 Hz, not {0}")]
    Refresh(f64),
    /// The system refused a thread, a descriptor or memory, or one of its own threads panicked.
    #[error("the compositor cannot run: {0}")]
    System(io::Error),
    /// The display failed, or has gone.
    #[error("the display failed: {0}")]
    Display(io::Error),
    /// An app could not start, failed, panicked or would not end.
    #[error("app {name:?} failed: {reason}")]
    #[non_exhaustive]
    App {
        /// The app's name.
        name: String,
        /// What happened.
        reason: String,
    },
    /// The compositor has ended.
    #[error("the compositor has ended")]
    Ended,
}

impl CompositorError {
    pub(crate) fn system(error: impl fmt::Display) -> Self {
        Self::System(io::Error::other(error.to_string()))
    }
}
