//! What a view can learn and ask for.

use std::fmt;
use std::rc::Rc;

use super::root::Root;
use super::{App, LayerId, View, ViewHandle};
use crate::compositor::Change;
use crate::geometry::{Point, Rect, Size};
use crate::input::Cursor;
use crate::render::Property;
use crate::time::Timestamp;

/// A view's way to its layer, its frames and its app.
///
/// Changes to the layer reach the screen together with the pixels of the same frame.
pub struct ViewContext<'a> {
    app: &'a App,
    root: &'a Rc<Root>,
}

impl<'a> ViewContext<'a> {
    pub(super) fn new(app: &'a App, root: &'a Rc<Root>) -> Self {
        Self { app, root }
    }

    /// The app that shows the view.
    pub fn app(&self) -> &'a App {
        self.app
    }

    /// The view's layer.
    pub fn layer(&self) -> LayerId {
        LayerId(self.root.layer)
    }

    /// A handle for updating the view later, or from another thread: `cx.handle(self)`.
    pub fn handle<V: View>(&self, _view: &V) -> ViewHandle<V> {
        ViewHandle::new(self.app, self.layer())
    }

    /// The time on the app's clock.
    pub fn now(&self) -> Timestamp {
        self.app.clock().now()
    }

    /// The view's size in pixels.
    pub fn size(&self) -> Size {
        self.bounds().size()
    }

    /// The view's place within its parent layer, or on the display.
    pub fn bounds(&self) -> Rect {
        self.root.bounds(self.app)
    }

    /// The display's size in pixels.
    pub fn display_size(&self) -> Size {
        self.app.display_of(self.root.window).size
    }

    /// The display's pixels to one logical pixel: 2 on a typical HiDPI screen.
    pub fn scale(&self) -> f32 {
        self.app.scale()
    }

    /// The state of the view's window, under a window manager.
    #[cfg(feature = "wm")]
    pub fn window_state(&self) -> Option<crate::compositor::window::WindowState> {
        self.app.0.windows.state(self.root.window)
    }

    /// Whether the view has the keyboard.
    pub fn is_focused(&self) -> bool {
        self.root.focused.get()
    }

    /// Has the whole view drawn in the coming frame.
    ///
    /// It raises a sync barrier, so ordinary messages posted from now on wait for that frame.
    #[track_caller]
    pub fn invalidate(&mut self) {
        self.invalidate_rect(Rect::EVERYTHING);
    }

    /// Has a part of the view drawn in the coming frame. Parts add up to a region.
    #[track_caller]
    pub fn invalidate_rect(&mut self, rect: Rect) {
        self.root.add_dirty(rect.intersection(self.size().into()));
        self.request_traversal();
    }

    /// Has [`View::layout`] called in the coming frame. It raises the barrier too.
    #[track_caller]
    pub fn request_layout(&mut self) {
        self.root.wants_layout.set(true);
        self.request_traversal();
    }

    /// Has [`View::animate`] called in the coming frame, with no barrier and no drawing.
    pub fn request_frame(&mut self) {
        self.root.wants_frame.set(true);
        self.app.schedule_animation();
    }

    /// Moves and sizes the view. Only a new size redraws it, and an empty one hides it.
    ///
    /// A side longer than [`MAX_SIDE`](crate::geometry::MAX_SIDE) ends the app with an error.
    #[track_caller]
    pub fn set_bounds(&mut self, bounds: Rect) {
        let old = self.bounds();
        self.root.bounds.set(Some(bounds));
        if bounds.size() != old.size() {
            self.invalidate();
        } else if bounds != old {
            self.request_traversal();
        }
    }

    /// Moves the view, without redrawing it.
    #[track_caller]
    pub fn set_position(&mut self, position: impl Into<Point>) {
        self.set_bounds(Rect::at(position.into(), self.size()));
    }

    /// Shows or hides the view. While hidden it is not drawn, and gets no input.
    #[track_caller]
    pub fn set_visible(&mut self, visible: bool) {
        if self.root.visible.replace(visible) != visible {
            self.root.add_dirty(Rect::EVERYTHING);
            self.request_traversal();
        }
    }

    /// Fades the view, from 0 (unseen) to 1, without redrawing it. Other values are clamped.
    #[track_caller]
    pub fn set_alpha(&mut self, alpha: f32) {
        self.request_traversal();
        let alpha = if alpha > 0.0 { alpha.min(1.0) } else { 0.0 };
        self.change(Change::Set(Property::Alpha(alpha)));
    }

    /// Orders the view among its siblings: higher is in front.
    #[track_caller]
    pub fn set_z(&mut self, z: i32) {
        self.request_traversal();
        self.change(Change::Set(Property::Z(z)));
    }

    /// Sets the mouse's cursor for when it is over the view, or dragging it.
    pub fn set_cursor(&mut self, cursor: Cursor) {
        if self.root.cursor.replace(cursor) != cursor {
            self.change(Change::Cursor(cursor));
        }
    }

    /// Asks for the keyboard. A press on a view gives it that too.
    pub fn request_focus(&mut self) {
        self.change(Change::TakeFocus);
    }

    /// Turns the input method on for when the view has the keyboard, with its caret at this
    /// place in the view, or off. Plain typing arrives as text either way.
    pub fn set_text_input(&mut self, caret: Option<Rect>) {
        self.change(Change::TextInput(caret));
    }

    #[track_caller]
    fn request_traversal(&mut self) {
        self.request_frame();
        self.app.schedule_traversal();
    }

    fn change(&self, change: Change) {
        self.app.stage(self.root.layer, change);
        self.app.commit_soon();
    }
}

impl fmt::Debug for ViewContext<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ViewContext")
            .field("layer", &self.layer())
            .field("bounds", &self.bounds())
            .finish_non_exhaustive()
    }
}
