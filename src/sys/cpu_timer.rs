//! Timers that signal a thread as it uses CPU time.
//!
//! A signal that is sent at an arbitrary moment can meet a thread as it enters a sleep or a poll,
//! which then fails with `EINTR`. The kernel raises the signals of these timers only on the
//! thread's way back to user code, so they interrupt no system call.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;
use std::{io, mem, ptr};

use super::capture::CaptureSignal;

const F_SETSIG: c_int = 10;
const F_SETOWN_EX: c_int = 15;
const F_OWNER_TID: c_int = 0;
const PERF_TYPE_SOFTWARE: u32 = 1;
const PERF_COUNT_SW_TASK_CLOCK: u64 = 1;
const PERF_FLAG_FD_CLOEXEC: libc::c_ulong = 8;
const PERF_EVENT_IOC_DISABLE: u32 = 0x2401;
const PERF_EVENT_IOC_PERIOD: u32 = 0x4008_2404;
const EXCLUDE_KERNEL_AND_HYPERVISOR: u64 = 1 << 5 | 1 << 6;

fn check(status: impl Into<i64>) -> io::Result<i64> {
    match status.into() {
        ..0 => Err(io::Error::last_os_error()),
        status => Ok(status),
    }
}

/// A POSIX timer on a thread's CPU clock. Anyone may have one, but it fires only at the
/// scheduler's ticks. Time in a long system call gives one signal, as the call returns.
#[derive(Debug)]
pub(crate) struct TickTimer(c_int);

impl TickTimer {
    pub(crate) fn start(tid: i32, signal: CaptureSignal, period: Duration) -> io::Result<Self> {
        // This is how `pthread_getcpuclockid` names a thread's clock.
        let clock = !tid << 3 | 6;
        let period = libc::timespec {
            tv_sec: period.as_secs() as _,
            tv_nsec: period.subsec_nanos() as _,
        };
        let times = libc::itimerspec {
            it_interval: period,
            it_value: period,
        };
        let mut id: c_int = 0;
        // SAFETY: zeroes are a valid `sigevent`, and each pointer is to a live value of the type
        // that the call expects.
        unsafe {
            let mut event: libc::sigevent = mem::zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_signo = signal.0;
            event.sigev_notify_thread_id = tid;
            check(libc::syscall(
                libc::SYS_timer_create,
                clock,
                &event,
                &mut id,
            ))?;
            let (timer, old) = (Self(id), ptr::null_mut::<libc::itimerspec>());
            check(libc::syscall(libc::SYS_timer_settime, id, 0, &times, old))?;
            Ok(timer)
        }
    }
}

impl Drop for TickTimer {
    fn drop(&mut self) {
        // SAFETY: the call takes no pointer, and the timer is this value's.
        unsafe { libc::syscall(libc::SYS_timer_delete, self.0) };
    }
}

/// The first version of `perf_event_attr`, which every kernel takes.
#[repr(C)]
#[derive(Default)]
struct EventAttributes {
    kind: u32,
    size: u32,
    config: u64,
    sample_period: u64,
    sample_type: u64,
    read_format: u64,
    flags: u64,
    wakeup_events: u32,
    breakpoint_type: u32,
    breakpoint_address: u64,
}

/// A software performance counter. It can have any period, but many systems forbid it. It does not
/// fire while the thread is in the kernel.
#[derive(Debug)]
pub(crate) struct PreciseTimer(OwnedFd);

impl PreciseTimer {
    pub(crate) fn start(tid: i32, signal: CaptureSignal, period: Duration) -> io::Result<Self> {
        let attributes = EventAttributes {
            kind: PERF_TYPE_SOFTWARE,
            size: size_of::<EventAttributes>() as u32,
            config: PERF_COUNT_SW_TASK_CLOCK,
            sample_period: period.as_nanos() as u64,
            flags: EXCLUDE_KERNEL_AND_HYPERVISOR,
            wakeup_events: 1,
            ..EventAttributes::default()
        };
        let (call, flags) = (libc::SYS_perf_event_open, PERF_FLAG_FD_CLOEXEC);
        // SAFETY: the pointers are to live values with the layouts of `perf_event_attr` and
        // `f_owner_ex`, and the new fd has no other owner.
        unsafe {
            let fd = check(libc::syscall(call, &attributes, tid, -1, -1, flags))? as c_int;
            let timer = Self(OwnedFd::from_raw_fd(fd));
            check(libc::fcntl(fd, F_SETOWN_EX, &[F_OWNER_TID, tid]))?;
            check(libc::fcntl(fd, F_SETSIG, signal.0))?;
            check(libc::fcntl(fd, libc::F_SETFL, libc::O_ASYNC))?;
            Ok(timer)
        }
    }

    pub(crate) fn set_period(&self, period: Duration) {
        let nanos = period.as_nanos() as u64;
        // SAFETY: this request reads one `u64` through its pointer.
        unsafe { libc::ioctl(self.0.as_raw_fd(), PERF_EVENT_IOC_PERIOD as _, &nanos) };
    }
}

impl Drop for PreciseTimer {
    /// Closing is not enough, since a forked child may hold a copy of the fd.
    fn drop(&mut self) {
        // SAFETY: this request takes no pointer.
        unsafe { libc::ioctl(self.0.as_raw_fd(), PERF_EVENT_IOC_DISABLE as _, 0) };
    }
}
