//! `frameloop report`: the report of a recording, a capture or a folder of runs.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::measure::input::ReadArgs;
use crate::measure::report::report;
use crate::measure::results::ResultArgs;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A recording or a trace of frameloop's, or a capture from PresentMon, OCAT, FrameView,
    /// CapFrameX, MangoHud, gfxinfo, SurfaceFlinger or Perfetto. It may be gzipped, `-` for standard
    /// input, or a folder of runs
    file: PathBuf,
    #[command(flatten)]
    read: ReadArgs,
    #[command(flatten)]
    results: ResultArgs,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    report(&args.file, &args.read, &args.results)
}
