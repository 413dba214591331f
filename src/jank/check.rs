//! Holding a report to a limit.

use std::error::Error;
use std::fmt;

use super::Report;
use super::verdict::Listed;

/// How many of the worst frames a failure names.
const NAMED: usize = 3;

/// A run has failed its [check](Report::check). It prints the reason, and the worst frames.
#[derive(Clone, PartialEq, Eq)]
pub struct CheckError(String);

impl Report {
    /// Passes if at most `max_janky_percent` of the frames were late.
    ///
    /// # Errors
    /// If more were, or if the run proves nothing: no frame was shown after the warm-up, or a
    /// record is [invalid](Self::invalid).
    pub fn check(&self, max_janky_percent: f64) -> Result<(), CheckError> {
        let (janky, frames, share) = (self.janky, self.frames, self.janky_percent());
        if let Some(flaw) = self.flaw() {
            return Err(CheckError(flaw));
        } else if share <= max_janky_percent {
            return Ok(());
        }
        let mut reason = format!(
            "{janky} of {frames} frames were janky ({share:.2}%), and the limit is {max_janky_percent}%"
        );
        reason.extend(
            self.worst_frames(NAMED)
                .iter()
                .map(|it| format!("\n  {}", Listed(it))),
        );
        Err(CheckError(reason))
    }
}

impl fmt::Display for CheckError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The same as `Display`, since this is what a failing test prints.
impl fmt::Debug for CheckError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for CheckError {}
