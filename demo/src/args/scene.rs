//! The choice of a scene that runs by itself: one of the demo's, or `synthetic`.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use clap::builder::PossibleValuesParser;
use frameloop::view::App;
use frameloop::vsync::Pacing;

use crate::scenes::{Options, Scene, synthetic};

const SYNTHETIC: &str = "synthetic";

#[derive(Clone, Debug, clap::Args)]
pub struct SceneArgs {
    /// One of the demo's scenes, or `synthetic`, which costs what it is told to
    #[arg(default_value = "list", value_parser = names())]
    scene: String,
    /// The work that `synthetic` does to draw a frame [default: 2]
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    draw_ms: Option<Duration>,
}

fn names() -> PossibleValuesParser {
    let demo = Scene::value_variants().iter().map(|scene| scene.name());
    PossibleValuesParser::new(demo.chain([SYNTHETIC]))
}

pub fn milliseconds(text: &str) -> Result<Duration> {
    let ms = text.parse().ok().filter(|ms| (0.0..=60_000.0).contains(ms));
    let ms: f64 = ms.context("expected milliseconds, from 0 to 60000")?;
    Ok(Duration::from_nanos((ms * 1e6).round() as u64))
}

impl SceneArgs {
    pub fn name(&self) -> &str {
        &self.scene
    }

    pub fn is_synthetic(&self) -> bool {
        self.scene == SYNTHETIC
    }

    pub fn check(&self) -> Result<()> {
        ensure!(
            self.is_synthetic() || self.draw_ms.is_none(),
            "--draw-ms is for the scene `{SYNTHETIC}`, not `{}`",
            self.scene,
        );
        Ok(())
    }

    /// Sets the scene up in an app. It animates for ever.
    pub fn start(&self, app: &App, pacing: Pacing) -> Result<()> {
        if let Ok(scene) = Scene::from_str(&self.scene, false) {
            return scene.start(
                app,
                Options {
                    pacing,
                    ..Options::default()
                },
            );
        }
        synthetic::show(app, self.draw_ms.unwrap_or(Duration::from_millis(2)))?.detach();
        Ok(())
    }
}
