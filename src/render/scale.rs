//! Bilinear stretching of a buffer, one row at a time.

use std::ops::Range;

use crate::bufferqueue::Pixels;
use crate::geometry::{Rect, Size};

/// Maps the pixels along one side of a frame to those of the buffer that is stretched over it.
#[derive(Clone, Copy)]
struct Axis {
    /// Buffer pixels for each frame pixel, with 32 bits of fraction.
    step: i64,
    last: i64,
}

impl Axis {
    fn new(buffer: u32, frame: u32) -> Self {
        Self {
            step: (i64::from(buffer) << 32) / i64::from(frame.max(1)),
            last: (i64::from(buffer) - 1) << 32,
        }
    }

    /// The buffer pixel at or before the centre of a frame pixel, and the weight of the next one,
    /// out of 256.
    #[inline]
    fn sample(self, at: u32) -> (usize, u32) {
        let centre = i64::from(at) * self.step + self.step / 2 - (1 << 31);
        let centre = centre.min(self.last).max(0);
        ((centre >> 32) as usize, (centre >> 24) as u32 & 0xFF)
    }

    /// The frame pixels that can depend on the buffer's pixels from `start` to `end`.
    fn reach(self, start: i32, end: i32) -> (i64, i64) {
        let to_frame = |edge: i32| (i64::from(edge) << 32) / self.step;
        (to_frame(start - 1) - 1, to_frame(end + 1) + 1)
    }
}

/// The part of the picture that can depend on `rect` of a buffer stretched over `frame`.
pub(super) fn reach(rect: Rect, size: Size, frame: Rect) -> Rect {
    if frame.size() == size {
        return rect.translated(frame.left(), frame.top());
    }
    let (left, right) = Axis::new(size.width, frame.width()).reach(rect.left(), rect.right());
    let (top, bottom) = Axis::new(size.height, frame.height()).reach(rect.top(), rect.bottom());
    let edge = |origin: i32, by: i64| {
        (i64::from(origin) + by).clamp(i32::MIN.into(), i32::MAX.into()) as i32
    };
    let (x, y) = (frame.left(), frame.top());
    Rect::from_edges(edge(x, left), edge(y, top), edge(x, right), edge(y, bottom))
}

#[inline(always)]
fn mix(a: u32, b: u32, weight: u32) -> u32 {
    const LOW: u32 = 0x00FF_00FF;
    let pair = |a: u32, b: u32| (a & LOW) * (256 - weight) + (b & LOW) * weight + 0x0080_0080;
    ((pair(a, b) >> 8) & LOW) | (pair(a >> 8, b >> 8) & !LOW)
}

/// Room for the two buffer rows that a frame row lies between.
#[derive(Debug, Default)]
pub(super) struct Scaler {
    rows: Vec<u32>,
}

impl Scaler {
    /// Sets `out` to the `columns`, which must not be empty, of row `y` of `buffer` stretched to
    /// `frame`.
    pub fn row(
        &mut self,
        buffer: &Pixels,
        frame: Size,
        columns: Range<u32>,
        y: u32,
        out: &mut Vec<u32>,
    ) {
        let (pixels, size) = (buffer.words(), buffer.size());
        let (width, height) = (size.width as usize, size.height as usize);
        let across = Axis::new(size.width, frame.width);
        let first = across.sample(columns.start).0;
        let end = (across.sample(columns.end - 1).0 + 2).min(width);
        let (upper, weight) = Axis::new(size.height, frame.height).sample(y);

        self.rows.clear();
        for row in [upper, (upper + 1).min(height - 1)] {
            (pixels.part(row * width + first..row * width + end)).append_to(&mut self.rows);
        }
        let (mixed, lower) = self.rows.split_at_mut(end - first);
        for (upper, &lower) in mixed.iter_mut().zip(&*lower) {
            *upper = mix(*upper, lower, weight);
        }
        // At the right edge, the pixel after the last is read, but with no weight.
        let mixed = &self.rows;
        out.clear();
        out.extend(columns.map(|x| {
            let (left, weight) = across.sample(x);
            mix(mixed[left - first], mixed[left - first + 1], weight)
        }));
    }
}
