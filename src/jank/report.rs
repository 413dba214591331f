//! The figures of a run.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use super::costs::Costs;
use super::distribution::Distribution;
use super::text::Count;
use super::{Cause, Code, Run, Verdict, json};
use crate::record::Site;

/// The figures of a run. It displays as a readable summary.
///
/// `docs/jank.md` defines each figure in full.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// How the run was made.
    pub run: Run,
    /// The frames of all sources, after the warm-up.
    pub frames: u64,
    /// The frames left out as warm-up.
    pub warmup_frames: u64,
    /// The frame rate of the source that drew the most frames, leaving out its pauses.
    pub fps: f64,
    /// That source's 1% low: the frame rate over the longest hundredth of its intervals.
    pub low_1_percent_fps: f64,
    /// Its 0.1% low: the same over the longest thousandth. Each takes at least one interval.
    pub low_0_1_percent_fps: f64,
    /// The times between that source's frames on screen, leaving out its pauses.
    pub interval: Percentiles,
    /// The median refresh period.
    pub period: Duration,
    /// The frames that were [late](super::Outcome::Late).
    pub janky: u64,
    /// The frames that were [delayed](super::Outcome::Delayed) by a late one.
    pub delayed: u64,
    /// The frames that a newer one replaced before they were shown.
    pub dropped: u64,
    /// The frames whose records cannot be true, such as one that ends before it begins. With any,
    /// the other figures are in doubt, and no check or comparison passes.
    pub invalid: u64,
    /// Each field of [`Inferred`](crate::record::Inferred) that some frames have, with how many.
    pub inferred: Vec<(&'static str, u64)>,
    /// The vsyncs that late frames missed.
    pub missed_vsyncs: u64,
    /// The longest that a picture stayed on screen because the next was late.
    pub longest_stall: Duration,
    /// The frames whose present time came from the display. The others' is modelled.
    pub measured_presents: u64,
    /// From when a frame was due until its pixels were ready.
    pub frame_time: Percentiles,
    /// From a frame's deadline until its pixels were ready; zero if they were in time.
    pub overrun: Percentiles,
    /// From when a frame began until it was on screen.
    pub latency: Percentiles,
    /// From the oldest input event that a frame answers until it was on screen.
    pub input_latency: Percentiles,
    /// The frames, counted by frame time.
    pub histogram: Vec<Bucket>,
    /// The causes of late frames, with the most time lost first.
    pub causes: Vec<Culprit>,
    /// The call sites behind late frames, with the most time lost first. A site has a row for each
    /// span that was blamed in it. Each of these rankings has at most 10,000 rows.
    pub sites: Vec<Culprit>,
    /// The spans behind late frames, with the most time lost first.
    pub spans: Vec<Culprit>,
    /// The lines to fix, with the most time lost first. They need samples of the stack.
    pub lines: Vec<Culprit>,
    /// Sentences on how the run was measured, such as why it has no stacks.
    pub notes: Vec<String>,
    /// Each source's own figures, with the most frames first. At most 4,096.
    pub sources: Vec<SourceReport>,
    /// The late frames, in order. Past 100,000, those that lost the least time are left out.
    pub late_frames: Vec<Verdict>,
    pub(super) evidence: Evidence,
}

/// What a comparison and the exports need besides the public figures.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Evidence {
    pub(super) frame_time: Distribution,
    pub(super) latency: Distribution,
    pub(super) intervals: Distribution,
    pub(super) costs: Costs,
    /// The late frames by the nearest that each was blamed: a line, a span, a site or a cause.
    pub(super) fixes: Vec<Culprit>,
    /// These four leave out the frames that the machine made late.
    pub(super) janky: u64,
    pub(super) missed_vsyncs: u64,
    pub(super) missed_vsyncs_squared: f64,
    pub(super) longest_stall: Duration,
}

impl Report {
    /// The late frames' share of all frames, from 0 to 100.
    pub fn janky_percent(&self) -> f64 {
        self.janky as f64 * 100.0 / self.frames.max(1) as f64
    }

