//! Adds up verdicts into a report.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::distribution::Distribution;
use super::judge::{MAX_SOURCES, as_judged};
use super::rankings::Rankings;
use super::report::Evidence;
use super::validity::Validator;
use super::{Blame, Bucket, Judge, Outcome, Report, Run, SourceReport, Verdict, measures};
use crate::record::{FrameRecord, Inferred};

const MAX_LATE_FRAMES: usize = 100_000;
const MAX_NOTES: usize = 32;
const MAX_NOTE_BYTES: usize = 1024;
/// The histogram's limits, in eighths of a period.
const BUCKET_EIGHTHS: [u32; 10] = [1, 2, 4, 6, 8, 12, 16, 24, 32, 64];

/// Judges frames and adds them up, in bounded memory.
///
/// ```
/// use std::time::Duration;
/// use frameloop::jank::{Analysis, Run};
/// use frameloop::record::FrameRecord;
/// use frameloop::time::Timestamp;
///
/// let period = Duration::from_millis(10);
/// let mut analysis = Analysis::new(Run::new("game").warmup(5));
/// for n in 0..100 {
///     let due = Timestamp::ZERO + period * n;
///     analysis.add(&FrameRecord::new("game", n.into(), period, due, due + period));
/// }
/// let report = analysis.report();
/// assert_eq!((report.frames, report.janky, report.fps.round()), (95, 0, 100.0));
/// ```
#[derive(Debug)]
pub struct Analysis {
    run: Run,
    judge: Judge,
    frames: u64,
    warmup_frames: u64,
    delayed: u64,
    dropped: u64,
    measured_presents: u64,
    invalid: u64,
    /// By the order of [`Inferred::NAMES`].
    inferred: [u64; 6],
    validator: Validator,
    longest_stall: Duration,
    period: Distribution,
    overrun: Distribution,
    input_latency: Distribution,
    evidence: Evidence,
    rankings: Rankings,
    notes: Vec<String>,
    sources: BTreeMap<Arc<str>, Source>,
    /// Keyed so that the first is the one to leave out: the least lost, and of those the latest.
    late: BTreeMap<(Duration, Reverse<u64>), Box<Verdict>>,
}

#[derive(Debug, Default)]
struct Source {
    frames: u64,
    janky: u64,
    intervals: Distribution,
    active: Duration,
}

impl Analysis {
    /// An analysis of no frames yet.
    pub fn new(run: Run) -> Self {
        let notes = run.around_late.into_iter().map(|frames| {
            format!("Only the {frames} frames before and after each late one were recorded, so the shares and percentiles are not those of the whole run.")
        });
        Self {
            run,
            judge: Judge::new(),
            frames: 0,
            warmup_frames: 0,
            delayed: 0,
            dropped: 0,
            measured_presents: 0,
            invalid: 0,
            inferred: [0; 6],
            validator: Validator::default(),
            longest_stall: Duration::ZERO,
            period: Distribution::default(),
            overrun: Distribution::default(),
            input_latency: Distribution::default(),
            evidence: Evidence::default(),
            rankings: Rankings::default(),
            notes: notes.collect(),
            sources: BTreeMap::new(),
            late: BTreeMap::new(),
        }
    }

    /// Adds the next frame of a source. Returns its verdict, unless it is part of the warm-up.
    pub fn add(&mut self, frame: &FrameRecord) -> Option<Verdict> {
        frame.notes.iter().for_each(|note| _ = self.add_note(note));
        self.invalid += u64::from(self.validator.fault(frame).is_some());
        let frame = &*as_judged(frame);
        let Some(verdict) = self.judge.judge_after(self.run.warmup, frame) else {
            self.warmup_frames += 1;
            return None;
        };
        self.frames += 1;
        self.delayed += u64::from(verdict.outcome == Outcome::Delayed);
        self.dropped += u64::from(frame.dropped);
        self.measured_presents += u64::from(frame.present_measured && frame.presented.is_some());
        self.period.add(frame.period);
        for (distribution, time) in [
            (&mut self.evidence.frame_time, measures::frame_time(frame)),
            (&mut self.overrun, measures::overrun(frame)),
            (
                &mut self.evidence.latency,
                measures::latency(frame, &verdict),
            ),
            (
                &mut self.input_latency,
                measures::input_latency(frame, &verdict),
            ),
        ] {
            time.into_iter().for_each(|time| distribution.add(time));
        }
        for (count, is_set) in self.inferred.iter_mut().zip(frame.inferred.marks()) {
            *count += u64::from(is_set);
        }
        self.evidence.costs.add(frame);
        self.add_to_source(&verdict);
        if let Some(blame) = &verdict.blame {
            self.add_late(frame, &verdict, blame);
        }
        Some(verdict)
    }

    /// Returns whether the note is a new one.
    pub(crate) fn add_note(&mut self, note: &str) -> bool {
        let note = &note[..note.floor_char_boundary(MAX_NOTE_BYTES)];
        let is_new = self.notes.len() < MAX_NOTES && self.notes.iter().all(|it| it != note);
        if is_new {
            self.notes.push(note.into());
        }
        is_new
    }

