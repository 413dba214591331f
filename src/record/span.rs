//! Named stretches of a thread's time.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::time::Duration;

use super::{Origin, Site, intern};
use crate::time::Timestamp;

/// A frame keeps this many spans: the longest.
const MAX_SPANS: usize = 64;

thread_local! {
    /// The spans that have ended on this thread since its last frame did.
    static ENDED: RefCell<Vec<SpanRecord>> = const { RefCell::new(Vec::new()) };
}

fn now() -> Timestamp {
    crate::time::Clock::current().now()
}

/// Names the time until the guard is dropped.
///
/// The span goes into the record of this thread's current or next frame. It shows in traces, and
/// a late frame's blame names the span that took most of the guilty callback's time. A frame
/// keeps 64 spans: past that it joins those that repeat back to back, and keeps the longest.
///
/// ```
/// let _span = frameloop::record::span("shape text");
/// ```
#[track_caller]
pub fn span(name: &'static str) -> Span {
    Span {
        origin: Origin::caller(Some(intern(name))),
        start: now(),
        on_this_thread: PhantomData,
    }
}

/// A [`span`] that has begun. It ends when this is dropped.
#[derive(Debug)]
#[must_use = "the span ends when this is dropped"]
pub struct Span {
    origin: Origin,
    start: Timestamp,
    on_this_thread: PhantomData<*const ()>,
}

impl Drop for Span {
    fn drop(&mut self) {
        let span = SpanRecord::new(self.origin.into(), self.start, now());
        // A span that ends while its thread does has no frame to go to.
        let _ = ENDED.try_with(|ended| keep_longest(&mut ended.borrow_mut(), span));
    }
}

fn keep_longest(spans: &mut Vec<SpanRecord>, span: SpanRecord) {
    if spans.len() < MAX_SPANS {
        spans.push(span);
    } else if let Some(run) = spans.iter_mut().find(|run| span.follows(run)) {
        run.end = span.end;
    } else if let Some(shortest) = spans.iter_mut().min_by_key(|span| span.duration())
        && shortest.duration() < span.duration()
    {
        *shortest = span;
    }
}

/// Moves the spans that have ended on this thread to `spans`.
pub(crate) fn take_ended(spans: &mut Vec<SpanRecord>) {
    let _ = ENDED.try_with(|ended| spans.append(&mut ended.borrow_mut()));
}

/// A [`span`] that has ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpanRecord {
    /// Where it began. The label is the span's name.
    pub site: Site,
    /// When it began.
    pub start: Timestamp,
    /// When it ended.
    pub end: Timestamp,
}

impl SpanRecord {
    /// A span from `start` to `end`, named by the label of `site`.
    pub fn new(site: Site, start: Timestamp, end: Timestamp) -> Self {
        Self { site, start, end }
    }

    /// How long it lasted.
    pub fn duration(&self) -> Duration {
        self.end - self.start
    }

    /// Whether it repeats `earlier` with next to no gap.
    fn follows(&self, earlier: &Self) -> bool {
        (self.start - self.duration() / 8..=self.start).contains(&earlier.end)
            && self.site == earlier.site
    }
}
