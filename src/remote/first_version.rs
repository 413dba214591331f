//! Lets an app that speaks the first version take part in a window manager's syncs.
//!
//! Such an app takes its window for the display, and never says which size it has drawn for. But
//! it answers input in order. So each new size is followed by an event for no layer, and the first
//! frame after the answer to that is for the new size.

use std::collections::VecDeque;

use crate::compositor::window::{MAIN_WINDOW, WindowState};
use crate::compositor::{Change, Control, DisplayState, Event, Request, Stream, Timing};
use crate::input::{PointerAction, PointerEvent};

/// No real input event has this serial number.
const MARKER: u64 = 0;

#[derive(Debug, Default)]
pub(super) struct Configurations {
    last_serial: u64,
    /// Those that the app has yet to read. Its link ends before many can gather.
    unread: VecDeque<(u64, DisplayState)>,
    /// What the app had read before those, or was told when it joined.
    pub(super) display: Option<DisplayState>,
    /// The one that its next frame is for.
    read: Option<u64>,
    has_drawn: bool,
}

impl Configurations {
    /// The event to send after a configuration, if the app must draw for that.
    pub(super) fn mark(&mut self, serial: u64, state: WindowState) -> Option<Event> {
        (std::mem::replace(&mut self.last_serial, serial) != serial).then(|| {
            self.unread.push_back((serial, state.into()));
            let event = PointerEvent::mouse(PointerAction::Leave, (0.0, 0.0)).into();
            Event::Input {
                serial: MARKER,
                layer: MAIN_WINDOW,
                event,
            }
        })
    }

    /// Sends what must go before one of the app's requests.
    pub(super) fn answer(&mut self, request: &Request, send: impl Fn(Request)) {
        let (stream, layer) = (Stream::App, MAIN_WINDOW);
        let drawn = |serial| {
            send(Request::Change {
                stream,
                layer,
                change: Change::Drawn(serial),
            })
        };
        match request {
            Request::Control(Control::InputHandled(MARKER)) => {
                let Some((serial, new)) = self.unread.pop_front() else {
                    return;
                };
                // Only a new size makes it draw, and an app with no views has no frames.
                let is_same = self
                    .display
                    .replace(new)
                    .is_some_and(|old| (old.size, old.scale) == (new.size, new.scale));
                if self.has_drawn && (!is_same || self.read.is_some()) {
                    self.read = Some(serial);
                } else {
                    drawn(serial);
                    send(Request::Commit {
                        stream,
                        timing: Timing::Now,
                        frame: None,
                    });
                }
            }
            Request::Commit {
                stream: Stream::App,
                frame: Some(_),
                ..
            } => {
                self.has_drawn = true;
                self.read.take().into_iter().for_each(drawn);
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;
    use crate::compositor::window::{Insets, WindowId};
    use crate::geometry::Rect;

    fn state(width: u32) -> WindowState {
        WindowState {
            id: WindowId(1),
            bounds: Rect::new(0, 0, width, 1),
            insets: Insets::default(),
            scale: 1.0,
            visible: true,
            focused: true,
        }
    }

    #[test]
    fn only_a_frame_after_the_answer_is_for_the_new_size() {
        let answer = Request::Control(Control::InputHandled(MARKER));
        let frame = Request::Commit {
            stream: Stream::App,
            timing: Timing::Now,
            frame: Some(0),
        };
        let mut app = Configurations {
            display: Some(state(9).into()),
            ..Configurations::default()
        };
        let marked = [(1, 9), (1, 9), (2, 5), (3, 6)]
            .map(|(serial, width)| app.mark(serial, state(width)).is_some());
        assert_eq!(marked, [true, false, true, true]);
        let drawn = [
            &frame, &answer, &frame, &answer, &frame, &frame, &answer, &frame, &answer,
        ]
        .map(|request| {
            let drawn = RefCell::new(0);
            app.answer(request, |sent| {
                if let Request::Change {
                    change: Change::Drawn(serial),
                    ..
                } = sent
                {
                    drawn.replace(serial);
                }
            });
            drawn.take()
        });
        assert_eq!(drawn, [0, 1, 0, 0, 2, 0, 0, 3, 0]);
    }
}
