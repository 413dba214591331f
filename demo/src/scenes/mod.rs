//! The demo's four apps. They share no memory, so each can have a thread or a process.

mod backdrop;
mod card;
mod chart;
pub mod device;
mod feed;
mod graph;
mod keys;
mod layout;
mod link;
mod list;
mod not_responding;
mod palette;
mod pen;
mod scroller;
pub mod shell;
mod strip;
pub mod synthetic;
#[cfg(test)]
mod tests;
mod text;
mod theme;
mod ticker;
mod widgets;

use std::io;

use clap::ValueEnum;
use frameloop::view::App;
use frameloop::vsync::Pacing;
use serde::{Deserialize, Serialize};

pub use link::Link;

/// One of the demo's apps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub enum Scene {
    /// A long list that scrolls and flings
    List,
    /// A translucent card that can be dragged
    Card,
    /// Readings from a child process
    Ticker,
    /// Frame times and the keys
    Strip,
}

/// What a scene needs to know. By default it runs alone, and animates for ever.
#[derive(Debug, Default)]
pub struct Options {
    /// The pacing that the compositor starts with.
    pub pacing: Pacing,
    /// Its way to the other scenes.
    pub link: Link,
}

impl Scene {
    /// Its name on the command line and in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::List => "list",
            Self::Card => "card",
            Self::Ticker => "ticker",
            Self::Strip => "strip",
        }
    }

    /// Shows it in `app`.
    pub fn start(self, app: &App, options: Options) -> anyhow::Result<()> {
        match self {
            Self::List => list::start(app, options.link),
            Self::Card => card::start(app, options.link),
            Self::Ticker => ticker::start(app, options.link),
            Self::Strip => strip::start(app, options),
        }
    }
}

/// Every scene, each with a link that joins it to the strip.
pub fn wire() -> io::Result<[(Scene, Link); 4]> {
    let mut hub = Link::default();
    Ok([
        (Scene::List, hub.branch()?),
        (Scene::Card, hub.branch()?),
        (Scene::Ticker, hub.branch()?),
        (Scene::Strip, hub),
    ])
}
