//! From real times to those of a simulation that charges CPU time.

use std::collections::VecDeque;
use std::time::Duration;

use crate::time::Timestamp;

/// This many moments are kept, and one this close to the last on both clocks is not.
const MAX_POINTS: usize = 16_384;
const CLOSE: Duration = Duration::from_micros(100);

/// Moments whose time is known on both clocks. Between two, the clocks are taken to run evenly.
#[derive(Debug, Default)]
pub(super) struct TimeMap(VecDeque<(Timestamp, Timestamp)>);

impl TimeMap {
    pub(super) fn add(&mut self, real: Timestamp, simulated: Timestamp) {
        let is_close =
            |last: &(Timestamp, Timestamp)| (real - last.0).max(simulated - last.1) < CLOSE;
        if self.0.back().is_some_and(is_close) {
            return;
        }
        if self.0.len() == MAX_POINTS {
            self.0.pop_front();
        }
        self.0.push_back((real, simulated));
    }

    /// The latest real time that can be mapped.
    pub(super) fn latest(&self) -> Timestamp {
        self.0.back().map_or(Timestamp::ZERO, |point| point.0)
    }

    pub(super) fn map(&self, real: Timestamp) -> Timestamp {
        let next = self.0.partition_point(|point| point.0 <= real);
        let before = next.checked_sub(1).and_then(|index| self.0.get(index));
        match (before, self.0.get(next)) {
            (Some(before), Some(after)) => {
                let share = (real - before.0).div_duration_f64(after.0 - before.0);
                before.1 + (after.1 - before.1).mul_f64(share)
            }
            (Some(only), None) | (None, Some(only)) => only.1,
            (None, None) => Timestamp::ZERO,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_keeps_its_place_in_its_callback() {
        let ms = |n| Timestamp::ZERO + Duration::from_millis(n);
        let mut times = TimeMap::default();
        for (real, simulated) in [(100, 0), (110, 30), (111, 500), (115, 512)] {
            times.add(ms(real), ms(simulated));
        }
        assert_eq!(
            [50, 105, 113, 900].map(|it| times.map(ms(it))),
            [0, 15, 506, 512].map(ms)
        );
    }
}
