//! The event thread's side of a display: its requests, and turning between its coordinates and the apps'.

use std::io;
use std::time::Duration;

use crate::compositor::display::{
    DisplayControl, DisplayEvent, DisplayFeed, DisplayMode, DisplayRequest,
};
use crate::compositor::period_of;
use crate::geometry::{MAX_SIDE, Rect, Rotation, Size};
use crate::input::{Cursor, InputEvent, Position};
use crate::time::Timestamp;

/// A card stamps a vsync with when its first row will be sent, which is a little ahead. A time
/// further ahead than this is on another clock.
const MAX_AHEAD: Duration = Duration::from_secs(1);

pub(super) struct Panel {
    control: Option<Box<dyn DisplayControl>>,
    rotation: Rotation,
    size: Size,
    /// What the display has been asked for.
    cursor: Cursor,
    caret: Option<Rect>,
}

impl Panel {
    pub fn new(mode: DisplayMode, control: Option<Box<dyn DisplayControl>>) -> Self {
        Self {
            control,
            rotation: mode.rotation,
            size: mode.size,
            cursor: Cursor::default(),
            caret: None,
        }
    }

    pub fn attach(&mut self, feed: DisplayFeed) -> io::Result<()> {
        self.control.as_mut().map_or(Ok(()), |it| it.attach(feed))
    }

    pub fn request(&mut self, request: DisplayRequest) {
        if let Some(control) = &mut self.control {
            control.request(request);
        }
    }

    pub fn request_size(&mut self, size: Size) {
        self.request(DisplayRequest::Size(self.rotation.size(size)));
    }

    pub fn set_cursor(&mut self, cursor: Cursor) {
        if std::mem::replace(&mut self.cursor, cursor) != cursor {
            self.request(DisplayRequest::Cursor(cursor));
        }
    }

    pub fn set_caret(&mut self, caret: Option<Rect>) {
        if std::mem::replace(&mut self.caret, caret) != caret {
            let turned = caret.map(|it| self.rotation.rect(it, self.rotation.size(self.size)));
            self.request(DisplayRequest::TextInput(turned));
        }
    }

    /// A display's event as apps should see it, unless a value in it is out of range.
    pub fn accept(&mut self, mut event: DisplayEvent, now: Timestamp) -> Option<DisplayEvent> {
        match &mut event {
            DisplayEvent::Input(input) => {
                let turn = |at: Position| {
                    self.rotation
                        .inverse()
                        .point((at.x, at.y), self.size)
                        .into()
                };
                input.map_position(turn);
                if let InputEvent::Pointer(pointer) = input {
                    pointer.display_position = pointer.position;
                }
                if input.time() == Timestamp::ZERO || input.time() > now {
                    input.set_time(now);
                }
            }
            DisplayEvent::Resized { size, scale } if scale.is_finite() && *scale > 0.0 => {
                self.size = Size::new(size.width.min(MAX_SIDE), size.height.min(MAX_SIDE));
                *size = self.rotation.size(self.size);
            }
            DisplayEvent::Refresh(period) if period_of(period.as_secs_f64().recip()).is_ok() => {}
            DisplayEvent::Vsync { time, .. } | DisplayEvent::Presented { time, .. }
                if *time - now <= MAX_AHEAD => {}
            DisplayEvent::Resized { .. }
            | DisplayEvent::Refresh(_)
            | DisplayEvent::Vsync { .. }
            | DisplayEvent::Presented { .. } => {
                log::info!("the display's {event:?} is out of range, and is ignored");
                return None;
            }
            _ => {}
        }
        Some(event)
    }
}
