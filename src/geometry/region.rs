//! Sets of pixels.

use std::fmt;
use std::ops::Range;

use super::{Point, Rect};

/// Any set of pixels, held as rectangles that do not overlap.
///
/// Operations work in place and keep their storage, so a region that is reused from frame to
/// frame soon stops allocating. Two regions with the same pixels are equal.
///
/// ```
/// use frameloop::geometry::{Rect, Region};
///
/// let mut frame = Region::from(Rect::new(0, 0, 10, 10));
/// frame.subtract_rect(Rect::new(1, 1, 8, 8));
/// assert_eq!(frame.area(), 36);
/// assert_eq!(frame.rects().len(), 4);
/// ```
#[derive(Default)]
pub struct Region {
    /// Bands from top to bottom. A band's rectangles share their top and bottom, run from left to
    /// right and do not touch; bands that touch have different columns.
    rects: Vec<Rect>,
    scratch: Vec<Rect>,
}

impl Region {
    /// An empty region.
    pub const fn new() -> Self {
        Self {
            rects: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Its rectangles, from top to bottom and then from left to right. None is empty, and two
    /// that share a row have the same top and bottom.
    pub fn rects(&self) -> &[Rect] {
        &self.rects
    }

    /// Whether it holds no pixel.
    pub fn is_empty(&self) -> bool {
        self.rects.is_empty()
    }

    /// The number of pixels.
    pub fn area(&self) -> u64 {
        self.rects.iter().map(|rect| rect.size().area()).sum()
    }

    /// The smallest rectangle that holds it.
    pub fn bounds(&self) -> Rect {
        self.rects.iter().copied().fold(Rect::EMPTY, Rect::union)
    }

    /// Whether it holds the pixel at `point`.
    pub fn contains(&self, point: Point) -> bool {
        self.intersects(Rect::new(point.x, point.y, 1, 1))
    }

    /// Whether it holds any pixel of `rect`.
    pub fn intersects(&self, rect: Rect) -> bool {
        self.within(rect).next().is_some()
    }

    /// Whether it holds every pixel of `rect`.
    pub fn contains_rect(&self, rect: Rect) -> bool {
        let held: u64 = self.within(rect).map(|part| part.size().area()).sum();
        held == rect.size().area()
    }

    /// The parts of its rectangles that lie within `rect`.
    pub fn within(&self, rect: Rect) -> impl Iterator<Item = Rect> + '_ {
        self.rects[self.bands_near(rect.top, rect.bottom)]
            .iter()
            .map(move |own| own.intersection(rect))
            .filter(|part| !part.is_empty())
    }

    /// Removes every pixel.
    pub fn clear(&mut self) {
        self.rects.clear();
    }

    /// Makes it exactly `rect`.
    pub fn set_rect(&mut self, rect: Rect) {
        self.clear();
        self.rects.extend_from_slice(as_bands(&rect));
    }

    /// Adds the pixels of `other`.
    pub fn add(&mut self, other: &Self) {
        self.edit(&other.rects, |own, other| own || other);
    }

    /// Adds the pixels of `rect`.
    pub fn add_rect(&mut self, rect: Rect) {
        self.edit(as_bands(&rect), |own, other| own || other);
    }

    /// Removes the pixels of `other`.
    pub fn subtract(&mut self, other: &Self) {
        self.edit(&other.rects, |own, other| own && !other);
    }

    /// Removes the pixels of `rect`.
    pub fn subtract_rect(&mut self, rect: Rect) {
        self.edit(as_bands(&rect), |own, other| own && !other);
    }

    /// Keeps only the pixels that `other` has too.
    pub fn intersect(&mut self, other: &Self) {
        self.combine(0..self.rects.len(), &other.rects, |own, other| own && other);
    }

    /// Keeps only the pixels within `rect`.
    pub fn intersect_rect(&mut self, rect: Rect) {
        self.combine(0..self.rects.len(), as_bands(&rect), |own, other| {
            own && other
        });
    }

    /// Makes it the pixels of `bounds` that it did not hold.
    pub fn invert(&mut self, bounds: Rect) {
        self.combine(0..self.rects.len(), as_bands(&bounds), |own, inside| {
            inside && !own
        });
    }

    /// Moves it right by `dx` and down by `dy`. Pixels that leave the range of `i32` are lost.
    pub fn translate(&mut self, dx: i32, dy: i32) {
        let stays = |by: i32| (i32::MIN.saturating_sub(by), i32::MAX.saturating_sub(by));
        let ((left, right), (top, bottom)) = (stays(dx), stays(dy));
        self.intersect_rect(Rect::from_edges(left, top, right, bottom));
        for rect in &mut self.rects {
            *rect = rect.translated(dx, dy);
        }
    }

    /// Grows it, if need be, until it has at most `limit` rectangles (or one, if `limit` is 0).
    ///
    /// Repainting a few pixels too many is cheaper than handling thousands of slivers. The
    /// nearest rectangles are merged first, so the area grows gradually as the limit falls.
    pub fn simplify(&mut self, limit: usize) {
        if self.rects.len() > limit.max(1) {
            super::simplify::simplify(&mut self.rects, &mut self.scratch, limit);
            self.join_equal_bands();
        }
    }

    /// Merges rectangles wherever that adds at most `waste` pixels for each one saved.
    pub(crate) fn merge_near(&mut self, waste: u32) {
        super::simplify::merge_near(&mut self.rects, &mut self.scratch, waste);
        self.join_equal_bands();
    }

    fn join_equal_bands(&mut self) {
        self.combine(0..self.rects.len(), &[], |own, _| own);
    }

    /// The rectangles of the bands that overlap or touch the rows from `top` to `bottom`.
    fn bands_near(&self, top: i32, bottom: i32) -> Range<usize> {
        let start = self.rects.partition_point(|rect| rect.bottom < top);
        start..start + self.rects[start..].partition_point(|rect| rect.top <= bottom)
    }

    /// Applies an operation that changes nothing outside `other`, visiting only the bands near it.
    fn edit(&mut self, other: &[Rect], keep: impl Fn(bool, bool) -> bool) {
        if let (Some(first), Some(last)) = (other.first(), other.last()) {
            self.combine(self.bands_near(first.top, last.bottom), other, keep);
        }
    }

    /// Replaces the bands in `range` by the pixels for which `keep(in them, in other)` holds.
    fn combine(&mut self, range: Range<usize>, other: &[Rect], keep: impl Fn(bool, bool) -> bool) {
        let out = &mut self.scratch;
        out.clear();
        let (mut own, mut other) = (Bands::new(&self.rects[range.clone()]), Bands::new(other));
        let mut previous_band = 0;
        let mut top = i32::MIN;
        while top < i32::MAX {
            let (own_row, own_until) = own.row(top);
            let (other_row, other_until) = other.row(top);
            let bottom = own_until.min(other_until);
            let band = out.len();
            combine_rows(own_row, other_row, &keep, |left, right| {
                out.push(Rect::from_edges(left, top, right, bottom));
            });
            let (above, new) = out[previous_band..].split_at_mut(band - previous_band);
            let continues = |(a, b): (&Rect, &Rect)| (a.left, a.right) == (b.left, b.right);
            if above.len() == new.len() && above.iter().zip(&*new).all(continues) {
                above.iter_mut().for_each(|rect| rect.bottom = bottom);
                out.truncate(band);
            } else {
                previous_band = band;
            }
            top = bottom;
        }
        self.rects.splice(range, out.iter().copied());
    }
}

fn as_bands(rect: &Rect) -> &[Rect] {
    if rect.is_empty() {
        &[]
    } else {
        std::slice::from_ref(rect)
    }
}

/// Walks down a list of bands.
struct Bands<'a> {
    band: &'a [Rect],
    below: &'a [Rect],
}

