//! What is said of one frame.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::Code;
use super::text::{Count, Ms, Plain};
use crate::record::{CallbackKind, Site};
use crate::time::Timestamp;

/// Why a frame was late.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// A message, timer or task held the thread.
    Message,
    /// An idle handler did.
    Idle,
    /// An fd watch did.
    Watch,
    /// An input handler did.
    Input,
    /// An animation callback did.
    Animation,
    /// Layout or drawing did.
    Traversal,
    /// A commit callback did.
    Commit,
    /// No buffer was free to draw in.
    Buffer,
    /// The compositor had the frame in time, but took it or blended it too late.
    Compositor,
    /// The frame was handed over in time, but the GPU finished it too late.
    Gpu,
    /// The frame was ready in time, but the display showed it at a later vsync.
    Display,
    /// The frame waited in a queue that stayed full after an earlier late frame.
    Stuffing,
    /// A thread was ready to run, but had no CPU.
    Preempted,
    /// The record does not account for the time.
    Unknown,
    /// Two frames had desired times so close that one was dropped, and for want of it the picture
    /// before this frame stayed on screen for another vsync.
    Timestamps,
    /// The app handed the frame over late, and another meter's file does not say where it was.
    App,
}

impl Cause {
    /// The cause's name, in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Message => "message",
            Self::Idle => "idle",
            Self::Watch => "watch",
            Self::Input => "input",
            Self::Animation => "animation",
            Self::Traversal => "traversal",
            Self::Commit => "commit",
            Self::Buffer => "buffer",
            Self::Compositor => "compositor",
            Self::Gpu => "gpu",
            Self::Display => "display",
            Self::Stuffing => "stuffing",
            Self::Preempted => "preempted",
            Self::Unknown => "unknown",
            Self::Timestamps => "timestamps",
            Self::App => "app",
        }
    }

    pub(super) const fn of(kind: CallbackKind) -> Self {
        match kind {
            CallbackKind::Message => Self::Message,
            CallbackKind::Idle => Self::Idle,
            CallbackKind::Watch => Self::Watch,
            CallbackKind::Input => Self::Input,
            CallbackKind::Animation => Self::Animation,
            CallbackKind::Traversal | CallbackKind::Frame => Self::Traversal,
            CallbackKind::Commit => Self::Commit,
        }
    }

    /// Whether it is a callback that runs as part of a frame, and once in each.
    pub(super) const fn is_phase(self) -> bool {
        matches!(self, Self::Animation | Self::Traversal | Self::Commit)
    }

    /// Whether the machine, rather than the program, is at fault.
    pub(super) const fn is_external(self) -> bool {
        matches!(self, Self::Preempted | Self::Display)
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What made a frame late. It displays as a sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Blame {
    /// The kind of cause.
    pub cause: Cause,
    /// Where the guilty callback was registered. A view's site has its type as the label.
    pub site: Option<Site>,
    /// The [span](crate::record::span) that took most of the callback's time beyond the usual.
    pub span: Option<Site>,
    /// How long the spans of that site lasted in the callback.
    pub span_duration: Duration,
    /// The line to fix, if the thread's stack was sampled often enough to tell.
    pub code: Option<Code>,
    /// How many calls from the site add up to `duration`; 0 if no callback is to blame.
    pub calls: u32,
    /// How long the cause lasted.
    pub duration: Duration,
    /// The part of `duration` that the callback spent asleep.
    pub blocked: Duration,
    /// The part of `duration` spent ready to run, but with no CPU.
    pub preempted: Duration,
}

impl Blame {
    pub(super) fn new(cause: Cause, duration: Duration) -> Self {
        let preempted = cause == Cause::Preempted;
        Self {
            cause,
            site: None,
            span: None,
            span_duration: Duration::ZERO,
            code: None,
            calls: 0,
            duration,
            blocked: Duration::ZERO,
            preempted: if preempted { duration } else { Duration::ZERO },
        }
    }

    fn describe_callback(&self, f: &mut fmt::Formatter<'_>, what: &str) -> fmt::Result {
        if let Some(code) = &self.code {
            write!(f, "{code}")?;
            self.describe_span(f, ", in")?;
            f.write_str(", from ")?;
            self.describe_calls(f, what)?;
            return code.describe_others(f);
        }
        self.describe_calls(f, what)?;
        write!(f, " ran for {}", Ms(self.duration))?;
        for (part, state) in [(self.blocked, "blocked"), (self.preempted, "preempted")] {
            if part > self.duration / 10 {
                write!(f, ", {} of it {state}", Ms(part))?;
            }
        }
        if self.span_duration > self.duration / 2 {
            self.describe_span(f, ", mostly in")
        } else {
            self.describe_span(f, format_args!(", {} of it in", Ms(self.span_duration)))
        }
    }

    fn describe_span(&self, f: &mut fmt::Formatter<'_>, lead: impl fmt::Display) -> fmt::Result {
        (self.span.iter()).try_for_each(|span| write!(f, "{lead} the span at {}", Plain(span)))
    }

    fn describe_calls(&self, f: &mut fmt::Formatter<'_>, what: &str) -> fmt::Result {
        let Some(site) = &self.site else {
            return write!(f, "the {} phase", self.cause);
        };
        if let (0, Some(what @ (Site::PROGRAM_FRAME | Site::BETWEEN_FRAMES))) =
            (site.line(), site.label())
        {
            return write!(f, "the {what} in {}", Plain(site.file()));
        }
        if let Some(what @ (Site::METERED_FRAME | Site::BETWEEN_FRAMES)) = site.label() {
            return write!(f, "the {what} at {}:{}", Plain(site.file()), site.line());
        }
        if self.calls > 1 {
            write!(f, "{} calls of ", self.calls)?;
        }
        let verb = if self.cause == Cause::Message {
            "posted "
        } else {
            ""
        };
        write!(f, "the {what} {verb}at {}", Plain(site))
    }
}

impl fmt::Display for Blame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = Ms(self.duration);
        match self.cause {
            Cause::Message => self.describe_callback(f, "message"),
            Cause::Idle => self.describe_callback(f, "idle handler"),
            Cause::Watch => self.describe_callback(f, "fd watch"),
            Cause::Input => self.describe_callback(f, "input handler"),
            Cause::Animation => self.describe_callback(f, "animation callback"),
            Cause::Traversal => self.describe_callback(f, "traversal"),
            Cause::Commit => self.describe_callback(f, "commit callback"),
            Cause::Buffer => write!(f, "no buffer was free for {time}"),
            Cause::Compositor => write!(f, "the compositor took {time}"),
            Cause::App => write!(f, "the app took {time}"),
            Cause::Gpu => write!(f, "the GPU took {time}"),
            Cause::Display => write!(f, "the display held it for {time}"),
            Cause::Stuffing => write!(f, "a full queue added {time} of latency"),
            Cause::Preempted => write!(f, "a thread had no CPU for {time}"),
            Cause::Unknown => match &self.code {
                Some(code) => write!(f, "{code}, outside any callback"),
                None => write!(f, "nothing recorded accounts for {time}"),
            },
            Cause::Timestamps => write!(
                f,
                "uneven timestamps dropped a frame, and left one picture on screen for {time}"
            ),
        }
    }
}

