//! What keys mean: by an XKB layout, or by the US one with no library.

use std::{env, io};

use crate::input::{Key, KeyEvent, Modifiers, codes};
use crate::sys::xkb;
use crate::time::Timestamp;

const CAPS_LOCK: u32 = 58;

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

    pub fn with(xkb: Option<xkb::State>) -> Self {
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
        let character = match &self.xkb {
            // Where the right Alt is AltGr, it makes characters and not shortcuts.
            Some(state) if state.is_level_three(code) => return Key::Other,
            Some(state) => state.character(code),
            None => {
                let is_letter = codes::us_character(code, false).is_some_and(char::is_alphabetic);
                codes::us_character(
                    code,
                    self.modifiers().shift != (self.caps_lock && is_letter),
                )
            }
        };
        let character = character.filter(|it| !it.is_control()).map(Key::Character);
        codes::named_key(code).or(character).unwrap_or(Key::Other)
    }
}
