//! What the compositor needs from a display, and what a display tells it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::geometry::{Rect, Region, Size};
use crate::input::{Cursor, InputEvent};
use crate::time::Timestamp;
use crate::vsync::VsyncSource;

/// The half of a display that shows pixels. It lives on the compositor's thread.
pub(crate) trait Display: Send + 'static {
    /// Called once, before the first frame. The thread's looper is current, and can watch fds.
    fn attach(&mut self, _feed: DisplayFeed) {}

    /// Has `painter` paint a buffer of `size`, which is never empty, and shows that buffer.
    ///
    /// An error ends the compositor.
    fn present(
        &mut self,
        frame: u64,
        size: Size,
        painter: &mut dyn Painter,
    ) -> io::Result<PresentTime>;

    /// The pixels last presented, if they are still at hand.
    fn front(&self) -> Option<(Size, &[u32])> {
        None
    }
}

/// Paints one frame.
pub(crate) trait Painter {
    /// Brings `pixels` (0xFFRRGGBB, rows unpadded) up to date, and returns what changed. They
    /// hold the frame presented `age` frames ago, or anything at all if `age` is 0.
    fn paint(&mut self, pixels: &mut [u32], age: u32) -> &Region;
}

/// How the compositor learns when a frame reached the screen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PresentTime {
    /// It takes the first vsync after the frame was handed over.
    Modelled,
    /// The display sends [`DisplayEvent::Presented`]. If that does not come, the model stands in.
    Reported,
}

/// The half of a display that takes requests. It lives on the event thread, and must not block.
pub(crate) trait DisplayControl: Send + 'static {
    /// Called once, before any request. The event thread's looper is current, and can watch fds.
    fn attach(&mut self, _feed: DisplayFeed) {}

    fn request(&mut self, request: DisplayRequest);
}

/// What the compositor asks of a display.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum DisplayRequest {
    Cursor(Cursor),
    Title(String),
    Fullscreen(bool),
    /// Asks for this size, in pixels.
    Size(Size),
    /// Turns the input method on, with the caret at this place on the display, or off.
    TextInput(Option<Rect>),
    /// The compositor is done. Nothing follows this.
    Quit,
}

/// What a display tells the compositor.
#[derive(Clone, Debug)]
pub(crate) enum DisplayEvent {
    /// Positions are on the display, and the time is set.
    Input(InputEvent),
    /// The size in pixels, which may be empty, and the pixels to a logical one.
    Resized {
        size: Size,
        scale: f32,
    },
    Focused(bool),
    Visible(bool),
    /// The window system has lost the pixels, and needs them all again.
    Exposed,
    CloseRequested,
    /// A vsync happened at this time.
    Vsync(Timestamp),
    /// What became of a frame for which `present` returned [`PresentTime::Reported`]: its time
    /// on screen, or `None` if the window system discarded it.
    Presented {
        frame: u64,
        time: Option<Timestamp>,
    },
    /// The nominal period, or the source of vsync, has changed.
    Refresh {
        period: Duration,
        source: VsyncSource,
    },
    /// The window system needs the pixels at least this long before a vsync.
    Margin(Duration),
    /// The display is gone, for this reason. The compositor ends with an error.
    Lost(String),
}

/// A display as it is at the start.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DisplayMode {
    pub(crate) kind: DisplayKind,
    pub(crate) size: Size,
    pub(crate) scale: f32,
    pub(crate) period: Duration,
    pub(crate) source: VsyncSource,
}

/// Where a compositor's frames go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DisplayKind {
    /// To memory alone.
    Headless,
    /// To a window on an X server.
    X11,
    /// To a window on a Wayland compositor.
    Wayland,
}

impl DisplayKind {
    /// Its name, in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Headless => "headless",
            Self::X11 => "x11",
            Self::Wayland => "wayland",
        }
    }
}

/// Carries a display's events to the event thread, from any thread, in order. It never blocks.
#[derive(Clone)]
pub(crate) struct DisplayFeed(Arc<dyn Fn(DisplayEvent) + Send + Sync>);

impl DisplayFeed {
    pub(crate) fn new(send: impl Fn(DisplayEvent) + Send + Sync + 'static) -> Self {
        Self(Arc::new(send))
    }

    /// Does nothing once the compositor has ended.
    pub(crate) fn send(&self, event: DisplayEvent) {
        (self.0)(event);
    }
}
