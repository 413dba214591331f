//! Making child processes.

#![allow(unsafe_code)]

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{fs, io, mem, ptr};

use rustix::process::{Pid, Signal, getpid, getppid, set_parent_process_death_signal};

/// Returns the child's pid, or `None` in the child.
pub(crate) fn fork_alone() -> io::Result<Option<u32>> {
    let (threads, parent) = (fs::read_dir("/proc/self/task")?.count(), getpid());
    if threads != 1 {
        return Err(io::Error::other(format!(
            "the process has {threads} threads, and must have one"
        )));
    }
    // SAFETY: this is the only thread, and only it could start another, so no lock is held by a
    // thread that the child would lack.
    match unsafe { libc::fork() } {
        ..0 => Err(io::Error::last_os_error()),
        0 => {
            // SAFETY: all zeros is a valid set, which `sigemptyset` then makes empty, and the old mask is not asked for.
            unsafe {
                let mut none = mem::zeroed();
                libc::sigemptyset(&raw mut none);
                libc::sigprocmask(libc::SIG_SETMASK, &raw const none, ptr::null_mut());
            }
            tie_to(parent).map_or_else(|_| std::process::abort(), |()| Ok(None))
        }
        child => Ok(Some(child.cast_unsigned())),
    }
}

pub(crate) fn die_with_parent(command: &mut Command) {
    let parent = getpid();
    // SAFETY: the closure makes two system calls, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(move || tie_to(parent)) };
}

fn tie_to(parent: Pid) -> io::Result<()> {
    set_parent_process_death_signal(Some(Signal::KILL))?;
    // The parent may have ended before that.
    (getppid() == Some(parent))
        .then_some(())
        .ok_or(io::ErrorKind::BrokenPipe.into())
}
