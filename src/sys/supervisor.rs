//! Starts a program under a process that ends all its descendants when told to, or when we die.
//!
//! The supervisor is a fork of this process that never calls `exec`. Other threads may have held
//! locks at the fork, so it only makes system calls, and allocates nothing.

use std::ffi::{CStr, CString};
use std::mem::{self, MaybeUninit};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::{io, ptr};

use rustix::fs::{Mode, OFlags, RawDir, open, openat};

/// The processes get this many steps of this many milliseconds to end, before they are killed.
const GRACE_STEPS: u32 = 100;
const STEP_MILLIS: i32 = 10;

/// Returns the supervisor and a socket. The program's wait status comes on that as four bytes, and
/// its end means that no process is left. Closing it ends them all, and removes `leftovers` in order.
pub(crate) fn spawn(
    mut command: Command,
    leftovers: Vec<CString>,
) -> io::Result<(Child, UnixStream)> {
    let (ours, theirs) = UnixStream::pair()?;
    let socket = theirs.as_raw_fd();
    // SAFETY: the closure makes only system calls, which are safe between `fork` and `exec`.
    unsafe { command.pre_exec(move || split(socket, &leftovers)) };
    Ok((command.spawn()?, ours))
}

/// Forks. The child returns, to become the program.
fn split(socket: RawFd, leftovers: &[CString]) -> io::Result<()> {
    // SAFETY: zeroes are a valid `sigset_t`, each pointer is to a live one, and this process has one
    // thread. The raw call forks without running the C library's handlers.
    unsafe {
        let [mut all, mut before]: [libc::sigset_t; 2] = mem::zeroed();
        libc::sigfillset(&mut all);
        libc::sigprocmask(libc::SIG_SETMASK, &all, &mut before);
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1_u64);
        match libc::syscall(
            libc::SYS_clone,
            libc::SIGCHLD as u64,
            0_u64,
            0_u64,
            0_u64,
            0_u64,
        ) {
            -1 => Err(io::Error::last_os_error()),
            0 => {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as u64);
                libc::sigprocmask(libc::SIG_SETMASK, &before, ptr::null_mut());
                Ok(())
            }
            program => supervise(program as i32, socket, leftovers),
        }
    }
}

fn supervise(program: i32, socket: RawFd, leftovers: &[CString]) -> ! {
    // SAFETY: nothing in this process uses its other fds again, and each pointer is to a live value.
    unsafe {
        // In a group of its own, it outlives a kill of ours.
        libc::setpgid(0, 0);
        libc::prctl(libc::PR_SET_NAME, c"supervisor".as_ptr());
        libc::dup2(socket, 0);
        if libc::syscall(libc::SYS_close_range, 1_u64, u64::from(u32::MAX), 0_u64) != 0 {
            (1..libc::sysconf(libc::_SC_OPEN_MAX).min(1 << 20) as i32)
                .for_each(|fd| _ = libc::close(fd));
        }
        let mut child_ended: libc::sigset_t = mem::zeroed();
        libc::sigaddset(&mut child_ended, libc::SIGCHLD);
        let signals = libc::signalfd(-1, &child_ended, libc::SFD_NONBLOCK);
        let mut fds = [0, signals].map(|fd| libc::pollfd {
            fd,
            events: libc::POLLIN,
            revents: 0,
        });
        while fds[0].revents == 0 && reap(program) {
            libc::poll(fds.as_mut_ptr(), 2, 1000);
            libc::read(signals, [0_u8; 1024].as_mut_ptr().cast(), 1024);
        }

        // A child's own children come to this process when it ends, so it takes several rounds.
        let (mut asked, mut count, mut steps) = ([0; 256], 0, 0);
        while reap(program) {
            each_child(|pid| {
                if steps >= GRACE_STEPS {
                    libc::kill(pid, libc::SIGKILL);
                } else if count < asked.len() && !asked.contains(&pid) {
                    (asked[count], count) = (pid, count + 1);
                    libc::kill(pid, libc::SIGTERM);
                }
            });
            // What has taken another user's rights cannot be killed, and must not hang us.
            if steps == 5 * GRACE_STEPS {
                break;
            }
            libc::poll(ptr::null_mut(), 0, STEP_MILLIS);
            steps += 1;
        }
        for path in leftovers {
            libc::unlink(path.as_ptr());
            libc::rmdir(path.as_ptr());
        }
        libc::_exit(0)
    }
}

/// Collects the children that have ended. Returns whether any is left.
fn reap(program: i32) -> bool {
    loop {
        let mut status = 0_i32;
        // SAFETY: the first call writes only to `status`, and the second reads only that.
        unsafe {
            match libc::waitpid(-1, &mut status, libc::WNOHANG | libc::__WALL) {
                pid if pid == program => {
                    _ = libc::send(0, (&raw const status).cast(), 4, libc::MSG_NOSIGNAL)
                }
                pid @ ..=0 => return pid == 0,
                _ => {}
            }
        }
    }
}

fn each_child(mut visit: impl FnMut(i32)) {
    let (ours, mut entries) = (
        rustix::process::getpid().as_raw_nonzero().get(),
        [MaybeUninit::uninit(); 4096],
    );
    let Ok(all) = open(c"/proc", OFlags::DIRECTORY, Mode::empty()) else {
        return;
    };
    let parent_of = |name: &CStr| {
        let folder = openat(&all, name, OFlags::DIRECTORY, Mode::empty()).ok()?;
        let (file, mut line) = (
            openat(folder, c"stat", OFlags::RDONLY, Mode::empty()).ok()?,
            [0; 128],
        );
        let len = rustix::io::read(file, &mut line).ok()?;
        super::proc_stat::fields(&line[..len])?.nth(1)?.parse().ok()
    };
    let mut entries = RawDir::new(&all, &mut entries);
    while let Some(Ok(entry)) = entries.next() {
        if let Ok(Ok(pid)) = entry.file_name().to_str().map(str::parse)
            && parent_of(entry.file_name()) == Some(ours)
        {
            visit(pid);
        }
    }
}
