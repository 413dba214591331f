//! What arguments and results are made of.

mod fd;
mod parcel;
mod shared;

pub use fd::Fd;
pub(crate) use parcel::{Parcel, attach_object, attached_object};
pub use parcel::{Reader, Writer};
pub use shared::{SharedMemory, SharedWords};
