//! Quarter turns.

use super::{Rect, Size};

/// How far a picture is turned, clockwise, on its way to a panel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Rotation {
    /// Not at all.
    #[default]
    Deg0,
    /// Its top edge goes to the panel's right.
    Deg90,
    /// It is upside down.
    Deg180,
    /// Its top edge goes to the panel's left.
    Deg270,
}

impl Rotation {
    pub(crate) fn inverse(self) -> Self {
        match self {
            Self::Deg90 => Self::Deg270,
            Self::Deg270 => Self::Deg90,
            same => same,
        }
    }

    pub(crate) fn size(self, size: Size) -> Size {
        match self {
            Self::Deg0 | Self::Deg180 => size,
            Self::Deg90 | Self::Deg270 => Size::new(size.height, size.width),
        }
    }

    /// Where a place in a picture of `size` goes.
    pub(crate) fn point(self, (x, y): (f32, f32), size: Size) -> (f32, f32) {
        let (width, height) = (size.width as f32, size.height as f32);
        match self {
            Self::Deg0 => (x, y),
            Self::Deg90 => (height - y, x),
            Self::Deg180 => (width - x, height - y),
            Self::Deg270 => (y, width - x),
        }
    }

    /// Where a part of a picture of `size` goes.
    pub(crate) fn rect(self, rect: Rect, size: Size) -> Rect {
        let corner = |x: i32, y: i32| self.point((x as f32, y as f32), size);
        let (a, b) = (
            corner(rect.left(), rect.top()),
            corner(rect.right(), rect.bottom()),
        );
        Rect::enclosing(a.0.min(b.0), a.1.min(b.1), a.0.max(b.0), a.1.max(b.1))
    }
}
