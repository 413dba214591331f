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
    pub(super) fn translate(&mut self, serial: u64, state: WindowState, send: impl Fn(Event)) {
        let display = DisplayState::from(state);
        send(Event::Display(display));
        if std::mem::replace(&mut self.last_serial, serial) != serial {
            self.unread.push_back((serial, display));
            let event = PointerEvent::mouse(PointerAction::Leave, (0.0, 0.0)).into();
            send(Event::Input {
                serial: MARKER,
                layer: MAIN_WINDOW,
                event,
            });
        }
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
