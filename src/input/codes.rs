//! Linux's codes for the keys of a keyboard.

#[cfg(any(feature = "device", feature = "wayland-server"))]
use super::Key;

/// The keys that type nothing. Of two codes for one key, the usual one comes first.
#[cfg(any(feature = "device", feature = "wayland-server"))]
const NAMED: [(u32, Key); 23] = [
    (1, Key::Escape),
    (14, Key::Backspace),
    (15, Key::Tab),
    (28, Key::Enter),
    (29, Key::Control),
    (42, Key::Shift),
    (54, Key::Shift),
    (56, Key::Alt),
    (96, Key::Enter),
    (97, Key::Control),
    (100, Key::Alt),
    (102, Key::Home),
    (103, Key::Up),
    (104, Key::PageUp),
    (105, Key::Left),
    (106, Key::Right),
    (107, Key::End),
    (108, Key::Down),
    (109, Key::PageDown),
    (110, Key::Insert),
    (111, Key::Delete),
    (125, Key::Logo),
    (126, Key::Logo),
];

/// Runs of keys in the US layout: the first's code, and what they type without and with Shift.
const US: [(u32, &str, &str); 8] = [
    (2, "1234567890-=", "!@#$%^&*()_+"),
    (16, "qwertyuiop[]", "QWERTYUIOP{}"),
    (30, "asdfghjkl;'`", "ASDFGHJKL:\"~"),
    (43, "\\zxcvbnm,./", "|ZXCVBNM<>?"),
    (55, "*", "*"),
    (57, " ", " "),
    (71, "789-456+1230.", "789-456+1230."),
    (98, "/", "/"),
];

#[cfg(any(feature = "device", feature = "wayland-server"))]
fn named_keys() -> impl Iterator<Item = (u32, Key)> {
    let function_codes = (59..=68).chain(87..=88).chain(183..=194);
    NAMED
        .into_iter()
        .chain(function_codes.zip((1..).map(Key::Function)))
}

/// The key with this code, if it is one that types nothing.
#[cfg(feature = "device")]
pub(crate) fn named_key(code: u32) -> Option<Key> {
    named_keys().find(|it| it.0 == code).map(|it| it.1)
}

/// The code of a key that types nothing.
#[cfg(feature = "wayland-server")]
pub(crate) fn code_of(key: Key) -> Option<u32> {
    named_keys().find(|it| it.1 == key).map(|it| it.0)
}

/// What the key with this code types in the US layout.
pub(crate) fn us_character(code: u32, shift: bool) -> Option<char> {
    US.into_iter().find_map(|(first, plain, shifted)| {
        let index = code.checked_sub(first)? as usize;
        if shift { shifted } else { plain }.chars().nth(index)
    })
}
