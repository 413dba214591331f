//! Making child processes, and ending them.

use std::io::ErrorKind;
use std::os::fd::{AsRawFd, OwnedFd};
use std::{fs, io, mem, ptr};

use rustix::process::{Signal, getpgrp, getpid, getppid, set_parent_process_death_signal};

/// The `libc` crate lacks it. It is the same on every architecture that Rust supports.
const F_SETSIG: libc::c_int = 10;

/// Returns the child's pid, or `None` in the child.
pub(crate) fn fork_alone() -> io::Result<Option<u32>> {
    let threads = fs::read_dir("/proc/self/task")?.count();
    if threads != 1 {
        return Err(io::Error::other(format!(
            "the process has {threads} threads, and must have one"
        )));
    }
    let parent = getpid();
    // SAFETY: this is the only thread, and only it could start another, so no lock is held by a
    // thread that the child would lack.
    match unsafe { libc::fork() } {
        ..0 => Err(io::Error::last_os_error()),
        0 => {
            unblock_signals();
            // The parent may have ended before the child asked to die with it.
            let is_tied = set_parent_process_death_signal(Some(Signal::KILL)).is_ok();
            if !is_tied || getppid() != Some(parent) {
                // SAFETY: `_exit` has no preconditions.
                unsafe { libc::_exit(1) }
            }
            Ok(None)
        }
        child => Ok(Some(child.cast_unsigned())),
    }
}

fn unblock_signals() {
    // SAFETY: zeroes are a valid set, which `sigemptyset` makes empty. The old mask is not asked for.
    unsafe {
        let mut none = mem::zeroed();
        libc::sigemptyset(&raw mut none);
        libc::sigprocmask(libc::SIG_SETMASK, &raw const none, ptr::null_mut());
    }
}

/// Makes a pipe whose closing kills a process group. When one end of a pipe closes, the kernel
/// signals the owner of the other. Either may close first, so both are set up.
pub(crate) fn kill_group_at_close(leader: u32) -> io::Result<[OwnedFd; 2]> {
    let group = i32::try_from(leader).unwrap_or(0);
    if group <= 1 || group == getpgrp().as_raw_nonzero().get() {
        let why = format!("{leader} leads no other process group");
        return Err(io::Error::new(ErrorKind::InvalidInput, why));
    }
    let (reader, writer) = io::pipe()?;
    let ends = [OwnedFd::from(reader), OwnedFd::from(writer)];
    let settings = [
        (libc::F_SETOWN, -group),
        (F_SETSIG, libc::SIGKILL),
        (libc::F_SETFL, libc::O_ASYNC),
    ];
    for end in &ends {
        for (command, value) in settings {
            // SAFETY: the fd is open, and each of these commands takes an integer.
            if unsafe { libc::fcntl(end.as_raw_fd(), command, value) } < 0 {
                return Err(io::Error::last_os_error());
            }
        }
    }
    Ok(ends)
}
