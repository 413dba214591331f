//! The layers that take input, as the compositor's thread describes them to the event thread.

use super::protocol::{ClientId, LayerKey};
use crate::geometry::{Point, Rect};
use crate::input::{Cursor, Position};
use crate::render::NodeId;

/// A layer, among those of all apps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address {
    pub client: ClientId,
    pub layer: LayerKey,
}

/// What a layer has asked for about input.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct InputProperties {
    pub touchable: bool,
    pub focusable: bool,
    pub follows_hover: bool,
    /// The number of its last request for the focus, among those of all layers, or 0.
    pub focus_request: u64,
    pub cursor: Cursor,
    pub text_input: Option<Rect>,
}

/// A layer that takes input, as it was last composed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Target {
    pub address: Address,
    /// The part of the display that it covers, which is empty while it is past the edge.
    pub bounds: Rect,
    /// Where its first pixel is on the display.
    pub origin: Position,
    /// The display's pixels to one of its own, across and down.
    pub scale: (f32, f32),
    pub input: InputProperties,
    /// A window manager's own targets have none.
    pub node: Option<NodeId>,
    /// The number of its window, or 0 with no window manager.
    pub window: u64,
    /// The corner of that window, which its app takes for the display's.
    pub window_origin: Point,
    /// Whether that window has the keyboard.
    pub is_in_focus: bool,
}

impl Target {
    /// A place on the display, in the layer's coordinates.
    pub fn local(&self, at: Position) -> Position {
        let (origin, (across, down)) = (self.origin, self.scale);
        Position::new((at.x - origin.x) / across, (at.y - origin.y) / down)
    }

    /// Where on the display its caret is, if it wants an input method.
    pub fn caret(&self) -> Option<Rect> {
        let caret = self.input.text_input?;
        let x = |x: i32| self.origin.x + x as f32 * self.scale.0;
        let y = |y: i32| self.origin.y + y as f32 * self.scale.1;
        Some(Rect::enclosing(
            x(caret.left()),
            y(caret.top()),
            x(caret.right()),
            y(caret.bottom()),
        ))
    }
}
