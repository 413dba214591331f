//! Gathers the events of one source's frames into records. It is told the time.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::ledger::Ledger;
use super::{CallbackKind, CallbackRecord, FrameRecord, span};
use crate::time::{ThreadUsage, Timestamp};

/// Past this many frames without feedback, the oldest is given up on and finished without it.
const MAX_WAITING: usize = 128;

/// The times that a vsync set for a frame, before any allowance for its starting late.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FramePlan {
    /// When the frame was first asked for, even if the request was passed on later.
    pub(crate) requested: Option<Timestamp>,
    pub(crate) due: Timestamp,
    pub(crate) deadline: Timestamp,
    pub(crate) expected_present: Timestamp,
    pub(crate) period: Duration,
    pub(crate) divisor: u32,
}

/// What became of a buffer that was shown.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shown {
    pub(crate) presented: Timestamp,
    /// Whether `presented` came from the display.
    pub(crate) measured: bool,
    pub(crate) composition: Option<Composition>,
    /// Whether it was composed, but a newer composition took its place before the vsync.
    pub(crate) replaced: bool,
    /// Whether the display was hidden, so that nobody saw it.
    pub(crate) hidden: bool,
}

/// The composition that showed a buffer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Composition {
    /// When the compositor was meant to wake for it.
    pub(crate) due: Timestamp,
    /// The vsync that it was meant for.
    pub(crate) expected_present: Timestamp,
    pub(crate) period: Duration,
    pub(crate) latched: Timestamp,
    pub(crate) composed: Timestamp,
    /// How long the compositor's thread waited for a CPU.
    pub(crate) preempted: Duration,
}

#[derive(Debug)]
struct Open {
    record: FrameRecord,
    /// Whether a vsync set its times. If not, its composition does.
    paced: bool,
    /// How many of its buffers have had no feedback.
    awaited: u32,
    starved: bool,
}

/// Makes the records of one thread's frames.
///
/// For each frame call `begin`, then any of `phase`, `input`, `starved` and `queued`, then `end`,
/// and later `shown` or `dropped` once for each `queued`. After `end`, `shown` and `dropped`, give
/// whatever `pop` returns to the listeners, and then to `recycle`.
#[derive(Debug)]
pub(crate) struct Recorder {
    source: Arc<str>,
    next_number: u64,
    only_drawn: bool,
    paused: bool,
    ledger: Ledger,
    current: Option<Open>,
    waiting: VecDeque<Open>,
    spare: Vec<FrameRecord>,
    oldest_input: Option<Timestamp>,
    /// The first of the frames that have found no free buffer since one was drawn.
    starved: Option<FrameRecord>,
}

impl Recorder {
    pub(crate) fn new(source: Arc<str>) -> Self {
        Self {
            source,
            next_number: 0,
            only_drawn: false,
            paused: false,
            ledger: Ledger::default(),
            current: None,
            waiting: VecDeque::new(),
            spare: Vec::new(),
            oldest_input: None,
            starved: None,
        }
    }

    pub(crate) fn set_source(&mut self, source: Arc<str>) {
        self.source = source;
    }

    /// The number of the frame under way, or else of the next.
    #[cfg(all(feature = "graphics", feature = "jank"))]
    pub(crate) fn next_number(&self) -> u64 {
        self.next_number
    }

    /// From now on a frame that queues nothing leaves no record, as it changes nothing on screen.
    #[cfg(any(test, feature = "graphics"))]
    pub(crate) fn record_only_drawn_frames(&mut self) {
        self.only_drawn = true;
    }

    /// Frames are being withheld on purpose, so the wait for the next one is nobody's fault.
    pub(crate) fn pause(&mut self) {
        self.paused = true;
        self.oldest_input = None;
        self.starved = None;
    }

    /// A callback has ended on the thread. `usage` is called only after a long one.
    pub(crate) fn callback(
        &mut self,
        callback: &CallbackRecord,
        usage: impl FnOnce() -> ThreadUsage,
    ) {
        self.ledger.add(callback, usage);
    }

    pub(crate) fn begin(&mut self, plan: FramePlan, now: Timestamp, usage: ThreadUsage) {
        let requested = plan.requested.filter(|_| !self.paused);
        let record = self.open(true, now, usage);
        record.requested = requested;
        record.due = plan.due;
        record.deadline = plan.deadline;
        record.expected_present = plan.expected_present;
        record.period = plan.period;
        record.divisor = plan.divisor;
        record.wake_preempted = record.wake_preempted.min(now - plan.due);
    }

    /// Begins a frame that no vsync asked for, such as one that a plain thread draws.
    #[cfg(any(test, feature = "graphics"))]
    pub(crate) fn begin_unpaced(&mut self, now: Timestamp, usage: ThreadUsage) {
        self.open(false, now, usage).wake_preempted = Duration::ZERO;
    }