    /// Writes the report as one JSON object, with times in milliseconds.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        json::write_report(self, out)
    }

    /// Whether most frames have this field of `Inferred`.
    pub(super) fn is_inferred(&self, name: &str) -> bool {
        (self.inferred.iter()).any(|&(known, frames)| known == name && frames > self.frames / 2)
    }

    /// Whether the frames were judged against their neighbours, so that no vsync is known.
    pub(super) fn lacks_period(&self) -> bool {
        self.is_inferred("schedule") && self.is_inferred("period")
    }

    /// Why the run proves nothing, whatever its figures are.
    pub(super) fn flaw(&self) -> Option<String> {
        if self.frames == 0 {
            Some("no frame was drawn".into())
        } else if self.invalid > 0 {
            Some(format!(
                "{} cannot be true",
                Count(self.invalid, "frame record")
            ))
        } else {
            (self.dropped == self.frames).then(|| "no frame was shown".into())
        }
    }

    /// The `count` late frames that lost the most time, worst first.
    pub(super) fn worst_frames(&self, count: usize) -> Vec<&Verdict> {
        let mut worst: Vec<_> = self.late_frames.iter().collect();
        worst.sort_by_key(|verdict| std::cmp::Reverse(verdict.lost));
        worst.truncate(count);
        worst
    }

    /// Each ranking, with its title.
    pub(super) fn rankings(&self) -> [(&'static str, &[Culprit]); 4] {
        [
            ("Causes", &self.causes),
            ("Call sites", &self.sites),
            ("Spans", &self.spans),
            ("Lines", &self.lines),
        ]
    }

    /// Each set of percentiles that has samples, with its name.
    pub(super) fn timings(&self) -> impl Iterator<Item = (&'static str, &Percentiles)> {
        let all = [
            ("interval", &self.interval),
            ("frame time", &self.frame_time),
            ("overrun", &self.overrun),
            ("wake to present", &self.latency),
            ("input to present", &self.input_latency),
        ];
        all.into_iter().filter(|(_, times)| times.count > 0)
    }
}

/// Percentiles of a duration, by nearest rank: `p95` is the shortest time that 95% of the frames
/// do not exceed. Each is a time that occurred, at most 0.1% above the exact one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Percentiles {
    /// How many frames have this duration. With none, the rest is zero.
    pub count: u64,
    /// The median.
    pub p50: Duration,
    /// The 90th percentile.
    pub p90: Duration,
    /// The 95th percentile.
    pub p95: Duration,
    /// The 99th percentile.
    pub p99: Duration,
    /// The longest.
    pub max: Duration,
}

impl Percentiles {
    pub(super) const NAMES: [&str; 5] = ["p50", "p90", "p95", "p99", "max"];

    pub(super) fn values(&self) -> [Duration; 5] {
        [self.p50, self.p90, self.p95, self.p99, self.max]
    }
}

/// One bar of the histogram of frame times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bucket {
    /// The longest frame time in the bucket, which begins where the one before ends. The last
    /// bucket has no limit.
    pub up_to: Option<Duration>,
    /// How many frames fall in it.
    pub frames: u64,
}

/// What one cause, call site, span or line cost.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Culprit {
    /// The kind of cause.
    pub cause: Cause,
    /// The call site, in [`Report::sites`] and [`Report::lines`].
    pub site: Option<Site>,
    /// The span, in [`Report::sites`] and [`Report::spans`].
    pub span: Option<Site>,
    /// The line as it was seen in its longest frame, in [`Report::lines`].
    pub code: Option<Code>,
    /// How many frames it made late.
    pub frames: u64,
    /// How many vsyncs they missed.
    pub missed_vsyncs: u64,
    /// The sum of their [`Verdict::lost`].
    pub lost: Duration,
    /// The longest that it lasted in one frame.
    pub longest: Duration,
}

/// The figures of one app or surface.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SourceReport {
    /// Its name.
    pub source: Arc<str>,
    /// Its frames, after the warm-up.
    pub frames: u64,
    /// Its frame rate, leaving out its pauses; 0 if it never drew two frames in a row.
    pub fps: f64,
    /// Its [1% low](Report::low_1_percent_fps).
    pub low_1_percent_fps: f64,
    /// Its [0.1% low](Report::low_0_1_percent_fps).
    pub low_0_1_percent_fps: f64,
    /// The times between its frames on screen, leaving out its pauses.
    pub interval: Percentiles,
    /// Its late frames.
    pub janky: u64,
}
