//! The demo's colours.

use frameloop::geometry::Color;

pub const NIGHT: Color = Color::hex(0x0A0C16);
pub const PANEL: Color = Color::hex(0x111423);
pub const RAISED: Color = Color::hex(0x1B1F34);
pub const LINE: Color = Color::hex(0x262B45);

pub const TEXT: Color = Color::hex(0xF1F3FB);
pub const SOFT: Color = Color::hex(0xB4BBD8);
pub const MUTED: Color = Color::hex(0x7F88AD);

pub const MINT: Color = Color::hex(0x45E0B8);
pub const SKY: Color = Color::hex(0x5CB8FF);
pub const VIOLET: Color = Color::hex(0xA78BFA);
pub const AMBER: Color = Color::hex(0xFFC35C);
pub const CORAL: Color = Color::hex(0xFF6482);

/// A quarter of `color` on a panel, as an opaque colour, which is quicker to draw.
pub fn faint(color: Color) -> Color {
    let mix = |top: u8, bottom: u8| top / 4 + bottom - bottom / 4;
    Color::rgb(
        mix(color.r, PANEL.r),
        mix(color.g, PANEL.g),
        mix(color.b, PANEL.b),
    )
}

/// A colour from its hue in degrees, and its saturation and lightness from 0 to 1.
pub fn hsl(hue: f32, saturation: f32, lightness: f32) -> Color {
    let swing = saturation * lightness.min(1.0 - lightness);
    let [r, g, b] = [0.0, 120.0, 240.0].map(|peak: f32| {
        let away = ((hue - peak + 180.0).rem_euclid(360.0) - 180.0).abs();
        let level = ((90.0 - away) / 30.0).clamp(-1.0, 1.0);
        ((lightness + swing * level) * 255.0).round() as u8
    });
    Color::rgb(r, g, b)
}
