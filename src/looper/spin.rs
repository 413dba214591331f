//! Whether to spin before sleeping. A spin saves two system calls and a wake-up when the next
//! message is microseconds away, and is a waste otherwise.

use std::time::Duration;

use crate::message_queue::BackOff;

/// The longest spin.
pub(crate) const SPIN: Duration = Duration::from_micros(20);
/// A sleep this short, wake-up included, suggests that a spin would have caught the message.
const SHORT_SLEEP: Duration = Duration::from_micros(100);

#[derive(Debug)]
pub(crate) struct SpinPolicy {
    allowed: bool,
    /// Whether the last wait was short.
    hot: bool,
    back_off: BackOff,
}

impl SpinPolicy {
    pub(crate) fn new(allowed: bool) -> Self {
        Self {
            allowed,
            hot: false,
            back_off: BackOff::default(),
        }
    }

    pub(crate) fn is_allowed(&self) -> bool {
        self.allowed
    }

    pub(crate) fn should_spin(&self) -> bool {
        self.allowed && self.hot && self.back_off.may_try()
    }

    pub(crate) fn spun(&mut self, paid: bool) {
        self.hot = paid;
        self.back_off.tried(paid);
    }

    pub(crate) fn slept(&mut self, duration: Duration) {
        self.hot = duration <= SHORT_SLEEP;
        if self.hot {
            self.back_off.skip();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 10,000 waits begin with a spin, when each message comes `gap` after the last.
    fn spins(mut policy: SpinPolicy, gap: Duration) -> usize {
        let mut wait = || {
            let spins = policy.should_spin();
            if spins {
                policy.spun(gap <= SPIN);
            }
            if !spins || gap > SPIN {
                policy.slept(gap + Duration::from_micros(15));
            }
            spins
        };
        (0..10_000).filter(|_| wait()).count()
    }

    #[test]
    fn it_spins_only_where_that_pays() {
        let micros = Duration::from_micros;
        assert_eq!(spins(SpinPolicy::new(true), micros(2)), 9_999);
        assert!(spins(SpinPolicy::new(true), micros(50)) < 60);
        assert_eq!(spins(SpinPolicy::new(true), micros(1000)), 0);
        assert_eq!(spins(SpinPolicy::new(false), micros(2)), 0);
    }
}
