//! An app's windows under a window manager.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::App;
#[cfg(feature = "wm")]
use super::{AppEvent, Layer, LayerError, LayerId, LayerOptions, View, ViewRoot};
use crate::compositor::window::{MAIN_WINDOW, WindowState};
#[cfg(feature = "wm")]
use crate::compositor::{Change, window::WindowAttributes};
use crate::compositor::{DisplayState, LayerKey};
use crate::geometry::Size;

/// The windows by their layers. The main one is here once it has been configured.
#[derive(Default)]
pub(super) struct Windows(RefCell<BTreeMap<LayerKey, Slot>>);

#[derive(Default)]
struct Slot {
    state: Option<WindowState>,
    /// The serial numbers of its last configuration, and of the last that it has drawn for.
    serial: u64,
    drawn: u64,
    /// Whether one of its views has found no free buffer in this frame.
    is_starved: bool,
}

impl Slot {
    fn is_showing(&self) -> bool {
        self.state
            .is_some_and(|it| DisplayState::from(it).is_showing())
    }
}

impl Windows {
    pub(super) fn state(&self, window: LayerKey) -> Option<WindowState> {
        self.0.borrow().get(&window)?.state
    }

    pub(super) fn any_is_showing(&self) -> bool {
        self.0.borrow().values().any(Slot::is_showing)
    }

    pub(super) fn remove(&self, window: LayerKey) {
        self.0.borrow_mut().remove(&window);
    }

    pub(super) fn set_starved(&self, window: LayerKey) {
        if let Some(slot) = self.0.borrow_mut().get_mut(&window) {
            slot.is_starved = true;
        }
    }

    /// Visits the windows that this frame has drawn for a new configuration.
    pub(super) fn take_drawn(&self, visit: impl Fn(LayerKey, u64)) {
        for (&window, slot) in self.0.borrow_mut().iter_mut() {
            if !std::mem::take(&mut slot.is_starved)
                && slot.is_showing()
                && slot.drawn != slot.serial
            {
                slot.drawn = slot.serial;
                visit(window, slot.serial);
            }
        }
    }
}

impl App {
    /// The window that a layer is in.
    pub(super) fn window_of(&self, layer: LayerKey) -> LayerKey {
        let top = self.0.tree.borrow().top_of(layer);
        if self.0.windows.0.borrow().contains_key(&top) {
            top
        } else {
            MAIN_WINDOW
        }
    }

    /// What the views of a window take for the display.
    pub(super) fn display_of(&self, window: LayerKey) -> DisplayState {
        let display = self.0.display.get();
        if window == MAIN_WINDOW {
            return display;
        }
        let unknown = DisplayState {
            size: Size::ZERO,
            visible: false,
            ..display
        };
        self.0
            .windows
            .state(window)
            .map_or(unknown, DisplayState::from)
    }

    pub(super) fn configure(&self, window: LayerKey, serial: u64, state: WindowState) {
        let mut windows = self.0.windows.0.borrow_mut();
        if window != MAIN_WINDOW && !windows.contains_key(&window) {
            return;
        }
        let slot = windows.entry(window).or_default();
        let (was_showing, must_draw) = (slot.is_showing(), slot.serial != serial);
        (slot.state, slot.serial) = (Some(state), serial);
        drop(windows);
        match window {
            MAIN_WINDOW => self.display_changed(state.into(), must_draw),
            _ => self.window_changed(window, was_showing, must_draw),
        }
        #[cfg(feature = "wm")]
        self.announce(AppEvent::Window {
            window: (window != MAIN_WINDOW).then_some(LayerId(window)),
            state,
        });
    }

    pub(super) fn window_closed(&self, window: LayerKey, refusal: Option<String>) {
        if self
            .0
            .windows
            .0
            .borrow_mut()
            .get_mut(&window)
            .map(std::mem::take)
            .is_none()
        {
            return;
        }
        if let Some(why) = &refusal {
            log::warn!(
                "a window of {:?} was refused: {}",
                self.name(),
                why.escape_debug()
            );
        }
        self.window_changed(window, false, false);
        #[cfg(feature = "wm")]
        self.announce(AppEvent::WindowClosed {
            window: LayerId(window),
            refusal,
        });
    }
}

/// A further window of an app's, besides the main one that holds its ordinary layers.
///
/// Its views get frames only while it can be seen, and take its size for the display's.
/// [`App::on_event`] tells when it changes or is closed.
#[cfg(feature = "wm")]
#[derive(Debug)]
#[must_use = "the window is closed when this is dropped"]
pub struct Window(Layer);

#[cfg(feature = "wm")]
impl App {
    /// Asks the [window manager](crate::wm) for a window. A dialog or a panel belongs to the main
    /// window. If the compositor has no window manager, the app ends with an error.
    ///
    /// # Errors
    /// If the app has too many layers.
    pub fn add_window(&self, attributes: WindowAttributes) -> Result<Window, LayerError> {
        let layer = self.create(LayerOptions::new(), false)?;
        self.0
            .windows
            .0
            .borrow_mut()
            .insert(layer.id.0, Slot::default());
        self.stage(layer.id.0, Change::Window(attributes.into()));
        self.commit_soon();
        Ok(Window(layer))
    }

    /// The state of the main window, once a window manager has told it.
    pub fn window_state(&self) -> Option<WindowState> {
        self.0.windows.state(MAIN_WINDOW)
    }
}

#[cfg(feature = "wm")]
impl Window {
    /// Its layer. Those that are made with this as their [parent](LayerOptions::parent) are in the window.
    pub fn id(&self) -> LayerId {
        self.0.id()
    }

    /// Its state, from when the window manager has told it until it is closed.
    pub fn state(&self) -> Option<WindowState> {
        self.0.app.upgrade()?.windows.state(self.id().0)
    }

    /// Shows a view that fills it, unless the view's layout says otherwise.
    ///
    /// # Errors
    /// If the app has too many layers, or has ended.
    #[track_caller]
    pub fn show<V: View>(&self, view: V) -> Result<ViewRoot<V>, LayerError> {
        self.app()?
            .add_view(LayerOptions::new().parent(self.id()), view)
    }

    /// Adds a dialog or a panel that belongs to this window, and is closed with it.
    ///
    /// # Errors
    /// As for [`Window::show`].
    pub fn add_window(&self, attributes: WindowAttributes) -> Result<Self, LayerError> {
        self.app()?.add_window(WindowAttributes {
            parent: self.id().0,
            ..attributes
        })
    }

    /// Keeps it for as long as the app lives.
    pub fn detach(self) {
        self.0.detach();
    }

    fn app(&self) -> Result<App, LayerError> {
        Ok(App(self
            .0
            .app
            .upgrade()
            .ok_or(crate::render::SceneError::NoSuchLayer)?))
    }
}
