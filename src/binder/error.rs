//! Why a call fails.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::limits::{TEXT_BYTES, shorten};
use super::link::{Failure, Refusal};
use crate::record::Plain;

/// The result of a call. A method that returns this can fail with a [`Status`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call, or a request to the service manager, has no result.
///
/// Only [`Error::Failed`] comes from the method itself. [`Error::may_have_run`] tells whether it
/// is safe to try again.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The object is dead, for good, and the method did not run.
    #[error("the object is dead")]
    Dead,
    /// The object's process died during the call.
    #[error("the object's process died during the call")]
    Died,
    /// There was no reply in time. One that comes later is dropped.
    #[error("there was no reply in time")]
    TimedOut,
    /// Too many of this process's calls or references are waiting in the other, or it has no room
    /// for this call's fds.
    #[error("the other process has no room for more from this one")]
    Full,
    /// The arguments are past this limit.
    #[error("the call is too large: {}", Plain(.0))]
    TooLarge(String),
    /// An argument cannot be serialised, for this reason.
    #[error("a value cannot be sent: {}", Plain(.0))]
    Unsendable(String),
    /// The object does not have this method, as when its program is older.
    #[error("the object has no method {}", Plain(.0))]
    UnknownMethod(String),
    /// The object has another interface: this one.
    #[error("the object's interface is {}", Plain(.0))]
    WrongInterface(String),
    /// The object could not read the arguments, for this reason.
    #[error("the call is malformed: {}", Plain(.0))]
    Malformed(String),
    /// The method ran, but its result could not be sent or read, for this reason.
    #[error("the method ran, but its reply is lost: {}", Plain(.0))]
    BadReply(String),
    /// The call came back to an object whose state an earlier call in the chain is using.
    #[error("the object's state is in use by an earlier call")]
    InUse,
    /// The method panicked, with this message.
    #[error("the method panicked: {}", Plain(.0))]
    Panicked(String),
    /// The service dropped its [`Reply`](super::Reply).
    #[error("the service dropped the call without answering")]
    Unanswered,
    /// The method returned this error.
    #[error(transparent)]
    Failed(#[from] Status),
    /// No service can have this name.
    #[error("{0:?} cannot name a service: use 1 to 127 letters, digits, '_', '-', '.' and '/'")]
    BadName(String),
    /// A live service has this name.
    #[error("a live service is already named {0:?}")]
    NameTaken(String),
    /// No service has this name.
    #[error("no service is named {0:?}")]
    NotFound(String),
    /// The service manager's policy refuses this.
    #[error("the service manager forbids {}", Plain(.0))]
    Forbidden(String),
    /// The object or the [`Binder`](super::Binder) belongs to the parent of this forked process.
    #[error("a forked child cannot use its parent's Binder")]
    Forked,
    /// The system refused a thread, an fd or a file, for this reason.
    #[error("cannot link processes: {}", Plain(.0))]
    System(String),
}

impl Error {
    /// False if the method certainly did not run.
    pub fn may_have_run(&self) -> bool {
        use Error::*;
        matches!(
            self,
            Died | TimedOut | BadReply(_) | Panicked(_) | Unanswered | Failed(_)
        )
    }

    pub(super) fn system(error: impl fmt::Display) -> Self {
        Self::System(error.to_string())
    }

    pub(super) fn from_failure(failure: Failure, method: &str) -> Self {
        match failure {
            Failure::Dead => Self::Dead,
            Failure::Full => Self::Full,
            Failure::UnknownMethod => Self::UnknownMethod(method.into()),
            Failure::WrongInterface(name) => Self::WrongInterface(name),
            Failure::Malformed(why) => Self::Malformed(why),
            Failure::BadReply(why) => Self::BadReply(why),
            Failure::InUse => Self::InUse,
            Failure::Panicked(message) => Self::Panicked(message),
            Failure::Unanswered => Self::Unanswered,
            Failure::Failed(status) => Self::Failed(status),
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Ended => Self::Dead,
            Refusal::Full => Self::Full,
            Refusal::TooLarge(limit) => Self::TooLarge(limit),
            Refusal::System(why) => Self::System(why),
        }
    }
}

/// A method's own error: a kind and a message.
///
/// For errors of your own type, return `Result<T, YourError>` instead, which is sent as any value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{}", Plain(.message))]
#[non_exhaustive]
pub struct Status {
    /// What sort of error it is.
    pub kind: StatusKind,
    /// For people. Only its first 4,096 bytes are sent.
    pub message: String,
}

/// What sort of error a [`Status`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum StatusKind {
    /// The caller may not do this.
    Security,
    /// An argument is wrong.
    IllegalArgument,
    /// The service cannot do this now.
    IllegalState,
    /// The service never does this.
    Unsupported,
    /// A number whose meaning the interface defines.
    Specific(i32),
    /// Anything else, such as the failure of a call that the method made.
    Other,
}

impl Status {
    /// An error of `kind`.
    pub fn new(kind: StatusKind, message: impl Into<String>) -> Self {
        let message = shorten(message.into(), TEXT_BYTES);
        Self { kind, message }
    }
}

/// A method that passes on a failed call's error must not seem to be dead or unknown itself.
impl From<Error> for Status {
    fn from(error: Error) -> Self {
        match error {
            Error::Failed(status) => Self::new(status.kind, status.message),
            error => Self::new(StatusKind::Other, error.to_string()),
        }
    }
}
