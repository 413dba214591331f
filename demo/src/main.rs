//! The `frameloop` tool.

// These macros panic if their stream is full or closed.
#![deny(clippy::print_stdout, clippy::print_stderr)]

// Each module uses only the groups above its own.
mod interrupt;
mod scenes;

mod args;
mod output;

mod host;
mod measure;

mod commands;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let cli = commands::Cli::parse();
    output::logger::install();
    cli.run().unwrap_or_else(|error| {
        log::error!("{error:#}");
        ExitCode::from(2)
    })
}
