//! A line through the display's timestamps, from which the next ones are predicted.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::time::Timestamp;

const PERIODS: RangeInclusive<Duration> = Duration::from_micros(100)..=Duration::from_secs(10);
const MIN_SAMPLES: usize = 6;
const DEFAULT_WINDOW: usize = 20;
/// A sample may lie this share of a period off its predicted time.
const TOLERANCE: f64 = 0.25;
/// How wrong the nominal and the fitted period may be. Over a gap the error adds up, and the
/// tolerance grows with it.
const NOMINAL_DRIFT: f64 = 0.02;
const FITTED_DRIFT: f64 = 0.002;
/// A fit whose period is this far from the nominal one has counted the vsyncs wrongly.
const MAX_DEVIATION: f64 = 0.2;
/// The same, where the display states its period.
const MAX_STATED_DEVIATION: f64 = 0.08;
/// The model starts again when this many of the last `RECENT` samples were outliers.
const MAX_OUTLIERS: usize = 3;
const RECENT: usize = 8;

/// Whether the samples' spacing may be taken for the display's rate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rate {
    Unknown,
    /// It may not. The times of our own presents slow down when we do, and a model that followed
    /// them would then hold us to that pace.
    Stated,
}

/// Predicts vsyncs by fitting a period and a phase to recent timestamps.
///
/// Timestamps may be noisy, repeated, out of order or far apart. A lone outlier is refused; after
/// several the model starts again, at the rate that they show. A fall to exactly half or a third
/// of the rate looks like missed samples, so tell of that with [`set_nominal`](Self::set_nominal).
///
/// ```
/// use std::time::Duration;
/// use frameloop::time::Timestamp;
/// use frameloop::vsync::VsyncModel;
///
/// let mut model = VsyncModel::new(Duration::from_micros(16_667));
/// for n in 0..10 {
///     model.add(Timestamp::from_nanos(n * 16_700_000));
/// }
/// assert_eq!(model.period(), Duration::from_micros(16_700));
/// assert_eq!(model.next_after(Timestamp::from_nanos(160_000_000)).as_nanos(), 167_000_000);
/// ```
#[derive(Clone, Debug)]
pub struct VsyncModel {
    nominal: Duration,
    window: usize,
    /// The accepted samples, in the order given.
    samples: VecDeque<Timestamp>,
    /// The latest samples, and whether each was an outlier.
    recent: VecDeque<(Timestamp, bool)>,
    /// Vsyncs fall at `anchor` plus whole periods, before it and after.
    anchor: Timestamp,
    period: Duration,
}

impl VsyncModel {
    /// A model that steps by `nominal` until it has samples.
    ///
    /// The period is kept between 100 µs and 10 s.
    pub fn new(nominal: Duration) -> Self {
        let nominal = nominal.clamp(*PERIODS.start(), *PERIODS.end());
        Self {
            nominal,
            window: DEFAULT_WINDOW,
            samples: VecDeque::with_capacity(DEFAULT_WINDOW),
            recent: VecDeque::with_capacity(RECENT),
            anchor: Timestamp::ZERO,
            period: nominal,
        }
    }

    /// Fits the last `samples` timestamps, and at least 6. The default is 20.
    #[must_use]
    pub fn window(mut self, samples: usize) -> Self {
        self.window = samples.max(MIN_SAMPLES);
        self
    }

    /// Forgets the samples, and steps by `nominal` from the last of them.
    pub fn set_nominal(&mut self, nominal: Duration) {
        self.nominal = nominal.clamp(*PERIODS.start(), *PERIODS.end());
        self.recent.clear();
        self.restart(self.samples.back().copied().unwrap_or(self.anchor));
    }

    /// Takes the time of a vsync. Returns `false` if it is refused as a repeat or an outlier.
    pub fn add(&mut self, sample: impl Into<Timestamp>) -> bool {
        let sample = sample.into();
        self.add_at(sample, Rate::Unknown)
    }

    pub(super) fn add_at(&mut self, sample: Timestamp, rate: Rate) -> bool {
        let near = |old: &Timestamp| self.periods_between(*old, sample).abs() < TOLERANCE;
        if self.samples.iter().any(near) {
            return false;
        }
        let outlier = self.is_outlier(sample);
        if self.recent.len() == RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back((sample, outlier));
        if outlier {
            let outliers = self.recent.iter().filter(|(_, outlier)| *outlier).count();
            if outliers < MAX_OUTLIERS && self.is_fitted() {
                return false;
            } else if outliers >= MAX_OUTLIERS && rate == Rate::Unknown {
                self.follow_recent_rate();
            }
            // With no fit to trust, the new sample is as likely to be right as the old ones.
            self.restart(sample);
        }
        while self.samples.len() >= self.window {
            self.samples.pop_front();
        }
        self.samples.push_back(sample);
        if !self.is_fitted() {
            self.anchor = sample;
        } else if !self.fit(rate) {
            self.restart(sample);
        }
        true
    }

