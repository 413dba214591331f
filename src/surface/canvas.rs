//! A locked buffer, and the drawing that needs no rasteriser.

use super::{Surface, rows};
use crate::blend;
use crate::bufferqueue::{DequeuedBuffer, QueueError};
use crate::geometry::{Color, Rect, Region, Size};
use crate::time::Timestamp;

/// One frame being drawn, in pixels from the top left. Dropping it cancels the frame.
///
/// Drawing changes only the [dirty](Canvas::dirty) pixels, and gives them exactly the values that
/// a full repaint would.
#[derive(Debug)]
#[must_use = "dropping it cancels the frame"]
pub struct Canvas<'a> {
    pub(super) surface: &'a mut Surface,
    pub(super) buffer: DequeuedBuffer,
    /// Narrowed by `clipped`; always within the buffer.
    pub(super) clip: Rect,
    damage: Damage,
    /// Whether the dirty pixels were cleared before the canvas was lent.
    erased: bool,
}

/// What will be reported as changed.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Damage {
    Dirty,
    Everything,
    /// It is in the surface's `stated`.
    Stated,
}

impl<'a> Canvas<'a> {
    pub(super) fn new(surface: &'a mut Surface, buffer: DequeuedBuffer) -> Self {
        Self {
            surface,
            clip: buffer.size().into(),
            buffer,
            damage: Damage::Dirty,
            erased: false,
        }
    }

    /// Makes the dirty pixels transparent, so that they are of no earlier frame.
    pub(crate) fn erase(&mut self) {
        self.clear(Color::TRANSPARENT);
        self.erased = true;
    }

    /// Its width and height.
    pub fn size(&self) -> Size {
        self.buffer.size()
    }

    /// The pixels that this frame must repaint. Whatever lies outside them can be skipped.
    pub fn dirty(&self) -> &Region {
        &self.surface.dirty
    }

    /// Runs `draw` with drawing kept within `rect` too.
    pub fn clipped<R>(&mut self, rect: Rect, draw: impl FnOnce(&mut Self) -> R) -> R {
        let outer = self.clip;
        self.clip = outer.intersection(rect);
        let result = draw(self);
        self.clip = outer;
        result
    }

    /// Replaces every pixel by `color`, even if that is translucent.
    pub fn clear(&mut self, color: Color) {
        let pixel = color.to_pixel();
        self.for_each_row(self.clip, |row, _, _| row.fill(pixel));
    }

    /// Blends `color` over the pixels of `rect`.
    pub fn fill_rect(&mut self, rect: Rect, color: Color) {
        let top = color.to_pixel();
        self.for_each_row(rect, |row, _, _| match color.a {
            255 => row.fill(top),
            _ => blend::color_over(row, top),
        });
    }

    /// Blends `color` over `rect` through a mask, such as a glyph. `coverage` has one byte for
    /// each pixel of `rect`, row by row, from 0 (untouched) to 255. Bytes that it lacks count as 0.
    pub fn fill_mask(&mut self, rect: Rect, coverage: &[u8], color: Color) {
        let top = color.to_pixel();
        self.for_each_row(rect, |row, x, y| {
            let start = y.saturating_mul(rect.width() as usize).saturating_add(x);
            blend::mask_over(row, top, coverage.get(start..).unwrap_or_default());
        });
    }

    /// Visits each run of `rect` that may be drawn on, with its column and row within `rect`.
    pub(super) fn for_each_row(
        &mut self,
        rect: Rect,
        mut visit: impl FnMut(&mut [u32], usize, usize),
    ) {
        let size = self.size();
        let pixels = self.buffer.words_mut();
        for part in self.surface.dirty.within(rect.intersection(self.clip)) {
            let x = part.left().abs_diff(rect.left()) as usize;
            let y = part.top().abs_diff(rect.top()) as usize;
            for (down, row) in rows(part, size).enumerate() {
                visit(&mut pixels[row], x, y + down);
            }
        }
    }

    /// The raw bytes, for a renderer of your own: premultiplied RGBA, row by row.
    ///
    /// Nothing clips these writes, so the whole frame now counts as changed, unless
    /// [`Canvas::set_damage`] says otherwise.
    pub fn data_mut(&mut self) -> &mut [u8] {
        if self.damage == Damage::Dirty {
            self.damage = Damage::Everything;
        }
        self.buffer.data_mut()
    }

    /// The number of bytes from the start of one row to the start of the next.
    pub fn stride(&self) -> usize {
        self.buffer.stride()
    }

    /// How many frames old the dirty pixels are: 1 if they are those of the last frame, and 0 if
    /// they are undefined. A renderer that remembers its own damage need repaint only that much.
    ///
    /// It is always 0 in a view that is not opaque, whose pixels start out transparent.
    pub fn age(&self) -> u32 {
        if self.erased { 0 } else { self.buffer.age() }
    }

    /// States which pixels differ from the last frame, in place of the dirty region.
    pub fn set_damage(&mut self, damage: &Region) {
        self.surface.stated.clone_from(damage);
        self.damage = Damage::Stated;
    }

    /// Asks that the frame be shown at `time`, and not before. A time more than a second past the
    /// next vsync is taken for a mistake, and the frame is shown at once.
    pub fn set_desired_present(&mut self, time: impl Into<Timestamp>) {
        self.buffer.set_desired_present(time);
    }

    /// Hands the frame to the consumer, and returns its number, which counts from 0 as its record's does.
    ///
    /// # Errors
    /// If the consumer has gone.
    pub fn post(self) -> Result<u64, QueueError> {
        let Surface { stated, dirty, .. } = self.surface;
        match self.damage {
            Damage::Dirty => stated.clone_from(dirty),
            Damage::Everything => stated.set_rect(self.buffer.size().into()),
            Damage::Stated => {}
        }
        self.surface.post(self.buffer)
    }
}
