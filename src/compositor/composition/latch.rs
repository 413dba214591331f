//! Which of a stream's transactions go into which frame. It is told the time.

use std::collections::VecDeque;
use std::time::Duration;

use crate::compositor::protocol::Timing;
use crate::time::Timestamp;

/// A desired present time further ahead than this is taken for a mistake, and ignored.
const FURTHEST: Duration = Duration::from_secs(1);

/// A film's times, in whole milliseconds, fall now before and now after a vsync that is this near.
const JITTER: Duration = Duration::from_micros(1250);
/// How many frames later a near miss is remembered. At 25 frames a second and 60 Hz, each fifth is near.
const NEAR_MISS_FRAMES: u32 = 6;

/// The vsync that a composition is for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Slot {
    pub(super) present: Timestamp,
    pub(super) period: Duration,
    /// Whether anybody will see it.
    pub(super) showing: bool,
}

/// A transaction that is ready: the next `changes` changes of its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ready {
    pub(super) changes: usize,
    pub(super) frame: Option<u64>,
}

/// The transactions of one stream that have not been applied, as changes of type `C`.
#[derive(Debug)]
pub(super) struct Latch<C> {
    changes: VecDeque<C>,
    committed: VecDeque<(Timing, Ready)>,
    /// How many of the last changes have no commit yet.
    open: usize,
    /// The first and the last transaction that wait for other apps', by their places in `committed`.
    held: Option<(usize, usize)>,
    /// Whether a frame has been taken for the coming composition.
    has_frame: bool,
    /// Since a frame just missed a vsync, those that just make one wait too. So a film slips by one
    /// vsync once, and not to and fro. This counts down the frames for which that holds.
    near_miss: u32,
}

impl<C> Default for Latch<C> {
    fn default() -> Self {
        Self {
            changes: VecDeque::new(),
            committed: VecDeque::new(),
            open: 0,
            held: None,
            has_frame: false,
            near_miss: 0,
        }
    }
}

impl<C> Latch<C> {
    pub(super) fn push(&mut self, change: C) {
        self.changes.push_back(change);
        self.open += 1;
    }

    pub(super) fn commit(&mut self, timing: Timing, frame: Option<u64>) {
        let changes = std::mem::take(&mut self.open);
        self.committed.push_back((timing, Ready { changes, frame }));
    }

    /// Keeps back the last transaction, and all that follow it.
    pub(super) fn hold(&mut self) {
        let last = self.committed.len() - 1;
        self.held = Some((self.held.map_or(last, |held| held.0), last));
    }

    /// Makes what was held ready, whenever it was meant for.
    pub(super) fn release(&mut self) {
        if let Some((_, last)) = self.held.take() {
            self.committed
                .range_mut(..=last)
                .for_each(|it| it.0 = Timing::Now);
        }
    }

    fn next_timing(&self) -> Option<Timing> {
        let is_free = self.held.is_none_or(|held| held.0 > 0);
        self.committed.front().filter(|_| is_free).map(|it| it.0)
    }

    /// The earliest that a composition could take the next transaction, if one can at all.
    pub(super) fn wanted(&self, now: Timestamp, showing: bool) -> Option<Timestamp> {
        match self.next_timing()? {
            Timing::InTurn if !showing => None,
            Timing::Vsync(time) | Timing::NotBefore(time) if time - now <= FURTHEST => Some(time),
            _ => Some(Timestamp::ZERO),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.committed.is_empty() && self.changes.is_empty()
    }

    /// Takes the next transaction if it is ready for `slot` or, with none, for any composition.
    /// The caller then takes its changes.
    ///
    /// Paced frames never queue up behind a late one: all that are due are taken together, and
    /// the newest wins.
    pub(super) fn take(&mut self, slot: Option<Slot>) -> Option<Ready> {
        let is_ready = match (self.next_timing()?, slot) {
            (Timing::Now, _) => true,
            (_, None) => false,
            // Only the queue paces this producer, so holding its frames stops it drawing unseen.
            (Timing::InTurn, Some(slot)) => slot.showing && !self.has_frame,
            (Timing::Vsync(time), Some(slot)) => {
                !(slot.period / 2..=FURTHEST).contains(&(time - slot.present))
            }
            (Timing::NotBefore(time), Some(slot)) => {
                let (ahead, behind) = (time - slot.present, slot.present - time);
                // Where the rate varies, a composition is planned for the frame's very time.
                let is_near =
                    time != slot.present && ahead.max(behind) < JITTER.min(slot.period / 8);
                if is_near && (time > slot.present || self.near_miss > 0) {
                    self.near_miss = NEAR_MISS_FRAMES;
                    return None;
                }
                ahead.is_zero() || ahead > FURTHEST
            }
        };
        is_ready.then(|| self.take_any())?
    }

    /// Takes the next transaction, whenever it was meant for.
    pub(super) fn take_any(&mut self) -> Option<Ready> {
        self.next_timing()?;
        let (_, ready) = self.committed.pop_front()?;
        self.held = self.held.map(|(first, last)| (first - 1, last - 1));
        (self.has_frame, self.near_miss) = (true, self.near_miss.saturating_sub(1));
        Some(ready)
    }

    pub(super) fn take_change(&mut self) -> Option<C> {
        self.changes.pop_front()
    }

    /// A composition has taken all that was ready.
    pub(super) fn end_composition(&mut self) {
        self.has_frame = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(n: u64) -> Timestamp {
        Timestamp::ZERO + Duration::from_millis(n)
    }

    fn latch(timings: &[Timing]) -> Latch<()> {
        let mut latch = Latch::default();
        for (frame, &timing) in (0..).zip(timings) {
            latch.commit(timing, Some(frame));
        }
        latch
    }

    /// The frames taken for the vsync at `present`, with a period of 10 ms.
    fn compose(latch: &mut Latch<()>, present: u64) -> Vec<u64> {
        let slot = Some(Slot {
            present: ms(present),
            period: Duration::from_millis(10),
            showing: true,
        });
        let frames = std::iter::from_fn(|| latch.take(slot)?.frame).collect();
        latch.end_composition();
        frames
    }

    #[test]
    fn a_late_frame_is_overtaken_and_an_early_one_held() {
        let mut latch = latch(&[10, 22, 30].map(|time| Timing::Vsync(ms(time))));
        assert_eq!(compose(&mut latch, 20), [0, 1]);
        assert_eq!(compose(&mut latch, 30), [2]);
    }

    #[test]
    fn frames_in_turn_get_a_vsync_each() {
        let mut latch = latch(&[Timing::InTurn; 2]);
        assert_eq!(latch.take(None), None);
        assert_eq!(compose(&mut latch, 10), [0]);
        assert_eq!(compose(&mut latch, 20), [1]);
    }

    #[test]
    fn a_desired_time_holds_back_what_follows_unless_it_is_absurd() {
        let mut latch = latch(&[
            Timing::NotBefore(ms(21)),
            Timing::Now,
            Timing::NotBefore(ms(5000)),
        ]);
        assert!(compose(&mut latch, 20).is_empty());
        assert_eq!(compose(&mut latch, 30), [0, 1, 2]);
    }

    #[test]
    fn changes_without_a_commit_are_never_ready() {
        let mut latch = Latch::default();
        latch.push(());
        latch.commit(Timing::Now, None);
        latch.push(());
        assert_eq!(latch.take(None).map(|t| t.changes), Some(1));
        assert_eq!(latch.take(None), None);
    }
}
