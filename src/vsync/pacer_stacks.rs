//! Adds what the samples of a [`Pacer`](super::Pacer)'s thread show to its records.

use std::collections::VecDeque;
use std::time::Duration;

use super::Budget;
use crate::record::{CallbackKind, FrameRecord, Site, Work};
use crate::stacks::StackOptions;
use crate::stacks::loops::{Marker, SampledLoop, Stretch, Waits};
use crate::time::{Clock, Timestamp};

/// Work between frames that is shorter than this is not recorded, nor more stretches than this.
const SHORTEST: Duration = Duration::from_millis(1);
const MAX_BETWEEN: usize = 16;
/// Past this many frames that wait for their samples, the oldest goes without.
const MAX_WAITING: usize = 1024;

/// A frame that has begun, by the time of its mark.
#[derive(Debug)]
struct Begun {
    number: u64,
    marked: Timestamp,
    /// The time of the mark at which the loop asked for it, if that was between frames.
    asked: Option<Timestamp>,
    site: Site,
}

#[derive(Debug)]
pub(super) struct PacerStacks {
    clock: Clock,
    marker: Marker,
    sampled: SampledLoop,
    is_paused: bool,
    /// The time of the mark at which the loop asked for the next frame.
    asked: Option<Timestamp>,
    /// The frames whose samples have yet to be added.
    begun: VecDeque<Begun>,
    between: Vec<Stretch>,
    /// The time of the mark at which the stretch under way began, if a frame did.
    in_frame: Option<Timestamp>,
}

impl PacerStacks {
    pub(super) fn new(options: StackOptions) -> Self {
        let (marker, sampled) = SampledLoop::new(Some(options));
        Self {
            clock: Clock::current(),
            marker,
            sampled,
            is_paused: false,
            asked: None,
            begun: VecDeque::new(),
            between: Vec::new(),
            in_frame: None,
        }
    }

    pub(super) fn begin(&mut self, number: u64, site: Site, period: Duration) {
        self.is_paused = false;
        let marked = self.marker.mark(&self.clock, period, true, Waits::Work);
        if self.begun.len() == MAX_WAITING {
            self.begun.pop_front();
        }
        self.begun.push_back(Begun {
            number,
            marked,
            asked: self.asked.take(),
            site,
        });
    }

    pub(super) fn end(&mut self, period: Duration) {
        self.marker.mark(&self.clock, period, false, Waits::ByStack);
    }

    /// The mark ends a stretch, so the work that led up to the request is known exactly.
    pub(super) fn ask(&mut self, period: Duration) {
        self.is_paused = false;
        self.asked = Some(self.marker.mark(&self.clock, period, false, Waits::ByStack));
    }

    /// While no frame is wanted, every wait is idle.
    pub(super) fn pause(&mut self, period: Duration) {
        self.asked = None;
        if !std::mem::replace(&mut self.is_paused, true) {
            self.marker.mark(&self.clock, period, false, Waits::Idle);
        }
    }

    /// The number of the first frame whose record is not complete.
    pub(super) fn first_awaited(&self) -> Option<u64> {
        self.begun.front().map(|frame| frame.number)
    }

    /// Completes those of the `ended` records that it can or, with `flush`, all of them.
    pub(super) fn complete(&mut self, ended: &mut VecDeque<FrameRecord>, flush: bool) {
        self.sampled.advance(flush);
        while let Some(stretch) = self.sampled.pop(flush) {
            let Some(marked) = self.in_frame.take() else {
                self.in_frame = stretch.mark.filter(|it| it.is_frame).map(|it| it.time);
                self.add_between(stretch);
                continue;
            };
            while self.begun.pop_front_if(|it| it.marked < marked).is_some() {}
            let begun = self.begun.pop_front_if(|it| it.marked == marked);
            let between = std::mem::take(&mut self.between);
            if let Some(begun) = begun
                && let Some(record) = ended.iter_mut().rfind(|it| it.number == begun.number)
            {
                add_frame(record, stretch);
                add_between(record, between, &begun);
                self.sampled.take_notes(&mut record.notes);
            }
        }
        if flush {
            let last = ended.back().map(|record| record.number);
            self.begun.retain(|frame| Some(frame.number) > last);
        }
    }

    fn add_between(&mut self, stretch: Stretch) {
        if stretch.length() >= SHORTEST {
            self.between.push(stretch);
        }
        if self.between.len() > MAX_BETWEEN {
            let shortest = (0..self.between.len()).min_by_key(|&it| self.between[it].length());
            self.between.remove(shortest.unwrap_or_default());
        }
    }
}

/// Gives the work in a frame its samples, and its share of the time off the CPU.
fn add_frame(record: &mut FrameRecord, mut stretch: Stretch) {
    stretch.move_to(record.woke);
    let whole = stretch.into_work(CallbackKind::Traversal, Site::caller(), &mut record.samples);
    let waits = |start, end| -> f64 {
        let waits = record.samples.iter().filter(|it| it.wait.is_some());
        waits
            .map(|it| it.time.as_secs_f64() * it.part_within(start, end))
            .sum()
    };
    let all_waits = waits(whole.start, whole.end);
    let is_unsplit = |work: &&mut Work| work.start >= record.woke && work.running() == work.held;
    for work in record.work.iter_mut().filter(is_unsplit) {
        let by_length = work
            .held
            .div_duration_f64(whole.held.max(work.held).max(Duration::from_nanos(1)));
        let share = if all_waits > 0.0 {
            waits(work.start, work.end) / all_waits
        } else {
            by_length
        };
        work.blocked = whole.blocked.mul_f64(share).min(work.held);
        work.preempted = whole
            .preempted
            .mul_f64(by_length)
            .min(work.held - work.blocked);
    }
}

/// Adds the work since the frame before. If it kept the loop from asking for this frame, the frame
/// counts as wanted since it began.
fn add_between(record: &mut FrameRecord, between: Vec<Stretch>, begun: &Begun) {
    let site = begun.site.clone().labelled(Site::BETWEEN_FRAMES);
    let named = record.work.len();
    for mut stretch in between.into_iter().rev() {
        // The program's times need not be those of this clock.
        stretch.move_to(record.woke - (begun.marked - stretch.start));
        let led_to_request = stretch.mark.is_some_and(|it| Some(it.time) == begun.asked);
        match record.requested {
            Some(asked) if led_to_request => record.requested = Some(asked.min(stretch.start)),
            // A loop that keeps its own pace never asks, so its stall is put just before the frame.
            None if stretch.length() > Budget::most(record.period, record.divisor) => {
                stretch.move_to(record.due - stretch.length());
                record.requested = Some(stretch.start);
            }
            _ => {}
        }
        let work = stretch.into_work(CallbackKind::Message, site.clone(), &mut record.samples);
        let overlaps = record.work[..named]
            .iter()
            .map(|it| it.end.min(work.end) - it.start.max(work.start));
        // What the program has named itself keeps its name.
        if overlaps.sum::<Duration>() < work.held / 2 {
            record.work.push(work);
        }
    }
    record.samples.sort_by_key(|sample| sample.start);
}
