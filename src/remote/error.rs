//! What can go wrong between processes.

use std::path::PathBuf;
use std::{fmt, io};

/// Why a server did not start, or an app could not join one or ended badly.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RemoteError {
    /// No [`Address`](super::Address) can have this name.
    #[error("{0:?} cannot name a compositor: use 1 to 64 letters, digits, '-', '_' and '.'")]
    Name(String),
    /// This folder or socket cannot be used, or is not private to the user.
    #[error("cannot use {0:?}: {1}")]
    Path(PathBuf, io::Error),
    /// A live compositor has this socket.
    #[error("a compositor is already listening at {0:?}")]
    InUse(PathBuf),
    /// No compositor has this socket.
    #[error("no compositor is listening at {0:?}")]
    NotFound(PathBuf),
    /// The compositor speaks another version of the protocol.
    #[error("the compositor speaks version {theirs} of the protocol, and this app version {ours}")]
    #[non_exhaustive]
    Version {
        /// The version that this program speaks.
        ours: u32,
        /// The compositor's.
        theirs: u32,
    },
    /// The compositor did not answer in time, as when its process is stopped.
    #[error("the compositor does not answer")]
    TimedOut,
    /// The compositor quit before the app had joined it.
    #[error("the compositor has ended")]
    Ended,
    /// The compositor died, without quitting.
    #[error("the compositor has died")]
    Lost,
    /// The app was refused or disconnected, for this reason.
    #[error("the app was disconnected: {0}")]
    Refused(String),
    /// The app's set-up or drawing failed, for this reason.
    #[error("the app failed: {0}")]
    App(String),
    /// The system refused a thread or a descriptor, or this thread has a looper already.
    #[error("cannot link processes: {0}")]
    System(io::Error),
}

impl RemoteError {
    pub(super) fn system(error: impl fmt::Display) -> Self {
        Self::System(io::Error::other(error.to_string()))
    }
}
