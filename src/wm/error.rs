//! Why the window manager refuses something.

use std::{error, fmt};

use serde::{Deserialize, Serialize};

use super::{TaskId, WindowId};
use crate::binder;
use crate::record::Plain;

/// Why a request to the window manager changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ShellError {
    /// The compositor has had an app, or has a window manager already.
    TooLate,
    /// Another shell is in charge.
    HasShell,
    /// This task has gone.
    NoSuchTask(TaskId),
    /// This window has gone.
    NoSuchWindow(WindowId),
    /// A value is out of range, or a change does not suit its window, for this reason.
    Invalid(String),
    /// The compositor has ended, or this shell is no longer in charge.
    Ended,
    /// The call failed, for this reason. It may still have had its effect.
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

impl fmt::Display for ShellError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLate => {
                f.write_str("a compositor gets one window manager, before its first app")
            }
            Self::HasShell => f.write_str("the window manager has a shell already"),
            Self::NoSuchTask(task) => write!(f, "{task:?} has gone"),
            Self::NoSuchWindow(window) => write!(f, "{window:?} has gone"),
            Self::Invalid(why) => Plain(why).fmt(f),
            Self::Ended => f.write_str("the window manager has ended, or has another shell"),
            Self::Call(why) => write!(f, "cannot reach the window manager: {}", Plain(why)),
        }
    }
}

impl error::Error for ShellError {}
