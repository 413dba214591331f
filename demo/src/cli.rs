//! The command line.

use frameloop::geometry::{MAX_SIDE, Size};
use frameloop::stacks::StackOptions;
use frameloop::view::App;

use crate::{demo, manual, measure, processes, service, system};

pub const EXIT_STATUS: &str = "The exit status is 1 if a run fails --max-janky or compare finds a \
    regression, and 2 for bad input, any other error, and Ctrl-C.";

/// An Android-style frame pipeline for Linux that names the line of code behind a late frame.
#[derive(Debug, clap::Parser)]
#[command(name = "frameloop", version, after_help = EXIT_STATUS, args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten, next_help_heading = "Options of demo")]
    pub demo: demo::Args,
}

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Show four apps in one window (the default)
    Demo(demo::Args),
    #[command(hide = true)]
    DemoChild(processes::children::ChildArgs),
    /// Open a window that apps in other processes can join
    Serve(processes::serve::Args),
    /// Show a scene in the window of `serve`
    App(processes::app::Args),
    /// Measure any Wayland program, unchanged
    Run(Box<measure::run::Args>),
    /// Measure a scene with no window
    Bench(Box<measure::bench::Args>),
    /// Report on a recording, or another meter's capture
    Report(measure::report::Args),
    /// Show what changed between two runs, or two folders of them; exit with 1 on a regression beyond the noise
    Compare(measure::compare::Args),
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

/// Reads a size such as `1280x720`.
pub fn size(text: &str) -> Result<Size, String> {
    let side = |side: &str| {
        side.parse()
            .ok()
            .filter(|side| (1..=MAX_SIDE).contains(side))
    };
    let sides = text.split_once(['x', 'X']);
    let size = sides.and_then(|(width, height)| Some(Size::new(side(width)?, side(height)?)));
    size.ok_or_else(|| format!("expected WIDTHxHEIGHT, each from 1 to {MAX_SIDE}"))
}

/// Reads a refresh rate in hertz.
pub fn refresh(text: &str) -> Result<f64, &'static str> {
    let hertz = text
        .parse()
        .ok()
        .filter(|hertz| (1.0..=1000.0).contains(hertz));
    hertz.ok_or("expected a rate from 1 to 1000 Hz")
}

/// Reads a percentage, with or without its sign.
pub fn percent(text: &str) -> Result<f64, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    let number = number.filter(|number| (0.0..=100.0).contains(number));
    number.ok_or("expected a percentage from 0 to 100")
}

/// Reads a number of frames.
pub fn frames(text: &str) -> Result<u64, &'static str> {
    let frames = text.parse().ok().filter(|&frames| frames > 0);
    frames.ok_or("expected a whole number above 0")
}

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct StackArgs {
    /// Do not sample stacks, so that a late frame names its call site but not the line to fix
    #[arg(long)]
    pub no_stacks: bool,
}

impl StackArgs {
    pub fn apply(self, app: &App) {
        if !self.no_stacks {
            app.sample_stacks(StackOptions::new());
        }
    }
}
