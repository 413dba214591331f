//! Why a benchmark gave no report.

use std::error::Error;
use std::fmt;

use crate::compositor::CompositorError;
use crate::time::SimulationError;

/// Why a benchmark gave no report.
#[derive(Debug)]
#[non_exhaustive]
pub enum BenchError {
    /// An option is out of range, or does not fit another.
    Options(String),
    /// The compositor did not start, or the app failed or panicked.
    Compositor(CompositorError),
    /// The app never settled, or waited for something outside the simulation.
    Simulation(SimulationError),
}

impl fmt::Display for BenchError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Options(why) => f.write_str(why),
            Self::Compositor(error) => error.fmt(f),
            Self::Simulation(error) => error.fmt(f),
        }
    }
}

impl Error for BenchError {}

impl From<CompositorError> for BenchError {
    fn from(error: CompositorError) -> Self {
        Self::Compositor(error)
    }
}
