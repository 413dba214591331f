//! The compositor.

mod display;

pub use display::DisplayKind;
pub(crate) use display::{
    Display, DisplayControl, DisplayEvent, DisplayFeed, DisplayMode, DisplayRequest, Painter,
    PresentTime,
};