impl<'a> Bands<'a> {
    fn new(below: &'a [Rect]) -> Self {
        Self { band: &[], below }
    }

    /// The rectangles on row `y`, and the next row on which they differ. `y` must not fall.
    fn row(&mut self, y: i32) -> (&'a [Rect], i32) {
        loop {
            match (self.band.first(), self.below.first()) {
                (Some(rect), _) if y < rect.top => return (&[], rect.top),
                (Some(rect), _) if y < rect.bottom => return (self.band, rect.bottom),
                (_, None) => return (&[], i32::MAX),
                (_, Some(next)) => {
                    let count = self.below.iter().take_while(|r| r.top == next.top).count();
                    (self.band, self.below) = self.below.split_at(count);
                }
            }
        }
    }
}

/// Emits, from left to right, the longest runs of columns for which `keep(in a, in b)` holds.
fn combine_rows(
    a: &[Rect],
    b: &[Rect],
    keep: &impl Fn(bool, bool) -> bool,
    mut emit: impl FnMut(i32, i32),
) {
    // Edges alternate between left and right, so an odd count of them passed means "inside".
    let edge = |row: &[Rect], passed: usize| {
        let rect = row.get(passed / 2)?;
        Some(if passed % 2 == 1 {
            rect.right
        } else {
            rect.left
        })
    };
    let (mut passed_a, mut passed_b) = (0, 0);
    let mut run_start = None;
    loop {
        let (next_a, next_b) = (edge(a, passed_a), edge(b, passed_b));
        let x = match (next_a, next_b) {
            (Some(a), Some(b)) => a.min(b),
            (Some(x), None) | (None, Some(x)) => x,
            (None, None) => return,
        };
        passed_a += usize::from(next_a == Some(x));
        passed_b += usize::from(next_b == Some(x));
        if keep(passed_a % 2 == 1, passed_b % 2 == 1) {
            run_start.get_or_insert(x);
        } else if let Some(left) = run_start.take() {
            emit(left, x);
        }
    }
}

impl Clone for Region {
    fn clone(&self) -> Self {
        Self {
            rects: self.rects.clone(),
            scratch: Vec::new(),
        }
    }

    fn clone_from(&mut self, source: &Self) {
        self.rects.clone_from(&source.rects);
    }
}

impl PartialEq for Region {
    fn eq(&self, other: &Self) -> bool {
        self.rects == other.rects
    }
}

impl Eq for Region {}

impl From<Rect> for Region {
    fn from(rect: Rect) -> Self {
        let mut region = Self::new();
        region.set_rect(rect);
        region
    }
}

impl Extend<Rect> for Region {
    fn extend<I: IntoIterator<Item = Rect>>(&mut self, rects: I) {
        rects.into_iter().for_each(|rect| self.add_rect(rect));
    }
}

impl FromIterator<Rect> for Region {
    fn from_iter<I: IntoIterator<Item = Rect>>(rects: I) -> Self {
        let mut region = Self::new();
        region.extend(rects);
        region
    }
}

impl fmt::Debug for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Region").field(&self.rects).finish()
    }
}
