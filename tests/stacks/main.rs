//! The line to fix, from real samples of real code.
//!
//! A busy machine can make any frame late, so the tests on the real clock look only for the frames
//! that cannot have been on time.

mod alerts;
mod bugs;
mod loops;
mod outputs;
mod stalls;
#[cfg(feature = "tracing-subscriber-0_3")]
mod tracing_layer;
mod views;

use std::time::Duration;

use frameloop::jank::{Code, Report};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// The line that a late frame is blamed on in `function`.
#[track_caller]
fn code_in<'a>(report: &'a Report, function: &str) -> &'a Code {
    let blames = report.late_frames.iter().flat_map(|it| &it.blame);
    let mut codes = blames.flat_map(|blame| &blame.code);
    let found = codes.find(|code| code.location.function().contains(function));
    found.unwrap_or_else(|| panic!("{function} is not blamed in {report}"))
}
