//! A point on the monotonic clock.

use std::fmt;
use std::ops::{Add, AddAssign, Sub, SubAssign};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::sys;

/// A point in time: nanoseconds on `CLOCK_MONOTONIC`, or on a simulation's clock.
///
/// Arithmetic saturates, so `now + Duration::MAX` is [`Timestamp::MAX`], which never comes.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    /// The clock's origin.
    pub const ZERO: Self = Self(0);
    /// A time that never comes.
    pub const MAX: Self = Self(u64::MAX);

    /// The time `nanos` nanoseconds after the clock's origin.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the clock's origin.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// The time from `earlier` to this, or zero if `earlier` is later.
    pub const fn duration_since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

#[inline]
fn saturating_nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    #[inline]
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(saturating_nanos(duration)))
    }
}

impl AddAssign<Duration> for Timestamp {
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    #[inline]
    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(saturating_nanos(duration)))
    }
}

impl SubAssign<Duration> for Timestamp {
    fn sub_assign(&mut self, duration: Duration) {
        *self = *self - duration;
    }
}

impl Sub for Timestamp {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        self.duration_since(earlier)
    }
}

/// One moment in both forms. `Instant` hides its nanoseconds, so the pair is measured: the
/// tightest of a few tries, in case the thread is preempted between two readings.
static ANCHOR: LazyLock<(Instant, Timestamp)> = LazyLock::new(|| {
    let measure = || {
        let before = sys::clock::monotonic();
        let instant = Instant::now();
        let gap = sys::clock::monotonic() - before;
        (gap, instant, Timestamp(before + gap / 2))
    };
    let (_, instant, timestamp) = (0..8).fold(measure(), |best, _| best.min(measure()));
    (instant, timestamp)
});

/// Accurate to tens of nanoseconds; a round trip is exact.
impl From<Instant> for Timestamp {
    fn from(instant: Instant) -> Self {
        let (anchor, timestamp) = *ANCHOR;
        timestamp + instant.duration_since(anchor) - anchor.duration_since(instant)
    }
}

/// Accurate to tens of nanoseconds; a round trip is exact.
impl From<Timestamp> for Instant {
    fn from(timestamp: Timestamp) -> Self {
        let (instant, anchor) = *ANCHOR;
        instant + (timestamp - anchor) - (anchor - timestamp)
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::MAX => f.write_str("Timestamp::MAX"),
            Self(nanos) => write!(f, "Timestamp({:?})", Duration::from_nanos(nanos)),
        }
    }
}
