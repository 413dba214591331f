//! What can go wrong with a looper.

use std::error::Error;
use std::{fmt, io};

use crate::message_queue::Refusal;
use crate::time::SimulationError;

/// Why a looper could not be made, or could not run.
#[derive(Debug)]
#[non_exhaustive]
pub enum LooperError {
    /// This thread has a looper already.
    AlreadyExists,
    /// The looper was asked to run from one of its own callbacks.
    AlreadyRunning,
    /// The system refused, most likely for lack of fds: a looper needs three.
    System(io::Error),
    /// The looper's simulation failed.
    Simulation(SimulationError),
}

impl fmt::Display for LooperError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AlreadyExists => f.write_str("this thread has a looper already"),
            Self::AlreadyRunning => f.write_str("a looper cannot be run from its own callback"),
            Self::System(error) => write!(f, "the system refused a looper: {error}"),
            Self::Simulation(error) => error.fmt(f),
        }
    }
}

impl Error for LooperError {}

impl From<io::Error> for LooperError {
    fn from(error: io::Error) -> Self {
        Self::System(error)
    }
}

/// Why a message was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PostError {
    /// The looper has quit or been dropped, or the handler's scope has ended.
    Closed,
    /// As many messages are pending as the looper's [bound](super::LooperBuilder::bound) allows.
    Full,
}

impl fmt::Display for PostError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Closed => "the looper has quit, or the scope has ended",
            Self::Full => "the looper's queue is full",
        })
    }
}

impl Error for PostError {}

impl From<Refusal> for PostError {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Closed => Self::Closed,
            Refusal::Full => Self::Full,
        }
    }
}

/// A value that a [`Mailbox`](super::Mailbox) refused.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SendError<M> {
    /// The value.
    pub value: M,
    /// Why it was refused.
    pub reason: PostError,
}

impl<M> fmt::Debug for SendError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendError")
            .field("reason", &self.reason)
            .finish_non_exhaustive()
    }
}

impl<M> fmt::Display for SendError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reason.fmt(f)
    }
}

impl<M> Error for SendError<M> {}

/// Why a call, or a wait for idleness, gave no value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallError {
    /// The closure panicked, with this message. The looper goes on.
    Panicked(String),
    /// The time ran out.
    TimedOut {
        /// Whether the closure had started. If not, it never will.
        started: bool,
    },
    /// The looper quit or was dropped, or the handler's scope ended, before the closure ran.
    Gone,
    /// The looper's queue is full.
    Full,
    /// The looper is itself waiting for the caller, directly or through others.
    Cycle,
    /// The caller's simulation failed.
    Simulation(SimulationError),
}

impl fmt::Display for CallError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Panicked(message) => write!(f, "the call panicked: {message}"),
            Self::TimedOut { started: true } => f.write_str("the call timed out while running"),
            Self::TimedOut { started: false } => {
                f.write_str("the call timed out before it started")
            }
            Self::Gone => f.write_str("the looper is gone"),
            Self::Full => PostError::Full.fmt(f),
            Self::Cycle => f.write_str("the looper would be waiting for itself"),
            Self::Simulation(error) => error.fmt(f),
        }
    }
}

impl Error for CallError {}

impl From<PostError> for CallError {
    fn from(error: PostError) -> Self {
        match error {
            PostError::Closed => Self::Gone,
            PostError::Full => Self::Full,
        }
    }
}

/// Why a [`LooperThread`](super::LooperThread) did not start.
#[derive(Debug)]
#[non_exhaustive]
pub enum SpawnError {
    /// The thread or its looper could not be made.
    Looper(LooperError),
    /// The closure that builds the state returned this error.
    Init(Box<dyn Error + Send + Sync>),
    /// That closure panicked, with this message.
    Panicked(String),
}

impl fmt::Display for SpawnError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Looper(error) => error.fmt(f),
            Self::Init(error) => error.fmt(f),
            Self::Panicked(message) => write!(f, "the thread panicked while starting: {message}"),
        }
    }
}

impl Error for SpawnError {}

/// A [`Task`](super::Task) ended with no value: it panicked, or its looper was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TaskError;

impl fmt::Display for TaskError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the task panicked, or its looper was dropped")
    }
}

impl Error for TaskError {}

/// Why [`Local::with_state`](super::Local::with_state) could not lend the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StateError {
    /// The looper has no state of this type, or has yet to build it.
    Absent,
    /// A closure further up the stack has it.
    InUse,
}

impl fmt::Display for StateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Absent => "the looper has no state of this type",
            Self::InUse => "the looper's state is lent out already",
        })
    }
}

impl Error for StateError {}
