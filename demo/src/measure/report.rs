//! `frameloop report`: the report of a recording.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::Ordering;

use anyhow::{Result, ensure};
use frameloop::jank::{Analysis, Reader};

use super::results::ResultArgs;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A recording, as written by --record
    file: PathBuf,
    #[command(flatten)]
    results: ResultArgs,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let mut reader = Reader::open(&args.file)?;
    let interrupted = super::interrupt_flag()?;
    let mut exports = args.results.begin_exports(reader.run(), Some(&args.file))?;
    let mut analysis = Analysis::new(reader.run().clone());
    for frame in &mut reader {
        ensure!(!interrupted.load(Ordering::Relaxed), "interrupted");
        let frame = frame?;
        analysis.add(&frame);
        exports.add(&frame)?;
    }
    exports.finish()?;
    let report = analysis.report();
    super::warn_if_cut_short(&reader, &args.file, &report);
    args.results.conclude(&report)
}
