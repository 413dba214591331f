//! The `app` command: one scene, shown by a compositor in another process.

use std::io;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use frameloop::looper::{Interest, Repeat};
use frameloop::remote::{self, ClientOptions};
use frameloop::view::App;
use frameloop::vsync::Pacing;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::args::AddressArgs;
use crate::args::SceneArgs;
use crate::args::StackArgs;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    scene: SceneArgs,
    #[command(flatten)]
    address: AddressArgs,
    /// How long to wait for the compositor to appear
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds, allow_negative_numbers = true)]
    wait: Duration,
    #[command(flatten)]
    stacks: StackArgs,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|&seconds: &f64| seconds >= 0.0);
    let seconds = seconds.ok_or("expected a number of seconds from 0, or inf")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

pub fn run(args: &Args) -> Result<ExitCode> {
    args.scene.check()?;
    let options = ClientOptions::new(args.scene.name()).address(args.address.address());
    remote::run(options.wait(args.wait), |app| {
        quit_on_interrupt(app).context("cannot listen for Ctrl-C")?;
        args.stacks.apply(app);
        args.scene.start(app, Pacing::default())
    })?;
    Ok(ExitCode::SUCCESS)
}

/// The first Ctrl-C quits the app, and a second ends the program at once.
fn quit_on_interrupt(app: &App) -> io::Result<()> {
    let (reader, writer) = UnixStream::pair()?;
    crate::interrupt::flag()?;
    for signal in [SIGINT, SIGTERM] {
        signal_hook::low_level::pipe::register(signal, writer.try_clone()?)?;
    }
    let handler = app.local().handler().clone();
    let watch = app.local().watch(reader, Interest::Read, move |_, _| {
        handler.quit();
        Repeat::Stop
    });
    watch.map(|watch| app.keep(watch))
}
