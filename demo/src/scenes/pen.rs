//! Drawing in the layout's units.

use frameloop::geometry::{Color, Rect};
use frameloop::surface::Canvas;
use frameloop::tiny_skia_0_12::{GradientStop, LinearGradient, Paint, SpreadMode, Transform};

use super::layout::Layout;
use super::text::Style;

pub struct Pen<'a, 'frame> {
    pub canvas: &'a mut Canvas<'frame>,
    pub layout: Layout,
}

impl Pen<'_, '_> {
    /// The canvas's width and height.
    pub fn size(&self) -> (f32, f32) {
        let size = self.canvas.size();
        (
            self.layout.units(size.width),
            self.layout.units(size.height),
        )
    }

    /// Whether any of `area` is to be repainted.
    pub fn touches(&self, area: [f32; 4]) -> bool {
        self.canvas.dirty().intersects(self.layout.rect(area))
    }

    pub fn rect(&mut self, area: [f32; 4], color: Color) {
        self.canvas.fill_rect(self.layout.rect(area), color);
    }

    /// Built from rectangles and corners, so that repainting a part of it costs only that part.
    pub fn rounded(&mut self, area: [f32; 4], radius: f32, color: Color) {
        let rect = self.layout.rect(area);
        let r = (self.layout.px(radius)).min(rect.width().min(rect.height()) as i32 / 2);
        let (left, top, right, bottom) = (rect.left(), rect.top(), rect.right(), rect.bottom());
        for part in [
            Rect::from_edges(left + r, top, right - r, top + r),
            Rect::from_edges(left, top + r, right, bottom - r),
            Rect::from_edges(left + r, bottom - r, right - r, bottom),
        ] {
            self.canvas.fill_rect(part, color);
        }
        for (x, centre_x) in [(left, left + r), (right - r, right - r)] {
            for (y, centre_y) in [(top, top + r), (bottom - r, bottom - r)] {
                let corner = Rect::new(x, y, r as u32, r as u32);
                self.fill_circle(corner, (centre_x as f32, centre_y as f32), r as f32, color);
            }
        }
    }

    /// A mask is several times cheaper than a path, for a shape as small as these are.
    pub fn disc(&mut self, (x, y): (f32, f32), radius: f32, color: Color) {
        let [x, y, radius] = [x, y, radius].map(|it| it * self.layout.unit);
        let rect = Rect::enclosing(x - radius, y - radius, x + radius, y + radius);
        self.fill_circle(rect, (x, y), radius, color);
    }

    /// Fills the part of a circle that lies in `rect`. All is in pixels.
    fn fill_circle(&mut self, rect: Rect, (x, y): (f32, f32), radius: f32, color: Color) {
        if !self.canvas.dirty().intersects(rect) {
            return;
        }
        let mut mask = Vec::with_capacity(rect.size().area() as usize);
        for row in rect.top()..rect.bottom() {
            mask.extend((rect.left()..rect.right()).map(|column| {
                let (dx, dy) = (column as f32 + 0.5 - x, row as f32 + 0.5 - y);
                ((radius + 0.5 - (dx * dx + dy * dy).sqrt()) * 255.0) as u8
            }));
        }
        self.canvas.fill_mask(rect, &mask, color);
    }

    /// Writes from `x` along `baseline`, and returns where the text ends.
    pub fn text(&mut self, (x, baseline): (f32, f32), style: Style, text: &str) -> f32 {
        let unit = self.layout.unit;
        let baseline = self.layout.px(baseline);
        x + style
            .scaled(unit)
            .draw(self.canvas, x * unit, baseline, text)
            / unit
    }

    /// Writes so that the text ends at `right`.
    pub fn text_before(&mut self, (right, baseline): (f32, f32), style: Style, text: &str) {
        self.text((right - style.width(text), baseline), style, text);
    }
}

/// A paint that changes from one colour at one point to another at another.
pub fn gradient(from: ((f32, f32), Color), to: ((f32, f32), Color)) -> Paint<'static> {
    let stops = vec![
        GradientStop::new(0.0, from.1.into()),
        GradientStop::new(1.0, to.1.into()),
    ];
    let (start, end) = (from.0.into(), to.0.into());
    match LinearGradient::new(start, end, stops, SpreadMode::Pad, Transform::identity()) {
        Some(shader) => Paint {
            shader,
            ..Paint::default()
        },
        None => from.1.into(),
    }
}
