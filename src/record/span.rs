//! Named stretches of a thread's time.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Origin, Site, intern};
use crate::time::{Clock, Timestamp};

/// A frame keeps this many spans one by one. Later ones join the run of their site.
const SINGLE_SPANS: usize = 64;
/// A frame keeps this many records, so about this many sites lose no time.
const MAX_RECORDS: usize = 256;
/// Spans that are further apart than this begin a new run, while there is room for one.
const RUN_GAP: Duration = Duration::from_millis(1);
/// A run counts as evenly spread, so a gap this long always ends it.
const LONGEST_GAP: Duration = Duration::from_millis(50);
/// Spans that are nested deeper than this, or were leaked, are not recorded.
const MAX_OPEN: usize = 256;

thread_local! {
    static SPANS: SpanLog = SpanLog(Arc::new(Mutex::new(Spans::new())));
}

/// A handle on one thread's spans, through which another thread can take them.
#[derive(Clone)]
pub(crate) struct SpanLog(Arc<Mutex<Spans>>);

impl SpanLog {
    #[cfg(feature = "stacks")]
    pub(crate) fn of_this_thread() -> Option<Self> {
        SPANS.try_with(Self::clone).ok()
    }

    pub(crate) fn take_ended(&self, ended: &mut Vec<SpanRecord>) {
        ended.append(&mut self.0.lock().ended);
    }
}

/// One thread's spans.
struct Spans {
    /// Each site that is open, with when it began and how many times over. A span inside another
    /// of its own site adds no time.
    open: Vec<(Site, Timestamp, u32)>,
    /// Those that have ended since the thread's last frame did.
    ended: Vec<SpanRecord>,
}

impl Spans {
    const fn new() -> Self {
        Self {
            open: Vec::new(),
            ended: Vec::new(),
        }
    }

    fn enter(&mut self, site: Site, now: Timestamp) {
        if let Some((.., depth)) = self.open.iter_mut().find(|open| open.0 == site) {
            *depth = depth.saturating_add(1);
        } else if self.open.len() < MAX_OPEN {
            self.open.push((site, now, 1));
        }
    }

    fn exit(&mut self, site: &Site, now: Timestamp) {
        let Some(index) = self.open.iter().rposition(|open| open.0 == *site) else {
            return;
        };
        self.open[index].2 -= 1;
        if self.open[index].2 == 0 {
            let (site, start, _) = self.open.remove(index);
            self.add(&site, start, now);
        }
    }

    fn add(&mut self, site: &Site, start: Timestamp, end: Timestamp) {
        let (span, held) = (|| SpanRecord::new(site.clone(), start, end), end - start);
        let gap = match self.ended.len() {
            ..SINGLE_SPANS => return self.ended.push(span()),
            count if count < MAX_RECORDS / 2 => RUN_GAP,
            _ => LONGEST_GAP,
        };
        let latest = self.ended.iter_mut().rfind(|run| run.site == *site);
        if let Some(run) = latest.filter(|run| start - run.end < gap) {
            // A long span keeps its own times, which say in which callback it was.
            if held < RUN_GAP || held < run.held / run.calls * 4 {
                run.end = end;
                run.calls = run.calls.saturating_add(1);
                run.held += held;
                return;
            }
        }
        if self.ended.len() == MAX_RECORDS {
            // What is short or long past is least likely to delay the coming frame.
            let weight = |old: &SpanRecord| old.held.div_duration_f32(end - old.end + RUN_GAP);
            let weights = self.ended.iter().map(weight).enumerate();
            if let Some((lightest, _)) = weights.min_by(|a, b| a.1.total_cmp(&b.1)) {
                self.ended.remove(lightest);
            }
        }
        self.ended.push(span());
    }
}

/// A span begins on this thread. One that does so while its thread ends has no frame to go to.
pub(super) fn enter(site: Site) {
    let now = Clock::current().now();
    let _ = SPANS.try_with(|spans| spans.0.lock().enter(site, now));
}

