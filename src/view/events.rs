//! What an app does with the compositor's events.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use super::App;
use crate::compositor::window::MAIN_WINDOW;
use crate::compositor::{Control, DisplayState, Event, LayerKey, Stream};
use crate::geometry::{Rect, Size};
use crate::input::{InputEvent, MoveBatch, PointerAction, PointerEvent};
use crate::looper::Subscription;
use crate::record::{CallbackKind, Origin};

/// News of the display, for [`App::on_event`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum AppEvent {
    /// The display has another size or scale. Every view is laid out and drawn again.
    #[non_exhaustive]
    Resized {
        /// Its size in pixels, which may be empty.
        size: Size,
        /// Its pixels to one logical pixel.
        scale: f32,
    },
    /// The window has gained or lost the keyboard.
    Focused(bool),
    /// The window can be seen, or cannot. While it cannot there are no frames.
    Visible(bool),
    /// The user wants to close the window: see [`App::set_quit_on_close`].
    CloseRequested,
    /// A window manager has told a window of its bounds, insets, focus or visibility.
    #[cfg(feature = "wm")]
    #[non_exhaustive]
    Window {
        /// The [window](crate::wm::Window::id), or `None` for the main one.
        window: Option<super::LayerId>,
        /// Its new state.
        state: crate::compositor::window::WindowState,
    },
    /// A window manager has closed a window, or would not make it. It gets no more frames.
    #[cfg(feature = "wm")]
    #[non_exhaustive]
    WindowClosed {
        /// The [window](crate::wm::Window::id).
        window: super::LayerId,
        /// Why it was refused, if it was.
        refusal: Option<String>,
    },
}

type Listen = Box<dyn FnMut(&AppEvent)>;

/// The state of an app's event handling.
#[derive(Default)]
pub(super) struct Events {
    /// A listener's slot is empty while it runs.
    listeners: RefCell<BTreeMap<u64, (Origin, Option<Listen>)>>,
    next_listener: Cell<u64>,
    moves: RefCell<MoveBatch<LayerKey>>,
    /// The serial number of the newest move in the batch.
    batched: Cell<Option<u64>>,
}

impl Events {
    pub(super) fn clear(&self) {
        self.listeners.take();
    }
}

impl App {
    /// Calls `listener` with each piece of news about the display.
    #[track_caller]
    pub fn on_event(&self, listener: impl FnMut(&AppEvent) + 'static) -> Subscription {
        let events = &self.0.events;
        let key = events.next_listener.replace(events.next_listener.get() + 1);
        let entry = (Origin::caller(None), Some(Box::new(listener) as Listen));
        events.listeners.borrow_mut().insert(key, entry);
        let app = Rc::downgrade(&self.0);
        Subscription::new(move || {
            if let Some(app) = app.upgrade() {
                let _listener = app.events.listeners.borrow_mut().remove(&key);
            }
        })
    }

    pub(super) fn handle(&self, event: Event) {
        match event {
            Event::Display(display) => self.display_changed(display, false),
            Event::Configure {
                window,
                serial,
                state,
            } => self.configure(window, serial, state),
            Event::WindowClosed(window, refusal) => self.window_closed(window, refusal),
            Event::Input {
                serial,
                layer,
                event,
            } => self.input(serial, layer, event),
            Event::Focus { layer, focused } => {
                self.flush_moves();
                if let Some(root) = self.view(layer) {
                    root.focused.set(focused);
                    root.call(self, CallbackKind::Input, |view, cx| {
                        view.focus(focused, cx)
                    });
                }
            }
            Event::CloseRequested => {
                self.announce(AppEvent::CloseRequested);
                if self.0.quit_on_close.get() {
                    self.quit();
                }
            }
            Event::Feedback {
                stream,
                frame,
                shown,
            } => match stream {
                Stream::App => self.choreographer().recorder(|r| r.feedback(frame, shown)),
                Stream::Surface(layer) => {
                    if let Some(adapter) = self.0.connection.surface(layer) {
                        adapter.feedback(frame, shown, |r| self.choreographer().publish(r));
                    }
                }
            },
            Event::Closed(Some(reason)) => self.fail(reason.into()),
            Event::Closed(None) => self.quit(),
            // The connection deals with these as they arrive.
            Event::Probe | Event::Released(_) | Event::SurfaceVisible { .. } => {}
        }
    }

