//! The compositor: it takes transactions from apps, blends their layers, and routes their input.
//!
//! A [`Compositor`] has two threads. One latches and composes, at most once a vsync and only when
//! something has changed. The other serves vsync and input, so a long composition delays neither.
//! Neither ever waits for an app.
//!
//! [`Compositor::headless`] composes into memory, on real or simulated time, and
//! [`CompositorHandle::spawn_app`] starts an [app](crate::view) on it.

mod alarm;
#[cfg(any(feature = "remote", feature = "wayland-server"))]
mod allowance;
mod client;
mod compositor_thread;
// Much of it is only for windows.
#[cfg_attr(not(feature = "window"), allow(dead_code))]
mod display;
mod error;
mod event_thread;
mod feedback;
mod handle;
mod headless;
mod latch;
mod options;
mod output;
mod owner;
mod protocol;
mod router;
mod screenshot;
mod shared;
mod stats;
#[cfg(test)]
mod tests;
mod unanswered;

#[cfg(any(feature = "remote", feature = "wayland-server"))]
pub(crate) use allowance::Allowance;
#[cfg(any(
    feature = "window",
    all(feature = "wayland-server", feature = "stacks")
))]
pub(crate) use display::DisplayEvent;
pub use display::DisplayKind;
#[cfg(feature = "window")]
pub(crate) use display::{
    Display, DisplayControl, DisplayFeed, DisplayMode, DisplayRequest, Painter, PresentTime,
};
pub use error::CompositorError;
pub use handle::CompositorHandle;
pub(crate) use options::period_of;
pub use options::{CompositorOptions, HeadlessOptions};
pub use owner::Compositor;
pub(crate) use protocol::{
    Change, Connection, Control, DisplayState, Event, LayerKey, Limits, Request, Sink, Stream,
    Timing,
};
pub use screenshot::Screenshot;
pub use stats::Stats;
pub use unanswered::Unresponsive;
