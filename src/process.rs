//! Forking, and children that do not outlive their parent: what a zygote needs.

use std::io;
use std::process::Command;

use crate::looper::Local;
use crate::sys::{signal, spawn};

/// Which of the two processes this is, after a [`fork`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fork {
    /// The original, with the child's pid.
    Parent(u32),
    /// The copy.
    Child,
}

/// Copies this process. The child has no signal blocked, and is killed when its parent ends.
///
/// It inherits the caller's own fds, with their offsets, and whatever the caller has cached, such
/// as the state of a random number generator.
///
/// # Errors
/// If the process has a second thread, whose locks the child could never take. If it has a looper,
/// or has ever caught a signal with one, since the child would share their fds. If the system refuses.
pub fn fork() -> io::Result<Fork> {
    if Local::current().is_some() || signal::has_event() {
        return Err(io::Error::other(
            "the process has a looper, or has caught signals with one",
        ));
    }
    Ok(spawn::fork_alone()?.map_or(Fork::Child, Fork::Parent))
}

/// Has the process that `command` starts killed when the thread that starts it ends, however that does.
pub fn die_with_this_thread(command: &mut Command) {
    spawn::die_with_parent(command);
}
