//! What `/proc` tells of a thread, without disturbing it.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::time::Duration;
use std::{fmt, io};

use crate::record::WaitKind;
use crate::sys::capture::Registers;
use crate::time::ThreadUsage;

/// It displays as its folder in `/proc`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Process {
    #[default]
    This,
    #[cfg_attr(not(feature = "wayland-server"), allow(dead_code))]
    Other(i32),
}

impl Process {
    /// Once a process's main thread has ended, its files in `/proc` are only under another thread's id.
    #[cfg(feature = "wayland-server")]
    pub(super) fn other(pid: i32) -> Self {
        let is_live = |tid: &i32| std::fs::read_link(format!("/proc/{tid}/exe")).is_ok();
        Self::Other(threads(Self::Other(pid)).find(is_live).unwrap_or(pid))
    }
}

impl fmt::Display for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::This => f.write_str("/proc/self"),
            Self::Other(pid) => write!(f, "/proc/{pid}"),
        }
    }
}

/// A thread that is asleep in the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Blocked {
    /// A futex is [`WaitKind::Thread`] here, since only the stack can show it to be a lock.
    pub(super) kind: WaitKind,
    pub(super) registers: Registers,
    /// Whether it awaits a futex in the state that the common mutexes have when they are contended.
    pub(super) is_like_lock: bool,
    /// Whether the call is one that the kernel has resumed, and no longer names.
    pub(super) is_restarted: bool,
}

/// One thread's files, kept open because opening takes longer than reading.
#[derive(Debug)]
pub(super) struct ThreadFiles {
    syscall: File,
    schedstat: Option<File>,
}

impl ThreadFiles {
    pub(super) fn open(process: Process, tid: i32) -> io::Result<Self> {
        let open = |name| File::open(format!("{process}/task/{tid}/{name}"));
        Ok(Self {
            syscall: open("syscall")?,
            schedstat: open("schedstat").ok(),
        })
    }

    /// Where the thread is blocked, or `None` if it is running or ready to.
    pub(super) fn blocked(&self) -> io::Result<Option<Blocked>> {
        let mut line = [0; 256];
        let len = self.syscall.read_at(&mut line, 0)?;
        Ok(str::from_utf8(&line[..len]).ok().and_then(parse_syscall))
    }

    /// It is exact while the thread is blocked. In place of the voluntary switches it has all of
    /// them, which also stay the same throughout one wait.
    pub(super) fn usage(&self) -> Option<ThreadUsage> {
        let mut line = [0; 96];
        let len = self.schedstat.as_ref()?.read_at(&mut line, 0).ok()?;
        parse_usage(&line[..len])
    }
}

pub(super) fn parse_usage(schedstat: &[u8]) -> Option<ThreadUsage> {
    let mut numbers = str::from_utf8(schedstat).ok()?.split_ascii_whitespace();
    let mut next = || numbers.next()?.parse().ok();
    let usage = ThreadUsage {
        cpu: Duration::from_nanos(next()?),
        run_queue: Duration::from_nanos(next()?),
        voluntary_switches: next()?,
    };
    // A kernel that keeps no account gives zeroes.
    (!usage.cpu.is_zero()).then_some(usage)
}

/// The line is `running`, or the call's number and any arguments, the stack pointer and the
/// program counter. The number is -1 outside any call, as in a page fault.
fn parse_syscall(line: &str) -> Option<Blocked> {
    let mut words = line.split_ascii_whitespace();
    let number = words.next()?.parse().ok()?;
    let mut values = words.map(|it| u64::from_str_radix(it.strip_prefix("0x")?, 16).ok());
    let (pc, sp) = (values.next_back()??, values.next_back()??);
    let [_, _, expected, timeout] = std::array::from_fn(|_| values.next().flatten());
    Some(Blocked {
        kind: wait_kind(number),
        registers: Registers { pc, sp, fp: None },
        is_like_lock: number == libc::SYS_futex && (expected, timeout) == (Some(2), Some(0)),
        is_restarted: number == libc::SYS_restart_syscall,
    })
}

#[cfg(target_arch = "x86_64")]
pub(super) fn wait_kind(call: libc::c_long) -> WaitKind {
    use libc::*;
    #[expect(non_upper_case_globals, reason = "the names are libc's")]
    match call {
        SYS_futex | SYS_futex_waitv => WaitKind::Thread,
        SYS_flock | SYS_fcntl | SYS_semop | SYS_semtimedop => WaitKind::Lock,
        SYS_nanosleep | SYS_clock_nanosleep | SYS_pause => WaitKind::Sleep,
        SYS_read | SYS_readv | SYS_pread64 | SYS_preadv | SYS_preadv2 | SYS_recvfrom
        | SYS_recvmsg | SYS_recvmmsg => WaitKind::Read,
        SYS_write | SYS_writev | SYS_pwrite64 | SYS_pwritev | SYS_pwritev2 | SYS_sendto
        | SYS_sendmsg | SYS_sendmmsg | SYS_sendfile => WaitKind::Write,
        SYS_poll | SYS_ppoll | SYS_select | SYS_pselect6 | SYS_epoll_wait | SYS_epoll_pwait
        | SYS_epoll_pwait2 | SYS_io_uring_enter => WaitKind::Poll,
        -1 | SYS_open | SYS_openat | SYS_close | SYS_fsync | SYS_fdatasync | SYS_sync
        | SYS_syncfs | SYS_msync | SYS_statx | SYS_newfstatat | SYS_getdents64 | SYS_rename
        | SYS_renameat | SYS_renameat2 | SYS_unlink | SYS_unlinkat | SYS_mkdir | SYS_ftruncate
        | SYS_fallocate | SYS_copy_file_range => WaitKind::Disk,
        SYS_wait4 | SYS_waitid | SYS_vfork | SYS_clone | SYS_clone3 => WaitKind::Process,
        _ => WaitKind::Other,
    }
}

#[cfg(not(target_arch = "x86_64"))]
pub(super) fn wait_kind(_: libc::c_long) -> WaitKind {
    WaitKind::Other
}

/// The fields of a thread's `status` file that sampling needs.
#[derive(Debug)]
pub(super) struct Status {
    pub(super) name: String,
    pub(super) blocked_signals: u64,
}

impl Status {
    pub(super) fn read(process: Process, tid: i32) -> Option<Self> {
        let status = fs::read(format!("{process}/task/{tid}/status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name));
        Some(Self {
            name: field("Name:\t")?.into(),
            blocked_signals: u64::from_str_radix(field("SigBlk:\t")?, 16).ok()?,
        })
    }
}

/// The ids of a process's threads.
pub(super) fn threads(process: Process) -> impl Iterator<Item = i32> {
    let entries = fs::read_dir(format!("{process}/task"))
        .into_iter()
        .flatten();
    entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    #[test]
    fn each_form_of_the_syscall_file_is_read() {
        let read = |line| parse_syscall(line).map(|it| (it.kind, it.registers.sp, it.registers.pc));
        assert_eq!(read("running\n"), None);
        assert_eq!(read("-1 0x10 0x20\n"), Some((WaitKind::Disk, 16, 32)));
        let sleep = "230 0x1 0x0 0x7ffc 0x7ffc 0x0 0x0 0xa0 0xb0\n";
        assert_eq!(read(sleep), Some((WaitKind::Sleep, 160, 176)));
    }
}
