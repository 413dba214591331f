//! What is known of one frame, from its request to the screen.

use std::sync::Arc;
use std::time::Duration;

use super::{CallbackKind, Inferred, Site, SpanRecord, StackSample, StatedVerdict};
use crate::time::Timestamp;

/// One frame, from its request to the screen.
///
/// The library makes one for each frame that it paces. A program that paces itself can make them
/// too: start from [`FrameRecord::new`], and fill in only the times that it knows.
///
/// ```
/// use std::time::Duration;
/// use frameloop::record::{CallbackKind, FrameRecord, Site, Work};
/// use frameloop::time::Timestamp;
///
/// let ms = |n| Timestamp::ZERO + Duration::from_millis(n);
/// let mut frame = FrameRecord::new("game", 0, Duration::from_millis(16), ms(0), ms(16));
/// frame.work.push(Work::new(CallbackKind::Traversal, Site::caller(), ms(0), ms(21)));
/// frame.ended = ms(21);
/// frame.presented = Some(ms(32));
/// assert_eq!(frame.frame_time(), Duration::from_millis(21));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrameRecord {
    /// The app or surface that drew it. Frames are judged in order within each source, so sources
    /// that share a report need different names.
    pub source: Arc<str>,
    /// Its place among the frames of its source, from 0.
    pub number: u64,
    /// The display's refresh period.
    pub period: Duration,
    /// The source draws at every this many vsyncs.
    pub divisor: u32,
    /// When a frame was first asked for. Unknown for the first frame after a pause.
    pub requested: Option<Timestamp>,
    /// When the thread was meant to wake.
    pub due: Timestamp,
    /// When the frame had to be handed over by.
    pub deadline: Timestamp,
    /// When it was meant to reach the screen.
    pub expected_present: Timestamp,
    /// The time that its producer asked for, if any. It is then on time at any vsync up to one
    /// period after this.
    pub desired_present: Option<Timestamp>,
    /// When it began.
    pub woke: Timestamp,
    /// When its input, animation, traversal and commit phases began.
    pub phases: [Option<Timestamp>; 4],
    /// When its last buffer was handed over.
    pub queued: Option<Timestamp>,
    /// When its thread was done with it.
    pub ended: Timestamp,
    /// When a GPU finished drawing it.
    pub gpu_done: Option<Timestamp>,
    /// When the compositor took it or, if it never did, its replacement.
    pub latched: Option<Timestamp>,
    /// When the compositor had blended it.
    pub composed: Option<Timestamp>,
    /// When it reached the screen or, if it was dropped, when its replacement did.
    pub presented: Option<Timestamp>,
    /// Whether `presented` came from the display, rather than from a model of it.
    pub present_measured: bool,
    /// Whether a newer frame replaced it before it was shown, or the display was hidden.
    pub dropped: bool,
    /// The time of the oldest input event that it answers.
    pub input: Option<Timestamp>,
    /// How many earlier frames were still waiting for the screen when it was handed over.
    pub queue_depth: u32,
    /// How long it waited for a free buffer.
    pub buffer_wait: Duration,
    /// How long its thread was ready to begin it, but had no CPU.
    pub wake_preempted: Duration,
    /// How long the compositor was ready to work on it, but had no CPU.
    pub compositor_preempted: Duration,
    /// The callbacks that held the thread since the previous frame ended.
    pub work: Vec<Work>,
    /// The [named spans](super::span) that ended since the previous frame did.
    pub spans: Vec<SpanRecord>,
    /// The samples of stacks that were taken since the previous frame ended, oldest first.
    pub samples: Vec<StackSample>,
    /// Sentences on how the run was measured, such as why it has no stacks. Each is in one frame.
    pub notes: Vec<String>,
    /// For a frame from another meter's file, the values that the file did not give.
    pub inferred: Inferred,
    /// For a frame from another meter's file, the verdict that the file gave.
    pub stated: Option<StatedVerdict>,
}

impl FrameRecord {
    /// A frame that woke when it was `due`, took no time, and had until `expected_present`.
    pub fn new(
        source: impl Into<Arc<str>>,
        number: u64,
        period: Duration,
        due: Timestamp,
        expected_present: Timestamp,
    ) -> Self {
        Self {
            source: source.into(),
            number,
            period,
            divisor: 1,
            requested: None,
            due,
            deadline: expected_present,
            expected_present,
            desired_present: None,
            woke: due,
            phases: [None; 4],
            queued: None,
            ended: due,
            gpu_done: None,
            latched: None,
            composed: None,
            presented: None,
            present_measured: false,
            dropped: false,
            input: None,
            queue_depth: 0,
            buffer_wait: Duration::ZERO,
            wake_preempted: Duration::ZERO,
            compositor_preempted: Duration::ZERO,
            work: Vec::new(),
            spans: Vec::new(),
            samples: Vec::new(),
            notes: Vec::new(),
            inferred: Inferred::default(),
            stated: None,
        }
    }

    /// When its pixels were ready: when it was handed over (or else ended), or when the GPU was
    /// done, if that is later.
    pub fn finished(&self) -> Timestamp {
        let handed_over = self.queued.unwrap_or(self.ended);
        handed_over.max(self.gpu_done.unwrap_or_default())
    }

    /// The time from when it was due until its pixels were ready.
    pub fn frame_time(&self) -> Duration {
        self.finished() - self.due.min(self.woke)
    }
}

/// A callback that held a frame's thread, or a run of them from one site.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// What kind of callback it was.
    pub kind: CallbackKind,
    /// Where it was registered.
    pub site: Site,
    /// When the first call began.
    pub start: Timestamp,
    /// When the last call ended.
    pub end: Timestamp,
    /// How many calls there were.
    pub calls: u32,
    /// How long they held the thread, less the callbacks nested in them.
    pub held: Duration,
    /// The part of `held` spent asleep: on a lock, a file, a timer.
    pub blocked: Duration,
    /// The part of `held` spent ready to run, but with no CPU.
    pub preempted: Duration,
}

impl Work {
    /// One call that ran from `start` to `end`.
    pub fn new(kind: CallbackKind, site: Site, start: Timestamp, end: Timestamp) -> Self {
        Self {
            kind,
            site,
            start,
            end,
            calls: 1,
            held: end - start,
            blocked: Duration::ZERO,
            preempted: Duration::ZERO,
        }
    }

    /// The part of `held` spent on a CPU.
    pub fn running(&self) -> Duration {
        self.held
            .saturating_sub(self.blocked)
            .saturating_sub(self.preempted)
    }
}
