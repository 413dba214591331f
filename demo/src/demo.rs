//! The `demo` command: four apps, each on its own looper thread, in one window.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use frameloop::compositor::{CompositorError, CompositorHandle};
use frameloop::vsync::Pacing;

use crate::host::{Host, HostArgs, Records};
use crate::scenes;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    host: HostArgs,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let host = Host {
        title: "frameloop demo",
        headless_for: Some(Duration::from_secs(3)),
    };
    host.run(&args.host, |compositor, records| {
        start_threads(compositor, records, args.host.pacing)
    })
}

fn start_threads(compositor: &CompositorHandle, records: &Records, pacing: Pacing) -> Result<()> {
    for (scene, link) in scenes::wire().context("cannot link the scenes")? {
        let records = records.clone();
        let spawned = compositor.spawn_app(scene.name(), move |app| {
            records.follow(app);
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
