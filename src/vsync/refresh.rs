//! How a display really refreshes, learnt from when frames appear on it. It is told the time.

use std::collections::VecDeque;
use std::time::Duration;

use crate::time::Timestamp;

/// How many of the latest frames are looked at.
const WINDOW: usize = 8;
/// A longer gap between two frames, in periods, is a pause.
const PAUSE: u32 = 16;
/// The evidence that it takes to change belief in a variable rate, at first and at most.
const VOTES: (u32, u32) = (8, 1024);
/// The frames after which a display that runs at a whole fraction of its rate is tried again, at
/// first and at most.
const PATIENCE: (u32, u32) = (300, 20_000);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Refresh {
    /// At the period that it states.
    #[default]
    Stated,
    /// At this longer period. It discards the frames in between.
    Slower(Duration),
    /// This long after it gets a frame, but a period after the last at the soonest.
    Variable(Duration),
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    /// Since the frame before it appeared.
    interval: Duration,
    /// Since it was handed over.
    latency: Duration,
    follows_discard: bool,
}

#[derive(Debug)]
pub(super) struct RefreshLearner {
    pub refresh: Refresh,
    /// When the last frame appeared.
    pub last: Timestamp,
    /// Whether a compositor's frames are meant. A program's own GPU may be what makes it slow, so
    /// there a slower rate is jank, and a long latency is no sign of a compositor in between.
    is_compositor: bool,
    recent: VecDeque<Sample>,
    /// When the last frame that appeared was handed over, and when those after it were.
    last_finished: Timestamp,
    unreported: VecDeque<Timestamp>,
    has_discarded: bool,
    /// The evidence against the present belief in whether the rate varies, and how much will do.
    votes: u32,
    needed: u32,
    /// The frames that are left until the stated rate is tried again, and the next such wait.
    retry: (u32, u32),
}

impl RefreshLearner {
    pub fn new(is_compositor: bool) -> Self {
        Self {
            refresh: Refresh::Stated,
            last: Timestamp::ZERO,
            is_compositor,
            recent: VecDeque::with_capacity(WINDOW),
            last_finished: Timestamp::ZERO,
            unreported: VecDeque::with_capacity(WINDOW),
            has_discarded: false,
            votes: 0,
            needed: VOTES.0,
            retry: (0, PATIENCE.0),
        }
    }

    pub fn handed_over(&mut self, time: Timestamp) {
        if self.unreported.len() == WINDOW {
            self.unreported.pop_front();
        }
        self.unreported.push_back(time);
    }

    /// When each frame that has yet to appear was handed over.
    pub fn unreported(&self) -> impl Iterator<Item = Timestamp> {
        self.unreported
            .iter()
            .copied()
            .filter(|&it| it > self.last_finished)
    }

    pub fn discarded(&mut self) {
        self.has_discarded = true;
    }

    /// A frame that was handed over at `finished` appeared at `time`. The mode states `period`.
    pub fn shown(&mut self, finished: Timestamp, time: Timestamp, period: Duration) {
        self.last_finished = finished;
        let sample = Sample {
            interval: time - std::mem::replace(&mut self.last, time),
            latency: time - finished,
            follows_discard: std::mem::take(&mut self.has_discarded),
        };
        if sample.interval.is_zero() || sample.interval > period * PAUSE {
            return;
        }
        let before = self.recent.back().copied();
        if self.recent.len() == WINDOW {
            self.recent.pop_front();
        }
        self.recent.push_back(sample);
        let Some(before) = before else { return };
        match self.refresh {
            Refresh::Stated => {
                self.test_for_variable(before, sample, period);
                self.test_for_slower(period, period);
            }
            Refresh::Slower(slower) => self.test_slower(slower, period),
            Refresh::Variable(latency) => self.test_variable(latency, before, sample, period),
        }
    }

