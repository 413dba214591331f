//! The rows that a picture is painted into, which may be padded, and turned.

use std::ops::Range;

use super::SceneError;
use crate::blend::{reverse, transpose};
use crate::geometry::{Rect, Region, Rotation, Size};

/// A turned picture is painted this many rows at a time, which stay in the cache until they are turned.
const STRIP: i32 = 32;

pub(super) struct Target<'a> {
    pixels: &'a mut [u32],
    pitch: usize,
    rotation: Rotation,
    /// The picture's, before it is turned.
    size: Size,
}

impl<'a> Target<'a> {
    pub fn new(
        pixels: &'a mut [u32],
        pitch: usize,
        rotation: Rotation,
        size: Size,
    ) -> Result<Self, SceneError> {
        let Size { width, height } = rotation.size(size);
        let rows = pitch.saturating_mul(height.saturating_sub(1) as usize);
        let fits = pitch >= width as usize && pixels.len() >= rows.saturating_add(width as usize);
        if !fits && !size.is_empty() {
            return Err(SceneError::Target(pixels.len()));
        }
        Ok(Self {
            pixels,
            pitch,
            rotation,
            size,
        })
    }
}

/// Lends out rows to paint, from the top down, and passes them on to a [`Target`].
pub(super) struct Rows<'a> {
    target: Target<'a>,
    region: &'a Region,
    strip: &'a mut Vec<u32>,
    strip_pitch: usize,
    /// The picture's rows that are in the strip.
    held: Range<i32>,
}

impl<'a> Rows<'a> {
    /// All of `region` is to be painted, and nothing else.
    pub fn new(target: Target<'a>, region: &'a Region, strip: &'a mut Vec<u32>) -> Self {
        // With an odd number of cache lines in a row, a column spreads over all the cache's sets.
        let strip_pitch = (target.size.width.div_ceil(16) as usize | 1) * 16;
        if target.rotation != Rotation::Deg0 {
            strip.resize(strip_pitch * STRIP as usize, 0);
        }
        Self {
            target,
            region,
            strip,
            strip_pitch,
            held: 0..0,
        }
    }

    #[inline]
    pub fn row(&mut self, y: i32) -> &mut [u32] {
        let width = self.target.size.width as usize;
        if self.target.rotation == Rotation::Deg0 {
            return &mut self.target.pixels[y as usize * self.target.pitch..][..width];
        }
        if y >= self.held.end {
            self.flush();
            // A strip fills whole cache lines, counted from the start of the target's rows.
            let (start, len) = match self.target.rotation {
                Rotation::Deg90 => (self.target.size.height as i32, STRIP),
                Rotation::Deg180 => (0, 1),
                _ => (0, STRIP),
            };
            let top = y - (y - start).rem_euclid(len);
            self.held = top..top + len;
        }
        let start = self.start_of(y);
        &mut self.strip[start..][..width]
    }

    /// Rows lie in the strip in the order that they will have as columns.
    fn start_of(&self, y: i32) -> usize {
        let index = match self.target.rotation {
            Rotation::Deg90 => self.held.end - 1 - y,
            _ => y - self.held.start,
        };
        index as usize * self.strip_pitch
    }

    /// Passes on what has been painted in the strip.
    pub fn flush(&mut self) {
        let Target {
            pitch,
            rotation,
            size,
            ..
        } = self.target;
        let held = Rect::from_edges(0, self.held.start, size.width as i32, self.held.end);
        for rect in self.region.within(held) {
            let (width, height) = (rect.width() as usize, rect.height() as usize);
            let to = rotation.rect(rect, size);
            let place = |y: i32| y as usize * pitch + to.left() as usize;
            let (first, rows) = match rotation {
                Rotation::Deg90 => (rect.bottom() - 1, (place(to.top()), pitch as isize)),
                _ => (rect.top(), (place(to.bottom() - 1), -(pitch as isize))),
            };
            let source = &self.strip[self.start_of(first) + rect.left() as usize..];
            match rotation {
                Rotation::Deg180 => {
                    reverse(&source[..width], &mut self.target.pixels[rows.0..][..width])
                }
                _ => transpose(
                    (source, self.strip_pitch),
                    (width, height),
                    self.target.pixels,
                    rows,
                ),
            }
        }
    }
}
