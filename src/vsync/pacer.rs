//! Pacing and frame records for a program that has a loop of its own.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::{Cadence, Frame, Pacing, SoloTimeline, Tick, VsyncSource};
use crate::record::{CallbackKind, FrameRecord, Site, Work};
use crate::time::Timestamp;

/// Past this many, the oldest records are dropped.
const MAX_RECORDS: usize = 1024;
/// Past this many entries in one frame, the shortest work is dropped.
const MAX_WORK: usize = 64;

/// Tells a loop of your own when to wake for each frame, and records the frames.
///
/// It needs no looper, never waits and never reads a clock: each call is given the time. For each
/// frame ask for the [`wake_time`](Self::wake_time), wait as your loop does, and draw between
/// [`begin_frame`](Self::begin_frame) and [`end_frame`](Self::end_frame).
///
/// ```
/// use std::time::{Duration, Instant};
/// use frameloop::vsync::Pacer;
///
/// let mut pacer = Pacer::new("game", Duration::from_secs(1) / 60);
/// for _ in 0..3 {
///     let wake = Instant::from(pacer.wake_time(Instant::now()));
///     std::thread::sleep(wake.saturating_duration_since(Instant::now()));
///     let frame = pacer.begin_frame(Instant::now());
///     // Draw the world as it will be at `frame.present_time()`.
///     pacer.end_frame(Instant::now());
/// }
/// assert_eq!(pacer.records().count(), 3);
/// ```
#[derive(Debug)]
pub struct Pacer {
    name: Arc<str>,
    timeline: SoloTimeline,
    cadence: Cadence,
    /// The next frame, and when it was asked for.
    planned: Option<(Tick, Timestamp)>,
    current: Option<(Frame, Site, FrameRecord)>,
    work: Vec<Work>,
    ended: VecDeque<FrameRecord>,
    next_number: u64,
    /// Whether present times are being reported.
    feedback: bool,
}

impl Pacer {
    /// A pacer for a display that refreshes every `period`. Its records carry `name`.
    pub fn new(name: &str, period: Duration) -> Self {
        Self {
            name: name.into(),
            timeline: SoloTimeline::new(period),
            cadence: Cadence::default(),
            planned: None,
            current: None,
            work: Vec::new(),
            ended: VecDeque::new(),
            next_number: 0,
            feedback: false,
        }
    }

    /// Sets how early frames begin. The default is [`Pacing::Adaptive`].
    pub fn set_pacing(&mut self, pacing: Pacing) {
        self.timeline.set_pacing(pacing);
    }

    /// Draws at every `divisor`th vsync, from 1 to 1,000.
    pub fn set_divisor(&mut self, divisor: u32) {
        self.cadence.set_divisor(divisor);
    }

    /// Follows a change in the display's refresh period.
    pub fn set_period(&mut self, period: Duration) {
        self.timeline.set_nominal(period);
    }

    /// Puts each deadline this long before its vsync, for a GPU or a window system that needs
    /// the time. The default is zero, and the most is four periods. [`Pacing::Fixed`] ignores it.
    pub fn set_display_margin(&mut self, margin: Duration) {
        self.timeline.set_display_margin(margin);
    }

    /// Takes the time of one of the display's vsyncs, to fit the period and the phase to.
    pub fn feed_vsync(&mut self, time: impl Into<Timestamp>) {
        self.timeline.feed(time.into());
    }

    /// The refresh period, as fitted.
    pub fn period(&self) -> Duration {
        self.timeline.period()
    }

    /// Where the vsync comes from.
    pub fn vsync_source(&self) -> VsyncSource {
        self.timeline.source()
    }

    /// Asks for a frame, and tells when to begin it. The answer stays until the frame begins.
    pub fn wake_time(&mut self, now: impl Into<Timestamp>) -> Timestamp {
        self.plan(now.into()).0.due
    }

    /// Withdraws the request for a frame, so that a pause does not count as a late one.
    pub fn cancel_frame(&mut self) {
        self.planned = None;
    }

    /// Begins a frame, and ends any that is under way. The time until it ends is put down to the
    /// caller's line, unless [`add_work`](Self::add_work) accounts for some of it.
    #[track_caller]
    pub fn begin_frame(&mut self, now: impl Into<Timestamp>) -> Frame {
        let now = now.into();
        if self.current.is_some() {
            self.end_frame(now);
        }
        let (tick, requested) = self.plan(now);
        self.planned = None;
        let frame = self.cadence.begin(tick, now);
        let name = Arc::clone(&self.name);
        let mut record =
            FrameRecord::new(name, self.next_number, tick.period, tick.due, tick.present);
        record.divisor = self.cadence.request().divisor;
        record.requested = Some(requested);
        record.deadline = tick.deadline;
        record.woke = now;
        self.next_number += 1;
        self.current = Some((frame, Site::caller(), record));
        frame
    }

    /// Names something that held the thread, in a frame or between two, so that it can be blamed.
    pub fn add_work(&mut self, work: Work) {
        if self.work.len() == MAX_WORK
            && let Some(shortest) = (0..MAX_WORK).min_by_key(|&index| self.work[index].held)
        {
            self.work.remove(shortest);
        }
        self.work.push(work);
    }

    /// The frame has been handed to the display. Returns its number, which counts from 0, or
    /// `None` if no frame was under way.
    pub fn end_frame(&mut self, now: impl Into<Timestamp>) -> Option<u64> {
        let (frame, site, mut record) = self.current.take()?;
        let now = now.into().max(record.woke);
        self.cadence.end(now);
        if self.work.iter().all(|work| work.end <= record.woke) {
            self.add_work(Work::new(CallbackKind::Traversal, site, record.woke, now));
        }
        record.work.append(&mut self.work);
        crate::record::take_ended_spans(&mut record.spans);
        (record.queued, record.ended) = (Some(now), now);
        record.queue_depth = self.awaited().count() as u32;
        if !self.feedback {
            record.presented = Some(self.timeline.modelled_present(frame.present_time(), now));
        }
        if self.ended.len() == MAX_RECORDS {
            self.ended.pop_front();
        }
        let number = record.number;
        self.ended.push_back(record);
        Some(number)
    }

    /// Frame `number` reached the screen at `time`, which also tunes the period and the phase.
    ///
    /// Until this is first called, present times are modelled. From then on each record waits for
    /// its call, and a frame that is passed over counts as dropped.
    pub fn presented(&mut self, number: u64, time: impl Into<Timestamp>) {
        let time = time.into();
        self.feedback = true;
        self.timeline.sample(time, VsyncSource::Fed);
        for record in &mut self.ended {
            if record.number == number || record.number < number && record.presented.is_none() {
                record.dropped = record.number < number;
                record.presented = Some(time);
                record.present_measured = true;
            }
        }
    }

    /// Takes the records that are complete, oldest first. The last 1,024 are kept for this.
    pub fn records(&mut self) -> impl Iterator<Item = FrameRecord> {
        std::iter::from_fn(|| self.ended.pop_front_if(|record| record.presented.is_some()))
    }

    fn awaited(&self) -> impl Iterator<Item = &FrameRecord> {
        self.ended
            .iter()
            .rev()
            .take_while(|record| record.presented.is_none())
    }

    fn plan(&mut self, now: Timestamp) -> (Tick, Timestamp) {
        let plan = || (self.timeline.plan(self.cadence.request(), now), now);
        *self.planned.get_or_insert_with(plan)
    }
}
