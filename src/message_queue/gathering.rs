//! Whether to let messages gather before taking them.
//!
//! Each batch moves the lock between two CPUs and back, which costs as much as dozens of posts. A
//! looper that keeps up with a stream takes tiny batches, and so slows the stream tenfold.

use std::time::Duration;

/// How long a pause lasts.
pub(crate) const GATHER: Duration = Duration::from_micros(10);
/// A batch of this size is worth its cost.
const ENOUGH: usize = 256;
/// A pause has paid if this many messages came during it.
const GAIN: usize = 16;

/// Tries something ever more rarely while it does not pay.
#[derive(Debug, Default)]
pub(crate) struct BackOff {
    skips: u32,
    next_skips: u32,
}

impl BackOff {
    const MAX_SKIPS: u32 = 256;

    pub(crate) fn may_try(&self) -> bool {
        self.skips == 0
    }

    pub(crate) fn skip(&mut self) {
        self.skips = self.skips.saturating_sub(1);
    }

    pub(crate) fn tried(&mut self, paid: bool) {
        if paid {
            self.next_skips /= 2;
        } else {
            self.skips = self.next_skips;
            self.next_skips = (self.next_skips * 2 + 1).min(Self::MAX_SKIPS);
        }
    }
}

#[derive(Debug)]
pub(super) struct Gathering {
    allowed: bool,
    /// How many messages were waiting when the pause began.
    paused_at: Option<usize>,
    back_off: BackOff,
}

impl Gathering {
    pub(super) fn new(allowed: bool) -> Self {
        Self {
            allowed,
            paused_at: None,
            back_off: BackOff::default(),
        }
    }

    /// A lone message is never kept waiting.
    pub(super) fn should_pause(&mut self, waiting: usize) -> bool {
        if let Some(before) = self.paused_at.take() {
            self.back_off.tried(waiting >= before + GAIN);
        } else if self.allowed && (2..ENOUGH).contains(&waiting) {
            self.paused_at = self.back_off.may_try().then_some(waiting);
            self.back_off.skip();
        }
        self.paused_at.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 10,000 batches follow a pause.
    fn pauses(waiting: usize, gain: usize) -> usize {
        let mut gathering = Gathering::new(true);
        let mut batch =
            || gathering.should_pause(waiting) && !gathering.should_pause(waiting + gain);
        (0..10_000).filter(|_| batch()).count()
    }

    #[test]
    fn it_pauses_only_for_a_stream_from_another_thread() {
        assert_eq!(pauses(5, 300), 10_000);
        assert_eq!(pauses(1, 300), 0);
        assert_eq!(pauses(ENOUGH, 300), 0);
        assert!(pauses(5, 0) < 60);
    }
}
