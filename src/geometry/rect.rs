//! Points, sizes and rectangles.

use std::fmt;
use std::ops::{Add, Sub};

use super::MAX_SIDE;

/// A position, or an offset, in pixels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Point {
    /// Pixels to the right of the origin.
    pub x: i32,
    /// Pixels below the origin.
    pub y: i32,
}

impl Point {
    /// The origin.
    pub const ZERO: Self = Self::new(0, 0);

    /// The point at `x`, `y`.
    pub const fn new(x: i32, y: i32) -> Self {
        Self { x, y }
    }
}

impl From<(i32, i32)> for Point {
    fn from((x, y): (i32, i32)) -> Self {
        Self::new(x, y)
    }
}

impl Add for Point {
    type Output = Self;

    fn add(self, by: Self) -> Self {
        Self::new(self.x.saturating_add(by.x), self.y.saturating_add(by.y))
    }
}

impl Sub for Point {
    type Output = Self;

    fn sub(self, by: Self) -> Self {
        Self::new(self.x.saturating_sub(by.x), self.y.saturating_sub(by.y))
    }
}

/// A width and a height in pixels. It displays as `1280x720`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Size {
    /// Pixels across.
    pub width: u32,
    /// Pixels down.
    pub height: u32,
}

impl Size {
    /// No pixels either way.
    pub const ZERO: Self = Self::new(0, 0);

    /// A size of `width` by `height`.
    pub const fn new(width: u32, height: u32) -> Self {
        Self { width, height }
    }

    /// Whether either side is zero.
    pub const fn is_empty(self) -> bool {
        self.width == 0 || self.height == 0
    }

    /// Whether either side is longer than [`MAX_SIDE`].
    pub const fn is_too_large(self) -> bool {
        self.width > MAX_SIDE || self.height > MAX_SIDE
    }

    /// The number of pixels.
    pub const fn area(self) -> u64 {
        self.width as u64 * self.height as u64
    }
}

impl From<(u32, u32)> for Size {
    fn from((width, height): (u32, u32)) -> Self {
        Self::new(width, height)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.width, self.height)
    }
}

/// A rectangle of pixels. It includes its left and top edges, but not its right and bottom ones.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Rect {
    // Always left <= right and top <= bottom.
    pub(super) left: i32,
    pub(super) top: i32,
    pub(super) right: i32,
    pub(super) bottom: i32,
}

impl Rect {
    /// No pixels.
    pub const EMPTY: Self = Self::new(0, 0, 0, 0);
    /// Every pixel that a rectangle can hold.
    pub const EVERYTHING: Self = Self::from_edges(i32::MIN, i32::MIN, i32::MAX, i32::MAX);

    /// The rectangle of `width` by `height` whose top left corner is at `x`, `y`.
    pub const fn new(x: i32, y: i32, width: u32, height: u32) -> Self {
        Self {
            left: x,
            top: y,
            right: x.saturating_add_unsigned(width),
            bottom: y.saturating_add_unsigned(height),
        }
    }

    /// The rectangle of `size` whose top left corner is `origin`.
    pub const fn at(origin: Point, size: Size) -> Self {
        Self::new(origin.x, origin.y, size.width, size.height)
    }

    /// The rectangle between four edges. It is empty if they are the wrong way round.
    pub const fn from_edges(left: i32, top: i32, right: i32, bottom: i32) -> Self {
        Self {
            left,
            top,
            right: if right < left { left } else { right },
            bottom: if bottom < top { top } else { bottom },
        }
    }

    /// The smallest rectangle that holds one with fractional edges.
    pub fn enclosing(left: f32, top: f32, right: f32, bottom: f32) -> Self {
        Self::from_edges(
            left.floor() as i32,
            top.floor() as i32,
            right.ceil() as i32,
            bottom.ceil() as i32,
        )
    }

    /// The first column.
    pub const fn left(self) -> i32 {
        self.left
    }

    /// The first row.
    pub const fn top(self) -> i32 {
        self.top
    }

    /// The column after the last.
    pub const fn right(self) -> i32 {
        self.right
    }

    /// The row after the last.
    pub const fn bottom(self) -> i32 {
        self.bottom
    }

    /// The number of columns.
    pub const fn width(self) -> u32 {
        self.right.abs_diff(self.left)
    }

    /// The number of rows.
    pub const fn height(self) -> u32 {
        self.bottom.abs_diff(self.top)
    }

    /// The top left corner.
    pub const fn origin(self) -> Point {
        Point::new(self.left, self.top)
    }

    /// The width and height.
    pub const fn size(self) -> Size {
        Size::new(self.width(), self.height())
    }

    /// Whether it holds no pixel.
    pub const fn is_empty(self) -> bool {
        self.left == self.right || self.top == self.bottom
    }

    /// Whether it holds the pixel at `point`.
    pub fn contains(self, point: Point) -> bool {
        (self.left..self.right).contains(&point.x) && (self.top..self.bottom).contains(&point.y)
    }

    /// Whether it holds every pixel of `other`.
    pub fn contains_rect(self, other: Self) -> bool {
        other.is_empty() || self.intersection(other) == other
    }

    /// Whether the two share a pixel.
    pub fn intersects(self, other: Self) -> bool {
        !self.intersection(other).is_empty()
    }

    /// The pixels that the two share: [`Rect::EMPTY`] if there are none.
    #[must_use]
    #[inline]
    pub fn intersection(self, other: Self) -> Self {
        let shared = Self::from_edges(
            self.left.max(other.left),
            self.top.max(other.top),
            self.right.min(other.right),
            self.bottom.min(other.bottom),
        );
        if shared.is_empty() {
            Self::EMPTY
        } else {
            shared
        }
    }

    /// The smallest rectangle that holds the pixels of both.
    #[must_use]
    pub fn union(self, other: Self) -> Self {
        match (self.is_empty(), other.is_empty()) {
            (_, true) => self,
            (true, false) => other,
            (false, false) => Self {
                left: self.left.min(other.left),
                top: self.top.min(other.top),
                right: self.right.max(other.right),
                bottom: self.bottom.max(other.bottom),
            },
        }
    }

    /// This rectangle moved right by `dx` and down by `dy`.
    #[must_use]
    pub const fn translated(self, dx: i32, dy: i32) -> Self {
        Self {
            left: self.left.saturating_add(dx),
            top: self.top.saturating_add(dy),
            right: self.right.saturating_add(dx),
            bottom: self.bottom.saturating_add(dy),
        }
    }

    /// This rectangle with each edge moved outwards by `margin`, or inwards if it is negative.
    #[must_use]
    pub const fn inflated(self, margin: i32) -> Self {
        Self::from_edges(
            self.left.saturating_sub(margin),
            self.top.saturating_sub(margin),
            self.right.saturating_add(margin),
            self.bottom.saturating_add(margin),
        )
    }
}

/// The rectangle of that size at the origin.
impl From<Size> for Rect {
    fn from(size: Size) -> Self {
        Self::at(Point::ZERO, size)
    }
}

/// The smallest rectangle of whole pixels that holds it.
#[cfg(feature = "tiny-skia-0_12")]
impl From<tiny_skia::Rect> for Rect {
    fn from(rect: tiny_skia::Rect) -> Self {
        Self::enclosing(rect.left(), rect.top(), rect.right(), rect.bottom())
    }
}

impl fmt::Debug for Rect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Rect({} at {}, {})", self.size(), self.left, self.top)
    }
}
