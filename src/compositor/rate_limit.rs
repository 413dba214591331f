//! How fast one app's requests are read. It is told the time.

use std::time::Duration;

use crate::time::Timestamp;

/// An app may spend a point in each such time: 100,000 a second.
const POINT: Duration = Duration::from_micros(10);
/// How far it may run ahead of that, and how far ahead it is after a rest.
const BURST: Duration = Duration::from_millis(20);
const AFTER_REST: Duration = Duration::from_millis(16);

/// A leaky bucket.
#[derive(Debug, Default)]
pub(crate) struct RateLimit {
    /// When all that has been spent will have been earned.
    repaid: Timestamp,
}

impl RateLimit {
    /// The points of a packet, apart from its items.
    pub(crate) fn packet_points(len: usize) -> u32 {
        8 + (len / 64) as u32
    }

    /// Returns until when the app must rest, if it has overspent.
    pub(crate) fn spend(&mut self, points: u32, now: Timestamp) -> Option<Timestamp> {
        self.repaid = self.repaid.max(now) + POINT * points;
        (self.repaid - now > BURST).then(|| self.repaid - AFTER_REST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_held_to_the_rate_and_idleness_saves_up_one_burst() {
        let start = Timestamp::ZERO + Duration::from_secs(1000);
        let (mut rate_limit, mut now, mut spent) = (RateLimit::default(), start, 0);
        while now < start + Duration::from_secs(1) {
            now = rate_limit.spend(10, now).unwrap_or(now);
            spent += 10;
            assert!(now > start || spent <= 2000);
        }
        assert!((100_000..=102_100).contains(&spent), "{spent}");
    }

    #[test]
    fn an_app_that_moves_a_hundred_layers_at_240_hertz_never_rests() {
        let mut rate_limit = RateLimit::default();
        for frame in 0..1000 {
            let now = Timestamp::ZERO + Duration::from_secs(frame) / 240;
            assert_eq!(
                rate_limit.spend(300 + 8 + RateLimit::packet_points(3000), now),
                None
            );
        }
    }
}
