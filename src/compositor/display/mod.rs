//! What a compositor needs from a display, and what a display tells it.

mod event;
mod frame;
pub(super) mod headless;
mod mode;

use std::io;

pub use event::{DisplayEvent, DisplayFeed, DisplayRequest};
pub use frame::DisplayFrame;
pub use mode::{DisplayKind, DisplayMode};

use crate::geometry::Size;

/// Shows a compositor's frames. It lives on the compositor's thread.
///
/// Pass one to [`Compositor::start`](super::Compositor::start).
pub trait Display: Send + 'static {
    /// Has `frame` [painted](DisplayFrame::paint) into a buffer, and shows that buffer. It is
    /// called only when a pixel has changed, and may wait for a buffer.
    ///
    /// # Errors
    /// An error ends the compositor.
    fn present(&mut self, frame: &mut DisplayFrame<'_>) -> io::Result<PresentTime>;

    /// Called once, before the first frame. The thread's looper is current, and can watch fds.
    ///
    /// # Errors
    /// An error ends the compositor.
    fn attach(&mut self, _feed: DisplayFeed) -> io::Result<()> {
        Ok(())
    }

    /// Gives up the part that takes requests, if there is one. It is called once, before all else.
    fn control(&mut self) -> Option<Box<dyn DisplayControl>> {
        None
    }

    /// The pixels last presented, in rows with no gap, if they are at hand. Otherwise a screenshot
    /// is painted anew.
    fn front(&self) -> Option<(Size, &[u32])> {
        None
    }
}

/// How the compositor learns when a frame reached the screen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PresentTime {
    /// It takes the first vsync after the frame was handed over.
    Modelled,
    /// The display sends [`DisplayEvent::Presented`] or [`DisplayEvent::Discarded`]. If neither
    /// comes, the model stands in.
    Reported,
}

/// The part of a display that takes requests. It lives on the event thread, where no composition
/// delays it, and must not block.
pub trait DisplayControl: Send + 'static {
    /// Does what it can of a request.
    fn request(&mut self, request: DisplayRequest);

    /// Called once, before any request. The thread's looper is current, and can watch fds.
    ///
    /// # Errors
    /// An error ends the compositor.
    fn attach(&mut self, _feed: DisplayFeed) -> io::Result<()> {
        Ok(())
    }
}
