//! Reads a recording, a capture or a folder of runs, and gives its results.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};
use frameloop::jank::Analysis;

use super::input::{self, ReadArgs};
use super::results::ResultArgs;

/// The runs of a folder are reported as one, in which each has sources of its own.
pub fn report(path: &Path, read: &ReadArgs, results: &ResultArgs) -> Result<ExitCode> {
    crate::interrupt::exit_at_once()?;
    results.check_distinct([], input::runs(path)?.iter().map(PathBuf::as_path))?;
    let mut begun = None;
    read.for_each_run(path, |input| {
        let run = input.run().clone();
        let (analysis, exports, warmup) = match &mut begun {
            Some(begun) => begun,
            None => begun.insert((
                Analysis::new(run.clone()),
                results.begin_exports(&run)?,
                run.warmup,
            )),
        };
        let stem = input.path().file_stem().filter(|_| input::is_folder(path));
        let stem = stem.map(|stem| stem.to_string_lossy().into_owned());
        input.read(|mut frame| {
            if let Some(stem) = &stem {
                frame.source = Arc::from(format!("{} ({stem})", frame.source));
                // Each run's warm-up is made to end at the number that the first's does.
                match frame.number.saturating_add(*warmup).checked_sub(run.warmup) {
                    Some(number) => frame.number = number,
                    None => return Ok(()),
                }
            }
            analysis.add(&frame);
            exports.add(&frame)
        })
    })?;
    let (analysis, exports, _) = begun.context("there is no run")?;
    exports.finish()?;
    results.conclude(&analysis.report())
}
