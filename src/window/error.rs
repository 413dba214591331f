//! Why a window could not be opened or kept.

use std::error::Error;
use std::fmt;

use crate::compositor::CompositorError;

/// Why a window could not be opened, or ended badly.
#[derive(Debug)]
#[non_exhaustive]
pub enum WindowError {
    /// No X server or Wayland compositor could be reached, for this reason.
    NoDisplay(String),
    /// A library that is loaded at run time is not installed.
    #[non_exhaustive]
    MissingLibrary {
        /// Its file's name.
        library: &'static str,
        /// The package that has it on Debian and Ubuntu.
        package: &'static str,
    },
    /// The options cannot be met, for this reason.
    Invalid(String),
    /// The window system refused something, or went away.
    System(String),
    /// The compositor, its display or one of its apps failed.
    Compositor(CompositorError),
    /// The setup closure failed.
    Setup(Box<dyn Error + Send + Sync>),
}

impl WindowError {
    pub(super) fn system(cause: impl fmt::Display) -> Self {
        Self::System(cause.to_string())
    }
}

impl fmt::Display for WindowError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoDisplay(reason) => write!(f, "there is no display: {reason}"),
            Self::MissingLibrary { library, package } => write!(
                f,
                "a window needs {library}: install the package that has it ({package} on Debian and Ubuntu)"
            ),
            Self::Invalid(reason) => f.write_str(reason),
            Self::System(reason) => write!(f, "the window system failed: {reason}"),
            Self::Compositor(error) => error.fmt(f),
            Self::Setup(error) => error.fmt(f),
        }
    }
}

impl Error for WindowError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Compositor(error) => error.source(),
            Self::Setup(error) => error.source(),
            _ => None,
        }
    }
}

impl From<CompositorError> for WindowError {
    fn from(error: CompositorError) -> Self {
        Self::Compositor(error)
    }
}
