//! How the library's own types go in a shell's calls, for those promise no serde form themselves.

use serde::{Deserialize, Serialize};

use crate::geometry::{Color, Rect, Size};
use crate::input::{Key, Modifiers};

#[derive(Serialize, Deserialize)]
#[serde(remote = "Size")]
pub(super) struct SizeFields {
    width: u32,
    height: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Color")]
pub(super) struct ColorFields {
    r: u8,
    g: u8,
    b: u8,
    a: u8,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Modifiers")]
pub(super) struct ModifierFields {
    shift: bool,
    control: bool,
    alt: bool,
    logo: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Key")]
#[rustfmt::skip]
pub(super) enum KeyVariants {
    Character(char), Escape, Enter, Tab, Backspace, Delete, Insert, Left, Right, Up, Down, Home, End,
    PageUp, PageDown, Shift, Control, Alt, Logo, Function(u8), Other,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Shortcut(
    #[serde(with = "KeyVariants")] pub(super) Key,
    #[serde(with = "ModifierFields")] pub(super) Modifiers,
);

/// A rectangle is its left, top, right and bottom.
pub(super) mod edges {
    use super::*;

    pub(in crate::wm) fn serialize<S: serde::Serializer>(
        rect: &Rect,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        [rect.left(), rect.top(), rect.right(), rect.bottom()].serialize(serializer)
    }

    pub(in crate::wm) fn deserialize<'de, D: serde::Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Rect, D::Error> {
        let [left, top, right, bottom] = Deserialize::deserialize(deserializer)?;
        Ok(Rect::from_edges(left, top, right, bottom))
    }
}
