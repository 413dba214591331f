//! The lines of a recording. Times and durations are whole nanoseconds.
//!
//! Old files must always open. A field with a default may be added within a version, since
//! readers skip what they do not know; any other change needs a new version.

mod stacks;

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::stacks::{LocationEntry, SampleEntry, StackEntry};
use super::{ClockKind, Run, safe_json};
use crate::record::{
    CallbackKind, FrameRecord, Inferred, NumberedStacks, Site, SpanRecord, StackNumbers,
    StatedVerdict, Work,
};
use crate::time::Timestamp;

pub(super) const FORMAT: &str = "frameloop-recording";
pub(super) const VERSION: u64 = 1;
/// In bytes, without the line's end.
pub(super) const MAX_LINE: usize = 1_000_000;
/// A reader shares this many sites between frames before it starts afresh.
const MAX_SHARED_SITES: usize = 10_000;

/// The first line.
#[derive(Deserialize, Serialize)]
pub(super) struct Header {
    format: String,
    version: u64,
    #[serde(default)]
    title: String,
    clock: Option<String>,
    slowdown: Option<f64>,
    #[serde(default)]
    warmup: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    around_late: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    first_frame: Option<u64>,
}

impl Header {
    pub(super) fn new(run: &Run) -> Self {
        Self {
            format: FORMAT.into(),
            version: VERSION,
            title: run.title.clone(),
            clock: Some(run.clock.name().into()),
            slowdown: Some(run.slowdown),
            warmup: run.warmup,
            around_late: run.around_late,
            first_frame: run.first_frame.map(nanos),
        }
    }

    pub(super) fn into_run(self) -> Result<Run, String> {
        let name = self.clock.as_deref().unwrap_or("real");
        let clock = ClockKind::ALL
            .into_iter()
            .find(|clock| clock.name() == name);
        Ok(Run {
            clock: clock.ok_or_else(|| format!("unknown clock {name:?}"))?,
            title: self.title,
            slowdown: self.slowdown.unwrap_or(1.0),
            warmup: self.warmup,
            around_late: self.around_late,
            first_frame: self.first_frame.map(Duration::from_nanos),
        })
    }
}

/// The last line. A recording without one was cut short.
#[derive(Deserialize, Serialize)]
pub(super) struct Footer {
    pub(super) end_of_recording: bool,
}

/// Every other line.
#[derive(Deserialize, Serialize)]
#[serde(expecting = "a frame")]
pub(super) struct FrameLine<'a> {
    #[serde(borrow)]
    source: Cow<'a, str>,
    number: u64,
    period: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    divisor: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    requested: Option<u64>,
    due: u64,
    deadline: u64,
    expected_present: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    desired_present: Option<u64>,
    woke: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    phases: [Option<u64>; 4],
    #[serde(skip_serializing_if = "Option::is_none")]
    queued: Option<u64>,
    ended: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    gpu_done: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    latched: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    composed: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    presented: Option<u64>,
    #[serde(default, skip_serializing_if = "is_default")]
    present_measured: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    dropped: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    input: Option<u64>,
    #[serde(default, skip_serializing_if = "is_default")]
    queue_depth: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    buffer_wait: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    wake_preempted: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    compositor_preempted: u64,
    #[serde(borrow, default, skip_serializing_if = "Vec::is_empty")]
    work: Vec<WorkEntry<'a>>,
    #[serde(borrow, default, skip_serializing_if = "Vec::is_empty")]
    spans: Vec<SpanEntry<'a>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    locations: Vec<LocationEntry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    stacks: Vec<StackEntry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    samples: Vec<SampleEntry<'a>>,
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    notes: Cow<'a, [String]>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    inferred: Vec<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stated: Option<Cow<'a, str>>,
}

