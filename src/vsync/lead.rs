//! How much time to allow for a stage of a frame, judged from how long it has been taking.

use std::collections::VecDeque;
use std::time::Duration;

const WINDOW: usize = 120;
/// With fewer samples than this, the stage gets all the time that it may have. The first this many
/// are forgotten as soon as they can be, since start-up says little of what follows.
const WARM_UP: usize = 4;
/// The estimate falls from its limit to nothing in no fewer frames than this.
const FALL_FRAMES: u32 = 16;
/// Stalls are left out while they are at most one sample in this many.
const RARE: usize = 10;

/// The recent durations of one stage.
#[derive(Debug)]
pub(super) struct Lead {
    samples: VecDeque<Duration>,
    added: usize,
    typical: Duration,
    estimate: Duration,
}

impl Default for Lead {
    fn default() -> Self {
        Self {
            samples: VecDeque::with_capacity(WINDOW),
            added: 0,
            typical: Duration::ZERO,
            estimate: Duration::MAX,
        }
    }
}

impl Lead {
    /// The stage took `work`, from when it was due. It can never be given more than `limit`.
    pub(super) fn add(&mut self, work: Duration, limit: Duration) {
        if self.samples.len() == WINDOW || (WARM_UP..2 * WARM_UP).contains(&self.added) {
            self.samples.pop_front();
        }
        self.samples.push_back(work.min(limit * 2));
        self.added = self.added.saturating_add(1);
        let sorted = &mut [Duration::ZERO; WINDOW][..self.samples.len()];
        sorted.copy_from_slice(self.samples.make_contiguous());
        sorted.sort_unstable();
        self.typical = sorted[(sorted.len() - 1) / 2];
        if sorted.len() < WARM_UP {
            return;
        }
        // No lead would have saved a frame that stalled, so rare stalls say nothing about it.
        let stalls = sorted.len() - sorted.partition_point(|&work| work <= limit + limit / 4);
        let left_out = if stalls * RARE <= sorted.len() {
            stalls.max(1)
        } else {
            1
        };
        let long = sorted[sorted.len() - 1 - left_out];
        let wanted = long + long.saturating_sub(self.typical) / 4;
        let floor = self.estimate.min(limit).saturating_sub(limit / FALL_FRAMES);
        self.estimate = wanted.max(floor);
    }

    /// The median of the recent durations.
    pub(super) fn typical(&self) -> Duration {
        self.typical
    }

    /// Enough for nearly every frame, plus `margin`, and at most `limit`.
    pub(super) fn allowance(&self, margin: Duration, limit: Duration) -> Duration {
        self.estimate.saturating_add(margin).min(limit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: Duration = Duration::from_millis(16);

    fn after(lead: &mut Lead, frames: usize, millis: u64) -> u128 {
        for _ in 0..frames {
            lead.add(Duration::from_millis(millis), LIMIT);
        }
        lead.allowance(Duration::ZERO, LIMIT).as_millis()
    }

    #[test]
    fn it_starts_at_the_limit_and_falls_by_steps() {
        let mut lead = Lead::default();
        assert_eq!(after(&mut lead, 3, 2), 16);
        assert_eq!(after(&mut lead, 1, 2), 15);
        assert_eq!(after(&mut lead, 20, 2), 2);
    }

    #[test]
    fn a_slow_start_is_soon_forgotten() {
        let mut lead = Lead::default();
        after(&mut lead, 4, 14);
        assert_eq!(after(&mut lead, 20, 2), 2);
    }

    #[test]
    fn a_second_long_frame_raises_it_until_the_first_is_forgotten() {
        let mut lead = Lead::default();
        after(&mut lead, 50, 2);
        assert_eq!(after(&mut lead, 1, 10), 2);
        assert_eq!(after(&mut lead, 1, 10), 12);
        assert_eq!(after(&mut lead, 118, 2), 12);
        assert_eq!(after(&mut lead, 10, 2), 2);
    }

    #[test]
    fn stalls_count_only_when_they_are_common() {
        let mut lead = Lead::default();
        after(&mut lead, 100, 2);
        assert_eq!(after(&mut lead, 5, 100), 2);
        assert_eq!(after(&mut lead, 10, 100), 16);
    }
}
