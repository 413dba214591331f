//! Readers of the values that several options take.

use frameloop::geometry::{MAX_SIDE, Size};

/// Reads a size such as `1280x720`.
pub fn size(text: &str) -> Result<Size, String> {
    let side = |side: &str| {
        side.parse()
            .ok()
            .filter(|side| (1..=MAX_SIDE).contains(side))
    };
    let sides = text.split_once(['x', 'X']);
    let size = sides.and_then(|(width, height)| Some(Size::new(side(width)?, side(height)?)));
    size.ok_or_else(|| format!("expected WIDTHxHEIGHT, each from 1 to {MAX_SIDE}"))
}

/// Reads a refresh rate in hertz.
pub fn refresh(text: &str) -> Result<f64, &'static str> {
    let hertz = text
        .parse()
        .ok()
        .filter(|hertz| (1.0..=1000.0).contains(hertz));
    hertz.ok_or("expected a rate from 1 to 1000 Hz")
}

/// Reads a percentage, with or without its sign.
pub fn percent(text: &str) -> Result<f64, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    let number = number.filter(|number| (0.0..=100.0).contains(number));
    number.ok_or("expected a percentage from 0 to 100")
}

/// Reads a number of frames.
pub fn frames(text: &str) -> Result<u64, &'static str> {
    let frames = text.parse().ok().filter(|&frames| frames > 0);
    frames.ok_or("expected a whole number above 0")
}
