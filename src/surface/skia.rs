//! Drawing on a canvas with tiny-skia.
//!
//! A mask would clip too, but it changes how tiny-skia rounds, so a partial repaint would leave
//! seams. Instead the pixels that a shape could spill onto are set aside and put back.

use std::f32::consts::SQRT_2;

use tiny_skia::{
    BlendMode, FillRule, FilterQuality, LineJoin, Paint, Path, PixmapMut, PixmapPaint, PixmapRef,
    Stroke, Transform,
};

use super::{Canvas, Surface, rows};
use crate::blend;
use crate::geometry::{Point, Rect, Size};

/// Drawing with [tiny-skia](crate::tiny_skia_0_12). A [`Color`](crate::geometry::Color) converts
/// into a `Paint`.
impl Canvas<'_> {
    /// Fills `rect` with any paint, such as a gradient.
    pub fn paint_rect(&mut self, rect: Rect, paint: &Paint<'_>) {
        let size = self.size();
        let Some(mut pixmap) = pixmap(self.buffer.words_mut(), size) else {
            return;
        };
        for part in self.surface.dirty.within(rect.intersection(self.clip)) {
            if let Some(part) = to_skia(part) {
                pixmap.fill_rect(part, paint, Transform::identity(), None);
            }
        }
    }

    /// Fills a path.
    pub fn fill_path(
        &mut self,
        path: &Path,
        paint: &Paint<'_>,
        rule: FillRule,
        transform: Transform,
    ) {
        self.draw_within(reach(path.bounds(), 0.0, transform), |pixmap| {
            pixmap.fill_path(path, paint, rule, transform, None);
        });
    }

    /// Draws the outline of a path.
    pub fn stroke_path(
        &mut self,
        path: &Path,
        paint: &Paint<'_>,
        stroke: &Stroke,
        transform: Transform,
    ) {
        // The tip of a mitre, or the corner of a square cap, lies furthest out.
        let tip = match stroke.line_join {
            LineJoin::Miter | LineJoin::MiterClip => stroke.miter_limit.max(0.0) + SQRT_2,
            LineJoin::Round | LineJoin::Bevel => SQRT_2,
        };
        let margin = stroke.width.abs() / 2.0 * tip;
        self.draw_within(reach(path.bounds(), margin, transform), |pixmap| {
            pixmap.stroke_path(path, paint, stroke, transform, None);
        });
    }

    /// Draws an image with its top left corner at `at`, before the transform.
    pub fn draw_pixmap(
        &mut self,
        at: Point,
        image: PixmapRef<'_>,
        paint: &PixmapPaint,
        transform: Transform,
    ) {
        let rect = Rect::at(at, Size::new(image.width(), image.height()));
        let plain = PixmapPaint {
            opacity: 1.0,
            blend_mode: BlendMode::SourceOver,
            quality: FilterQuality::Nearest,
        };
        if transform.is_identity() && *paint == plain {
            // Many times faster than tiny-skia's general sampler.
            let (from, _) = image.data().as_chunks::<4>();
            return self.for_each_row(rect, |row, x, y| {
                blend::row_over(row, &from[y * image.width() as usize + x..]);
            });
        }
        let Some(bounds) = to_skia(rect) else { return };
        self.draw_within(reach(bounds, 0.0, transform), |pixmap| {
            pixmap.draw_pixmap(at.x, at.y, image, paint, transform, None);
        });
    }

    /// Lends the whole buffer to code that wants a pixmap. What it draws outside the dirty region
    /// is undone, which costs two copies of those pixels.
    pub fn with_pixmap(&mut self, draw: impl FnOnce(&mut PixmapMut<'_>)) {
        self.draw_within(Rect::EVERYTHING, draw);
    }

    /// Runs `draw`, which touches nothing outside `bounds`, unless it would change nothing.
    fn draw_within(&mut self, bounds: Rect, draw: impl FnOnce(&mut PixmapMut<'_>)) {
        let size = self.size();
        let Surface {
            dirty,
            scratch: spill,
            saved,
            ..
        } = self.surface;
        if !dirty.intersects(bounds.intersection(self.clip)) {
            return;
        }
        spill.clone_from(dirty);
        spill.intersect_rect(self.clip);
        spill.invert(bounds.intersection(size.into()));
        let spilled = || spill.rects().iter().flat_map(|&rect| rows(rect, size));

        let pixels = self.buffer.words_mut();
        saved.clear();
        spilled().for_each(|row| saved.extend_from_slice(&pixels[row]));
        if let Some(mut pixmap) = pixmap(pixels, size) {
            draw(&mut pixmap);
        }
        let mut saved = saved.as_slice();
        for row in spilled() {
            let (first, rest) = saved.split_at(row.len());
            pixels[row].copy_from_slice(first);
            saved = rest;
        }
    }
}

fn pixmap(pixels: &mut [u32], size: Size) -> Option<PixmapMut<'_>> {
    PixmapMut::from_bytes(bytemuck::cast_slice_mut(pixels), size.width, size.height)
}

fn to_skia(rect: Rect) -> Option<tiny_skia::Rect> {
    let [left, top, right, bottom] =
        [rect.left(), rect.top(), rect.right(), rect.bottom()].map(|edge| edge as f32);
    tiny_skia::Rect::from_ltrb(left, top, right, bottom)
}

/// The pixels that a shape within `margin` of `bounds` can touch, anti-aliasing included.
fn reach(bounds: tiny_skia::Rect, margin: f32, transform: Transform) -> Rect {
    (bounds.outset(margin, margin))
        .and_then(|bounds| bounds.transform(transform))
        .map_or(Rect::EVERYTHING, |bounds| Rect::from(bounds).inflated(2))
}
