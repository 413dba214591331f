//! Finds the span that took most of a callback's unusual time.

use std::ops::Range;
use std::time::Duration;

use super::usual::{Usual, key};
use crate::record::{Site, SpanRecord};
use crate::time::Timestamp;

/// This many records of spans are weighed for one frame.
const MAX_SPANS: usize = 512;

#[derive(Debug, Default)]
pub(super) struct SpanTimes(Usual);

impl SpanTimes {
    /// Takes what an on-time frame's spans took in `window` as an example of the usual.
    pub(super) fn learn(&mut self, spans: &[SpanRecord], window: &Range<Timestamp>) {
        self.0.next_frame();
        for span in spans {
            self.0.add(key(&span.site), seconds_within(span, window));
        }
    }

    /// The calls that took `total` seconds were at `times`, and `excused` of it is usual.
    pub(super) fn blame<'a>(
        &self,
        spans: impl Iterator<Item = &'a SpanRecord>,
        times: impl Iterator<Item = Range<Timestamp>> + Clone,
        total: f64,
        excused: f64,
    ) -> Option<(Site, Duration)> {
        let mut sites: Vec<(&Site, f64)> = Vec::new();
        for span in spans.take(MAX_SPANS) {
            let inside: f64 = times.clone().map(|it| seconds_within(span, &it)).sum();
            match sites.iter_mut().find(|(site, _)| **site == span.site) {
                Some((_, seconds)) => *seconds += inside,
                None if inside > 0.0 => sites.push((&span.site, inside)),
                None => {}
            }
        }
        let usual = |(site, seconds): &(&Site, f64)| self.0.excused(key(site)).min(*seconds);
        let unusual = total - sites.iter().map(usual).fold(excused, f64::max);
        // Of nested spans that each took most of that, the innermost says the most. It is the
        // shortest, or else the first to end.
        let major = sites
            .iter()
            .filter(|it| it.1 - usual(it) > unusual.max(0.0) / 2.0);
        let (site, seconds) = major.min_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(((*site).clone(), super::blame::duration(*seconds)))
    }
}

/// A run of spans is taken to be evenly spread.
fn seconds_within(span: &SpanRecord, window: &Range<Timestamp>) -> f64 {
    let overlap = span.end.min(window.end) - span.start.max(window.start);
    if overlap.is_zero() {
        return 0.0;
    }
    span.duration().as_secs_f64() * overlap.div_duration_f64(span.end - span.start)
}
