//! What the commands that measure share: their input, their results and their repetition.

pub mod input;
pub mod report;
pub mod results;
pub mod runs;
