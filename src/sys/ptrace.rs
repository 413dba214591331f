//! Stopping another process's thread for a moment, to read its registers.
//!
//! The thread is traced only for that moment. So signals, job control, `exec` and debuggers work as
//! they would without it.

use std::{io, ptr};

use super::capture::Registers;

/// A thread that is stopped until this is dropped, by the thread that stopped it.
#[derive(Debug)]
pub(crate) struct Stopped {
    tid: i32,
    /// A signal that the thread was about to take, which it gets when it goes on.
    signal: usize,
    _on_this_thread: std::marker::PhantomData<*const ()>,
}

fn request(request: impl Into<i64>, tid: i32, data: usize) -> io::Result<()> {
    // SAFETY: `data` is a number, or for registers the address of a live `user_regs_struct`.
    match unsafe {
        libc::syscall(
            libc::SYS_ptrace,
            request.into(),
            i64::from(tid),
            ptr::null::<()>(),
            data,
        )
    } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

impl Stopped {
    /// Waits until the thread has stopped. Returns `None` if it ended instead.
    pub(crate) fn new(tid: i32) -> io::Result<Option<Self>> {
        match request(libc::PTRACE_SEIZE, tid, 0) {
            Err(error) if error.raw_os_error() == Some(libc::ESRCH) => return Ok(None),
            seized => seized?,
        }
        // This fails only for a thread that is ending, which the wait then reports.
        let _ = request(libc::PTRACE_INTERRUPT, tid, 0);
        let mut status = 0;
        // SAFETY: the call writes only to `status`.
        while unsafe { libc::waitpid(tid, &mut status, libc::__WALL | libc::__WNOTHREAD) } < 0 {
            if io::Error::last_os_error().kind() != io::ErrorKind::Interrupted {
                return Ok(None);
            }
        }
        let is_signal = status >> 16 == 0;
        Ok(libc::WIFSTOPPED(status).then(|| Self {
            tid,
            signal: if is_signal {
                libc::WSTOPSIG(status) as usize
            } else {
                0
            },
            _on_this_thread: std::marker::PhantomData,
        }))
    }

    /// The registers, and the number of any system call that the thread is in.
    ///
    /// The thread may have begun to wait just as it was stopped. The kernel resumes most calls, but
    /// fails `epoll_wait` and a few others with `EINTR`, so this asks it to resume those too.
    #[cfg(target_arch = "x86_64")]
    pub(crate) fn registers(&self) -> io::Result<(Registers, Option<libc::c_long>)> {
        /// The kernel's own code for a call that is made again unless a handler runs.
        const ERESTARTNOHAND: i64 = 514;
        // SAFETY: zeroes are valid registers.
        let mut all: libc::user_regs_struct = unsafe { std::mem::zeroed() };
        request(
            libc::PTRACE_GETREGS,
            self.tid,
            (&raw mut all).expose_provenance(),
        )?;
        let call = Some(all.orig_rax as i64).filter(|&it| it >= 0);
        // A `close` that fails has still closed its fd.
        if call.is_some_and(|it| it != libc::SYS_close) && all.rax as i64 == -i64::from(libc::EINTR)
        {
            all.rax = -ERESTARTNOHAND as u64;
            request(
                libc::PTRACE_SETREGS,
                self.tid,
                (&raw mut all).expose_provenance(),
            )?;
        }
        let (pc, sp, fp) = (all.rip, all.rsp, Some(all.rbp));
        Ok((Registers { pc, sp, fp }, call))
    }

    #[cfg(not(target_arch = "x86_64"))]
    pub(crate) fn registers(&self) -> io::Result<(Registers, Option<libc::c_long>)> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl Drop for Stopped {
    fn drop(&mut self) {
        if request(libc::PTRACE_DETACH, self.tid, self.signal).is_err() {
            // It was killed meanwhile, and its parent hears of that only after its tracer has.
            // SAFETY: the call takes no pointer that it writes to.
            unsafe { libc::waitpid(self.tid, ptr::null_mut(), libc::__WALL | libc::__WNOTHREAD) };
        }
    }
}

/// The CPU time that all the threads of a process have used.
pub(crate) fn process_cpu(pid: i32) -> Option<std::time::Duration> {
    let (mut clock, mut time) = (
        0,
        libc::timespec {
            tv_sec: 0,
            tv_nsec: 0,
        },
    );
    // SAFETY: each call writes only to the variable that it is given.
    let is_read = unsafe {
        libc::clock_getcpuclockid(pid, &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    is_read.then(|| std::time::Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}
