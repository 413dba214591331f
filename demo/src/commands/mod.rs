//! The command line, with a module for each command.

mod app;
mod bench;
mod compare;
mod demo;
mod demo_children;
mod manual;
mod report;
mod run;
mod serve;
mod service;
mod system;

use std::process::ExitCode;

use clap::CommandFactory;

use crate::args::StackArgs;

const EXIT_STATUS: &str = "The exit status is 1 if a run fails --max-janky or compare finds a \
    regression, and 2 for bad input, any other error, and Ctrl-C.";

/// An Android-style frame pipeline for Linux that names the line of code behind a late frame.
#[derive(Debug, clap::Parser)]
#[command(name = "frameloop", version, after_help = EXIT_STATUS, args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten, next_help_heading = "Options of demo")]
    demo: demo::Args,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Show four apps in one window (the default)
    Demo(demo::Args),
    #[command(hide = true)]
    DemoChild(demo_children::ChildArgs),
    /// Open a window that apps in other processes can join
    Serve(serve::Args),
    /// Show a scene in the window of `serve`
    App(app::Args),
    /// Measure any Wayland program, unchanged
    Run(Box<run::Args>),
    /// Measure a scene with no window
    Bench(Box<bench::Args>),
    /// Report on a recording, or another meter's capture
    Report(report::Args),
    /// Show what changed between two runs, or two folders of them; exit with 1 on a regression beyond the noise
    Compare(compare::Args),
    /// List, ping and dump Binder services, or run their manager
    Service(service::Args),
    /// Boot a small device, with a launcher and two apps; or reach one that is running
    System(system::Args),
    #[command(hide = true)]
    SystemApp(StackArgs),
    /// Print a script that completes these commands in a shell
    Completions(manual::CompletionArgs),
    /// Print the manual page; read it with `frameloop man | man -l -`
    Man,
}

impl Cli {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self.command.unwrap_or(Command::Demo(self.demo)) {
            Command::Demo(args) => demo::run(&args),
            Command::DemoChild(args) => demo_children::run_child(&args),
            Command::Serve(args) => serve::run(&args),
            Command::App(args) => app::run(&args),
            Command::Run(args) => run::run(*args),
            Command::Bench(args) => bench::run(*args),
            Command::Report(args) => report::run(&args),
            Command::Compare(args) => compare::run(&args),
            Command::Service(args) => service::run(&args),
            Command::System(args) => system::run(&args),
            Command::SystemApp(stacks) => Ok(system::run_app(stacks)),
            Command::Completions(args) => manual::print_completions(&Self::command(), &args),
            Command::Man => manual::print_manual(Self::command(), EXIT_STATUS),
        }
    }
}
