//! The system's side: booting, and the driver that does what the managers say.

mod boot;
mod calls;
mod driver;
mod launcher;
mod options;
mod screen;
mod supervisor;
mod zygotes;

use std::sync::Arc;

use frameloop::binder::Binder;
use frameloop::compositor::CompositorHandle;
use frameloop::wm::WindowManager;

pub use self::boot::System;
pub use self::options::SystemOptions;
pub use self::supervisor::{Phase, SystemService};
use crate::environment::Sockets;
use crate::package::Store;

/// What the boot has started before the managers.
struct Parts {
    options: SystemOptions,
    compositor: CompositorHandle,
    windows: WindowManager,
    binder: Arc<Binder>,
    store: Arc<Store>,
    sockets: Sockets,
}
