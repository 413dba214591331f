//! The keyboard.

use crate::time::Timestamp;

/// A key went down, repeated or came up.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyEvent {
    /// When it happened.
    pub time: Timestamp,
    /// What the key means in the current layout.
    pub key: Key,
    /// Where the key is, whatever the layout: its Linux evdev code, or 0 if that is unknown.
    pub code: u32,
    /// Whether the key is now down.
    pub pressed: bool,
    /// Whether this press comes from the key being held.
    pub repeat: bool,
    /// The modifiers that were held.
    pub modifiers: Modifiers,
}

impl KeyEvent {
    /// A press of `key`.
    pub fn press(key: impl Into<Key>) -> Self {
        Self {
            time: Timestamp::ZERO,
            key: key.into(),
            code: 0,
            pressed: true,
            repeat: false,
            modifiers: Modifiers::default(),
        }
    }

    /// A release of `key`.
    pub fn release(key: impl Into<Key>) -> Self {
        Self {
            pressed: false,
            ..Self::press(key)
        }
    }
}

/// What a key means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Key {
    /// A key that types this character, with Shift applied. The space bar is `' '`.
    Character(char),
    /// Esc.
    Escape,
    /// Enter or Return.
    Enter,
    /// Tab.
    Tab,
    /// Backspace.
    Backspace,
    /// Delete.
    Delete,
    /// Insert.
    Insert,
    /// The left arrow.
    Left,
    /// The right arrow.
    Right,
    /// The up arrow.
    Up,
    /// The down arrow.
    Down,
    /// Home.
    Home,
    /// End.
    End,
    /// Page Up.
    PageUp,
    /// Page Down.
    PageDown,
    /// Either Shift.
    Shift,
    /// Either Ctrl.
    Control,
    /// Either Alt.
    Alt,
    /// The logo key.
    Logo,
    /// A function key: 1 is F1.
    Function(u8),
    /// Any other key. [`KeyEvent::code`] tells them apart.
    Other,
}

impl From<char> for Key {
    fn from(character: char) -> Self {
        Self::Character(character)
    }
}

/// The modifier keys that are held. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Modifiers {
    /// Shift.
    pub shift: bool,
    /// Ctrl.
    pub control: bool,
    /// Alt.
    pub alt: bool,
    /// The logo key.
    pub logo: bool,
}
