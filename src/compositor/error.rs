//! What can go wrong with a compositor.

use std::{error, fmt, io};

use crate::geometry::{MAX_SIDE, Size};

/// Why a compositor did not start, refused a call, or ended badly.
#[derive(Debug)]
#[non_exhaustive]
pub enum CompositorError {
    /// A side of this display size is longer than [`MAX_SIDE`].
    Size(Size),
    /// This scale is not a finite number above 0.
    Scale(f32),
    /// This refresh rate is not from 1 to 1,000 Hz.
    Refresh(f64),
    /// The system refused a thread, a descriptor or memory, or one of its own threads panicked.
    System(io::Error),
    /// The display failed, or has gone.
    Display(io::Error),
    /// An app could not start, failed, panicked or would not end.
    #[non_exhaustive]
    App {
        /// The app's name.
        name: String,
        /// What happened.
        reason: String,
    },
    /// The compositor has ended.
    Ended,
}

impl CompositorError {
    pub(crate) fn system(error: impl fmt::Display) -> Self {
        Self::System(io::Error::other(error.to_string()))
    }
}

impl fmt::Display for CompositorError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Size(size) => write!(
                f,
                "a display of {size} is too large: a side is at most {MAX_SIDE}"
            ),
            Self::Scale(scale) => write!(
                f,
                "a display's scale must be finite and above 0, not {scale}"
            ),
            Self::Refresh(hertz) => {
                write!(f, "a refresh rate must be from 1 to 1000 Hz, not {hertz}")
            }
            Self::System(error) => write!(f, "the compositor cannot run: {error}"),
            Self::Display(error) => write!(f, "the display failed: {error}"),
            Self::App { name, reason } => write!(f, "app {name:?} failed: {reason}"),
            Self::Ended => f.write_str("the compositor has ended"),
        }
    }
}

impl error::Error for CompositorError {}
