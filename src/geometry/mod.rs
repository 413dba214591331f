//! Points, sizes, rectangles and regions in whole pixels, and colours.
//!
//! `x` grows to the right and `y` downwards. Arithmetic saturates at the ends of `i32`, so no
//! value makes it panic or wrap.

mod color;
mod history;
mod rect;
mod region;
mod rotation;
mod simplify;

pub use color::Color;
pub(crate) use history::DamageHistory;
pub use rect::{Point, Rect, Size};
pub use region::Region;
pub use rotation::Rotation;

/// The most pixels along either side of a buffer, a layer or a display.
pub const MAX_SIDE: u32 = 16_384;
