//! Decides where a program's warm-up ends, and holds its frames back until then. It is told the time.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use crate::record::FrameRecord;
use crate::time::Timestamp;

/// Unless the user says otherwise, the warm-up has no more frames than this, and lasts no longer.
const FRAMES: u64 = 30;
const LONGEST: Duration = Duration::from_secs(1);
/// Of a longer warm-up, only this many of the last frames are kept.
const MAX_HELD: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    /// Until the first input, within the limits above.
    Automatic,
    Frames(u64),
    /// Until the script's mark, and then this many frames more.
    Mark(u64),
}

#[derive(Debug)]
pub(super) struct Warmup {
    rule: Rule,
    /// A frame that ends after this is measured.
    ends: Timestamp,
    held: VecDeque<FrameRecord>,
    /// The number of frames in the warm-up, once that is known.
    count: Option<u64>,
    /// For each source, the number of the first frame that was kept.
    first_numbers: HashMap<Arc<str>, u64>,
}

impl Warmup {
    pub(super) fn new(rule: Rule) -> Self {
        Self {
            rule,
            ends: Timestamp::MAX,
            held: VecDeque::new(),
            count: if let Rule::Frames(count) = rule {
                Some(count)
            } else {
                None
            },
            first_numbers: HashMap::new(),
        }
    }

    pub(super) fn first_frame(&mut self, time: Timestamp) {
        self.input(time + LONGEST);
    }

    pub(super) fn input(&mut self, time: Timestamp) {
        if self.rule == Rule::Automatic {
            self.ends = self.ends.min(time);
        }
    }

    pub(super) fn mark(&mut self, time: Timestamp) {
        self.ends = self.ends.min(time);
    }

    pub(super) fn count(&self) -> Option<u64> {
        self.count
    }

    pub(super) fn push(&mut self, frame: FrameRecord) {
        if self.count.is_none() {
            // A source's frames are judged by their numbers, so those of the busiest are counted.
            let before = self
                .held
                .iter()
                .filter(|it| it.source == frame.source)
                .count() as u64;
            self.count = match self.rule {
                Rule::Mark(more) => (frame.ended > self.ends).then(|| before.saturating_add(more)),
                _ => (frame.ended > self.ends || before == FRAMES).then_some(before),
            };
            if self.count.is_none() && self.held.len() == MAX_HELD {
                self.held.pop_front();
            }
        }
        self.held.push_back(frame);
    }

    /// No more frames will come. If the warm-up that nobody asked for would be all of a short run,
    /// it is only the first frame.
    pub(super) fn finish(&mut self) {
        let held = self.held.len() as u64;
        self.count.get_or_insert(if self.rule == Rule::Automatic {
            u64::from(held > 1)
        } else {
            held
        });
    }

    pub(super) fn pop(&mut self) -> Option<FrameRecord> {
        let mut frame = self.count.and_then(|_| self.held.pop_front())?;
        frame.number -= *self
            .first_numbers
            .entry(Arc::clone(&frame.source))
            .or_insert(frame.number);
        Some(frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives a frame each `interval` ms. Returns the warm-up, and how many frames came out after it.
    fn run(rule: Rule, interval: u64, frames: u64, tell: impl FnOnce(&mut Warmup)) -> (u64, u64) {
        let mut warmup = Warmup::new(rule);
        warmup.first_frame(at(0));
        tell(&mut warmup);
        for number in 0..frames {
            let time = at(number * interval);
            warmup.push(FrameRecord::new("app", number, Duration::ZERO, time, time));
        }
        warmup.finish();
        let (count, numbers) = (
            warmup.count().unwrap(),
            Vec::from_iter(std::iter::from_fn(|| warmup.pop()).map(|it| it.number)),
        );
        assert!(numbers.iter().copied().eq(0..numbers.len() as u64));
        (count, numbers.len() as u64 - count)
    }

    fn at(millis: u64) -> Timestamp {
        Timestamp::ZERO + Duration::from_millis(millis)
    }

    #[test]
    fn it_ends_at_the_first_of_its_limits_or_where_it_is_told_to() {
        assert_eq!(run(Rule::Automatic, 16, 100, |_| {}), (30, 70));
        assert_eq!(run(Rule::Automatic, 300, 100, |_| {}), (4, 96));
        assert_eq!(
            run(Rule::Automatic, 16, 100, |it| it.input(at(40))),
            (3, 97)
        );
        assert_eq!(run(Rule::Automatic, 16, 10, |_| {}), (1, 9));
        assert_eq!(
            run(Rule::Frames(50), 16, 100, |it| it.input(at(40))),
            (50, 50)
        );
        assert_eq!(
            run(Rule::Mark(2), 10, 1000, |it| it.mark(at(8995))),
            (258, 98)
        );
        assert_eq!(run(Rule::Mark(0), 10, 20, |_| {}), (20, 0));
    }
}
