//! The names that keys and buttons have in a script.

use crate::input::{Button, Key, Modifiers};

/// Where a key has several names, the first is the one that is written.
const KEYS: [(&str, Key); 27] = [
    ("escape", Key::Escape),
    ("enter", Key::Enter),
    ("tab", Key::Tab),
    ("backspace", Key::Backspace),
    ("delete", Key::Delete),
    ("insert", Key::Insert),
    ("left", Key::Left),
    ("right", Key::Right),
    ("up", Key::Up),
    ("down", Key::Down),
    ("home", Key::Home),
    ("end", Key::End),
    ("pageup", Key::PageUp),
    ("pagedown", Key::PageDown),
    ("shift", Key::Shift),
    ("ctrl", Key::Control),
    ("alt", Key::Alt),
    ("logo", Key::Logo),
    ("other", Key::Other),
    ("space", Key::Character(' ')),
    ("plus", Key::Character('+')),
    ("hash", Key::Character('#')),
    ("minus", Key::Character('-')),
    ("esc", Key::Escape),
    ("return", Key::Enter),
    ("control", Key::Control),
    ("super", Key::Logo),
];
const BUTTONS: [(&str, Button); 5] = [
    ("left", Button::Primary),
    ("right", Button::Secondary),
    ("middle", Button::Middle),
    ("back", Button::Back),
    ("forward", Button::Forward),
];

pub(super) fn key(name: &str) -> Option<Key> {
    if let Ok(character) = name.parse() {
        return Some(Key::Character(character));
    }
    let name = name.to_lowercase().replace(['-', '_'], "");
    let function = name
        .strip_prefix('f')
        .and_then(|it| it.parse().ok())
        .filter(|it| (1..=24).contains(it));
    let coded = || char::from_u32(u32::from_str_radix(name.strip_prefix("u")?, 16).ok()?);
    let named = KEYS.iter().find(|it| it.0 == name).map(|it| it.1);
    named
        .or(function.map(Key::Function))
        .or_else(|| coded().map(Key::Character))
}

pub(super) fn key_name(key: Key) -> String {
    match (KEYS.iter().find(|it| it.1 == key), key) {
        (Some((name, _)), _) => (*name).into(),
        (_, Key::Character(it)) if it.is_whitespace() || it.is_control() => {
            format!("u{:04x}", u32::from(it))
        }
        (_, Key::Character(character)) => character.into(),
        (_, Key::Function(number @ 1..=24)) => format!("f{number}"),
        _ => "other".into(),
    }
}

pub(super) fn button(name: &str) -> Option<Button> {
    let named = BUTTONS.iter().find(|it| it.0 == name).map(|it| it.1);
    named.or_else(|| name.strip_prefix("button")?.parse().ok().map(Button::Other))
}

pub(super) fn button_name(button: Button) -> String {
    match (BUTTONS.iter().find(|it| it.1 == button), button) {
        (None, Button::Other(number)) => format!("button{number}"),
        (named, _) => named.map_or("left", |it| it.0).into(),
    }
}

/// Notes that a key has gone down or up, if it is a modifier.
pub(super) fn hold(modifiers: &mut Modifiers, key: Key, is_pressed: bool) {
    match key {
        Key::Shift => modifiers.shift = is_pressed,
        Key::Control => modifiers.control = is_pressed,
        Key::Alt => modifiers.alt = is_pressed,
        Key::Logo => modifiers.logo = is_pressed,
        _ => {}
    }
}