pub(super) fn exit(site: &Site) {
    let now = Clock::current().now();
    let _ = SPANS.try_with(|spans| spans.0.lock().exit(site, now));
}

/// Adds a span that the caller has timed.
#[cfg(feature = "binder")]
pub(crate) fn add_ended(site: &Site, start: Timestamp, end: Timestamp) {
    let _ = SPANS.try_with(|spans| spans.0.lock().add(site, start, end));
}

/// Moves the spans that have ended on this thread to `ended`.
pub(crate) fn take_ended(ended: &mut Vec<SpanRecord>) {
    let _ = SPANS.try_with(|spans| spans.take_ended(ended));
}

/// Names the time until the guard is dropped.
///
/// The span goes into the record of this thread's current or next frame. It shows in traces, and a
/// late frame's blame names the innermost span that took most of the time beyond the usual. Spans
/// from one site add up, however many there are.
///
/// ```
/// let _span = frameloop::record::span("shape text");
/// ```
#[track_caller]
pub fn span(name: &'static str) -> Span {
    span_at(Origin::caller(Some(intern(name))).into())
}

/// Like [`span`], for a caller in another language. The site's label is the span's name.
pub fn span_at(site: Site) -> Span {
    enter(site.clone());
    Span {
        site,
        on_this_thread: PhantomData,
    }
}

/// A [`span`] that has begun. It ends when this is dropped.
#[derive(Debug)]
#[must_use = "the span ends when this is dropped"]
pub struct Span {
    site: Site,
    on_this_thread: PhantomData<*const ()>,
}

impl Drop for Span {
    fn drop(&mut self) {
        exit(&self.site);
    }
}

/// A [`span`] that has ended, or a run of them from one site.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpanRecord {
    /// Where it began. The label is the span's name.
    pub site: Site,
    /// When the first began.
    pub start: Timestamp,
    /// When the last ended.
    pub end: Timestamp,
    /// How many there were.
    pub calls: u32,
    /// How long they lasted together, if there were several.
    pub held: Duration,
}

impl SpanRecord {
    /// A span from `start` to `end`, named by the label of `site`.
    pub fn new(site: Site, start: Timestamp, end: Timestamp) -> Self {
        Self {
            site,
            start,
            end,
            calls: 1,
            held: end - start,
        }
    }

    /// How long it lasted or, for a run, how long its spans did.
    pub fn duration(&self) -> Duration {
        match self.calls {
            0 | 1 => self.end - self.start,
            _ => self.held,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MICROSECOND: Duration = Duration::from_micros(1);

    fn total(spans: &Spans, line: u32) -> Duration {
        let of_line = spans.ended.iter().filter(|span| span.site.line() == line);
        of_line.map(SpanRecord::duration).sum()
    }

    #[test]
    fn any_number_of_spans_add_up_by_site() {
        for (sites, micros) in [(2, 40), (100, 40), (3, 3000)] {
            let (mut spans, mut now) = (Spans::new(), Timestamp::ZERO);
            for call in 0..sites * 1000 {
                let site = Site::new("a.rs", call % sites, None);
                spans.enter(site.clone(), now);
                now += MICROSECOND * micros;
                spans.exit(&site, now);
            }
            assert!((0..sites).all(|line| total(&spans, line) == MICROSECOND * micros * 1000));
            assert!(spans.ended.len() <= MAX_RECORDS);
        }
    }

    #[test]
    fn a_recursive_span_counts_once() {
        let (mut spans, site) = (Spans::new(), Site::new("a.rs", 1, None));
        let at = |micros| Timestamp::ZERO + MICROSECOND * micros;
        (0..3).for_each(|micros| spans.enter(site.clone(), at(micros)));
        (7..10).for_each(|micros| spans.exit(&site, at(micros)));
        assert_eq!(total(&spans, 1), MICROSECOND * 9);
    }
}
