//! When the display refreshes, and when to wake so as to be ready for it.
//!
//! A [`VsyncModel`] predicts refreshes from their timestamps. A [`Pacing`] says how long before
//! one a frame begins. A [`Pacer`] puts the two together for a program with a loop of its own; on
//! a looper, the [`Choreographer`](crate::choreographer::Choreographer) does.

// Without a compositor nothing serves a tube.
#![cfg_attr(not(feature = "graphics"), allow(dead_code))]

mod budget;
mod frame;
mod latency;
mod lead;
#[cfg(feature = "graphics")]
mod margin;
mod model;
mod pacer;
#[cfg(feature = "stacks")]
mod pacer_stacks;
mod refresh;
#[cfg(feature = "graphics")]
mod server;
mod settings;
#[cfg(feature = "graphics")]
mod source;
mod timeline;
mod tube;

pub(crate) use budget::Budget;
pub use frame::Frame;
pub(crate) use frame::{Cadence, Request, Tick};
pub use model::VsyncModel;
pub use pacer::Pacer;
#[cfg(feature = "graphics")]
pub(crate) use server::{VsyncClient, VsyncServer};
pub use settings::{Pacing, ParsePacingError, VsyncSource};
#[cfg(feature = "graphics")]
pub(crate) use source::SourceSelector;
pub(crate) use timeline::SoloTimeline;
#[cfg(feature = "graphics")]
pub(crate) use tube::tube;
pub(crate) use tube::{AppEnd, Event, Status};

/// The refresh period to assume when nothing tells it: 60 Hz.
pub(crate) const DEFAULT_PERIOD: std::time::Duration = std::time::Duration::from_nanos(16_666_667);
