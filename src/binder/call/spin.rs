//! Whether a caller spins for its reply. That pays when calls come back to back and the server
//! spins too, and is a waste otherwise.

use std::time::Duration;

use crate::message_queue::BackOff;
use crate::time::Timestamp;

/// Long enough for a server that was asleep to wake and answer. It then spins for the next call.
pub(super) const LONGEST_SPIN: Duration = Duration::from_micros(250);
/// A spin has paid if the reply comes this soon.
const QUICK: Duration = Duration::from_micros(25);
/// A thread spins only if its last call ended this recently.
const BACK_TO_BACK: Duration = Duration::from_micros(20);

#[derive(Debug, Default)]
pub(super) struct CallerSpin {
    last_end: Option<Timestamp>,
    back_off: BackOff,
    /// Whether the last spin got a slow reply, perhaps only because it had to wake the server.
    has_woken: bool,
}

impl CallerSpin {
    pub(super) fn should_spin(&mut self, now: Timestamp) -> bool {
        if self.last_end.is_none_or(|end| now - end > BACK_TO_BACK) {
            return false;
        }
        let may_try = self.back_off.may_try();
        self.back_off.skip();
        may_try
    }

    pub(super) fn ended(&mut self, has_spun: bool, start: Timestamp, end: Timestamp) {
        self.last_end = Some(end);
        if has_spun {
            let time = end - start;
            self.has_woken = time > QUICK && time < LONGEST_SPIN && !self.has_woken;
            if !self.has_woken {
                self.back_off.tried(time <= QUICK);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 10,000 calls spin. A server is awake after a call that its caller spun for.
    fn spins(gap: u64, work: u64, wake_up: u64) -> usize {
        let (mut spin, mut now, mut is_awake) = (CallerSpin::default(), Timestamp::ZERO, false);
        let mut call = || {
            let start = now + Duration::from_micros(gap);
            let spins = spin.should_spin(start);
            now = start + Duration::from_micros(work + if is_awake { 0 } else { wake_up });
            spin.ended(spins, start, now);
            is_awake = spins;
            spins
        };
        (0..10_000).filter(|_| call()).count()
    }

    #[test]
    fn it_spins_only_where_that_pays() {
        assert_eq!(spins(1, 1, 30), 9_999);
        assert_eq!(spins(1, 1, 200), 9_999);
        assert!(spins(1, 100, 30) < 120);
        assert!(spins(1, 1000, 30) < 60);
        assert_eq!(spins(1000, 1, 30), 0);
    }
}
