//! Buffers of pixels passing from one producer to one consumer, and back, with no copy.
//!
//! A buffer is free, dequeued, queued or acquired. Dequeued and acquired buffers are values, so
//! none can be lost, released twice or held by both sides.
//!
//! ```
//! use frameloop::bufferqueue::{BufferQueue, Mode};
//!
//! let (producer, consumer) = BufferQueue::new((640, 360)).mode(Mode::NewestWins).build()?;
//! for shade in [10, 20, 30] {
//!     let mut buffer = producer.try_dequeue()?;
//!     buffer.data_mut().fill(shade);
//!     buffer.queue()?;
//! }
//! let newest = consumer.try_acquire()?;
//! assert_eq!((newest.number(), newest.data()[0]), (2, 30));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod buffer;
mod consumer;
mod error;
mod producer;
mod shared;
mod state;

use std::sync::Arc;

pub use buffer::Buffer;
pub(crate) use buffer::Pixels;
pub use consumer::{AcquiredBuffer, Consumer};
pub use error::{AcquireError, BuildError, DequeueError, QueueError, SizeError};
pub use producer::{DequeuedBuffer, Producer};
pub(crate) use state::MAX_DAMAGE_RECTS;

use crate::geometry::Size;

/// What becomes of a queued frame when another is queued behind it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// It waits its turn, and a producer that runs ahead waits for a free buffer.
    #[default]
    Fifo,
    /// It is dropped. With three buffers, of which each side holds one, the producer never waits.
    NewestWins,
}

/// The options for a queue, from which its two sides are built.
#[derive(Clone, Debug)]
#[must_use]
pub struct BufferQueue {
    size: Size,
    buffers: usize,
    mode: Mode,
    shared: bool,
}

impl BufferQueue {
    /// A first-in-first-out queue of three buffers of `size`.
    pub fn new(size: impl Into<Size>) -> Self {
        Self {
            size: size.into(),
            buffers: 3,
            mode: Mode::Fifo,
            shared: false,
        }
    }

    /// The most buffers that it uses, from 2 to 64. Each is allocated only if no other is free.
    pub fn buffers(self, buffers: usize) -> Self {
        Self { buffers, ..self }
    }

    /// What becomes of a queued frame when another is queued behind it.
    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    pub(crate) fn chosen_mode(&self) -> Mode {
        self.mode
    }

    /// Whether another process must be able to map the buffers.
    pub(crate) fn shared(self, shared: bool) -> Self {
        Self { shared, ..self }
    }

    /// Makes the queue. Its waits are on this thread's [`Clock`](crate::time::Clock).
    ///
    /// # Errors
    /// If the size or the number of buffers is out of range.
    pub fn build(self) -> Result<(Producer, Consumer), BuildError> {
        SizeError::check(self.size).map_err(BuildError::Size)?;
        if !(2..=64).contains(&self.buffers) {
            return Err(BuildError::Buffers(self.buffers));
        }
        let state = state::State::new(self.size, self.buffers, self.mode);
        let shared = Arc::new(shared::Shared::new(state, self.shared));
        let producer = Producer {
            shared: Arc::clone(&shared),
        };
        Ok((producer, Consumer { shared }))
    }
}
