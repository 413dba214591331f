//! The compositor: it takes transactions from apps, blends their layers, and routes their input.
//!
//! A [`Compositor`] has two threads. One latches and composes, at most once a vsync and only when
//! something has changed. The other serves vsync and input, so a long composition delays neither.
//! Neither waits for an app's callbacks or its socket.
//!
//! [`Compositor::headless`] composes into memory, and [`Compositor::start`] onto a [`Display`] of
//! your own, on real or simulated time. [`CompositorHandle::spawn_app`] starts an
//! [app](crate::view) on either.

mod app_thread;
mod composition;
mod display;
mod error;
mod event_thread;
mod handle;
mod options;
mod owner;
pub(crate) mod policy;
mod protocol;
#[cfg(any(feature = "remote", feature = "wayland-server"))]
mod rate_limit;
mod screenshot;
mod shared;
mod stats;
mod target;
#[cfg(test)]
mod tests;
pub(crate) mod window;

#[cfg(feature = "window")]
pub(crate) use display::headless::Headless;
pub use display::{
    Display, DisplayControl, DisplayEvent, DisplayFeed, DisplayFrame, DisplayKind, DisplayMode,
    DisplayRequest, PresentTime,
};
pub use error::CompositorError;
pub use event_thread::Unresponsive;
pub use handle::CompositorHandle;
pub(crate) use options::period_of;
pub use options::{CompositorOptions, HeadlessOptions};
pub use owner::Compositor;
pub(crate) use protocol::{
    Change, Connection, Control, DisplayState, Event, LayerKey, Limits, Request, Sink, Stream,
    Timing,
};
#[cfg(any(feature = "remote", feature = "wayland-server"))]
pub(crate) use rate_limit::RateLimit;
pub use screenshot::Screenshot;
pub use stats::Stats;
#[cfg(feature = "wm")]
pub(crate) use {
    event_thread::Grabs,
    protocol::ClientId,
    target::{Address, InputProperties, Target},
};