#[derive(Deserialize, Serialize)]
#[serde(expecting = "a callback")]
struct WorkEntry<'a> {
    #[serde(borrow)]
    kind: Cow<'a, str>,
    #[serde(borrow)]
    site: SiteEntry<'a>,
    start: u64,
    end: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    calls: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    held: Option<u64>,
    #[serde(default, skip_serializing_if = "is_default")]
    blocked: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    preempted: u64,
}

#[derive(Deserialize, Serialize)]
#[serde(expecting = "a span")]
struct SpanEntry<'a> {
    #[serde(borrow)]
    site: SiteEntry<'a>,
    start: u64,
    end: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    calls: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    held: Option<u64>,
}

#[derive(Deserialize, Serialize)]
#[serde(expecting = "a call site")]
struct SiteEntry<'a> {
    #[serde(borrow)]
    file: Cow<'a, str>,
    line: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<Cow<'a, str>>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn nanos(duration: Duration) -> u64 {
    (Timestamp::ZERO + duration).as_nanos()
}

impl<'a> SiteEntry<'a> {
    fn new(site: &'a Site) -> Self {
        Self {
            file: site.file().into(),
            line: site.line(),
            label: site.label().map(Cow::from),
        }
    }
}

impl<'a> FrameLine<'a> {
    pub(super) fn new(frame: &'a FrameRecord, numbers: &mut StackNumbers) -> Self {
        let known = |time: Option<Timestamp>| time.map(Timestamp::as_nanos);
        let work = frame.work.iter().map(|work| WorkEntry {
            kind: work.kind.name().into(),
            site: SiteEntry::new(&work.site),
            start: work.start.as_nanos(),
            end: work.end.as_nanos(),
            calls: (work.calls != 1).then_some(work.calls),
            held: (work.held != work.end - work.start).then(|| nanos(work.held)),
            blocked: nanos(work.blocked),
            preempted: nanos(work.preempted),
        });
        let spans = frame.spans.iter().map(|span| SpanEntry {
            site: SiteEntry::new(&span.site),
            start: span.start.as_nanos(),
            end: span.end.as_nanos(),
            calls: (span.calls != 1).then_some(span.calls),
            held: (span.calls > 1).then(|| nanos(span.held)),
        });
        let (numbers, new) = numbers.number(frame.samples.iter().map(|sample| &sample.stack));
        let samples = frame.samples.iter().zip(numbers);
        let samples = samples.filter_map(|(sample, stack)| Some(SampleEntry::new(sample, stack?)));
        let (locations, stacks) = stacks::entries(new);
        Self {
            source: Cow::Borrowed(&frame.source),
            number: frame.number,
            period: nanos(frame.period),
            divisor: (frame.divisor != 1).then_some(frame.divisor),
            requested: known(frame.requested),
            due: frame.due.as_nanos(),
            deadline: frame.deadline.as_nanos(),
            expected_present: frame.expected_present.as_nanos(),
            desired_present: known(frame.desired_present),
            woke: frame.woke.as_nanos(),
            phases: frame.phases.map(known),
            queued: known(frame.queued),
            ended: frame.ended.as_nanos(),
            gpu_done: known(frame.gpu_done),
            latched: known(frame.latched),
            composed: known(frame.composed),
            presented: known(frame.presented),
            present_measured: frame.present_measured,
            dropped: frame.dropped,
            input: known(frame.input),
            queue_depth: frame.queue_depth,
            buffer_wait: nanos(frame.buffer_wait),
            wake_preempted: nanos(frame.wake_preempted),
            compositor_preempted: nanos(frame.compositor_preempted),
            work: work.collect(),
            spans: spans.collect(),
            locations,
            stacks,
            samples: samples.collect(),
            notes: Cow::Borrowed(&frame.notes),
            inferred: frame.inferred.names().map(Cow::from).collect(),
            stated: frame.stated.map(|stated| stated.name().into()),
        }
    }

