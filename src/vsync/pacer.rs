//! Pacing and frame records for a program that has a loop of its own.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::latency::Latency;
#[cfg(feature = "stacks")]
use super::pacer_stacks::PacerStacks;
use super::{Budget, Cadence, Frame, Pacing, SoloTimeline, Tick, VsyncSource};
use crate::record::{CallbackKind, FrameRecord, Site, Work};
use crate::time::Timestamp;

/// Past this many, the oldest records are dropped.
const MAX_RECORDS: usize = 1024;
/// Past this many entries in one frame, the shortest work is dropped.
const MAX_WORK: usize = 64;

/// Tells a loop of your own when to wake for each frame, and records the frames.
///
/// It needs no looper, never waits and never reads a clock: each call is given the time. Wait until
/// the [`wake_time`](Self::wake_time) as your loop does, draw between
/// [`begin_frame`](Self::begin_frame) and [`end_frame`](Self::end_frame), and ask for the next wake
/// time at once. A frame is wanted only from then on, so a stall before that goes unseen.
///
/// ```
/// use std::time::{Duration, Instant};
/// use frameloop::vsync::Pacer;
///
/// let mut pacer = Pacer::new("game", Duration::from_secs(1) / 60);
/// let mut wake = Instant::from(pacer.wake_time(Instant::now()));
/// for _ in 0..3 {
///     std::thread::sleep(wake.saturating_duration_since(Instant::now()));
///     let frame = pacer.begin_frame(Instant::now());
///     // Draw the world as it will be at `frame.present_time()`.
///     pacer.end_frame(Instant::now());
///     wake = pacer.wake_time(Instant::now()).into();
///     // Any other work goes here.
/// }
/// assert_eq!(pacer.records().count(), 3);
/// ```
///
/// A loop that keeps its own pace may leave out the wake times. Each frame then has one period from
/// when it began.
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
    /// The timeline and the waiting records leave this out. It is added as each is given out.
    latency: Latency,
    /// The present time that the last frame was given.
    last_present: Timestamp,
    budget: Budget,
    /// The numbers of the recent frames that the loop began at a time of its own.
    unpaced: VecDeque<u64>,
    #[cfg(feature = "stacks")]
    stacks: Option<PacerStacks>,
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
            latency: Latency::default(),
            last_present: Timestamp::ZERO,
            budget: Budget::default(),
            unpaced: VecDeque::new(),
            #[cfg(feature = "stacks")]
            stacks: None,
        }
    }

    /// Samples the [stack](crate::stacks) of the thread that draws, from its next frame on. Records
    /// then name the line to fix, tell blocked time from running time, and have the work between
    /// frames.
    ///
    /// The pacer then reads the clock, and each record is complete a little later. Take the last
    /// ones with [`finish_records`](Self::finish_records).
    #[cfg(feature = "stacks")]
    pub fn sample_stacks(&mut self, options: crate::stacks::StackOptions) {
        self.complete_records(true);
        self.stacks = Some(PacerStacks::new(options));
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
        #[cfg(feature = "stacks")]
        if let (Some(stacks), None, None) = (&mut self.stacks, &self.current, self.planned) {
            stacks.ask(self.timeline.period());
        }
        self.plan(now.into()).0.due
    }

    /// Withdraws the request for a frame, so that a pause does not count as a late one.
    pub fn cancel_frame(&mut self) {
        self.planned = None;
        #[cfg(feature = "stacks")]
        if let (Some(stacks), None) = (&mut self.stacks, &self.current) {
            stacks.pause(self.timeline.period());
        }
    }

    /// Begins a frame, and ends any that is under way. The time until it ends is put down to the
    /// caller's line, unless [`add_work`](Self::add_work) accounts for some of it.
    #[track_caller]
    pub fn begin_frame(&mut self, now: impl Into<Timestamp>) -> Frame {
        let now = now.into();
        if self.current.is_some() {
            self.end_frame(now);
        }
        // Where presents are reported, the display may be what paces a loop that does not ask.
        let is_planned = self.planned.is_some() || self.feedback;
        let (mut tick, requested) = self.plan(now);
        self.planned = None;
        if !is_planned || tick.due - now >= tick.period / 2 {
            tick = self.timeline.unpaced(self.cadence.request(), now);
            if self.unpaced.len() == MAX_RECORDS {
                self.unpaced.pop_front();
            }
            self.unpaced.push_back(self.next_number);
        }
        let frame = self.cadence.begin(tick, now);
        let name = Arc::clone(&self.name);
        let mut record =
            FrameRecord::new(name, self.next_number, tick.period, tick.due, tick.present);
        record.divisor = self.cadence.request().divisor;
        record.requested = Some(requested);
        record.deadline = tick.deadline;
        record.woke = now;
        #[cfg(feature = "stacks")]
        if let Some(stacks) = &mut self.stacks {
            stacks.begin(self.next_number, Site::caller(), tick.period);
        }
        self.next_number += 1;
        self.current = Some((frame, Site::caller(), record));
        let frame = frame.shown_later(self.latency.planned(), self.last_present);
        self.last_present = frame.present_time();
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
        #[cfg(feature = "stacks")]
        if let Some(stacks) = &mut self.stacks {
            stacks.end(record.period);
        }
        self.cadence.end(now);
        if self.work.iter().all(|work| work.end <= record.woke) {
            self.add_work(Work::new(CallbackKind::Traversal, site, record.woke, now));
        }
        record.work.append(&mut self.work);
        crate::record::take_ended_spans(&mut record.spans);
        (record.queued, record.ended) = (Some(now), now);
        record.queue_depth = self.awaited().count() as u32;
        let modelled = if self.unpaced.back() == Some(&record.number) {
            self.budget.apply(record.woke, &mut record);
            Budget::modelled_present(&record)
        } else {
            self.timeline.modelled_present(frame.present_time(), now)
        };
        record.presented = Some(modelled).filter(|_| !self.feedback);
        if self.ended.len() == MAX_RECORDS {
            self.ended.pop_front();
        }
        let number = record.number;
        self.ended.push_back(record);
        self.complete_records(false);
        Some(number)
    }

    /// Frame `number` reached the screen at `time`, which also tunes the period and the phase.
    ///
    /// Until this is first called, present times are modelled. From then on each record waits for
    /// its call, and a frame that is passed over counts as dropped. Where a GPU or the window system
    /// steadily adds up to four periods, the present times of frames and records allow for that.
    /// A display whose rate varies is known by these times too, and frames then wait for no vsync.
    pub fn presented(&mut self, number: u64, time: impl Into<Timestamp>) {
        let time = time.into();
        self.feedback = true;
        self.timeline.sample(time);
        self.timeline.set_fed();
        for record in &mut self.ended {
            if record.number == number || record.number < number && record.presented.is_none() {
                let is_first_report = !std::mem::replace(&mut record.present_measured, true);
                record.dropped = record.number < number;
                record.presented = Some(time);
                match (is_first_report, record.dropped) {
                    (true, true) => self.timeline.discarded(),
                    (true, false) => self.timeline.shown(record.finished(), time),
                    (false, _) => {}
                }
                if self.unpaced.binary_search(&record.number).is_ok() {
                    Budget::shown(record, time);
                } else if self.timeline.is_variable() {
                    // The plan has the latency already.
                    self.latency = Latency::default();
                } else if is_first_report {
                    if !record.dropped && record.finished() <= record.deadline {
                        let behind =
                            (time - record.expected_present).div_duration_f64(record.period);
                        self.latency.add(behind.round() as u32);
                    }
                    record.expected_present += record.period * self.latency.allowed();
                }
            }
        }
    }

    /// Takes the records that are complete, oldest first. The last 1,024 are kept for this.
    pub fn records(&mut self) -> impl Iterator<Item = FrameRecord> {
        let awaited = self.complete_records(false).unwrap_or(u64::MAX);
        let is_complete = move |it: &mut FrameRecord| it.presented.is_some() && it.number < awaited;
        std::iter::from_fn(move || self.ended.pop_front_if(is_complete))
    }

    /// As [`records`](Self::records), but first waits for the samples of the frames that have ended.
    #[cfg(feature = "stacks")]
    pub fn finish_records(&mut self) -> impl Iterator<Item = FrameRecord> {
        self.complete_records(true);
        self.records()
    }

    /// Returns the number of the first frame that still waits for its samples.
    fn complete_records(&mut self, _flush: bool) -> Option<u64> {
        #[cfg(feature = "stacks")]
        if let Some(stacks) = &mut self.stacks {
            stacks.complete(&mut self.ended, _flush);
            return stacks.first_awaited();
        }
        None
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