    /// Lays a window's views out again if it has been `resized`, and starts or stops the frames.
    pub(super) fn window_changed(&self, window: LayerKey, was_showing: bool, resized: bool) {
        self.each_view(|root| {
            if resized && root.window == window {
                root.wants_layout.set(true);
                root.lays_out_first.set(true);
                root.add_dirty(Rect::EVERYTHING);
            }
        });
        if !self.is_showing() {
            self.flush_moves();
            self.commit_soon();
            self.choreographer().recorder(|recorder| recorder.pause());
        } else if (resized || !was_showing) && self.display_of(window).is_showing() {
            self.schedule_animation();
            self.schedule_traversal();
        }
    }

    pub(super) fn display_changed(&self, new: DisplayState, must_draw: bool) {
        let old = self.0.display.replace(new);
        let DisplayState { size, scale, .. } = new;
        let resized = (size, scale) != (old.size, old.scale);
        self.window_changed(MAIN_WINDOW, old.is_showing() && !must_draw, resized);
        if resized {
            self.announce(AppEvent::Resized { size, scale });
        }
        if new.visible != old.visible {
            self.announce(AppEvent::Visible(new.visible));
        }
        if new.focused != old.focused {
            self.announce(AppEvent::Focused(new.focused));
        }
    }

    pub(super) fn announce(&self, event: AppEvent) {
        let listeners = &self.0.events.listeners;
        let (mut next, end) = (0, self.0.events.next_listener.get());
        loop {
            let mut all = listeners.borrow_mut();
            let Some((&key, (origin, slot))) = all.range_mut(next..end).next() else {
                return;
            };
            let (origin, mut listener) = (*origin, slot.take());
            drop(all);
            next = key + 1;
            if let Some(listener) = &mut listener {
                let call = || listener(&event);
                self.local().traced(CallbackKind::Message, origin, call);
            }
            if let Some((_, slot)) = listeners.borrow_mut().get_mut(&key) {
                *slot = listener.take();
            }
        }
    }

    fn input(&self, serial: u64, layer: LayerKey, event: InputEvent) {
        match event {
            InputEvent::Pointer(event)
                if event.action == PointerAction::Move && self.is_showing() =>
            {
                self.batch(serial, layer, event);
            }
            event => {
                self.flush_moves();
                self.dispatch(layer, &event);
                self.0.connection.control(Control::InputHandled(serial));
            }
        }
    }

    fn batch(&self, serial: u64, layer: LayerKey, event: PointerEvent) {
        let refused = self.0.events.moves.borrow_mut().push(layer, event);
        if let Some(event) = refused {
            self.flush_moves();
            return self.batch(serial, layer, event);
        }
        self.0.events.batched.set(Some(serial));
        self.schedule_input();
    }

    pub(super) fn flush_moves(&self) {
        let events = &self.0.events;
        let Some(serial) = events.batched.take() else {
            return;
        };
        let pop = || events.moves.borrow_mut().pop();
        while let Some((layer, event)) = pop() {
            let event = InputEvent::Pointer(event);
            self.dispatch(layer, &event);
            if let InputEvent::Pointer(event) = event {
                events.moves.borrow_mut().recycle(event);
            }
        }
        self.0.connection.control(Control::InputHandled(serial));
    }

    fn dispatch(&self, layer: LayerKey, event: &InputEvent) {
        let Some(root) = self.view(layer) else {
            return;
        };
        root.call(self, CallbackKind::Input, |view, cx| view.input(event, cx));
        let mut answered = false;
        self.each_view(|root| answered |= root.wants_frame.get());
        if answered && self.is_showing() {
            let oldest = match event {
                InputEvent::Pointer(event) => event.history.first().map(|sample| sample.time),
                _ => None,
            };
            let time = oldest.unwrap_or(event.time());
            self.choreographer()
                .recorder(|recorder| recorder.input(time));
        }
    }
}