    fn open(&mut self, paced: bool, now: Timestamp, usage: ThreadUsage) -> &mut FrameRecord {
        let source = Arc::clone(&self.source);
        let mut record = FrameRecord::new(source, self.next_number, Duration::ZERO, now, now);
        if let Some(spare) = self.spare.pop() {
            (record.work, record.spans) = (spare.work, spare.spans);
            record.samples = spare.samples;
        }
        record.wake_preempted = self.ledger.read(usage);
        self.paused = false;
        let open = self.current.insert(Open {
            record,
            paced,
            awaited: 0,
            starved: false,
        });
        &mut open.record
    }

    /// The phase whose callbacks are of this kind begins.
    pub(crate) fn phase(&mut self, kind: CallbackKind, now: Timestamp) {
        let index = match kind {
            CallbackKind::Input => 0,
            CallbackKind::Animation => 1,
            CallbackKind::Traversal => 2,
            CallbackKind::Commit => 3,
            _ => return,
        };
        if let Some(open) = &mut self.current {
            open.record.phases[index] = Some(now);
        }
    }

    /// An input event of this time was handled, and a frame is to answer it.
    #[cfg(any(test, feature = "graphics"))]
    pub(crate) fn input(&mut self, time: Timestamp) {
        self.oldest_input = Some(self.oldest_input.map_or(time, |oldest| oldest.min(time)));
    }

    /// This frame had something to draw and no free buffer, so the next takes over its times.
    #[cfg(any(test, feature = "graphics"))]
    pub(crate) fn starved(&mut self) {
        if let Some(open) = &mut self.current {
            open.starved = true;
        }
    }

    /// The frame under way, for the fields that have no method here.
    #[cfg(any(test, feature = "graphics"))]
    pub(crate) fn current(&mut self) -> Option<&mut FrameRecord> {
        self.current.as_mut().map(|open| &mut open.record)
    }

    /// A buffer was handed over. Returns the number that its feedback must quote.
    pub(crate) fn queued(&mut self, now: Timestamp) -> Option<u64> {
        let open = self.current.as_mut()?;
        let ahead = self.waiting.iter().filter(|open| open.awaited > 0);
        open.record.queue_depth = ahead.count() as u32;
        open.record.queued = Some(now);
        open.awaited += 1;
        Some(open.record.number)
    }

    pub(crate) fn end(&mut self, now: Timestamp) {
        let Some(mut open) = self.current.take() else {
            return;
        };
        if open.record.queued.is_none() && (open.starved || self.only_drawn) {
            if !open.starved {
                self.oldest_input = None;
                self.starved = None;
            } else if self.starved.is_none() {
                self.starved = Some(open.record.clone());
            }
            return self.recycle(open.record);
        }
        let record = &mut open.record;
        if let Some(first) = self.starved.take() {
            record.buffer_wait += record.woke - first.woke;
            record.requested = first.requested;
            record.due = first.due;
            record.deadline = first.deadline;
            record.expected_present = first.expected_present;
        }
        record.ended = now;
        record.input = self.oldest_input.take();
        self.ledger.take(&mut record.work);
        span::take_ended(&mut record.spans);
        self.next_number += 1;
        self.waiting.push_back(open);
    }

    /// A buffer of frame `number` was shown or, with `None`, never will be.
    #[cfg(feature = "graphics")]
    pub(crate) fn feedback(&mut self, number: u64, shown: Option<Shown>) {
        match shown {
            Some(shown) => self.shown(number, shown),
            None => self.dropped(number),
        }
    }

    /// A buffer of frame `number` reached the screen.
    pub(crate) fn shown(&mut self, number: u64, shown: Shown) {
        if shown.replaced {
            let mut frames = self.waiting.iter_mut().chain(&mut self.current);
            if let Some(open) = frames.find(|open| open.record.number == number) {
                open.note_composition(shown);
            }
            return self.dropped(number);
        }
        for open in self.waiting.iter_mut().chain(&mut self.current) {
            let record = &open.record;
            if record.number == number && open.awaited > 0 {
                open.awaited -= 1;
                open.record.dropped = shown.hidden;
                open.show(shown);
            } else if record.number < number && record.dropped && record.presented.is_none() {
                open.show(shown);
            }
        }
    }

    /// A buffer of frame `number` will never be shown.
    pub(crate) fn dropped(&mut self, number: u64) {
        let mut frames = self.waiting.iter_mut().chain(&mut self.current);
        if let Some(open) = frames.find(|open| open.record.number == number && open.awaited > 0) {
            open.awaited -= 1;
            open.record.dropped = open.record.presented.is_none();
        }
    }

