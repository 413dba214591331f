//! Forking, and process groups that do not outlive their owner: what a zygote needs.

use std::io::{self, Write};
use std::os::fd::OwnedFd;

use crate::looper::Local;
use crate::sys::{clock, signal, spawn};

/// Which of the two processes this is, after a [`fork`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fork {
    /// The original, with the child's pid.
    Parent(u32),
    /// The copy.
    Child,
}

/// Copies this process. The child has none of this library's fds, has no signal blocked, and is
/// killed when its parent ends.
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
    clock::close_thread_file();
    // Text that is still in the buffer would be printed by both.
    let _ = io::stdout().flush();
    Ok(spawn::fork_alone()?.map_or(Fork::Child, Fork::Parent))
}

/// Kills every process of a group when it is dropped, or when this process ends in any way.
///
/// The kernel does the killing, so it happens after `SIGKILL` too. It never reaches a later group
/// that has the same number. A child that is forked, and does not `exec`, shares the guard.
///
/// ```
/// use std::os::unix::process::{CommandExt, ExitStatusExt};
/// use frameloop::process::GroupGuard;
///
/// let mut child = std::process::Command::new("sleep").arg("600").process_group(0).spawn()?;
/// drop(GroupGuard::new(child.id())?);
/// assert_eq!(child.wait()?.signal(), Some(9));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "the group is killed when this is dropped"]
pub struct GroupGuard {
    _pipe: [OwnedFd; 2],
}

impl GroupGuard {
    /// Guards the group that the process `leader` leads.
    ///
    /// # Errors
    /// If there is no such process, this process is in that group, or two fds cannot be had.
    pub fn new(leader: u32) -> io::Result<Self> {
        spawn::kill_group_at_close(leader).map(|_pipe| Self { _pipe })
    }
}
