//! Welch's confidence interval for the difference of two means.

use std::f64::consts::FRAC_PI_2;

/// Past this many degrees of freedom, Student's distribution hardly changes.
const MAX_FREEDOM: usize = 200;
const MAX_RUNS: u32 = 1000;

/// One figure's values over the runs of two sides.
#[derive(Debug)]
pub(super) struct Samples {
    /// Whether the means and variances are those of the values' logarithms.
    is_logarithmic: bool,
    means: [f64; 2],
    variances: [f64; 2],
    counts: [f64; 2],
}

impl Samples {
    pub(super) fn new(old: &[f64], new: &[f64]) -> Self {
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let variance = |values: &[f64]| {
            let squares = values.iter().map(|value| (value - mean(values)).powi(2));
            (values.len() > 1).then(|| squares.sum::<f64>() / (values.len() - 1) as f64)
        };
        // A single run is taken to be as noisy as the runs of the other side.
        let (of_old, of_new) = (variance(old), variance(new));
        Self {
            is_logarithmic: false,
            means: [mean(old), mean(new)],
            variances: [of_old.or(of_new), of_new.or(of_old)].map(Option::unwrap_or_default),
            counts: [old.len() as f64, new.len() as f64],
        }
    }

    /// For times, whose noise is a share of their length. On that scale the slower side is no
    /// noisier than the other, and one slow run widens the interval less.
    pub(super) fn of_ratios(old: &[f64], new: &[f64]) -> Self {
        if old.iter().chain(new).any(|value| *value <= 0.0) {
            return Self::new(old, new);
        }
        let logarithms = |values: &[f64]| Vec::from_iter(values.iter().map(|it| it.ln()));
        Self {
            is_logarithmic: true,
            ..Self::new(&logarithms(old), &logarithms(new))
        }
    }

    /// One run a side, whose difference is taken to stay within `noise`: two standard deviations.
    pub(super) fn assumed(means: [f64; 2], noise: f64) -> Self {
        Self {
            is_logarithmic: false,
            means,
            variances: [noise.powi(2) / 8.0; 2],
            counts: [1.0; 2],
        }
    }

    pub(super) fn means(&self) -> [f64; 2] {
        if self.is_logarithmic {
            self.means.map(f64::exp)
        } else {
            self.means
        }
    }

    /// The range of the new mean less the old, at a confidence in percent.
    pub(super) fn interval(&self, confidence: f64) -> (f64, f64) {
        let ([old, new], margin) = (self.means(), self.margin(confidence));
        match self.is_logarithmic {
            // Two runs a side can give a margin whose power is too large for a number.
            true => (new / margin.exp() - old, new * margin.min(20.0).exp() - old),
            false => (new - old - margin, new - old + margin),
        }
    }

    /// Half the width of the interval that holds the true difference, at a confidence in percent.
    fn margin(&self, confidence: f64) -> f64 {
        let errors = [0, 1].map(|side| self.variances[side] / self.counts[side]);
        let error = errors[0] + errors[1];
        if error <= 0.0 {
            return 0.0;
        }
        let freedom = match self.counts {
            [1.0, 1.0] => return 2.0 * error.sqrt(),
            [1.0, count] | [count, 1.0] => count - 1.0,
            counts => {
                let part = |side: usize| (errors[side] / error).powi(2) / (counts[side] - 1.0);
                1.0 / (part(0) + part(1))
            }
        };
        student_limit(confidence / 100.0, freedom.round() as usize) * error.sqrt()
    }

    /// The fewest runs a side, and more than there are, that would bring the margin to `wanted`.
    pub(super) fn runs_for(&self, wanted: f64, confidence: f64) -> u32 {
        let wanted = if self.is_logarithmic {
            (wanted / self.means()[0]).ln_1p()
        } else {
            wanted
        };
        let is_enough = |runs: &u32| {
            let counts = [f64::from(*runs); 2];
            Self { counts, ..*self }.margin(confidence) <= wanted
        };
        let least = self.counts[0].min(self.counts[1]) as u32 + 1;
        let candidates = Vec::from_iter(least.max(2)..MAX_RUNS.max(least));
        let first = candidates.partition_point(|runs| !is_enough(runs));
        candidates
            .get(first)
            .copied()
            .unwrap_or(MAX_RUNS.max(least))
    }
}

/// The `t` such that Student's distribution has `share` of its mass from `-t` to `t`.
fn student_limit(share: f64, freedom: usize) -> f64 {
    let freedom = freedom.clamp(1, MAX_FREEDOM);
    // With t = √freedom × tan(angle), the mass is the integral of cos^(freedom − 1) up to the angle.
    let integral = |angle: f64| {
        let (sin, cos) = angle.sin_cos();
        let (first, start) = if freedom % 2 == 1 {
            (2, angle)
        } else {
            (3, sin)
        };
        (first..freedom).step_by(2).fold(start, |lower, power| {
            (cos.powi(power as i32 - 1) * sin + (power - 1) as f64 * lower) / power as f64
        })
    };
    let wanted = share * integral(FRAC_PI_2);
    let (mut low, mut high) = (0.0, FRAC_PI_2);
    for _ in 0..40 {
        let middle = (low + high) / 2.0;
        *(if integral(middle) < wanted {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    (freedom as f64).sqrt() * low.tan()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn student_limits_are_those_of_the_tables() {
        for (share, freedom, limit) in [
            (0.99, 1, 63.657),
            (0.99, 2, 9.925),
            (0.99, 5, 4.032),
            (0.99, 8, 3.355),
            (0.95, 4, 2.776),
            (0.95, 120, 1.980),
        ] {
            assert!(
                (student_limit(share, freedom) - limit).abs() < 0.001,
                "{freedom}"
            );
        }
    }

    #[test]
    fn the_interval_holds_the_true_difference_as_often_as_it_claims() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut runs = |count: usize, spread: f64| {
            let normal = |_| (0..12).map(|_| rng.f64() - 0.5).sum::<f64>() * spread;
            Vec::from_iter((0..count).map(normal))
        };
        for (counts, spread) in [([5, 5], 1.0), ([5, 8], 3.0), ([1, 5], 1.0)] {
            let misses = (0..2000).filter(|_| {
                let samples = Samples::new(&runs(counts[0], 1.0), &runs(counts[1], spread));
                (samples.means[1] - samples.means[0]).abs() > samples.margin(95.0)
            });
            let misses = misses.count();
            assert!((60..140).contains(&misses), "{counts:?}: {misses}");
        }
    }
}
