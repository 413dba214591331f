//! Telling the refresh period from timestamps that carry a count of vsyncs.

use std::time::Duration;

/// The period is judged over this many vsyncs.
const SPAN: u64 = 24;
/// A step of more vsyncs than this, or of longer ones, spans a pause or a hidden window.
const MAX_STEP: u64 = 4;
const MAX_PERIOD: Duration = Duration::from_millis(200);
/// A change by less than this share of the period is left to the model's fit.
const CHANGE: u32 = 16;

#[derive(Debug)]
pub(super) struct RateMeter {
    elapsed: Duration,
    vsyncs: u64,
    period: Duration,
}

impl RateMeter {
    pub(super) fn expecting(period: Duration) -> Self {
        Self {
            elapsed: Duration::ZERO,
            vsyncs: 0,
            period,
        }
    }

    /// `vsyncs` vsyncs took `elapsed`. Returns the period if it has changed.
    pub(super) fn add(&mut self, vsyncs: u64, elapsed: Duration) -> Option<Duration> {
        if !(1..=MAX_STEP).contains(&vsyncs) || elapsed > MAX_PERIOD * vsyncs as u32 {
            return None;
        }
        self.elapsed += elapsed;
        self.vsyncs += vsyncs;
        if self.vsyncs < SPAN {
            return None;
        }
        let measured = self.elapsed / self.vsyncs as u32;
        (self.elapsed, self.vsyncs) = (Duration::ZERO, 0);
        if measured.abs_diff(self.period) < self.period / CHANGE {
            return None;
        }
        self.period = measured;
        Some(measured)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(meter: &mut RateMeter, vsyncs: u64, millis: u64) -> Vec<u128> {
        let steps = (0..48).filter_map(|_| meter.add(vsyncs, Duration::from_millis(millis)));
        steps.map(|period| period.as_millis()).collect()
    }

    #[test]
    fn it_tells_a_halved_rate_from_missed_samples() {
        let mut meter = RateMeter::expecting(Duration::from_millis(8));
        assert_eq!(changes(&mut meter, 2, 16), []);
        assert_eq!(changes(&mut meter, 1, 16), [16]);
    }

    #[test]
    fn the_slow_ticks_of_a_hidden_window_are_no_rate() {
        let mut meter = RateMeter::expecting(Duration::from_millis(16));
        assert_eq!(changes(&mut meter, 1, 1000), []);
    }
}
