//! The wire format, which `docs/processes.md` describes. Any change to it needs a new [`VERSION`].

mod codec;
mod details;
mod layouts;
mod parcel;

pub(super) use codec::Wire;
pub(super) use details::Details;
pub(super) use parcel::{Parcel, Reader};

use self::codec::{enums, structs};
use crate::binder::link::{self, Fault, Terms};
use crate::compositor::{Change, Control, DisplayState, LayerKey, Stream, Timing};
use crate::geometry::Size;
use crate::record::FrameRecord;
use crate::render::Property;

pub(super) const VERSION: u32 = link::VERSION;
/// A server greets with this version, which every app knows, and then speaks the app's.
pub(super) const FIRST_VERSION: u32 = 1;
/// The most items in one message from an app, which bounds the work that one packet causes.
pub(super) const MAX_ITEMS: usize = 256;
/// The most bytes in an app's name.
pub(super) const MAX_NAME: usize = 256;

pub(super) fn terms(version: u32, queued_bytes: usize) -> Terms {
    Terms {
        version,
        accepts: FIRST_VERSION..=VERSION,
        queued_bytes,
    }
}

/// The reply to an app's one call, which gives its name. The app's end of its vsync tube goes
/// with it.
#[derive(Debug)]
pub(super) struct Welcome {
    pub(super) display: DisplayState,
    pub(super) wants_records: bool,
}

/// One item of a message from an app: a request, but with buffers by number.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "an item is never stored")]
pub(super) enum Item {
    Change(Stream, LayerKey, Change),
    Commit(Stream, Timing, Option<u64>),
    Control(Control),
    /// Gives a buffer its number. Its fd goes with it.
    Share(u64, Size),
    /// Stands for [`Change::Buffer`].
    Show(Stream, LayerKey, u64),
    /// The app has freed this buffer.
    Forget(u64),
    Record(FrameRecord),
    /// The rest of the record that comes next.
    Details(Details),
}

impl Item {
    /// The first version that has it.
    pub(super) fn version(&self) -> u32 {
        match self {
            Self::Details(_) | Self::Control(Control::RunningAt(..)) => 2,
            Self::Change(.., Change::Set(Property::GroupAlpha(_) | Property::CornerRadius(_))) => 2,
            Self::Change(.., Change::Window(_) | Change::Drawn(_)) => 2,
            _ => FIRST_VERSION,
        }
    }
}

/// Writes an [`Item::Record`], without the copy that making one would need.
pub(super) fn put_record(record: &FrameRecord, parcel: &mut Parcel) {
    6_u8.put(parcel);
    record.put(parcel);
}

structs! {
    Welcome { display, wants_records }
}

enums! {
    Item {
        0 Change(stream, layer, change),
        1 Commit(stream, timing, frame),
        2 Control(control),
        3 Share(buffer, size),
        4 Show(stream, layer, buffer),
        5 Forget(buffer),
        6 Record(record),
        7 Details(details),
    }
}
