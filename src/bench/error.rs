//! Why a benchmark gave no report.

use crate::compositor::CompositorError;
use crate::time::SimulationError;

/// Why a benchmark gave no report.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BenchError {
    /// An option is out of range, or does not fit another.
    #[error("{0}")]
    Options(String),
    /// The compositor did not start, or the app failed or panicked.
    #[error(transparent)]
    Compositor(#[from] CompositorError),
    /// The app never settled, or waited for something outside the simulation.
    #[error("{0}")]
    Simulation(SimulationError),
}
