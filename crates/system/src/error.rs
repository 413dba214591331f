//! Why a request to the system fails.

use std::fmt;
use std::path::Path;

use frameloop::binder;
use serde::{Deserialize, Serialize};

/// The result of a request to the system.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request to the system failed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A manifest is wrong at this line, for this reason.
    #[error("line {0} of the manifest: {1}")]
    Manifest(usize, String),
    /// There is no such package, component or provider.
    #[error("there is no {0}")]
    NotFound(String),
    /// An intent suits these activities equally, each a package and a name. Choose one, and name it.
    #[error("several activities suit the intent: {0:?}")]
    Ambiguous(Vec<(String, String)>),
    /// The request is not allowed, or makes no sense, for this reason.
    #[error("{0}")]
    Refused(String),
    /// A provider, or a system service, has failed, for this reason.
    #[error("{0}")]
    Failed(String),
    /// A file, a process or a call has failed, for this reason.
    #[error("{0}")]
    System(String),
}

impl Error {
    pub(crate) fn system(error: impl fmt::Display) -> Self {
        Self::System(error.to_string())
    }

    pub(crate) fn at<E: fmt::Display>(action: &str, path: &Path) -> impl Fn(E) -> Self {
        move |error| Self::System(format!("cannot {action} {path:?}: {error}"))
    }
}

impl From<binder::Error> for Error {
    fn from(error: binder::Error) -> Self {
        Self::system(error)
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::system(error)
    }
}
