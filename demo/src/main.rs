//! The `frameloop` tool.

// These macros panic if their stream is full or closed.
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod cli;
mod demo;
mod device;
mod host;
mod logger;
mod manual;
mod measure;
mod processes;
mod scenes;
mod service;
mod system;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::{Cli, Command};

fn main() -> ExitCode {
    let cli = Cli::parse();
    logger::install();
    let outcome = match cli.command.unwrap_or(Command::Demo(cli.demo)) {
        Command::Demo(args) => demo::run(&args),
        Command::DemoChild(args) => processes::children::run_child(&args),
        Command::Serve(args) => processes::serve::run(&args),
        Command::App(args) => processes::app::run(&args),
        Command::Run(args) => measure::run::run(*args),
        Command::Bench(args) => measure::bench::run(*args),
        Command::Report(args) => measure::report::run(&args),
        Command::Compare(args) => measure::compare::run(&args),
        Command::Service(args) => service::run(&args),
        Command::System(args) => system::run(&args),
        Command::SystemApp(stacks) => Ok(system::run_app(stacks)),
        Command::Completions(args) => manual::print_completions(&args),
        Command::Man => manual::print_manual(),
    };
    outcome.unwrap_or_else(|error| {
        log::error!("{error:#}");
        ExitCode::from(2)
    })
}
