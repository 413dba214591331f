//! Whether to let messages gather before taking them.
//!
//! A looper that keeps up with a stream reads each slot just before its poster writes it. The slot
//! then moves between two CPUs twice, which slows the stream tenfold.

use std::time::Duration;

/// How long a pause lasts.
pub(crate) const GATHER: Duration = Duration::from_micros(10);
/// A pause has paid if this many messages ran after it.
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
pub(crate) struct Gathering {
    allowed: bool,
    has_paused: bool,
    back_off: BackOff,
}

impl Gathering {
    /// Gathering is for a looper that has a CPU to itself, beside its posters.
    pub(crate) fn new(allowed: bool) -> Self {
        Self {
            allowed,
            has_paused: false,
            back_off: BackOff::default(),
        }
    }

    /// For a looper that has run `streak` messages and found no more. A lone one earns no pause.
    pub(crate) fn should_pause(&mut self, streak: usize) -> bool {
        let had_paused = std::mem::take(&mut self.has_paused);
        if had_paused {
            self.back_off.tried(streak >= GAIN);
        }
        if self.allowed && streak >= if had_paused { GAIN } else { 2 } {
            self.has_paused = self.back_off.may_try();
            self.back_off.skip();
        }
        self.has_paused
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 10,000 waits are pauses, when `gain` messages follow one and `usual` follow others.
    fn pauses(usual: usize, gain: usize) -> usize {
        let (mut gathering, mut paused) = (Gathering::new(true), false);
        let mut wait = || {
            paused = gathering.should_pause(if paused { gain } else { usual });
            paused
        };
        (0..10_000).filter(|_| wait()).count()
    }

    #[test]
    fn it_pauses_only_for_a_stream_from_another_thread() {
        assert_eq!(pauses(5, 300), 10_000);
        assert_eq!(pauses(1, 300), 0);
        assert!(pauses(5, 0) < 60);
    }
}
