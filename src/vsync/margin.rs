//! How long before a vsync the window system needs the pixels. None says, so it is learnt.

use std::time::Duration;

use super::Tick;
use crate::time::Timestamp;

/// The margin grows when this many of the last 16 punctual compositions were shown late.
const LATE_LIMIT: u32 = 3;
/// Past one period, it grows only when this many in a row were: the display has a latency.
const LATE_RUN: u32 = 6;
/// It grows and shrinks in steps of a period divided by this, and up to this many periods.
const STEPS: u32 = 8;
const MOST_PERIODS: u32 = 3;
/// It shrinks after this many compositions in a row were shown on time.
const PATIENCE: u32 = 1200;

#[derive(Debug, Default)]
pub(super) struct DisplayMargin {
    least: Duration,
    steps: u32,
    /// One bit for each recent composition: whether it was shown late.
    late: u16,
    /// The same, for those that were shown early.
    early: u16,
    on_time: u32,
}

impl DisplayMargin {
    pub(super) fn set_least(&mut self, least: Duration) {
        self.least = least;
    }

    pub(super) fn get(&self, period: Duration) -> Duration {
        self.least
            .saturating_add(period * self.steps / STEPS)
            .min(period * MOST_PERIODS)
    }

    /// The composition for `tick` was handed over at `finished`, and shown at `presented`.
    pub(super) fn presented(&mut self, tick: Tick, finished: Timestamp, presented: Timestamp) {
        if finished > tick.deadline {
            return;
        }
        let late = presented > tick.present + tick.period / 2;
        self.late = self.late << 1 | u16::from(late);
        let early = presented + tick.period / 2 < tick.present;
        self.early = self.early << 1 | u16::from(early);
        self.on_time = if late { 0 } else { self.on_time + 1 };
        let is_latency = self.get(tick.period) >= tick.period;
        let grows = match is_latency {
            true => self.late.trailing_ones() >= LATE_RUN,
            false => self.late.count_ones() >= LATE_LIMIT,
        };
        if grows {
            (self.steps, self.late) = ((STEPS * MOST_PERIODS).min(self.steps + 1), 0);
        } else if self.early.count_ones() >= LATE_LIMIT {
            (self.steps, self.early, self.on_time) = (self.steps.saturating_sub(1), 0, 0);
        } else if self.on_time == PATIENCE {
            (self.steps, self.on_time) = (self.steps.saturating_sub(1), 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD: Duration = Duration::from_millis(16);

    /// Shows `frames` on a display that needs them `needed` early, and counts the late ones.
    fn show(margin: &mut DisplayMargin, frames: u32, needed: Duration) -> usize {
        let present = Timestamp::ZERO + PERIOD * 10;
        let is_late = |_: &u32| {
            let deadline = present - margin.get(PERIOD);
            let late = deadline + needed > present;
            let tick = Tick {
                due: deadline,
                deadline,
                present,
                period: PERIOD,
            };
            margin.presented(tick, deadline, present + PERIOD * u32::from(late));
            late
        };
        (0..frames).filter(is_late).count()
    }

    #[test]
    fn it_grows_to_what_the_display_needs_and_comes_back() {
        let mut margin = DisplayMargin::default();
        assert_eq!(show(&mut margin, 1000, Duration::from_millis(7)), 12);
        assert_eq!(margin.get(PERIOD), Duration::from_millis(8));
        assert_eq!(show(&mut margin, 4 * PATIENCE, Duration::ZERO), 0);
        assert_eq!(margin.get(PERIOD), Duration::ZERO);
    }

    #[test]
    fn a_lone_late_present_changes_nothing() {
        let mut margin = DisplayMargin::default();
        for _ in 0..10 {
            show(&mut margin, 1, PERIOD);
            show(&mut margin, 20, Duration::ZERO);
        }
        assert_eq!(margin.get(PERIOD), Duration::ZERO);
    }
}
