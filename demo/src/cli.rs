//! The command line.

use crate::measure;

/// An Android-style frame pipeline for Linux that names the line of code behind a late frame.
#[derive(Debug, clap::Parser)]
#[command(name = "frameloop", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Report on a recording
    Report(measure::report::Args),
    /// Show what changed between two recordings; exit with 1 on a regression beyond the noise
    Compare(measure::compare::Args),
}
