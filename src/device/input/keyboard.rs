//! What keys mean: by an XKB layout, or by the US one with no library.

use std::{env, io};

use crate::input::{Key, KeyEvent, Modifiers, codes};
use crate::sys::xkb;
use crate::time::Timestamp;

const CAPS_LOCK: u32 = 58;
const NUM_LOCK: u32 = 69;

pub(super) struct Keyboard {
    xkb: Option<xkb::State>,
    /// The modifier keys that are down. Two keyboards may hold the same one.
    held: Vec<(u32, Key)>,
    caps_lock: bool,
}

impl Keyboard {
    pub fn new(layout: Option<&str>) -> io::Result<Self> {
        let default = env::var("XKB_DEFAULT_LAYOUT")
            .ok()
            .filter(|it| !it.is_empty());
        // With no name given, libxkbcommon takes the variant and the options from the environment too.
        let compile = |name: &str| {
            let failed = |error| {
                io::Error::other(format!(
                    "the keyboard layout {name:?} cannot be used: {error}"
                ))
            };
            let keymap = xkb::Keymap::from_names(["", layout.unwrap_or_default(), "", ""])
                .map_err(failed)?;
            xkb::State::of(&keymap).ok_or_else(|| failed(io::ErrorKind::OutOfMemory.into()))
        };
        Ok(Self::with(
            layout.or(default.as_deref()).map(compile).transpose()?,
        ))
    }

    pub fn with(mut xkb: Option<xkb::State>) -> Self {
        if let Some(state) = &mut xkb {
            // The keypad types digits from the start, as it does with the built-in layout.
            state.update(NUM_LOCK, true);
            state.update(NUM_LOCK, false);
        }
        Self {
            xkb,
            held: Vec::new(),
            caps_lock: false,
        }
    }

    pub fn modifiers(&self) -> Modifiers {
        let holds = |key| self.held.iter().any(|it| it.1 == key);
        Modifiers {
            shift: holds(Key::Shift),
            control: holds(Key::Control),
            alt: holds(Key::Alt),
            logo: holds(Key::Logo),
        }
    }

    pub fn event(&mut self, code: u32, pressed: bool, repeat: bool, time: Timestamp) -> KeyEvent {
        let (key, modifiers) = (self.key(code), self.modifiers());
        if !repeat {
            self.caps_lock ^= pressed && code == CAPS_LOCK;
            self.xkb
                .iter_mut()
                .for_each(|it| _ = it.update(code, pressed));
            match (pressed, self.held.iter().position(|it| it.0 == code)) {
                (true, _) if matches!(key, Key::Shift | Key::Control | Key::Alt | Key::Logo) => {
                    self.held.push((code, key))
                }
                (false, Some(index)) => _ = self.held.swap_remove(index),
                _ => {}
            }
        }
        KeyEvent {
            time,
            key,
            code,
            pressed,
            repeat,
            modifiers,
        }
    }

    fn key(&self, code: u32) -> Key {
        let (named, character) = match &self.xkb {
            Some(state) => (named_symbol(state.symbol(code)), state.character(code)),
            None => {
                let is_letter = codes::us_character(code, false).is_some_and(char::is_alphabetic);
                let shift = self.modifiers().shift != (self.caps_lock && is_letter);
                (codes::named_key(code), codes::us_character(code, shift))
            }
        };
        let character = character.filter(|it| !it.is_control()).map(Key::Character);
        named.or(character).unwrap_or(Key::Other)
    }
}

/// The key of a symbol that types nothing. AltGr is none, for it makes characters and not shortcuts.
fn named_symbol(symbol: u32) -> Option<Key> {
    use xkbcommon_dl::keysyms as sym;
    Some(match symbol {
        sym::Escape => Key::Escape,
        sym::BackSpace => Key::Backspace,
        sym::Tab | sym::ISO_Left_Tab => Key::Tab,
        sym::Return | sym::KP_Enter => Key::Enter,
        sym::Insert | sym::KP_Insert => Key::Insert,
        sym::Delete | sym::KP_Delete => Key::Delete,
        sym::Home | sym::KP_Home => Key::Home,
        sym::End | sym::KP_End => Key::End,
        sym::Page_Up | sym::KP_Page_Up => Key::PageUp,
        sym::Page_Down | sym::KP_Page_Down => Key::PageDown,
        sym::Left | sym::KP_Left => Key::Left,
        sym::Right | sym::KP_Right => Key::Right,
        sym::Up | sym::KP_Up => Key::Up,
        sym::Down | sym::KP_Down => Key::Down,
        sym::Shift_L | sym::Shift_R => Key::Shift,
        sym::Control_L | sym::Control_R => Key::Control,
        // With Shift, the usual keymaps make Meta of Alt.
        sym::Alt_L | sym::Alt_R | sym::Meta_L | sym::Meta_R => Key::Alt,
        sym::Super_L | sym::Super_R => Key::Logo,
        sym::F1..=sym::F24 => Key::Function((symbol - sym::F1 + 1) as u8),
        // With Ctrl and Alt, they make these of the function keys.
        sym::XF86_Switch_VT_1..=sym::XF86_Switch_VT_12 => {
            Key::Function((symbol - sym::XF86_Switch_VT_1 + 1) as u8)
        }
        _ => return None,
    })
}
