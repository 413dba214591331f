//! How a simulation or a join can fail.

use std::any::Any;
use std::error::Error;
use std::fmt;

/// Why a [`Simulation`](super::Simulation) could not go on.
///
/// Threads are described by name and, where it is known, by the call site that they were at.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SimulationError {
    /// This thread went past the [step limit](super::SimulationBuilder::step_limit).
    Unsettled(String),
    /// Each of these threads waits for another, or for something outside the simulation.
    Deadlock(Vec<String>),
    /// This thread went past the [stall limit](super::SimulationBuilder::stall_limit).
    Stalled(String),
}

impl fmt::Display for SimulationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unsettled(thread) => {
                write!(
                    f,
                    "the simulation does not settle: {thread} passed the step limit"
                )
            }
            Self::Deadlock(threads) => write!(
                f,
                "nothing in the simulation can wake its threads: {}",
                threads.join("; ")
            ),
            Self::Stalled(thread) => write!(
                f,
                "{thread} is stuck, or waits for something outside the simulation"
            ),
        }
    }
}

impl Error for SimulationError {}

/// Why a thread gave no result.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum JoinError {
    /// It panicked, with this message.
    Panicked(String),
    /// It is the calling thread.
    OwnThread,
    /// It belongs to the process that this one was forked from.
    Forked,
    /// Its simulation failed.
    Simulation(SimulationError),
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Panicked(message) => write!(f, "the thread panicked: {message}"),
            Self::Forked => f.write_str("the thread stayed in the parent of this forked process"),
            Self::OwnThread => f.write_str("a thread cannot join itself"),
            Self::Simulation(error) => error.fmt(f),
        }
    }
}

impl Error for JoinError {}

pub(crate) fn panic_message(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<&str>().copied();
    text.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
        .unwrap_or("(no message)")
        .to_owned()
}
