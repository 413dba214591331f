//! Timestamps, the [`Clock`] that every wait goes through, and the [`Simulation`] that drives a
//! clock in tests.

mod clock;
mod error;
mod schedule;
mod signal;
mod simulation;
mod thread;
mod timestamp;
mod usage;
mod world;

pub use clock::Clock;
pub(crate) use clock::Wait;
pub(crate) use error::panic_message;
pub use error::{JoinError, SimulationError};
pub(crate) use signal::Signal;
pub(crate) use simulation::{Driven, drive_on_this_thread};
pub use simulation::{Simulation, SimulationBuilder};
pub use thread::Thread;
pub use timestamp::Timestamp;
pub(crate) use usage::ThreadUsage;
