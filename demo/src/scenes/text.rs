//! Lines of text in Inter, from a cache of glyph masks.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::LazyLock;

use ab_glyph::{Font, FontRef, GlyphId, point};
use frameloop::geometry::{Color, Rect};
use frameloop::surface::Canvas;

/// Positions between one pixel and the next, so that moving text glides.
const PHASES: i32 = 4;
/// Resizing the window leaves glyphs of old sizes behind.
const MAX_CACHED: usize = 4096;

static FONTS: LazyLock<[FontRef<'static>; 2]> = LazyLock::new(|| {
    let regular = &include_bytes!("../../assets/Inter-Regular.otf")[..];
    let bold = &include_bytes!("../../assets/Inter-SemiBold.otf")[..];
    [regular, bold].map(|bytes| FontRef::try_from_slice(bytes).expect("the bundled font is valid"))
});

/// Bold or not, the bits of the size, the glyph and its phase.
type Key = (bool, u32, GlyphId, i32);

thread_local! {
    static MASKS: RefCell<HashMap<Key, (Rect, Vec<u8>)>> = RefCell::default();
}

#[derive(Clone, Copy, Debug)]
pub struct Style {
    size: f32,
    bold: bool,
    color: Color,
}

impl Style {
    pub const fn regular(size: f32, color: Color) -> Self {
        Self {
            size,
            bold: false,
            color,
        }
    }

    pub const fn bold(size: f32, color: Color) -> Self {
        Self {
            size,
            bold: true,
            color,
        }
    }

    pub fn scaled(self, by: f32) -> Self {
        Self {
            size: self.size * by,
            ..self
        }
    }

    fn font(self) -> &'static FontRef<'static> {
        &FONTS[usize::from(self.bold)]
    }

    /// Pixels to one of the font's own units.
    fn factor(self) -> f32 {
        self.size / self.font().units_per_em().unwrap_or(1000.0)
    }

    /// Visits each glyph with its distance from the start, and returns the width of them all.
    fn lay_out(self, text: &str, mut visit: impl FnMut(GlyphId, f32)) -> f32 {
        let (font, factor) = (self.font(), self.factor());
        let (mut x, mut previous) = (0.0, None);
        for glyph in text.chars().map(|character| font.glyph_id(character)) {
            if let Some(previous) = previous.replace(glyph) {
                x += font.kern_unscaled(previous, glyph) * factor;
            }
            visit(glyph, x);
            x += font.h_advance_unscaled(glyph) * factor;
        }
        x
    }

    pub fn width(self, text: &str) -> f32 {
        self.lay_out(text, |_, _| {})
    }

    /// Draws from `x` along `baseline`, and returns the width.
    pub fn draw(self, canvas: &mut Canvas, x: f32, baseline: i32, text: &str) -> f32 {
        let reach = self.size.ceil() as i32;
        let line = Rect::from_edges(
            x as i32 - reach,
            baseline - reach,
            i32::MAX,
            baseline + reach / 3 + 1,
        );
        if !canvas.dirty().intersects(line) {
            return self.width(text);
        }
        MASKS.with_borrow_mut(|masks| {
            if masks.len() > MAX_CACHED {
                masks.clear();
            }
            self.lay_out(text, |glyph, offset| {
                let steps = ((x + offset) * PHASES as f32).round() as i32;
                let (column, phase) = (steps.div_euclid(PHASES), steps.rem_euclid(PHASES));
                let key = (self.bold, self.size.to_bits(), glyph, phase);
                let (rect, mask) = masks
                    .entry(key)
                    .or_insert_with(|| self.rasterise(glyph, phase));
                canvas.fill_mask(rect.translated(column, baseline), mask, self.color);
            })
        })
    }

    fn rasterise(self, glyph: GlyphId, phase: i32) -> (Rect, Vec<u8>) {
        let height = self.factor() * self.font().height_unscaled();
        let glyph = glyph.with_scale_and_position(height, point(phase as f32 / PHASES as f32, 0.0));
        let Some(outline) = self.font().outline_glyph(glyph) else {
            return (Rect::EMPTY, Vec::new());
        };
        let ab_glyph::Rect { min, max } = outline.px_bounds();
        let rect = Rect::enclosing(min.x, min.y, max.x, max.y);
        let mut mask = vec![0; rect.size().area() as usize];
        outline.draw(|x, y, coverage| {
            // Light text on a dark ground looks thin when it is blended without gamma.
            mask[(y * rect.width() + x) as usize] = (coverage.powf(0.8) * 255.0).round() as u8;
        });
        (rect, mask)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_equally_wide_and_pairs_are_kerned() {
        let style = Style::regular(100.0, Color::WHITE);
        assert_eq!(style.width("111"), style.width("000"));
        assert!(style.width("To") < style.width("T") + style.width("o") - 1.0);
    }

    #[test]
    fn the_fonts_have_the_letters_of_european_keyboards() {
        for font in &*FONTS {
            let is_missing = |&letter: &char| font.glyph_id(letter) == GlyphId(0);
            assert_eq!("éßłğ€—“Ωя".chars().find(is_missing), None);
        }
    }
}