    fn add_to_source(&mut self, verdict: &Verdict) {
        if self.sources.len() == MAX_SOURCES && !self.sources.contains_key(&verdict.source) {
            return;
        }
        let source = self.sources.entry(Arc::clone(&verdict.source)).or_default();
        source.frames += 1;
        source.janky += u64::from(verdict.outcome == Outcome::Late);
        if let Some(interval) = verdict.interval {
            source.intervals.add(interval);
            source.active = source.active.saturating_add(interval);
        }
    }

    fn add_late(&mut self, frame: &FrameRecord, verdict: &Verdict, blame: &Blame) {
        let stall = match verdict.missed_vsyncs {
            0 => Duration::ZERO,
            _ => (frame.period.saturating_mul(frame.divisor.max(1))).saturating_add(verdict.lost),
        };
        self.longest_stall = self.longest_stall.max(stall);
        if !blame.cause.is_external() {
            let own = &mut self.evidence;
            own.janky += 1;
            own.missed_vsyncs += u64::from(verdict.missed_vsyncs);
            own.missed_vsyncs_squared += f64::from(verdict.missed_vsyncs).powi(2);
            own.longest_stall = own.longest_stall.max(stall);
        }

        self.rankings.add(verdict, blame);
        self.late.insert(
            (verdict.lost, Reverse(self.frames)),
            Box::new(verdict.clone()),
        );
        if self.late.len() > MAX_LATE_FRAMES {
            self.late.pop_first();
        }
    }

    /// The figures so far.
    pub fn report(&self) -> Report {
        let period = self.period.percentile(50);
        let sources = self.source_reports();
        let causes = self.rankings.causes.ranked();
        let mut late: Vec<_> = self.late.iter().collect();
        late.sort_by_key(|((_, Reverse(order)), _)| *order);
        let main = sources.first();
        let main_source = main.map(|it| Arc::clone(&it.source)).unwrap_or_default();
        let inferred = Inferred::NAMES.into_iter().zip(self.inferred);
        Report {
            run: self.run.clone(),
            frames: self.frames,
            warmup_frames: self.warmup_frames,
            fps: main.map_or(0.0, |source| source.fps),
            low_1_percent_fps: main.map_or(0.0, |source| source.low_1_percent_fps),
            low_0_1_percent_fps: main.map_or(0.0, |source| source.low_0_1_percent_fps),
            interval: main.map(|source| source.interval).unwrap_or_default(),
            invalid: self.invalid,
            inferred: inferred.filter(|(_, frames)| *frames > 0).collect(),
            period,
            janky: causes.iter().map(|cause| cause.frames).sum(),
            delayed: self.delayed,
            dropped: self.dropped,
            missed_vsyncs: causes.iter().map(|cause| cause.missed_vsyncs).sum(),
            longest_stall: self.longest_stall,
            measured_presents: self.measured_presents,
            frame_time: self.evidence.frame_time.percentiles(),
            overrun: self.overrun.percentiles(),
            latency: self.evidence.latency.percentiles(),
            input_latency: self.input_latency.percentiles(),
            histogram: self.histogram(period),
            causes,
            sites: self.rankings.sites.ranked(),
            spans: self.rankings.spans.ranked(),
            lines: self.rankings.lines.ranked(),
            notes: self.notes.clone(),
            sources,
            late_frames: late.into_iter().map(|(_, late)| (**late).clone()).collect(),
            evidence: Evidence {
                fixes: self.rankings.fixes.ranked(),
                intervals: (self.sources.get(&main_source))
                    .map(|it| it.intervals.clone())
                    .unwrap_or_default(),
                ..self.evidence.clone()
            },
        }
    }

    fn source_reports(&self) -> Vec<SourceReport> {
        let report = |(name, source): (&Arc<str>, &Source)| SourceReport {
            source: Arc::clone(name),
            frames: source.frames,
            fps: match source.active {
                Duration::ZERO => 0.0,
                active => source.intervals.count() as f64 / active.as_secs_f64(),
            },
            low_1_percent_fps: source.intervals.rate_of_longest(100),
            low_0_1_percent_fps: source.intervals.rate_of_longest(1000),
            interval: source.intervals.percentiles(),
            janky: source.janky,
        };
        let mut sources: Vec<_> = self.sources.iter().map(report).collect();
        sources.sort_by_key(|source| Reverse(source.frames));
        sources
    }

    fn histogram(&self, period: Duration) -> Vec<Bucket> {
        let limits = BUCKET_EIGHTHS.map(|eighths| Some(period.saturating_mul(eighths) / 8));
        let mut counted = 0;
        let bucket = |up_to: Option<Duration>| {
            let total = self
                .evidence
                .frame_time
                .count_up_to(up_to.unwrap_or(Duration::MAX));
            let frames = total - std::mem::replace(&mut counted, total);
            Bucket { up_to, frames }
        };
        limits.into_iter().chain([None]).map(bucket).collect()
    }
}
