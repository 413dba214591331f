//! What a looper dispatches, other than posted closures. Each is registered through a `Local`.

pub(super) mod alarm;
pub(super) mod async_io;
mod borrowed_waits;
mod child;
mod hang_up;
pub(super) mod idle;
pub(super) mod mailbox;
pub(super) mod readiness;
pub(super) mod signal;
pub(super) mod sleep;
pub(super) mod task;
pub(super) mod timer;
pub(super) mod watch;
