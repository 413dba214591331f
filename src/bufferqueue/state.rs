//! Which buffers are free and which are queued. It neither waits nor allocates pixels.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::{AcquireError, Buffer, DequeueError, Mode};
use crate::geometry::{Region, Size};
use crate::time::Timestamp;

/// A present time further ahead than this is taken for a mistake, which must not stop the queue.
const FURTHEST_AHEAD: Duration = Duration::from_secs(1);

/// Damage with more rectangles than this is rounded outwards.
pub(crate) const MAX_DAMAGE_RECTS: usize = 256;

/// A buffer, and the frame that it holds. Whoever has the slot has the buffer.
#[derive(Debug)]
pub(super) struct Slot {
    pub buffer: Buffer,
    /// From 1; 0 if the pixels are of no frame.
    pub frame: u64,
    /// The frame that `damage` is measured from.
    pub follows: u64,
    pub damage: Region,
    pub desired_present: Option<Timestamp>,
    /// From when the producer asked for the buffer until it had it.
    pub dequeue: Range<Timestamp>,
}

impl Slot {
    pub fn new(buffer: Buffer) -> Self {
        Self {
            buffer,
            frame: 0,
            follows: 0,
            damage: Region::new(),
            desired_present: None,
            dequeue: Range::default(),
        }
    }
}

#[derive(Debug)]
pub(super) struct State {
    mode: Mode,
    capacity: usize,
    pub size: Size,
    /// The one released longest ago is in front.
    free: VecDeque<Slot>,
    queued: VecDeque<Slot>,
    /// Slots that have no memory yet.
    unused: usize,
    dequeued: usize,
    /// The number of frames queued so far.
    frames: u64,
    /// The size of the last frame, and the number of the first in that run of equal sizes.
    last_size: Size,
    resized_at: u64,
    /// Whether a compositor has said that the frames cannot be seen.
    pub hidden: bool,
    pub producer_gone: bool,
    consumer_gone: bool,
}

impl State {
    pub fn new(size: Size, capacity: usize, mode: Mode) -> Self {
        Self {
            mode,
            capacity,
            size,
            free: VecDeque::with_capacity(capacity),
            queued: VecDeque::with_capacity(capacity),
            unused: capacity,
            dequeued: 0,
            frames: 0,
            last_size: Size::ZERO,
            resized_at: 1,
            hidden: false,
            producer_gone: false,
            consumer_gone: false,
        }
    }

    /// A free slot, or `None` for leave to make one.
    pub fn dequeue(&mut self) -> Result<Option<Slot>, DequeueError> {
        if self.consumer_gone {
            return Err(DequeueError::Disconnected);
        }
        if self.holds_too_many() {
            return Err(DequeueError::TooMany);
        }
        let slot = self.free.pop_front();
        if slot.is_none() {
            self.unused = self.unused.checked_sub(1).ok_or(DequeueError::TimedOut)?;
        }
        self.dequeued += 1;
        Ok(slot)
    }

    pub fn age(&self, slot: &Slot) -> u32 {
        if slot.frame < self.resized_at {
            return 0;
        }
        u32::try_from(self.frames + 1 - slot.frame).unwrap_or(0)
    }

    /// Undoes a dequeue. The pixels may have been drawn on, so they no longer count as a frame.
    pub fn cancel(&mut self, slot: Option<Slot>) {
        self.dequeued -= 1;
        match slot {
            Some(slot) => self.free.push_back(Slot { frame: 0, ..slot }),
            None => self.unused += 1,
        }
    }

    /// Gives the frame its number, or the slot back if nobody will ever take it.
    pub fn queue(&mut self, mut slot: Slot) -> Result<u64, Slot> {
        self.dequeued -= 1;
        if self.consumer_gone {
            return Err(slot);
        }
        slot.follows = self.frames;
        self.frames += 1;
        slot.frame = self.frames;
        let size = slot.buffer.size();
        if size != self.last_size {
            (self.last_size, self.resized_at) = (size, self.frames);
            slot.damage.set_rect(size.into());
        }
        self.queued.push_back(slot);
        if self.mode == Mode::NewestWins {
            self.drop_oldest();
        }
        Ok(self.frames - 1)
    }

    /// Frees the oldest frame if there is another, which then answers for its damage too.
    fn drop_oldest(&mut self) {
        if self.queued.len() > 1
            && let Some(dropped) = self.queued.pop_front()
        {
            let heir = &mut self.queued[0];
            heir.follows = dropped.follows;
            heir.damage.add(&dropped.damage);
            heir.damage.simplify(MAX_DAMAGE_RECTS);
            heir.damage.intersect_rect(heir.buffer.size().into());
            self.free.push_back(dropped);
        }
    }

    pub fn acquire(&mut self) -> Result<Slot, AcquireError> {
        self.queued.pop_front().ok_or(if self.is_finished() {
            AcquireError::Disconnected
        } else {
            AcquireError::TimedOut
        })
    }

    /// The frame to show at `present`, after dropping those that it has overtaken.
    pub fn acquire_for(&mut self, present: Timestamp) -> Result<Slot, AcquireError> {
        let wanted = |state: &Self, index| state.queued.get(index)?.desired_present;
        while wanted(self, 0).is_some() && wanted(self, 1).is_some_and(|next| next <= present) {
            self.drop_oldest();
        }
        match wanted(self, 0) {
            Some(time) if time > present && time <= present + FURTHEST_AHEAD => {
                Err(AcquireError::Early(time))
            }
            _ => self.acquire(),
        }
    }

    pub fn release(&mut self, slot: Slot) {
        if !self.consumer_gone {
            self.free.push_back(slot);
        }
    }

    /// Ends the queue for good, and hands over its buffers to be freed.
    pub fn abandon(&mut self) -> Vec<Slot> {
        self.consumer_gone = true;
        self.free.drain(..).chain(self.queued.drain(..)).collect()
    }

    /// Whether `dequeue` would give any answer but "not yet".
    pub fn can_dequeue(&self) -> bool {
        self.consumer_gone || self.holds_too_many() || self.free() > 0
    }

    fn holds_too_many(&self) -> bool {
        self.dequeued + 1 == self.capacity
    }

    /// Whether `acquire` would give any answer but "not yet".
    pub fn can_acquire(&self) -> bool {
        !self.queued.is_empty() || self.is_finished()
    }

    /// Whether nothing more can ever be queued.
    pub fn is_finished(&self) -> bool {
        self.producer_gone && self.dequeued == 0
    }

    pub fn is_abandoned(&self) -> bool {
        self.consumer_gone
    }

    pub fn frames(&self) -> u64 {
        self.frames
    }

    pub fn queued(&self) -> usize {
        self.queued.len()
    }

    pub fn free(&self) -> usize {
        self.free.len() + self.unused
    }
}
