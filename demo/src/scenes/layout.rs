//! Where each scene goes. Lengths are in units, of which a 1280x720 window has one to a pixel.

use frameloop::geometry::{Rect, Size};
use frameloop::view::ViewContext;

const LIST_WIDTH: f32 = 420.0;
const TAPE_HEIGHT: f32 = 40.0;
const STRIP_HEIGHT: f32 = 176.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Layout {
    /// Pixels to a unit.
    pub unit: f32,
    display: Size,
}

impl Layout {
    pub fn of(cx: &ViewContext) -> Self {
        let display = cx.display_size();
        let fit = (display.width as f32 / 1280.0).min(display.height as f32 / 720.0);
        let unit = fit.min(2.0 * cx.scale()).max(0.1);
        Self { unit, display }
    }

    /// A length in whole pixels.
    pub fn px(self, units: f32) -> i32 {
        (units * self.unit).round() as i32
    }

    /// A length in units.
    pub fn units(self, pixels: u32) -> f32 {
        pixels as f32 / self.unit
    }

    /// The pixels of a rectangle in units. Its size does not depend on where it is.
    pub fn rect(self, [x, y, width, height]: [f32; 4]) -> Rect {
        let side = |units| self.px(units).max(1) as u32;
        Rect::new(self.px(x), self.px(y), side(width), side(height))
    }

    fn full_width(self, top: i32, bottom: i32) -> Rect {
        Rect::from_edges(0, top, self.display.width as i32, bottom)
    }

    pub fn strip(self) -> Rect {
        let bottom = self.display.height as i32;
        self.full_width(bottom - self.px(STRIP_HEIGHT), bottom)
    }

    pub fn tape(self) -> Rect {
        let bottom = self.strip().top();
        self.full_width(bottom - self.px(TAPE_HEIGHT), bottom)
    }

    /// Everything above the tape: where the card may go.
    pub fn stage(self) -> Rect {
        self.full_width(0, self.tape().top())
    }

    pub fn list(self) -> Rect {
        Rect::from_edges(0, 0, self.px(LIST_WIDTH), self.stage().bottom())
    }

    pub fn backdrop(self) -> Rect {
        let stage = self.stage();
        Rect::from_edges(self.list().right(), 0, stage.right(), stage.bottom())
    }
}
