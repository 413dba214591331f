//! `frameloop compare`: what changed between two recordings.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use frameloop::jank::{Comparison, Reader, Report};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The recording to compare against
    old: PathBuf,
    /// The recording to judge
    new: PathBuf,
    /// Print the comparison as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let old = read(&args.old)?;
    ensure!(
        old.frames > 0,
        "{:?} has no frames to compare against",
        args.old
    );
    let comparison = Comparison::new(&old, &read(&args.new)?);
    match args.json {
        true => super::print(|out| comparison.write_json(out))?,
        false => super::print(|out| write!(out, "{comparison}"))?,
    }
    Ok(ExitCode::from(u8::from(comparison.regressed())))
}

fn read(path: &Path) -> Result<Report> {
    let mut reader = Reader::open(path)?;
    let report = reader.report()?;
    super::warn_if_cut_short(&reader, path, &report);
    Ok(report)
}
