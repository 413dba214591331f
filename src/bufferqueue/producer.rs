//! The side that draws.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use super::shared::Shared;
use super::state::{MAX_DAMAGE_RECTS, Slot, State};
use super::{Buffer, DequeueError, Pixels, QueueError, SizeError};
use crate::geometry::{Region, Size};
use crate::looper::{Local, Subscription};
use crate::time::Timestamp;

/// The side of a queue that takes free buffers, fills them and queues them.
///
/// Once it is dropped, the consumer can acquire what is queued, and then gets an error.
#[derive(Debug)]
pub struct Producer {
    pub(super) shared: Arc<Shared>,
}

impl Producer {
    /// Takes a free buffer, waiting up to `timeout` for one. `Duration::MAX` waits for ever.
    ///
    /// # Errors
    /// See [`DequeueError`]. If the consumer goes during the wait, it ends at once.
    pub fn dequeue(&self, timeout: Duration) -> Result<DequeuedBuffer, DequeueError> {
        self.dequeue_after(&mut None, timeout)
    }

    /// Takes a free buffer if there is one now.
    ///
    /// # Errors
    /// See [`DequeueError`].
    pub fn try_dequeue(&self) -> Result<DequeuedBuffer, DequeueError> {
        self.dequeue(Duration::ZERO)
    }

    /// Whether its frames can be seen. From its first frame on, a compositor says when they cannot:
    /// the layer or an ancestor is hidden or wholly faded, or the display is hidden.
    pub fn is_visible(&self) -> bool {
        !self.shared.lock().hidden
    }

    /// Waits up to `timeout` until its frames [can be seen](Self::is_visible).
    ///
    /// # Errors
    /// If the time runs out, or the consumer has gone.
    pub fn wait_visible(&self, timeout: Duration) -> Result<(), DequeueError> {
        let state = (self.shared).lock_when(|it| !it.hidden || it.is_abandoned(), timeout);
        match (state.is_abandoned(), state.hidden) {
            (true, _) => Err(DequeueError::Disconnected),
            (false, true) => Err(DequeueError::TimedOut),
            (false, false) => Ok(()),
        }
    }

    /// Runs `f` on a looper after a buffer is freed, when its [visibility](Self::is_visible)
    /// changes, and when the consumer goes, so that the looper need never wait. It also runs soon if a buffer is free already. It replaces any
    /// earlier callback, and ends with its guard or the producer.
    #[track_caller]
    pub fn on_free(&self, local: &Local, f: impl FnMut() + 'static) -> Subscription {
        self.shared
            .notify(|it| &it.on_free, State::can_dequeue, local, f)
    }

    /// Dequeues for a caller that still reads the `last` frame, and lets go of that if its own
    /// buffer comes back.
    pub(crate) fn dequeue_after(
        &self,
        last: &mut Option<Pixels>,
        timeout: Duration,
    ) -> Result<DequeuedBuffer, DequeueError> {
        let shared = &self.shared;
        let asked = shared.clock.now();
        let mut state = shared.lock_when(State::can_dequeue, timeout);
        let slot = state.dequeue()?;
        let size = state.size;
        let age = slot.as_ref().map_or(0, |slot| state.age(slot));
        drop(state);
        let given = shared.clock.now();

        let usable = slot.and_then(|mut slot| {
            last.take_if(|last| last.id() == slot.buffer.id());
            (slot.buffer.size() == size && slot.buffer.words_mut().is_some()).then_some(slot)
        });
        let (mut slot, age) = match usable {
            Some(slot) => (slot, age),
            None => match Buffer::new(size, shared.exported) {
                Ok(buffer) => (Slot::new(buffer), 0),
                Err(error) => {
                    // Nobody is told, or a producer that retries when told would spin.
                    shared.lock().cancel(None);
                    return Err(DequeueError::Allocation(error));
                }
            },
        };
        slot.damage.set_rect(size.into());
        slot.desired_present = None;
        slot.dequeue = asked..given;
        Ok(DequeuedBuffer {
            slot: Some(slot),
            age,
            shared: Arc::clone(shared),
        })
    }

    /// The size of the buffers that are dequeued from now on.
    pub fn size(&self) -> Size {
        self.shared.lock().size
    }

    /// Changes that size. Each buffer is replaced when it is next dequeued, so those on their way
    /// keep their size.
    ///
    /// # Errors
    /// If the size is empty or too large.
    pub fn set_size(&self, size: impl Into<Size>) -> Result<(), SizeError> {
        self.shared.set_size(size.into())
    }
}

impl Drop for Producer {
    fn drop(&mut self) {
        let _hook = self.shared.on_free.lock().take();
        self.shared.update(|state| state.producer_gone = true);
    }
}

/// A buffer that only its holder can write. Dropping it cancels the frame.
#[derive(Debug)]
#[must_use = "dropping it cancels the frame"]
pub struct DequeuedBuffer {
    /// `None` only once it is queued.
    slot: Option<Slot>,
    age: u32,
    shared: Arc<Shared>,
}

impl DequeuedBuffer {
    /// How many frames old its pixels were when it was dequeued: 1 if they are the last frame
    /// queued, 2 if the one before. At 0 they are undefined, and must all be drawn.
    pub fn age(&self) -> u32 {
        self.age
    }

    /// Its bytes, laid out as in [`Buffer::data`].
    pub fn data_mut(&mut self) -> &mut [u8] {
        bytemuck::cast_slice_mut(self.words_mut())
    }

    /// States which pixels differ from the last frame queued. By default they all do.
    pub fn set_damage(&mut self, damage: &Region) {
        let slot = self.slot_mut();
        slot.damage.clone_from(damage);
        slot.damage.simplify(MAX_DAMAGE_RECTS);
        slot.damage.intersect_rect(slot.buffer.size().into());
    }

    /// Asks that the frame be shown at `time` and not before: see
    /// [`Consumer::acquire_for`](super::Consumer::acquire_for).
    pub fn set_desired_present(&mut self, time: impl Into<Timestamp>) {
        self.slot_mut().desired_present = Some(time.into());
    }

    /// Hands it to the consumer, and returns the frame's number, which counts from 0.
    ///
    /// # Errors
    /// If the consumer has gone.
    pub fn queue(mut self) -> Result<u64, QueueError> {
        let slot = self.slot.take().expect(HELD);
        let queued = self.shared.update(|state| state.queue(slot));
        queued.map_err(|_| QueueError::Disconnected)
    }

    /// Queues it, keeping a handle for reading it.
    pub(crate) fn queue_and_keep(self) -> Result<(u64, Pixels), QueueError> {
        let pixels = self.pixels();
        Ok((self.queue()?, pixels))
    }

    pub(crate) fn words_mut(&mut self) -> &mut [u32] {
        let words = self.slot_mut().buffer.words_mut();
        words.expect("a dequeued buffer has no reader")
    }

    fn slot_mut(&mut self) -> &mut Slot {
        self.slot.as_mut().expect(HELD)
    }
}

const HELD: &str = "the slot is held until the buffer is queued";

impl Deref for DequeuedBuffer {
    type Target = Buffer;

    fn deref(&self) -> &Buffer {
        &self.slot.as_ref().expect(HELD).buffer
    }
}

impl Drop for DequeuedBuffer {
    fn drop(&mut self) {
        if let Some(slot) = self.slot.take() {
            self.shared.update(|state| state.cancel(Some(slot)));
        }
    }
}