/// Whether a frame reached the screen when it should have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// It did.
    OnTime,
    /// It did not: it is janky, and has a [`Blame`].
    Late,
    /// It was under way during an earlier frame's stall and followed that frame as soon as it
    /// could, or it kept the latency that the display had added to an earlier one. That is counted
    /// once, against the earlier frame.
    Delayed,
}

impl Outcome {
    /// `on-time`, `late` or `delayed`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::OnTime => "on-time",
            Self::Late => "late",
            Self::Delayed => "delayed",
        }
    }
}

/// A [`Judge`](super::Judge)'s finding on one frame. It displays as a sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verdict {
    /// The app or surface that drew the frame.
    pub source: Arc<str>,
    /// The frame's number. In a report it counts from the end of the warm-up.
    pub frame: u64,
    /// The frame's number in its record, which counts the warm-up too.
    pub number: u64,
    /// Whether it was on time.
    pub outcome: Outcome,
    /// How many vsyncs it missed, less those that an earlier late frame had already taken.
    pub missed_vsyncs: u32,
    /// The missed vsyncs as a time or, for [`Cause::Stuffing`], the added latency.
    pub lost: Duration,
    /// When it reached the screen. If the record does not say, this is the first vsync that its
    /// finishing time allows.
    pub presented: Timestamp,
    /// The time since its source last changed the screen, unless the source had paused or the
    /// frame was dropped.
    pub interval: Option<Duration>,
    /// The median interval of its neighbours, if it was judged against that for want of a period.
    /// Its missed vsyncs are then counted in this.
    pub usual_interval: Option<Duration>,
    /// What made it late, if it was.
    pub blame: Option<Blame>,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "frame {} ", self.frame)?;
        if let (Some(blame), Some(interval), Some(usual)) =
            (&self.blame, self.interval, self.usual_interval)
        {
            let (interval, usual) = (Ms(interval), Ms(usual));
            return write!(f, "came after {interval}, not the usual {usual}: {blame}");
        }
        match (&self.blame, self.missed_vsyncs.into()) {
            (Some(blame), 0) => write!(f, "was late: {blame}"),
            (Some(blame), missed) => write!(f, "missed {}: {blame}", Count(missed, "vsync")),
            (None, _) if self.outcome == Outcome::OnTime => f.write_str("was on time"),
            (None, _) => f.write_str("was delayed by an earlier late frame"),
        }
    }
}

/// A verdict in a list of frames. It gives the frame's number in the recording, if that differs.
pub(super) struct Listed<'a>(pub(super) &'a Verdict);

impl fmt::Display for Listed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0)?;
        match self.0.number {
            number if number == self.0.frame => Ok(()),
            number => write!(f, " [number {number}]"),
        }
    }
}