    /// Frames that appear off the grid of vsyncs, each as long after it was handed over, show it.
    fn test_for_variable(&mut self, before: Sample, now: Sample, period: Duration) {
        let (off_grid, change) = (
            off_grid(now.interval, period),
            now.latency.abs_diff(before.latency),
        );
        let is_prompt = now.latency <= period * if self.is_compositor { 1 } else { 4 };
        if !now.follows_discard
            && is_prompt
            && is_free(now, period)
            && off_grid > (change * 4).max(period / 32)
        {
            self.votes += 2;
        } else {
            self.votes = self.votes.saturating_sub(1);
        }
        if self.votes >= self.needed {
            self.adopt(Refresh::Variable(now.latency));
        }
    }

    /// A frame that appears when the grid or the last interval says, and not when it was handed
    /// over, speaks against it.
    fn test_variable(&mut self, latency: Duration, before: Sample, now: Sample, period: Duration) {
        let expected = (now.interval + latency)
            .saturating_sub(now.latency)
            .max(period);
        let error = now.interval.abs_diff(expected);
        let is_fixed = off_grid(now.interval, period) < error / 4
            || now.interval.abs_diff(before.interval) < error / 4;
        if now.follows_discard || error > period / 8 && is_fixed {
            self.votes += 2;
        } else {
            self.votes = self.votes.saturating_sub(1);
        }
        if self.votes >= VOTES.0 {
            self.needed = (self.needed * 4).min(VOTES.1);
            return self.adopt(Refresh::Stated);
        }
        let free = self.recent.iter().filter(|it| is_free(**it, period));
        if let Some(latency) = median(free.map(|it| it.latency)).filter(|_| self.votes == 0) {
            self.refresh = Refresh::Variable(latency);
        }
    }

    /// Frames that are discarded, while the rest appear evenly and further apart than `current`, show it.
    fn test_for_slower(&mut self, current: Duration, period: Duration) {
        let intervals = || self.recent.iter().map(|it| it.interval);
        let typical = median(intervals()).unwrap_or_default();
        let even = || intervals().filter(|it| it.abs_diff(typical) < typical / 6);
        let (count, discards) = (
            even().count(),
            self.recent.iter().filter(|it| it.follows_discard).count(),
        );
        if self.is_compositor
            && discards >= if is_on_grid(typical, period) { 2 } else { 1 }
            && count >= WINDOW - 2
            && typical > current + period / 8
        {
            let slower = even().sum::<Duration>() / count as u32;
            self.retry = (self.retry.1, (self.retry.1 * 2).min(PATIENCE.1));
            self.adopt(Refresh::Slower(slower));
        }
    }

    /// A display that has recovered shows frames on its own grid again. Where that includes the
    /// slower one nothing shows, and only a try can tell.
    fn test_slower(&mut self, slower: Duration, period: Duration) {
        let sooner = self
            .recent
            .iter()
            .filter(|it| it.interval < (period + slower) / 2);
        self.retry.0 = self.retry.0.saturating_sub(1);
        if sooner.count() >= 2 || self.retry.0 == 0 && is_on_grid(slower, period) {
            self.adopt(Refresh::Stated);
        } else {
            self.test_for_slower(slower, period);
        }
    }

    fn adopt(&mut self, refresh: Refresh) {
        (self.refresh, self.votes) = (refresh, 0);
        self.recent.clear();
    }
}

/// Whether a frame came too long after the last for the highest rate to have held it back.
fn is_free(sample: Sample, period: Duration) -> bool {
    sample.interval > period + period / 32
}

fn is_on_grid(interval: Duration, period: Duration) -> bool {
    off_grid(interval, period) < period / 16
}

fn off_grid(interval: Duration, period: Duration) -> Duration {
    let vsyncs = interval.div_duration_f64(period).round().max(1.0);
    interval.abs_diff(period * vsyncs as u32)
}

fn median(values: impl Iterator<Item = Duration>) -> Option<Duration> {
    let mut sorted = [Duration::ZERO; WINDOW];
    let len = sorted
        .iter_mut()
        .zip(values)
        .map(|(slot, it)| *slot = it)
        .count();
    sorted[..len].sort_unstable();
    sorted[..len].get(len / 2).copied()
}
