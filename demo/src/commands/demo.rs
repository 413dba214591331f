//! The `demo` command: four apps, each on its own looper thread or in its own process, in one window.

use std::cell::OnceCell;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use frameloop::compositor::{CompositorError, CompositorHandle};
use frameloop::vsync::Pacing;

use super::demo_children::Children;
use crate::args::StackArgs;
use crate::host::{Host, HostArgs, Records};
use crate::scenes;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    host: HostArgs,
    /// Run each app as a child process
    #[arg(long)]
    processes: bool,
    #[command(flatten)]
    stacks: StackArgs,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let host = Host {
        title: "frameloop demo",
        headless_for: Some(Duration::from_secs(3)),
    };
    if args.processes {
        let failure = OnceCell::new();
        let code = host.run(&args.host, |compositor, records| {
            Children::start(compositor, records, args.host.pacing, args.stacks, &failure)
        })?;
        return failure.into_inner().map_or(Ok(code), Err);
    }
    host.run(&args.host, |compositor, records| {
        start_threads(compositor, records, args.host.pacing, args.stacks)
    })
}

fn start_threads(
    compositor: &CompositorHandle,
    records: &Records,
    pacing: Pacing,
    stacks: StackArgs,
) -> Result<()> {
    for (scene, link) in scenes::wire().context("cannot link the scenes")? {
        let records = records.clone();
        let spawned = compositor.spawn_app(scene.name(), move |app| {
            records.follow(app);
            stacks.apply(app);
            scene.start(app, scenes::Options { pacing, link })
        });
        match spawned {
            // Ctrl-C, or the last frame, can come this early.
            Err(CompositorError::Ended) => break,
            spawned => spawned?,
        };
    }
    Ok(())
}
