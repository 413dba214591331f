//! Finds the pictures of a film that stayed on screen for want of a frame that was dropped.
//!
//! Each frame of such a film is shown at the time that it asked for, so none is late by itself.

use std::time::Duration;

use crate::time::Timestamp;

/// A drop answers for a repeat up to this many pictures later.
const PICTURES: u32 = 4;

#[derive(Debug, Default)]
pub(super) struct Drops {
    /// The vsync at which the latest dropped frames would have been shown, and their number.
    replaced: (Timestamp, u32),
    /// The frames that a recent picture replaced, and how many pictures ago that was.
    unanswered: Option<(u32, u32)>,
    last_shown: Option<Timestamp>,
    /// For how many vsyncs each of the last two pictures stayed.
    holds: [u32; 2],
}

impl Drops {
    /// A frame was dropped, though it was in time for the vsync at `presented`.
    pub(super) fn dropped(&mut self, presented: Timestamp) {
        let (at, count) = self.replaced;
        let earlier = if at == presented { count } else { 0 };
        self.replaced = (presented, earlier.saturating_add(1));
    }

    /// A frame was shown. If a drop left the picture before it repeated, returns the vsyncs that
    /// were lost, and how long that picture stayed.
    pub(super) fn shown(&mut self, at: Timestamp, period: Duration) -> Option<(u32, Duration)> {
        if let (dropped_at, drops @ 1..) = std::mem::take(&mut self.replaced)
            && dropped_at == at
        {
            self.unanswered = Some((drops, 0));
        }
        let stayed = at - self.last_shown.replace(at)?;
        let hold = stayed.div_duration_f64(period).round() as u32;
        let usual = self.holds[0].max(self.holds[1]).max(1);
        self.holds = [hold, self.holds[0]];
        let (drops, age) = self.unanswered.take()?;
        if hold < 2 {
            self.unanswered = (age < PICTURES).then_some((drops, age + 1));
            return None;
        }
        // A gap that the dropped frames could not have filled is a pause in the film.
        let could_fill = usual.saturating_mul(drops.saturating_add(1));
        (hold - 1 <= could_fill).then(|| (hold.saturating_sub(usual).max(1), stayed))
    }
}
