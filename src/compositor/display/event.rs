//! What a display and a compositor say to each other.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::geometry::{Rect, Size};
use crate::input::{Cursor, InputEvent};
use crate::time::Timestamp;

/// What the compositor asks of a display. Places and sizes are the panel's, whatever the rotation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum DisplayRequest {
    /// The mouse's cursor should have this shape.
    Cursor(Cursor),
    /// The window should have this title.
    Title(String),
    /// The window should fill the screen, or stop doing so.
    Fullscreen(bool),
    /// The window should have this size, in pixels.
    Size(Size),
    /// Turns the input method on, with the caret at this place, or off.
    TextInput(Option<Rect>),
    /// The compositor is done. Nothing follows this.
    Quit,
}

/// What a display tells the compositor. Places and sizes are the panel's, whatever the rotation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum DisplayEvent {
    /// The user did something. An event with no time gets that of its arrival.
    Input(InputEvent),
    /// The display has another size or scale.
    Resized {
        /// Its size in pixels, which may be empty.
        size: Size,
        /// Its pixels to a logical one.
        scale: f32,
    },
    /// It has gained or lost the keyboard.
    Focused(bool),
    /// It can be seen, or cannot. While it cannot there are no frames.
    Visible(bool),
    /// It has lost the pixels, and needs them all again.
    Exposed,
    /// The user wants to close it.
    CloseRequested,
    /// A vsync happened. Vsyncs are believed only while they agree with the stated period.
    Vsync {
        /// When it happened.
        time: Timestamp,
        /// The display's own count of its vsyncs, if it keeps one. Its present times are then taken
        /// to be those of vsyncs, and are believed only as far as these are.
        count: Option<u64>,
    },
    /// A frame for which `present` returned [`Reported`](super::PresentTime::Reported) was shown.
    /// From such times the compositor learns the display's latency and true rate.
    Presented {
        /// Its [number](super::DisplayFrame::number).
        frame: u64,
        /// When it reached the screen.
        time: Timestamp,
    },
    /// The frame with this number never reached the screen.
    Discarded(u64),
    /// The display's mode now has this period, from 1 ms to 1 s.
    Refresh(Duration),
    /// The display needs the pixels at least this long before a vsync.
    Margin(Duration),
    /// The display is gone, for this reason. The compositor ends with an error.
    Lost(String),
}

/// Carries a display's events to its compositor, from any thread, in order. It never blocks.
#[derive(Clone)]
pub struct DisplayFeed(Arc<dyn Fn(DisplayEvent) + Send + Sync>);

impl DisplayFeed {
    pub(crate) fn new(send: impl Fn(DisplayEvent) + Send + Sync + 'static) -> Self {
        Self(Arc::new(send))
    }

    /// Sends an event. It does nothing once the compositor has ended.
    pub fn send(&self, event: DisplayEvent) {
        (self.0)(event);
    }
}

impl fmt::Debug for DisplayFeed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DisplayFeed").finish_non_exhaustive()
    }
}
