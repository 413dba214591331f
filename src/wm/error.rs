//! Why the window manager refuses something.

use serde::{Deserialize, Serialize};

use super::{TaskId, WindowId};
use crate::binder;
use crate::record::Plain;

/// Why a request to the window manager changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum ShellError {
    /// The compositor has had an app, or has a window manager already.
    #[error("a compositor gets one window manager, before its first app")]
    TooLate,
    /// Another shell is in charge.
    #[error("the window manager has a shell already")]
    HasShell,
    /// This task has gone.
    #[error("{0:?} has gone")]
    NoSuchTask(TaskId),
    /// This window has gone.
    #[error("{0:?} has gone")]
    NoSuchWindow(WindowId),
    /// A value is out of range, or a change does not suit its window, for this reason.
    #[error("{}", Plain(.0))]
    Invalid(String),
    /// The compositor has ended, or this shell is no longer in charge.
    #[error("the window manager has ended, or has another shell")]
    Ended,
    /// The call failed, for this reason. It may still have had its effect.
    #[error("cannot reach the window manager: {}", Plain(.0))]
    Call(String),
}

impl From<binder::Error> for ShellError {
    fn from(error: binder::Error) -> Self {
        match error {
            binder::Error::Dead | binder::Error::Died => Self::Ended,
            error => Self::Call(error.to_string()),
        }
    }
}
