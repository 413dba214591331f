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

    /// Where the centre of a frame pixel is, counted from the centre of the buffer's first.
    fn centre(self, at: u32) -> i64 {
        i64::from(at) * self.step + self.step / 2 - (1 << 31)
    }

    /// The buffer pixel at or before `centre`, and the weight of the next one, out of 256.
    #[inline(always)]
    fn sample(self, centre: i64) -> (usize, u8) {
        let centre = centre.min(self.last).max(0);
        ((centre >> 32) as usize, (centre >> 24) as u8)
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

/// A pixel with 16 bits for each channel, so that one multiplication serves all four.
#[derive(Clone, Copy, Debug)]
struct Wide(u64);

impl Wide {
    const LOW: u64 = 0x00FF_00FF_00FF_00FF;

    #[inline(always)]
    fn new(pixel: u32) -> Self {
        Self((u64::from(pixel) | (u64::from(pixel) << 24)) & Self::LOW)
    }

    #[inline(always)]
    fn pixel(self) -> u32 {
        (self.0 | (self.0 >> 24)) as u32
    }

    /// Channels borrow from each other in the difference, and pay it back in the sum.
    #[inline(always)]
    fn mix(self, other: Self, weight: u8) -> Self {
        let change = other.0.wrapping_sub(self.0).wrapping_mul(weight.into());
        let sum = ((self.0 << 8) | 0x0080_0080_0080_0080).wrapping_add(change);
        Self((sum >> 8) & Self::LOW)
    }
}

#[derive(Debug, Default)]
pub(super) struct Scaler {
    /// The two buffer rows that a frame row lies between.
    rows: Vec<u32>,
    mixed: Vec<Wide>,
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
        let first = across.sample(across.centre(columns.start)).0;
        let end = (across.sample(across.centre(columns.end - 1)).0 + 2).min(width);
        let down = Axis::new(size.height, frame.height);
        let (upper, weight) = down.sample(down.centre(y));

        self.rows.clear();
        for row in [upper, (upper + 1).min(height - 1)] {
            (pixels.part(row * width + first..row * width + end)).append_to(&mut self.rows);
        }
        let (upper, lower) = self.rows.split_at(end - first);
        let mix = |(&upper, &lower)| Wide::new(upper).mix(Wide::new(lower), weight);
        self.mixed.clear();
        self.mixed.extend(upper.iter().zip(lower).map(mix));
        // At the right edge, the pixel after the last is read, but with no weight.
        self.mixed.push(Wide(0));

        let (mixed, mut centre) = (self.mixed.as_slice(), across.centre(columns.start));
        out.resize(columns.len(), 0);
        for pixel in out {
            let (left, weight) = across.sample(centre);
            let pair = &mixed[left - first..][..2];
            *pixel = pair[0].mix(pair[1], weight).pixel();
            centre += across.step;
        }
    }
}
