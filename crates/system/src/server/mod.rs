//! The system's side: booting, and the driver that does what the managers say.

mod boot;
mod calls;
mod driver;
mod launcher;
mod options;
mod screen;
mod supervisor;

pub use self::boot::System;
pub use self::options::SystemOptions;
pub use self::supervisor::{Phase, SystemService};
