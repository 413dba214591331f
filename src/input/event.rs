//! Any input event, and text.

use std::ops::Range;

use super::{KeyEvent, PointerEvent, Position, WheelEvent};
use crate::time::Timestamp;

/// Something that the user did.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum InputEvent {
    /// The mouse or a finger. It goes to the view under it, or to the one where its drag began.
    Pointer(PointerEvent),
    /// A wheel or a touchpad's scroll. It goes where the mouse's events go.
    Wheel(WheelEvent),
    /// A key. It goes to the view with the focus.
    Key(KeyEvent),
    /// Typed or composed text. It goes to the view with the focus.
    Text(TextEvent),
}

impl InputEvent {
    /// When it happened.
    pub fn time(&self) -> Timestamp {
        match self {
            Self::Pointer(event) => event.time,
            Self::Wheel(event) => event.time,
            Self::Key(event) => event.time,
            Self::Text(event) => event.time,
        }
    }

    pub(crate) fn set_time(&mut self, time: Timestamp) {
        match self {
            Self::Pointer(event) => event.time = time,
            Self::Wheel(event) => event.time = time,
            Self::Key(event) => event.time = time,
            Self::Text(event) => event.time = time,
        }
    }

    /// Moves it to another coordinate space.
    pub(crate) fn map_position(&mut self, map: impl Fn(Position) -> Position) {
        match self {
            Self::Pointer(event) => {
                event.position = map(event.position);
                for sample in &mut event.history {
                    sample.position = map(sample.position);
                }
            }
            Self::Wheel(event) => event.position = map(event.position),
            Self::Key(_) | Self::Text(_) => {}
        }
    }
}

impl From<PointerEvent> for InputEvent {
    fn from(event: PointerEvent) -> Self {
        Self::Pointer(event)
    }
}

impl From<WheelEvent> for InputEvent {
    fn from(event: WheelEvent) -> Self {
        Self::Wheel(event)
    }
}

impl From<KeyEvent> for InputEvent {
    fn from(event: KeyEvent) -> Self {
        Self::Key(event)
    }
}

impl From<TextEvent> for InputEvent {
    fn from(event: TextEvent) -> Self {
        Self::Text(event)
    }
}

/// Text from the keyboard or an input method. A key that types gives a [`KeyEvent`] first.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TextEvent {
    /// When it happened.
    pub time: Timestamp,
    /// Whether the text is final.
    pub action: TextAction,
    /// The text.
    pub text: String,
    /// The bytes of a pre-edit's text that the input method has selected, or its caret if empty.
    pub cursor: Option<Range<usize>>,
}

/// What to do with the text of a [`TextEvent`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TextAction {
    /// Insert it.
    Commit,
    /// Show it in place of the last pre-edit: it is still being composed. Empty text ends that.
    Preedit,
}

impl TextEvent {
    /// Text to insert.
    pub fn commit(text: impl Into<String>) -> Self {
        Self {
            time: Timestamp::ZERO,
            action: TextAction::Commit,
            text: text.into(),
            cursor: None,
        }
    }

    /// Text that is still being composed.
    pub fn preedit(text: impl Into<String>, cursor: Option<Range<usize>>) -> Self {
        Self {
            action: TextAction::Preedit,
            cursor,
            ..Self::commit(text)
        }
    }
}