    pub(super) fn into_record(self, names: &mut Names) -> Result<FrameRecord, String> {
        let (time, duration) = (Timestamp::from_nanos, Duration::from_nanos);
        let work = self.work.into_iter().map(|entry| {
            let kind = CallbackKind::ALL
                .into_iter()
                .find(|kind| kind.name() == entry.kind);
            let kind = kind.ok_or_else(|| format!("unknown kind of callback {:?}", entry.kind))?;
            let (start, end) = (time(entry.start), time(entry.end));
            Ok(Work {
                kind,
                site: names.site(&entry.site),
                start,
                end,
                calls: entry.calls.unwrap_or(1),
                held: entry.held.map_or(end - start, duration),
                blocked: duration(entry.blocked),
                preempted: duration(entry.preempted),
            })
        });
        let work = work.collect::<Result<_, String>>()?;
        let spans = self.spans.into_iter().map(|entry| {
            let span = SpanRecord::new(names.site(&entry.site), time(entry.start), time(entry.end));
            SpanRecord {
                calls: entry.calls.unwrap_or(1),
                held: entry.held.map_or(span.held, duration),
                ..span
            }
        });
        let spans = spans.collect();
        names
            .stacks
            .define(stacks::definitions(self.locations, self.stacks));
        let samples = self
            .samples
            .into_iter()
            .filter_map(|it| it.into_sample(&names.stacks));
        let samples = samples.collect();
        Ok(FrameRecord {
            source: names.source(&self.source),
            number: self.number,
            period: duration(self.period),
            divisor: self.divisor.unwrap_or(1),
            requested: self.requested.map(time),
            due: time(self.due),
            deadline: time(self.deadline),
            expected_present: time(self.expected_present),
            desired_present: self.desired_present.map(time),
            woke: time(self.woke),
            phases: self.phases.map(|phase| phase.map(time)),
            queued: self.queued.map(time),
            ended: time(self.ended),
            gpu_done: self.gpu_done.map(time),
            latched: self.latched.map(time),
            composed: self.composed.map(time),
            presented: self.presented.map(time),
            present_measured: self.present_measured,
            dropped: self.dropped,
            input: self.input.map(time),
            queue_depth: self.queue_depth,
            buffer_wait: duration(self.buffer_wait),
            wake_preempted: duration(self.wake_preempted),
            compositor_preempted: duration(self.compositor_preempted),
            work,
            spans,
            samples,
            notes: self.notes.into_owned(),
            inferred: Inferred::from_names(|name| self.inferred.iter().any(|it| it == name)),
            stated: (StatedVerdict::ALL.into_iter())
                .find(|known| self.stated.as_deref() == Some(known.name())),
        })
    }
}

/// Lets the frames of a recording share one copy of each name.
#[derive(Debug, Default)]
pub(super) struct Names {
    last_source: Arc<str>,
    /// The latest site seen at each line number.
    sites: HashMap<u32, Site>,
    stacks: NumberedStacks,
}

impl Names {
    fn source(&mut self, name: &str) -> Arc<str> {
        if *self.last_source != *name {
            self.last_source = name.into();
        }
        Arc::clone(&self.last_source)
    }

    fn site(&mut self, entry: &SiteEntry) -> Site {
        let label = entry.label.as_deref();
        if let Some(site) = self.sites.get(&entry.line)
            && (site.file(), site.label()) == (&entry.file, label)
        {
            return site.clone();
        }
        if self.sites.len() == MAX_SHARED_SITES {
            self.sites.clear();
        }
        let site = Site::new(&entry.file, entry.line, label);
        self.sites.insert(entry.line, site.clone());
        site
    }
}

/// Writes one line in one call, so that a crash loses no whole frame. `buffer` is scratch space.
pub(super) fn write_line(
    line: &impl Serialize,
    buffer: &mut Vec<u8>,
    out: &mut dyn Write,
) -> io::Result<()> {
    buffer.clear();
    safe_json::write_compact(line, &mut *buffer)?;
    if buffer.len() > MAX_LINE {
        let message = "a line of a recording cannot be over 1 MB";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
    }
    buffer.push(b'\n');
    out.write_all(buffer)
}
