//! The mouse, fingers and the wheel.

use super::Modifiers;
use crate::geometry::Point;
use crate::time::Timestamp;

/// A place in pixels, which may lie between them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Position {
    /// Pixels to the right of the origin.
    pub x: f32,
    /// Pixels below the origin.
    pub y: f32,
}

impl Position {
    /// The position at `x`, `y`.
    pub const fn new(x: f32, y: f32) -> Self {
        Self { x, y }
    }

    /// The pixel that holds it.
    pub fn pixel(self) -> Point {
        Point::new(self.x.floor() as i32, self.y.floor() as i32)
    }
}

impl From<(f32, f32)> for Position {
    fn from((x, y): (f32, f32)) -> Self {
        Self::new(x, y)
    }
}

/// The mouse or a finger did something.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PointerEvent {
    /// When it happened.
    pub time: Timestamp,
    /// Which pointer it is.
    pub pointer: Pointer,
    /// What it did.
    pub action: PointerAction,
    /// Where it is in the view. During a drag that may be outside the view.
    pub position: Position,
    /// Where it is on the display. Use this to drag a view, whose own coordinates move with it.
    pub display_position: Position,
    /// The modifiers that were held.
    pub modifiers: Modifiers,
    /// The earlier moves that were batched into this one, oldest first.
    pub history: Vec<Sample>,
}

impl PointerEvent {
    /// An action of the mouse at a position on the display.
    pub fn mouse(action: PointerAction, position: impl Into<Position>) -> Self {
        let position = position.into();
        Self {
            time: Timestamp::ZERO,
            pointer: Pointer::Mouse,
            action,
            position,
            display_position: position,
            modifiers: Modifiers::default(),
            history: Vec::new(),
        }
    }

    /// An action of finger `id` at a position on the display.
    pub fn touch(id: u64, action: PointerAction, position: impl Into<Position>) -> Self {
        Self {
            pointer: Pointer::Touch(id),
            ..Self::mouse(action, position)
        }
    }

    /// Its history, and then where it is now.
    pub fn samples(&self) -> impl Iterator<Item = Sample> {
        let (time, position) = (self.time, self.position);
        self.history
            .iter()
            .copied()
            .chain([Sample { time, position }])
    }
}

/// Where a pointer was, and when.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// When it was there.
    pub time: Timestamp,
    /// Where it was in the view.
    pub position: Position,
}

/// Something that points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Pointer {
    /// The mouse or touchpad.
    Mouse,
    /// A finger, which keeps its number until it is lifted.
    Touch(u64),
}

/// What a pointer did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PointerAction {
    /// A button was pressed. A finger presses [`Button::Primary`] by touching.
    Down(Button),
    /// A button was released.
    Up(Button),
    /// It moved.
    Move,
    /// The mouse is no longer over the view.
    Leave,
    /// The drag is over without a release, and should have no effect.
    Cancel,
}

/// A button of a pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Button {
    /// Usually the left one.
    Primary,
    /// Usually the right one.
    Secondary,
    /// The middle one, or the wheel.
    Middle,
    /// Back.
    Back,
    /// Forward.
    Forward,
    /// Any other, by the window system's number.
    Other(u16),
}

/// The wheel turned, or a touchpad scrolled.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct WheelEvent {
    /// When it happened.
    pub time: Timestamp,
    /// Where the mouse is in the view.
    pub position: Position,
    /// How far to scroll.
    pub delta: WheelDelta,
    /// The modifiers that were held.
    pub modifiers: Modifiers,
}

impl WheelEvent {
    /// A scroll with the mouse at a position on the display.
    pub fn new(delta: WheelDelta, position: impl Into<Position>) -> Self {
        Self {
            time: Timestamp::ZERO,
            position: position.into(),
            delta,
            modifiers: Modifiers::default(),
        }
    }
}

/// How far to scroll, in x and y. Positive values reveal what lies to the right and below.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum WheelDelta {
    /// Notches of a wheel.
    Lines(f32, f32),
    /// Pixels, from a touchpad.
    Pixels(f32, f32),
}

impl WheelDelta {
    /// The distance in pixels, where a notch scrolls by `line` of them.
    pub fn pixels(self, line: f32) -> (f32, f32) {
        match self {
            Self::Lines(x, y) => (x * line, y * line),
            Self::Pixels(x, y) => (x, y),
        }
    }
}

/// The shape of the mouse's cursor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cursor {
    /// The usual arrow.
    #[default]
    Arrow,
    /// None at all.
    Hidden,
    /// A pointing hand, for a link.
    Hand,
    /// A beam, for text.
    Text,
    /// A cross.
    Crosshair,
    /// An open hand, for something that can be dragged.
    Grab,
    /// A closed hand, for something being dragged.
    Grabbing,
    /// Arrows to the left and right.
    ResizeHorizontal,
    /// Arrows up and down.
    ResizeVertical,
    /// Busy.
    Wait,
    /// Not allowed.
    NotAllowed,
}
