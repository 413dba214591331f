//! The keyboard.

use crate::time::Timestamp;

/// A key went down, repeated or came up.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyEvent {
    /// When it happened.
    pub time: Timestamp,
    /// What the key means in the current layout. A release names the key that its press named.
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

    /// The key to match shortcuts by: a letter is in lower case, and one that is not ASCII gives way
    /// to what the same key types in the US layout. So Ctrl+C is `'c'` with Caps Lock, and in
    /// Russian or Greek too.
    pub fn shortcut(&self) -> Key {
        match self.key {
            Key::Character(it) if it.is_ascii() => it.to_ascii_lowercase().into(),
            Key::Character(it) => {
                let us = super::codes::us_character(self.code, self.modifiers.shift);
                us.map_or(it, |us| us.to_ascii_lowercase()).into()
            }
            key => key,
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
    /// Any other key. [`KeyEvent::media`] and [`KeyEvent::code`] tell them apart.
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
