//! What can go wrong on each side of a queue.

use std::io;

use crate::geometry::{MAX_SIDE, Size};

/// A buffer cannot have this size: each side must be from 1 to [`MAX_SIDE`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a buffer cannot be {size}: each side must be from 1 to {MAX_SIDE}")]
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

/// Why a queue could not be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// The size is empty or too large.
    #[error(transparent)]
    Size(SizeError),
    /// This number of buffers is not from 2 to 64.
    #[error("a queue has 2 to 64 buffers, not {0}")]
    Buffers(usize),
}

/// Why the producer got no buffer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DequeueError {
    /// None became free in the time allowed, which for a `try_` call is no time.
    #[error("no buffer became free in time")]
    TimedOut,
    /// The producer already holds all the buffers but one, which is kept for the consumer.
    #[error("the producer already holds all the buffers but one")]
    TooMany,
    /// The consumer has gone.
    #[error("{}", QueueError::Disconnected)]
    Disconnected,
    /// The system has no memory for the buffer, or no file descriptor for sharing it.
    #[error("cannot allocate a buffer")]
    Allocation(#[source] io::Error),
}

/// Why a buffer could not be queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum QueueError {
    /// The consumer has gone.
    #[error("the queue's consumer has gone")]
    Disconnected,
}

/// Why the consumer got no buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AcquireError {
    /// None was queued in the time allowed, which for a call that does not wait is no time.
    #[error("no buffer was queued in time")]
    TimedOut,
    /// The next buffer is not to be shown before this time.
    #[error("the next buffer is meant for a later time")]
    Early(crate::time::Timestamp),
    /// The producer has gone, and everything that it queued has been acquired.
    #[error("the queue's producer has gone")]
    Disconnected,
}
