//! Other meters' files.

mod android;
mod files;
mod fuzz;
mod games;
mod limits;
mod perfetto;
mod samples;
mod saved;

use frameloop::jank::{ReadError, ReadOptions, Report};

fn try_report(bytes: impl AsRef<[u8]>) -> Result<Report, ReadError> {
    ReadOptions::new().read(bytes.as_ref())?.report()
}

#[track_caller]
fn report(bytes: impl AsRef<[u8]>) -> Report {
    try_report(bytes).unwrap()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, reason: &str) {
    let error = try_report(bytes).unwrap_err().to_string();
    assert!(error.contains(reason), "{reason}: {error}");
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!(
        (found / expected - 1.0).abs() < 0.0015,
        "{found} is not {expected}"
    );
}

fn millis(duration: std::time::Duration) -> f64 {
    duration.as_secs_f64() * 1000.0
}

fn late(report: &Report) -> Vec<String> {
    report.late_frames.iter().map(ToString::to_string).collect()
}

fn has_note(report: &Report, part: &str) -> bool {
    report.notes.iter().any(|note| note.contains(part))
}
