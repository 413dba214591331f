//! The options that several commands share.

mod address;
mod device;
mod scene;
mod stacks;
mod values;

pub use self::address::AddressArgs;
pub use self::device::DeviceArgs;
pub use self::scene::{SceneArgs, milliseconds};
pub use self::stacks::StackArgs;
pub use self::values::{frames, percent, refresh, size};
