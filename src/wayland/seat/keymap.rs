//! The keymap that clients get, and finding the key that types a character.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsFd;

use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};
use wayland_server::protocol::wl_keyboard::{KeymapFormat, WlKeyboard};

use crate::input::{Key, Modifiers};
use crate::sys::xkb;

/// The masks that every keymap gives these modifiers.
const SHIFT: u32 = 1;
const CONTROL: u32 = 1 << 2;
const ALT: u32 = 1 << 3;
const LOGO: u32 = 1 << 6;
const ALT_GR: u32 = 1 << 7;
/// The modifiers that reach each of a key's levels, in the usual layouts.
const LEVELS: [u32; 4] = [0, SHIFT, ALT_GR, SHIFT | ALT_GR];
/// The keypad and the keys above this code have other rules, so no character is typed with them.
const MAIN_KEYS: [std::ops::RangeInclusive<u32>; 3] = [1..=54, 56..=58, 86..=86];
/// Where distributions keep the keyboard's layout.
const SETTINGS: [&str; 2] = ["/etc/default/keyboard", "/etc/vconsole.conf"];

/// A keymap's text, in a file that no client can change.
#[derive(Debug)]
pub(super) struct KeymapFile(File, u32);

impl KeymapFile {
    fn new(text: &str) -> io::Result<Self> {
        let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
        let mut file = File::from(memfd_create("frameloop-keymap", flags)?);
        file.write_all(&[text.as_bytes(), b"\0"].concat())?;
        // Old clients map it shared, which before Linux 6.7 a full seal against writing forbids.
        fcntl_add_seals(
            &file,
            SealFlags::SHRINK | SealFlags::GROW | SealFlags::FUTURE_WRITE,
        )?;
        let read_only = File::open(format!(
            "/proc/self/fd/{}",
            std::os::fd::AsRawFd::as_raw_fd(&file)
        ));
        Ok(Self(read_only.unwrap_or(file), text.len() as u32 + 1))
    }

    /// A keymap whose only key, with `code`, types a character.
    pub(super) fn typing(character: char, code: u32) -> io::Result<Self> {
        let (code, symbol) = (code + xkb::CODE_OFFSET, u32::from(character));
        Self::new(&format!(
            "xkb_keymap {{ xkb_keycodes {{ <ONLY> = {code}; }}; xkb_types {{ include \"basic\" }}; \
             xkb_compat {{ }}; xkb_symbols {{ key <ONLY> {{ [ U{symbol:04X} ] }}; }}; }};"
        ))
    }

    pub(super) fn send(&self, keyboard: &WlKeyboard) {
        keyboard.keymap(KeymapFormat::XkbV1, self.0.as_fd(), self.1);
    }
}

#[derive(Debug)]
pub(in crate::wayland) struct Keymap {
    pub(super) text: String,
    pub(super) file: KeymapFile,
    /// The code and the modifiers that type each character.
    characters: HashMap<char, (u32, u32)>,
}

impl Keymap {
    /// The layout that `XKB_DEFAULT_LAYOUT` and its fellows name, or else the system's settings.
    pub(in crate::wayland) fn of_system() -> io::Result<Self> {
        let is_chosen = std::env::var_os("XKB_DEFAULT_LAYOUT").is_some();
        let files = SETTINGS
            .iter()
            .filter(|_| !is_chosen)
            .flat_map(fs::read_to_string);
        let settings = Vec::from_iter(files).join("\n");
        let names =
            ["XKBMODEL", "XKBLAYOUT", "XKBVARIANT", "XKBOPTIONS"].map(|it| setting(&settings, it));
        let keymap = xkb::Keymap::from_names(names)?;
        let mut characters = HashMap::new();
        for (level, modifiers) in (0..).zip(LEVELS) {
            for code in MAIN_KEYS.into_iter().flatten() {
                if let Some(character) = keymap.character(code, level) {
                    characters.entry(character).or_insert((code, modifiers));
                }
            }
        }
        let text = keymap.text()?;
        let file = KeymapFile::new(&text)?;
        Ok(Self {
            text,
            file,
            characters,
        })
    }

    /// The code of a key that is known only by its meaning, and the modifiers that it needs.
    pub(super) fn find(&self, key: Key) -> Option<(u32, u32)> {
        match key {
            Key::Character('\n') => self.find(Key::Enter),
            Key::Character('\t') => self.find(Key::Tab),
            Key::Character(character) => self.characters.get(&character).copied(),
            key => Some((crate::input::codes::code_of(key)?, 0)),
        }
    }
}

pub(super) fn mask(modifiers: Modifiers) -> u32 {
    let Modifiers {
        shift,
        control,
        alt,
        logo,
    } = modifiers;
    let masks = [(shift, SHIFT), (control, CONTROL), (alt, ALT), (logo, LOGO)];
    masks.iter().filter(|it| it.0).map(|it| it.1).sum()
}

/// The value of a line such as `XKBLAYOUT="de"`.
fn setting<'a>(settings: &'a str, name: &str) -> &'a str {
    let mut values = settings
        .lines()
        .filter_map(|it| it.trim().strip_prefix(name)?.strip_prefix('='));
    values.next().unwrap_or_default().trim_matches(['"', '\''])
}
