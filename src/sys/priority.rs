//! A thread's scheduling priority.

use rustix::process::{self, Pid};

/// Ordered from the least urgent to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    /// The negated nice value.
    Normal(i32),
    /// The level, and the policy.
    RealTime(i32, i32),
}

impl Priority {
    /// That of a thread, if it is one of this process's.
    pub(crate) fn of(pid: u32, thread: u32) -> Option<Self> {
        let (pid, thread) = (i32::try_from(pid).ok()?, i32::try_from(thread).ok()?);
        // SAFETY: signal 0 is never delivered, and the call takes no pointer.
        (unsafe { libc::syscall(libc::SYS_tgkill, pid, thread, 0) } == 0).then_some(())?;
        // SAFETY: zeroes are a valid `sched_param`, and the pointer is to a live one.
        let (policy, level) = unsafe {
            let mut parameters: libc::sched_param = std::mem::zeroed();
            libc::sched_getparam(thread, &mut parameters);
            (libc::sched_getscheduler(thread), parameters.sched_priority)
        };
        Some(match policy & !libc::SCHED_RESET_ON_FORK {
            policy @ (libc::SCHED_FIFO | libc::SCHED_RR) => Self::RealTime(level, policy),
            _ => Self::Normal(-process::getpriority_process(Pid::from_raw(thread)).ok()?),
        })
    }

    pub(crate) fn of_this_thread() -> Option<Self> {
        Self::of(std::process::id(), super::thread_id().cast_unsigned())
    }

    /// Gives it to this thread, if the process is allowed to.
    pub(crate) fn apply(self) {
        let (policy, level) = match self {
            Self::Normal(_) => (libc::SCHED_OTHER, 0),
            Self::RealTime(level, policy) => (policy, level),
        };
        // SAFETY: zeroes are a valid `sched_param`, and the call only reads it.
        unsafe {
            let mut parameters: libc::sched_param = std::mem::zeroed();
            parameters.sched_priority = level;
            libc::sched_setscheduler(0, policy, &parameters);
        }
        if let Self::Normal(urgency) = self {
            let _ = process::setpriority_process(Some(rustix::thread::gettid()), -urgency);
        }
    }
}
