//! What the two window systems tell of a window beyond what winit does.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::compositor::DisplayEvent;
use crate::looper::{Local, Watch};

/// Takes what a probe has learnt.
pub(super) type Sink = Box<dyn Fn(DisplayEvent)>;

/// Follows one window's timestamps, mode and visibility. It asks for timestamps only while frames
/// are being presented, so an idle window wakes nothing.
pub(super) trait Probe: Send + Sync {
    /// The period of the window's monitor, if that is known yet.
    fn period(&self) -> Option<Duration>;

    /// How long before a vsync this window system is first assumed to need a frame.
    fn margin(&self, period: Duration) -> Duration;

    /// Has `local` pass what the window system says to `sink`.
    fn watch(self: Arc<Self>, local: &Local, sink: Sink) -> io::Result<Watch>;

    /// The window has a size or a scale that its last frame was not drawn for.
    fn resized(&self) {}

    /// `frame` is about to be handed over.
    fn before_present(&self, _frame: u64) {}

    /// `frame` has been handed over. Returns whether its time on screen will be reported.
    fn after_present(&self, frame: u64) -> bool;
}

/// The period of a rate that a monitor states, if that is believable.
pub(super) fn period_of(hertz: f64) -> Option<Duration> {
    crate::compositor::period_of(hertz).ok()
}
