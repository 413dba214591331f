//! The whole periods that a GPU or a window system adds after a [`Pacer`](super::Pacer)'s frame has
//! been handed over. Nothing states them, so they are learnt from the present times.

/// A longer wait is a fault, and not a latency.
const MOST: u32 = 4;
/// Frames are planned for a new latency once this many in a row have had it.
const STEADY: u32 = 3;

#[derive(Debug, Default)]
pub(super) struct Latency {
    planned: u32,
    allowed: u32,
    /// The latency of the last punctual frame, and how many in a row have had it.
    last: Option<(u32, u32)>,
}

impl Latency {
    /// The periods to add to the next frame's present time.
    pub(super) fn planned(&self) -> u32 {
        self.planned
    }

    /// The periods that the frame which was last shown may have taken without being late. A rise
    /// repeats a picture, so the first frame with a new latency is late, and those after it are not.
    pub(super) fn allowed(&self) -> u32 {
        self.allowed
    }

    /// A frame that was handed over in time was shown this many `periods` after its vsync.
    pub(super) fn add(&mut self, periods: u32) {
        let run = match self.last {
            Some((last, run)) if last == periods => run.saturating_add(1),
            _ => 1,
        };
        if periods <= MOST && (run > 1 || self.last.is_none() || periods < self.allowed) {
            self.allowed = periods;
        }
        if periods <= MOST && run >= STEADY {
            self.planned = periods;
        }
        self.last = Some((periods, run));
    }
}
