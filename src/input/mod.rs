//! Pointer, wheel, key and text events.
//!
//! The compositor sends each event to one view, in that view's own pixels. The constructors here
//! are for tests and benchmarks, which hand events to a compositor themselves.

mod batch;
pub(crate) mod codes;
mod event;
mod key;
mod media;
mod pointer;

pub(crate) use batch::MoveBatch;
pub use event::{InputEvent, TextAction, TextEvent};
pub use key::{Key, KeyEvent, Modifiers};
pub use media::MediaKey;
pub use pointer::{
    Button, Cursor, Pointer, PointerAction, PointerEvent, Position, Sample, WheelDelta, WheelEvent,
};
