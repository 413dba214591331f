//! Percentiles of any number of durations, in bounded memory.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Percentiles;

/// Durations that agree in this many leading bits share a bin, so a bin is at most 0.1% wide.
const PRECISION_BITS: u32 = 11;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Bin {
    count: u64,
    /// Stands for the whole bin, so that every percentile is a time that really occurred.
    longest: Duration,
    sum: Duration,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Distribution {
    bins: BTreeMap<u64, Bin>,
    count: u64,
}

impl Distribution {
    pub(super) fn add(&mut self, time: Duration) {
        let nanos = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
        let noise_bits = (u64::BITS - nanos.leading_zeros()).saturating_sub(PRECISION_BITS);
        let bin = self
            .bins
            .entry(nanos >> noise_bits << noise_bits)
            .or_default();
        bin.count += 1;
        bin.longest = bin.longest.max(time);
        bin.sum = bin.sum.saturating_add(time);
        self.count += 1;
    }

    pub(super) fn count(&self) -> u64 {
        self.count
    }

    /// The `rank`th shortest time, from 1.
    fn ranked(&self, rank: u64) -> Duration {
        let mut seen = 0;
        let bin = self.bins.values().find(|bin| {
            seen += bin.count;
            seen >= rank.min(self.count)
        });
        bin.map_or(Duration::ZERO, |bin| bin.longest)
    }

    fn rank(&self, percent: u64) -> u64 {
        (self.count * percent).div_ceil(100)
    }

    /// By nearest rank: the shortest time that `percent` of them do not exceed.
    pub(super) fn percentile(&self, percent: u64) -> Duration {
        self.ranked(self.rank(percent))
    }

    /// How far sampling alone could move a percentile: half the distance between the times two
    /// standard deviations of rank to either side.
    pub(super) fn uncertainty(&self, percent: u64) -> Duration {
        let share = percent as f64 / 100.0;
        let reach = (2.0 * (self.count as f64 * share * (1.0 - share)).sqrt()).ceil() as u64;
        let rank = self.rank(percent);
        (self.ranked(rank + reach) - self.ranked(rank.saturating_sub(reach))) / 2
    }

    pub(super) fn percentiles(&self) -> Percentiles {
        Percentiles {
            count: self.count,
            p50: self.percentile(50),
            p90: self.percentile(90),
            p95: self.percentile(95),
            p99: self.percentile(99),
            max: self.percentile(100),
        }
    }

    /// How many of the longest one in `parts` (rounded up) would fill a second; 0 if there is none.
    pub(super) fn rate_of_longest(&self, parts: u64) -> f64 {
        let wanted = self.count.div_ceil(parts);
        let (mut left, mut seconds) = (wanted, 0.0);
        for bin in self.bins.values().rev() {
            let taken = bin.count.min(left);
            seconds += bin.sum.as_secs_f64() * (taken as f64 / bin.count as f64);
            left -= taken;
        }
        if seconds > 0.0 {
            wanted as f64 / seconds
        } else {
            0.0
        }
    }

    /// How many of the times are at most `limit`.
    pub(super) fn count_up_to(&self, limit: Duration) -> u64 {
        let bins = self.bins.values().take_while(|bin| bin.longest <= limit);
        bins.map(|bin| bin.count).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_real_samples_within_a_thousandth_of_the_nearest_rank() {
        let mut rng = fastrand::Rng::with_seed(5);
        for count in [1, 2, 7, 100, 5000] {
            let mut times: Vec<_> = (0..count)
                .map(|_| Duration::from_nanos(rng.u64(..) >> rng.u32(30..60)))
                .collect();
            let mut distribution = Distribution::default();
            times.iter().for_each(|&time| distribution.add(time));
            times.sort();
            for percent in 1..=100 {
                let exact = times[(count * percent as usize).div_ceil(100) - 1];
                let found = distribution.percentile(percent);
                assert!(times.binary_search(&found).is_ok());
                assert!((exact..=exact + exact / 1000).contains(&found));
            }
        }
    }
}
