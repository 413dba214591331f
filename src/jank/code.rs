//! The line to fix, as a verdict gives it.

use std::fmt;
use std::time::Duration;

use super::text::{Ms, Plain};
use crate::record::{Location, Stack, StackSample, WaitKind};

/// The innermost of the user's own code that covers most of a late frame's time beyond the usual.
///
/// It displays as `38 ms in load_config at src/config.rs:41 (serde_json::from_str)`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Code {
    /// The function and its line.
    pub location: Location,
    /// How long the thread was there, as far as samples can tell.
    pub duration: Duration,
    /// What the line called, if most of the time went to one function that is not the user's.
    pub callee: Option<Location>,
    /// What the thread was waiting for, if it mostly waited.
    pub wait: Option<WaitKind>,
    /// The whole stack that was most often seen there.
    pub stack: Stack,
    /// For a wait, where up to three other threads were meanwhile. Idle ones are left out.
    pub other_threads: Vec<StackSample>,
}

impl Code {
    /// `, while thread 'loader' was running in parse at src/loader.rs:9`
    pub(super) fn describe_others(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, other) in self.other_threads.iter().enumerate() {
            let name = Plain(other.thread.as_deref().unwrap_or_default());
            let doing = other.wait.map_or("running", WaitKind::phrase);
            let joint = if index == 0 { ", while" } else { " and" };
            write!(f, "{joint} thread '{name}' was {doing}")?;
            if let Some(location) = other
                .stack
                .innermost_own()
                .or(other.stack.locations().first())
            {
                write!(f, " in {location}")?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", Ms(self.duration))?;
        if let Some(wait) = self.wait {
            write!(f, "{} ", wait.phrase())?;
        }
        write!(f, "in {}", self.location)?;
        (self.callee.iter()).try_for_each(|callee| write!(f, " ({})", Plain(callee.function())))
    }
}
