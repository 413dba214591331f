//! The `frameloop` tool.

mod cli;
mod measure;
mod scenes;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::{Cli, Command};

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Report(args) => measure::report::run(&args),
        Command::Compare(args) => measure::compare::run(&args),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::from(2)
    })
}