    /// The next finished record, in order.
    pub(crate) fn pop(&mut self) -> Option<FrameRecord> {
        let overflowing = self.waiting.len() > MAX_WAITING;
        let finished = self.waiting.pop_front_if(|open| {
            let awaits_replacement = open.record.dropped && open.record.presented.is_none();
            overflowing || open.awaited == 0 && !awaits_replacement
        });
        finished.map(|open| open.record)
    }

    /// Takes a record back, so that its vectors serve a later frame.
    pub(crate) fn recycle(&mut self, mut record: FrameRecord) {
        if self.spare.len() < MAX_WAITING {
            record.work.clear();
            record.spans.clear();
            record.samples.clear();
            self.spare.push(record);
        }
    }
}

impl Open {
    /// A frame with several buffers is on screen when the last of them is.
    fn show(&mut self, shown: Shown) {
        let record = &mut self.record;
        if record.presented > Some(shown.presented) {
            return;
        }
        record.presented = Some(shown.presented);
        record.present_measured = shown.measured;
        // A dropped frame keeps its own composition, which may be why it was dropped.
        if !record.dropped || record.latched.is_none() {
            self.note_composition(shown);
        }
    }

    fn note_composition(&mut self, shown: Shown) {
        let record = &mut self.record;
        let Some(composition) = shown.composition else {
            return;
        };
        record.latched = Some(composition.latched);
        record.composed = Some(composition.composed);
        record.compositor_preempted = composition.preempted;
        if !mem::replace(&mut self.paced, true) {
            let lead = composition.expected_present - composition.due;
            record.period = composition.period;
            record.expected_present = match record.desired_present {
                Some(desired) => composition
                    .expected_present
                    .min(desired + composition.period),
                None => composition.expected_present,
            };
            record.deadline = record.expected_present - lead;
        } else if record.period.abs_diff(composition.period) > record.period / 50
            && record.finished() <= record.deadline
            && composition.due - record.deadline <= composition.period.max(record.period)
        {
            // The rate changed, so the vsync that the frame was planned for never came.
            record.expected_present = composition.expected_present;
            record.deadline = record.deadline.max(composition.due);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD: Duration = Duration::from_millis(10);

    fn vsync(number: u32) -> Timestamp {
        Timestamp::ZERO + PERIOD * number
    }

    /// Runs a frame at a vsync, and queues a buffer if there is one.
    fn frame(recorder: &mut Recorder, at: u32, has_buffer: bool) -> Option<u64> {
        let plan = FramePlan {
            requested: Some(vsync(at - 1)),
            due: vsync(at),
            deadline: vsync(at + 1),
            expected_present: vsync(at + 1),
            period: PERIOD,
            divisor: 1,
        };
        recorder.begin(plan, vsync(at), ThreadUsage::default());
        let number = has_buffer.then(|| recorder.queued(vsync(at))).flatten();
        if !has_buffer {
            recorder.starved();
        }
        recorder.end(vsync(at));
        number
    }

    fn shown_at(at: u32) -> Shown {
        Shown {
            presented: vsync(at),
            measured: true,
            composition: None,
            replaced: false,
            hidden: false,
        }
    }

    #[test]
    fn a_dropped_frame_waits_for_the_time_of_its_replacement() {
        let mut recorder = Recorder::new("app".into());
        let first = frame(&mut recorder, 1, true).unwrap();
        let second = frame(&mut recorder, 2, true).unwrap();
        recorder.dropped(first);
        assert_eq!(recorder.pop(), None);
        recorder.shown(second, shown_at(3));
        let records = std::iter::from_fn(|| recorder.pop());
        let records: Vec<_> = records
            .map(|r| (r.dropped, r.presented, r.queue_depth))
            .collect();
        assert_eq!(
            records,
            [(true, Some(vsync(3)), 0), (false, Some(vsync(3)), 1)]
        );
    }

    #[test]
    fn a_frame_that_found_no_buffer_passes_its_plan_on() {
        let mut recorder = Recorder::new("app".into());
        frame(&mut recorder, 1, false);
        frame(&mut recorder, 2, false);
        let number = frame(&mut recorder, 3, true).unwrap();
        recorder.shown(number, shown_at(4));
        let record = recorder.pop().unwrap();
        assert_eq!(
            (record.number, record.due, record.buffer_wait),
            (0, vsync(1), PERIOD * 2)
        );
    }

    #[test]
    fn frames_with_no_feedback_do_not_pile_up() {
        let mut recorder = Recorder::new("app".into());
        for at in 1..1000 {
            frame(&mut recorder, at, true);
            while let Some(record) = recorder.pop() {
                recorder.recycle(record);
            }
            assert!(recorder.waiting.len() <= MAX_WAITING && recorder.spare.len() <= 1);
        }
    }
}
