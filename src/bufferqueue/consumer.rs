//! The side that shows.

use std::ops::{Deref, Range};
use std::sync::Arc;
use std::time::Duration;

use super::shared::Shared;
use super::state::{Slot, State};
use super::{AcquireError, Buffer, Pixels, SizeError};
use crate::geometry::{Region, Size};
use crate::looper::{Local, Subscription};
use crate::time::Timestamp;

/// The side of a queue that takes the frames.
///
/// Dropping it discards what is queued, and the producer gets errors from then on.
#[derive(Debug)]
pub struct Consumer {
    pub(super) shared: Arc<Shared>,
}

impl Consumer {
    /// Takes the oldest queued frame, waiting up to `timeout` for one. `Duration::MAX` waits for
    /// ever. Present times are ignored.
    ///
    /// # Errors
    /// See [`AcquireError`]. If the producer goes during the wait, it ends at once.
    pub fn acquire(&self, timeout: Duration) -> Result<AcquiredBuffer, AcquireError> {
        let slot = self.shared.lock_when(State::can_acquire, timeout).acquire();
        slot.map(|slot| self.lend(slot))
    }

    /// Takes the oldest queued frame if there is one now. Present times are ignored.
    ///
    /// # Errors
    /// See [`AcquireError`].
    pub fn try_acquire(&self) -> Result<AcquiredBuffer, AcquireError> {
        self.acquire(Duration::ZERO)
    }

    /// Takes the frame that should be on screen at `present`, without waiting.
    ///
    /// A frame with a present time is dropped if the next one's time has come too. A frame with
    /// none is never dropped. A time more than a second ahead is taken for a mistake, and ignored.
    ///
    /// # Errors
    /// [`AcquireError::Early`] if the next frame is meant for later; otherwise as `try_acquire`.
    pub fn acquire_for(
        &self,
        present: impl Into<Timestamp>,
    ) -> Result<AcquiredBuffer, AcquireError> {
        let present = present.into();
        let slot = self.shared.update(|state| state.acquire_for(present));
        slot.map(|slot| self.lend(slot))
    }

    /// Runs `f` on a looper after a frame is queued, and when the producer goes. It also runs soon
    /// if a frame is queued already, so it should take all that it can. It replaces any earlier
    /// callback, and ends with its guard or the consumer.
    #[track_caller]
    pub fn on_queued(&self, local: &Local, f: impl FnMut() + 'static) -> Subscription {
        self.shared
            .notify(|it| &it.on_queued, State::can_acquire, local, f)
    }

    /// The number of frames waiting to be acquired.
    pub fn queued(&self) -> usize {
        self.shared.lock().queued()
    }

    /// The same as [`Producer::set_size`](super::Producer::set_size).
    ///
    /// # Errors
    /// If the size is empty or too large.
    pub fn set_size(&self, size: impl Into<Size>) -> Result<(), SizeError> {
        self.shared.set_size(size.into())
    }

    /// Calls `hook` on the producer's thread, with no lock held, after each frame is queued and
    /// when the producer goes. It is dropped with the consumer, so it may hold only a `Weak` to it.
    pub(crate) fn set_hook(&self, hook: impl Fn() + Send + Sync + 'static) {
        let _old = self.shared.on_queued.lock().replace(Arc::new(hook));
    }

    pub(crate) fn set_visible(&self, visible: bool) {
        self.shared.update(|state| state.hidden = !visible);
    }

    fn lend(&self, slot: Slot) -> AcquiredBuffer {
        AcquiredBuffer {
            slot: Some(slot),
            shared: Arc::clone(&self.shared),
        }
    }
}

impl Drop for Consumer {
    fn drop(&mut self) {
        let _hook = self.shared.on_queued.lock().take();
        drop(self.shared.update(State::abandon));
    }
}

/// A frame that nobody can write to. Dropping it releases the buffer to the producer.
#[derive(Debug)]
#[must_use = "dropping it releases the buffer"]
pub struct AcquiredBuffer {
    /// `None` only during the drop.
    slot: Option<Slot>,
    shared: Arc<Shared>,
}

impl AcquiredBuffer {
    /// The frame's number, from 0. A gap means that frames were dropped.
    pub fn number(&self) -> u64 {
        self.slot().frame - 1
    }

    /// The pixels that may differ from the frame acquired before this one, counting the frames
    /// that were dropped in between.
    pub fn damage(&self) -> &Region {
        &self.slot().damage
    }

    /// When the producer asked for it to be shown.
    pub fn desired_present(&self) -> Option<Timestamp> {
        self.slot().desired_present
    }

    /// From when the producer asked for the buffer until it had it.
    pub(crate) fn dequeue_span(&self) -> Range<Timestamp> {
        self.slot().dequeue.clone()
    }

    /// Whether it is the frame acquired next after `earlier`, from the same queue.
    pub(crate) fn follows(&self, earlier: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &earlier.shared) && self.slot().follows == earlier.slot().frame
    }

    /// A handle for the compositor, which should drop it before this is dropped.
    pub(crate) fn pixels(&self) -> Pixels {
        self.slot().buffer.pixels()
    }

    fn slot(&self) -> &Slot {
        self.slot.as_ref().expect("the slot is held until the drop")
    }
}

impl Deref for AcquiredBuffer {
    type Target = Buffer;

    fn deref(&self) -> &Buffer {
        &self.slot().buffer
    }
}

impl Drop for AcquiredBuffer {
    fn drop(&mut self) {
        if let Some(slot) = self.slot.take() {
            self.shared.update(|state| state.release(slot));
        }
    }
}
