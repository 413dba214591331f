//! What can go wrong between processes.

use std::path::PathBuf;
use std::{error, fmt, io};

/// Why a server did not start, or an app could not join one or ended badly.
#[derive(Debug)]
#[non_exhaustive]
pub enum RemoteError {
    /// No [`Address`](super::Address) can have this name.
    Name(String),
    /// This folder or socket cannot be used, or is not private to the user.
    Path(PathBuf, io::Error),
    /// A live compositor has this socket.
    InUse(PathBuf),
    /// No compositor has this socket.
    NotFound(PathBuf),
    /// The compositor speaks another version of the protocol.
    #[non_exhaustive]
    Version {
        /// The version that this program speaks.
        ours: u32,
        /// The compositor's.
        theirs: u32,
    },
    /// The compositor did not answer in time, as when its process is stopped.
    TimedOut,
    /// The compositor quit before the app had joined it.
    Ended,
    /// The compositor died, without quitting.
    Lost,
    /// The app was refused or disconnected, for this reason.
    Refused(String),
    /// The app's set-up or drawing failed, for this reason.
    App(String),
    /// The system refused a thread or a descriptor, or this thread has a looper already.
    System(io::Error),
}

impl RemoteError {
    pub(super) fn system(error: impl fmt::Display) -> Self {
        Self::System(io::Error::other(error.to_string()))
    }
}

impl fmt::Display for RemoteError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => write!(
                f,
                "{name:?} cannot name a compositor: use 1 to 64 letters, digits, '-', '_' and '.'"
            ),
            Self::Path(path, error) => write!(f, "cannot use {path:?}: {error}"),
            Self::InUse(path) => write!(f, "a compositor is already listening at {path:?}"),
            Self::NotFound(path) => write!(f, "no compositor is listening at {path:?}"),
            Self::Version { ours, theirs } => write!(
                f,
                "the compositor speaks version {theirs} of the protocol, and this app version {ours}"
            ),
            Self::TimedOut => f.write_str("the compositor does not answer"),
            Self::Ended => f.write_str("the compositor has ended"),
            Self::Lost => f.write_str("the compositor has died"),
            Self::Refused(reason) => write!(f, "the app was disconnected: {reason}"),
            Self::App(reason) => write!(f, "the app failed: {reason}"),
            Self::System(error) => write!(f, "cannot link processes: {error}"),
        }
    }
}

impl error::Error for RemoteError {}
