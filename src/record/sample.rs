//! What a thread was seen doing.

use std::sync::Arc;
use std::time::Duration;

use super::Stack;
use crate::time::Timestamp;

/// What a blocked thread was waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WaitKind {
    /// A mutex, a read-write lock or a file lock.
    Lock,
    /// Another thread: a channel, a condition variable or a join.
    Thread,
    /// Time to pass.
    Sleep,
    /// Data from a file, a pipe or a socket.
    Read,
    /// Room in one of those.
    Write,
    /// Any of several fds, in `poll`, `epoll` or `select`.
    Poll,
    /// The file system, or a page of memory that was on disk.
    Disk,
    /// A child process.
    Process,
    /// Some other system call.
    Other,
}

impl WaitKind {
    #[cfg(feature = "jank")]
    pub(crate) const ALL: [Self; 9] = [
        Self::Lock,
        Self::Thread,
        Self::Sleep,
        Self::Read,
        Self::Write,
        Self::Poll,
        Self::Disk,
        Self::Process,
        Self::Other,
    ];

    /// The kind's name, in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Lock => "lock",
            Self::Thread => "thread",
            Self::Sleep => "sleep",
            Self::Read => "read",
            Self::Write => "write",
            Self::Poll => "poll",
            Self::Disk => "disk",
            Self::Process => "process",
            Self::Other => "other",
        }
    }

    /// Words that follow "the thread was".
    #[cfg(feature = "jank")]
    pub(crate) const fn phrase(self) -> &'static str {
        match self {
            Self::Lock => "waiting for a lock",
            Self::Thread => "waiting for another thread",
            Self::Sleep => "sleeping",
            Self::Read => "waiting for a read",
            Self::Write => "waiting for a write",
            Self::Poll => "waiting in a poll",
            Self::Disk => "waiting for the disk",
            Self::Process => "waiting for a process",
            Self::Other => "waiting in a system call",
        }
    }
}

/// A sample of a thread's stack, or a run of samples in a row.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StackSample {
    /// Where the thread was.
    pub stack: Stack,
    /// When the first sample was taken.
    pub start: Timestamp,
    /// When the last was.
    pub end: Timestamp,
    /// How many samples it stands for.
    pub count: u32,
    /// The running or blocked time that they stand for.
    pub time: Duration,
    /// What the thread was waiting for, unless it was running.
    pub wait: Option<WaitKind>,
    /// The name of the thread, if it is not the frame's own. Other threads are sampled while that
    /// one waits, and their samples stand for no time.
    pub thread: Option<Arc<str>>,
}

impl StackSample {
    /// One sample of the frame's own thread, which was running. It was taken `at` the end of the
    /// `time` that it stands for.
    pub fn new(stack: Stack, at: Timestamp, time: Duration) -> Self {
        Self {
            stack,
            start: at,
            end: at,
            count: 1,
            time,
            wait: None,
            thread: None,
        }
    }

    /// The fraction of it that was taken from `start` to `end`. A run counts as evenly spread.
    #[cfg(feature = "jank")]
    pub(crate) fn part_within(&self, start: Timestamp, end: Timestamp) -> f64 {
        if self.end <= self.start {
            return f64::from(u8::from((start..=end).contains(&self.start)));
        }
        (self.end.min(end) - self.start.max(start)).div_duration_f64(self.end - self.start)
    }
}
