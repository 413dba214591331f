//! Stretching a buffer, one row at a time: bilinearly, or by averaging where it shrinks to less than half.

use std::ops::Range;

use crate::bufferqueue::Pixels;
use crate::geometry::{Rect, Size};

/// One pixel, in the fixed-point numbers of an [`Axis`].
const ONE: i64 = 1 << 32;

/// How a buffer lies in the picture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Stretch {
    pub size: Size,
    /// Where the whole buffer would be.
    pub frame: Rect,
    /// The part of the buffer that the crops leave. No pixel outside it is sampled.
    pub source: Rect,
    /// The part of the frame that they leave.
    pub shown: Rect,
}

impl Stretch {
    pub fn whole(size: Size, frame: Rect) -> Self {
        Self {
            size,
            frame,
            source: size.into(),
            shown: frame,
        }
    }

    /// Across, and down.
    fn axes(&self) -> [Axis; 2] {
        let Self {
            size,
            frame,
            source,
            shown,
        } = *self;
        let axis = |buffer: u32, frame: (i32, u32), source: (i32, i32), shown: (i32, i32)| Axis {
            step: i64::from(buffer) * ONE / i64::from(frame.1.max(1)),
            first: i64::from(source.0) * ONE,
            last: i64::from(source.1 - 1) * ONE,
            ends: [shown.0, shown.1 - 1].map(|at| at.abs_diff(frame.0)),
        };
        [
            axis(
                size.width,
                (frame.left(), frame.width()),
                (source.left(), source.right()),
                (shown.left(), shown.right()),
            ),
            axis(
                size.height,
                (frame.top(), frame.height()),
                (source.top(), source.bottom()),
                (shown.top(), shown.bottom()),
            ),
        ]
    }

    /// The part of the picture that can depend on `rect` of the buffer.
    pub fn reach(&self, rect: Rect) -> Rect {
        let (x, y) = (self.frame.left(), self.frame.top());
        if self.frame.size() == self.size {
            return rect.translated(x, y);
        }
        let [across, down] = self.axes();
        let (left, right) = across.reach(rect.left(), rect.right());
        let (top, bottom) = down.reach(rect.top(), rect.bottom());
        let edge = |origin: i32, by: i64| {
            (i64::from(origin) + by).clamp(i32::MIN.into(), i32::MAX.into()) as i32
        };
        Rect::from_edges(edge(x, left), edge(y, top), edge(x, right), edge(y, bottom))
    }
}

/// Maps the pixels along one side of a frame to those of the buffer that is stretched over it.
#[derive(Clone, Copy)]
struct Axis {
    /// Buffer pixels for each frame pixel.
    step: i64,
    /// The first and the last buffer pixel that may be sampled.
    first: i64,
    last: i64,
    /// The first and the last frame pixel that show.
    ends: [u32; 2],
}

impl Axis {
    /// Where the centre of a frame pixel is, counted from the centre of the buffer's first.
    fn centre(self, at: u32) -> i64 {
        i64::from(at) * self.step + self.step / 2 - ONE / 2
    }

    /// The buffer pixel at or before `centre`, and the weight of the next one, out of 256.
    #[inline(always)]
    fn sample(self, centre: i64) -> (usize, u8) {
        let centre = centre.min(self.last).max(self.first);
        ((centre >> 32) as usize, (centre >> 24) as u8)
    }

    /// Whether bilinear sampling would pass over some of the buffer's pixels.
    fn skips(self) -> bool {
        self.step > 2 * ONE
    }

    /// The buffer pixels that make up a frame pixel, each with its share.
    #[inline]
    fn taps(self, at: u32) -> impl DoubleEndedIterator<Item = (usize, f32)> {
        let (start, end) = if self.skips() {
            // A crop's edge is rounded to a frame pixel, which takes in what that would lose.
            let start = if at == self.ends[0] {
                self.first
            } else {
                i64::from(at) * self.step
            };
            let end = if at == self.ends[1] {
                i64::MAX
            } else {
                (i64::from(at) + 1) * self.step
            };
            let start = start.clamp(self.first, self.last + ONE - 1);
            (start, end.clamp(start + 1, self.last + ONE))
        } else {
            // An average over one pixel's width is a bilinear sample.
            let start = self.centre(at).clamp(self.first, self.last);
            (start, start + ONE)
        };
        let share = ((end - start) as f32).recip();
        (start / ONE..(end + ONE - 1) / ONE).map(move |pixel| {
            let covered = end.min((pixel + 1) * ONE) - start.max(pixel * ONE);
            (pixel as usize, covered as f32 * share)
        })
    }

    /// The frame pixels that can depend on the buffer's pixels from `start` to `end`.
    fn reach(self, start: i32, end: i32) -> (i64, i64) {
        let to_frame = |edge: i32| i64::from(edge) * ONE / self.step;
        (to_frame(start - 1) - 2, to_frame(end + 1) + 2)
    }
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
    /// The channels of the buffer rows under a frame row, averaged.
    averaged: Vec<f32>,
}

impl Scaler {
    /// Sets `out` to the `columns`, which must not be empty, of row `y` of the frame.
    pub fn row(
        &mut self,
        buffer: &Pixels,
        stretch: &Stretch,
        columns: Range<u32>,
        y: u32,
        out: &mut Vec<u32>,
    ) {
        let (pixels, size) = (buffer.words(), buffer.size());
        let (width, height) = (size.width as usize, size.height as usize);
        let [across, down] = stretch.axes();
        if across.skips() || down.skips() {
            return self.averaged_row(buffer, [across, down], columns, y, out);
        }
        let first = across.sample(across.centre(columns.start)).0;
        let end = (across.sample(across.centre(columns.end - 1)).0 + 2).min(width);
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

    fn averaged_row(
        &mut self,
        buffer: &Pixels,
        [across, down]: [Axis; 2],
        columns: Range<u32>,
        y: u32,
        out: &mut Vec<u32>,
    ) {
        let first = across.taps(columns.start).next().map_or(0, |tap| tap.0);
        let end = across
            .taps(columns.end - 1)
            .next_back()
            .map_or(first, |tap| tap.0 + 1);
        self.averaged.clear();
        self.averaged.resize((end - first) * 4, 0.0);
        for (row, share) in down.taps(y) {
            let start = row * buffer.size().width as usize;
            self.rows.clear();
            (buffer.words().part(start + first..start + end)).append_to(&mut self.rows);
            let channels: &[u8] = bytemuck::cast_slice(&self.rows);
            for (sum, &channel) in self.averaged.iter_mut().zip(channels) {
                *sum += f32::from(channel) * share;
            }
        }
        let averaged = self.averaged.as_chunks::<4>().0;
        out.clear();
        out.extend(columns.map(|x| {
            let mut sum = [0.5; 4];
            for (column, share) in across.taps(x) {
                let pixel = averaged[column - first];
                sum = std::array::from_fn(|channel| sum[channel] + pixel[channel] * share);
            }
            u32::from_ne_bytes(sum.map(|channel| channel as u8))
        }));
    }
}