    /// The fitted period, or the nominal one.
    pub fn period(&self) -> Duration {
        self.period
    }

    /// Whether there are enough samples for a fit.
    pub fn is_fitted(&self) -> bool {
        self.samples.len() >= MIN_SAMPLES
    }

    /// The first predicted vsync that is later than `time`.
    pub fn next_after(&self, time: impl Into<Timestamp>) -> Timestamp {
        let time = time.into();
        let since_anchor = i128::from(time.as_nanos()) - i128::from(self.anchor.as_nanos());
        let into_period = since_anchor.rem_euclid(self.period.as_nanos() as i128);
        time + (self.period - Duration::from_nanos(into_period as u64))
    }

    pub(super) fn nominal(&self) -> Duration {
        self.nominal
    }

    fn periods_between(&self, from: Timestamp, to: Timestamp) -> f64 {
        (to - from).div_duration_f64(self.period) - (from - to).div_duration_f64(self.period)
    }

    fn is_outlier(&self, sample: Timestamp) -> bool {
        let Some(&last) = self.samples.back() else {
            return false;
        };
        let drift = if self.is_fitted() {
            FITTED_DRIFT
        } else {
            NOMINAL_DRIFT
        };
        let ordinal = self.periods_between(self.anchor, sample);
        let gap = self.periods_between(last, sample).abs();
        (ordinal - ordinal.round()).abs() > TOLERANCE + gap * drift
    }

    fn restart(&mut self, anchor: Timestamp) {
        self.samples.clear();
        self.anchor = anchor;
        self.period = self.nominal;
    }

    /// Adopts the spacing of the recent samples if it is even, and is not merely some vsyncs of
    /// the present rate with a new phase.
    fn follow_recent_rate(&mut self) {
        let latest_first = || self.recent.iter().rev().map(|(time, _)| *time);
        let gaps = || {
            let pairs = latest_first().zip(latest_first().skip(1));
            pairs
                .map(|(later, earlier)| later - earlier)
                .take(MAX_OUTLIERS + 1)
        };
        let mean = gaps().sum::<Duration>() / gaps().count() as u32;
        let ratio = mean.div_duration_f64(self.period);
        let even = gaps().all(|gap| gap.abs_diff(mean) <= mean / 8);
        let whole = ratio > 0.5 && (ratio - ratio.round()).abs() < 0.05;
        if even && !whole && PERIODS.contains(&mean) {
            self.nominal = mean;
            self.recent.clear();
        }
    }

    /// Least squares of time against ordinal. Returns whether the result is believable.
    fn fit(&mut self, rate: Rate) -> bool {
        let earliest = self.samples.iter().copied().min().unwrap_or_default();
        // Ordinals are counted from each sample to the next, so a wrong period does not add up.
        let points = || {
            self.samples
                .iter()
                .scan((0.0, earliest), |(ordinal, previous), &time| {
                    *ordinal += self.periods_between(*previous, time).round();
                    *previous = time;
                    Some((*ordinal, (time - earliest).as_nanos() as f64))
                })
        };
        let count = self.samples.len() as f64;
        let mean_ordinal = points().map(|(ordinal, _)| ordinal).sum::<f64>() / count;
        let mean_time = points().map(|(_, time)| time).sum::<f64>() / count;
        let centred = || points().map(|(ordinal, time)| (ordinal - mean_ordinal, time - mean_time));
        let slope =
            centred().map(|(x, y)| x * y).sum::<f64>() / centred().map(|(x, _)| x * x).sum::<f64>();
        let allowed = match rate {
            Rate::Unknown => MAX_DEVIATION,
            Rate::Stated => MAX_STATED_DEVIATION,
        };
        let believable = (slope / self.nominal.as_nanos() as f64 - 1.0).abs() < allowed;
        if believable {
            // Anchored at the newest sample, the period's rounding has least room to add up.
            let newest = centred().map(|(x, _)| x).fold(0.0, f64::max);
            self.anchor =
                earliest + Duration::from_nanos((mean_time + slope * newest).round() as u64);
            self.period = Duration::from_nanos(slope.round() as u64);
        }
        believable
    }
}
