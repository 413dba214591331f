//! Lock a buffer, draw what changed, and post it.
//!
//! ```
//! use frameloop::bufferqueue::BufferQueue;
//! use frameloop::geometry::{Color, Rect};
//! use frameloop::surface::Surface;
//!
//! let (producer, consumer) = BufferQueue::new((320, 200)).build()?;
//! let mut surface = Surface::new(producer);
//!
//! let mut canvas = surface.try_lock(None)?;
//! canvas.clear(Color::WHITE);
//! canvas.post()?;
//! let _first = consumer.try_acquire()?;
//!
//! let button = Rect::new(10, 10, 80, 24);
//! let mut canvas = surface.try_lock(Some(&button.into()))?;
//! canvas.clear(Color::BLACK); // only the button
//! canvas.post()?;
//!
//! let second = consumer.try_acquire()?;
//! assert_eq!(second.damage().rects(), [button]);
//! assert_eq!(second.data()[..4], [255; 4]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod canvas;
#[cfg(feature = "tiny-skia-0_12")]
mod skia;

use std::fmt;
use std::ops::Range;
use std::time::Duration;

pub use canvas::Canvas;

use crate::bufferqueue::{
    DequeueError, DequeuedBuffer, MAX_DAMAGE_RECTS, Pixels, Producer, QueueError, SizeError,
};
use crate::geometry::{DamageHistory, Rect, Region, Size};

/// Draws frames into a queue, each as a change to the one before.
///
/// It can be sent to any thread, with or without a looper.
pub struct Surface {
    producer: Producer,
    /// The frame that the next one is a change to.
    last: Option<Pixels>,
    history: DamageHistory,
    dirty: Region,
    /// The damage of the frame being posted.
    stated: Region,
    scratch: Region,
    /// Pixels set aside while something is drawn across the edge of `dirty`.
    #[cfg(feature = "tiny-skia-0_12")]
    saved: Vec<u32>,
}

impl Surface {
    /// A surface that draws into the producer's buffers.
    pub fn new(producer: Producer) -> Self {
        Self {
            producer,
            last: None,
            history: DamageHistory::default(),
            dirty: Region::new(),
            stated: Region::new(),
            scratch: Region::new(),
            #[cfg(feature = "tiny-skia-0_12")]
            saved: Vec::new(),
        }
    }

    /// The size of the next canvas.
    pub fn size(&self) -> Size {
        self.producer.size()
    }

    /// Changes the size of the next canvas, all of which will then be dirty.
    ///
    /// # Errors
    /// If the size is empty or too large.
    pub fn set_size(&self, size: impl Into<Size>) -> Result<(), SizeError> {
        self.producer.set_size(size)
    }

    /// See [`Producer::is_visible`].
    pub fn is_visible(&self) -> bool {
        self.producer.is_visible()
    }

    /// See [`Producer::wait_visible`].
    ///
    /// # Errors
    /// If the time runs out, or the layer has gone.
    pub fn wait_visible(&self, timeout: Duration) -> Result<(), DequeueError> {
        self.producer.wait_visible(timeout)
    }

    /// Begins a frame that repaints `dirty`, or everything if that is `None`, waiting up to
    /// `timeout` for a free buffer.
    ///
    /// The pixels outside [`Canvas::dirty`] are those of the last frame, and drawing leaves them
    /// alone. The pixels inside it are stale: repaint them all. It is more than was asked for when
    /// there is no last frame of this size.
    ///
    /// # Errors
    /// See [`DequeueError`].
    pub fn lock(
        &mut self,
        dirty: Option<&Region>,
        timeout: Duration,
    ) -> Result<Canvas<'_>, DequeueError> {
        let mut buffer = self.producer.dequeue_after(&mut self.last, timeout)?;
        let size = buffer.size();
        self.last.take_if(|last| last.size() != size);
        // A surface that has posted nothing cannot vouch for what its producer queued before.
        let is_last_frame = buffer.age() == 1 && !self.history.is_empty();
        match dirty {
            Some(dirty) if is_last_frame || self.last.is_some() => {
                self.dirty.clone_from(dirty);
                self.dirty.intersect_rect(size.into());
                self.copy_back(&mut buffer);
            }
            _ => self.dirty.set_rect(size.into()),
        }
        Ok(Canvas::new(self, buffer))
    }

    /// The same as [`Surface::lock`], but it never waits.
    ///
    /// # Errors
    /// See [`DequeueError`].
    pub fn try_lock(&mut self, dirty: Option<&Region>) -> Result<Canvas<'_>, DequeueError> {
        self.lock(dirty, Duration::ZERO)
    }

    /// Copies in what the buffer has missed, except what is about to be repainted.
    fn copy_back(&mut self, buffer: &mut DequeuedBuffer) {
        let Some(last) = &self.last else { return };
        let size = buffer.size();
        (self.history).missed(buffer.age(), size.into(), &mut self.scratch);
        self.scratch.subtract(&self.dirty);
        let (from, to) = (last.own_words(), buffer.words_mut());
        for row in self
            .scratch
            .rects()
            .iter()
            .flat_map(|&rect| rows(rect, size))
        {
            to[row.clone()].copy_from_slice(&from[row]);
        }
    }

    fn post(&mut self, mut buffer: DequeuedBuffer) -> Result<u64, QueueError> {
        if self.last.take().is_none() && buffer.age() != 1 {
            // There is no last frame for the damage to be measured from.
            self.stated.set_rect(buffer.size().into());
        }
        self.stated.simplify(MAX_DAMAGE_RECTS);
        buffer.set_damage(&self.stated);
        self.history.push(&self.stated);
        let (frame, pixels) = buffer.queue_and_keep()?;
        self.last = Some(pixels);
        Ok(frame)
    }
}

impl fmt::Debug for Surface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Surface").field(&self.producer).finish()
    }
}

/// Where each row of `rect`, which must lie within `size`, is among the pixels of a buffer.
fn rows(rect: Rect, size: Size) -> impl Iterator<Item = Range<usize>> {
    (rect.top()..rect.bottom()).map(move |y| {
        let start = y as usize * size.width as usize + rect.left() as usize;
        start..start + rect.width() as usize
    })
}
