//! Where each scene goes. Lengths are in units, of which a 1280x720 window has one to a pixel.
//! A window that is nearer to 480x800 has a narrow layout, with one to a pixel at that size.

use frameloop::geometry::{Rect, Size};
use frameloop::view::ViewContext;

const LIST_WIDTH: f32 = 420.0;
const TAPE_HEIGHT: f32 = 40.0;
/// In the wide layout, and in the narrow one.
const STRIP_HEIGHT: [f32; 2] = [176.0, 352.0];

#[derive(Clone, Copy, Debug, Default)]
pub struct Layout {
    /// Pixels to a unit.
    pub unit: f32,
    pub is_narrow: bool,
    /// Whether the scene has a window to itself, and so need leave no room for the others.
    is_alone: bool,
    display: Size,
}

impl Layout {
    pub fn of(cx: &ViewContext) -> Self {
        let display = cx.display_size();
        let fit = |width: f32, height: f32| {
            (display.width as f32 / width).min(display.height as f32 / height)
        };
        let (wide, narrow) = (fit(1280.0, 720.0), fit(480.0, 800.0));
        let is_narrow = narrow > wide && wide < 0.75 * cx.scale();
        let unit = if is_narrow { narrow } else { wide }
            .min(2.0 * cx.scale())
            .max(0.1);
        Self {
            unit,
            is_narrow,
            is_alone: cx.window_state().is_some(),
            display,
        }
    }

    /// A unit is a logical pixel, whatever the window's size.
    pub fn logical(cx: &ViewContext) -> Self {
        Self {
            unit: cx.scale(),
            is_narrow: false,
            is_alone: true,
            display: cx.display_size(),
        }
    }

    /// The first of two things in the wide layout, and the second in the narrow one.
    pub fn choose<T>(self, [wide, narrow]: [T; 2]) -> T {
        if self.is_narrow { narrow } else { wide }
    }

    /// The display's width in units.
    pub fn width(self) -> f32 {
        self.units(self.display.width)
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
        self.full_width(bottom - self.px(self.choose(STRIP_HEIGHT)), bottom)
    }

    pub fn tape(self) -> Rect {
        let bottom = self.strip().top();
        self.full_width(bottom - self.px(TAPE_HEIGHT), bottom)
    }

    /// Everything above the tape: where the card may go.
    pub fn stage(self) -> Rect {
        self.full_width(
            0,
            if self.is_alone {
                self.display.height as i32
            } else {
                self.tape().top()
            },
        )
    }

    pub fn list(self) -> Rect {
        if self.is_alone {
            return self.stage();
        }
        self.choose([
            Rect::from_edges(0, 0, self.px(LIST_WIDTH), self.stage().bottom()),
            self.stage(),
        ])
    }

    pub fn backdrop(self) -> Rect {
        let stage = self.stage();
        Rect::from_edges(self.list().right(), 0, stage.right(), stage.bottom())
    }
}
