//! Why a window could not be opened or kept.

use std::error::Error;
use std::fmt;

use crate::compositor::CompositorError;

pub(super) type Fallible<T> = Result<T, Box<dyn Error + Send + Sync>>;

/// Why a window could not be opened, or ended badly.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WindowError {
    /// No X server or Wayland compositor could be reached, for this reason.
    #[error("there is no display: {0}")]
    NoDisplay(String),
    /// A library that is loaded at run time is not installed.
    #[error(
        "a window needs {library}: install the package that has it ({package} on Debian and Ubuntu)"
    )]
    #[non_exhaustive]
    MissingLibrary {
        /// Its file's name.
        library: &'static str,
        /// The package that has it on Debian and Ubuntu.
        package: &'static str,
    },
    /// The options cannot be met, for this reason.
    #[error("{0}")]
    Invalid(String),
    /// The window system refused something, or went away.
    #[error("the window system failed: {0}")]
    System(String),
    /// The compositor, its display or one of its apps failed.
    #[error(transparent)]
    Compositor(#[from] CompositorError),
    /// The setup closure failed.
    #[error(transparent)]
    Setup(Box<dyn Error + Send + Sync>),
}

impl WindowError {
    pub(super) fn system(cause: impl fmt::Display) -> Self {
        Self::System(cause.to_string())
    }
}
