//! What can go wrong on each side of a queue.

use std::error::Error;
use std::{fmt, io};

use crate::geometry::{MAX_SIDE, Size};

/// A buffer cannot have this size: each side must be from 1 to [`MAX_SIDE`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SizeError {
    /// The size that was asked for.
    pub size: Size,
}

impl SizeError {
    pub(crate) fn check(size: Size) -> Result<(), Self> {
        if size.is_empty() || size.is_too_large() {
            return Err(Self { size });
        }
        Ok(())
    }
}

impl fmt::Display for SizeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = self.size;
        write!(
            f,
            "a buffer cannot be {size}: each side must be from 1 to {MAX_SIDE}"
        )
    }
}

impl Error for SizeError {}

/// Why a queue could not be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BuildError {
    /// The size is empty or too large.
    Size(SizeError),
    /// This number of buffers is not from 2 to 64.
    Buffers(usize),
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Size(error) => error.fmt(f),
            Self::Buffers(count) => write!(f, "a queue has 2 to 64 buffers, not {count}"),
        }
    }
}

impl Error for BuildError {}

/// Why the producer got no buffer.
#[derive(Debug)]
#[non_exhaustive]
pub enum DequeueError {
    /// None became free in the time allowed, which for a `try_` call is no time.
    TimedOut,
    /// The producer already holds all the buffers but one, which is kept for the consumer.
    TooMany,
    /// The consumer has gone.
    Disconnected,
    /// The system has no memory for the buffer, or no file descriptor for sharing it.
    Allocation(io::Error),
}

impl fmt::Display for DequeueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TimedOut => "no buffer became free in time",
            Self::TooMany => "the producer already holds all the buffers but one",
            Self::Disconnected => return QueueError::Disconnected.fmt(f),
            Self::Allocation(_) => "cannot allocate a buffer",
        })
    }
}

impl Error for DequeueError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Allocation(error) => Some(error),
            _ => None,
        }
    }
}

/// Why a buffer could not be queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum QueueError {
    /// The consumer has gone.
    Disconnected,
}

impl fmt::Display for QueueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the queue's consumer has gone")
    }
}

impl Error for QueueError {}

/// Why the consumer got no buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AcquireError {
    /// None was queued in the time allowed, which for a call that does not wait is no time.
    TimedOut,
    /// The next buffer is not to be shown before this time.
    Early(crate::time::Timestamp),
    /// The producer has gone, and everything that it queued has been acquired.
    Disconnected,
}

impl fmt::Display for AcquireError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TimedOut => "no buffer was queued in time",
            Self::Early(_) => "the next buffer is meant for a later time",
            Self::Disconnected => "the queue's producer has gone",
        })
    }
}

impl Error for AcquireError {}
