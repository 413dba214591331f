//! When a problem is reported. Times are durations since the watch began.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Problem, Stage};

/// Follows one kind of problem from its start to its recovery.
#[derive(Debug, Default)]
pub(super) struct Episode {
    /// What tells this occurrence from the next, and when it was first seen.
    seen: Option<(u64, Duration)>,
    reported: Option<(Stage, Problem)>,
    longest: Duration,
}

pub(super) type Report<'a> = &'a mut dyn FnMut(Stage, Problem, Duration);

impl Episode {
    pub(super) fn is_reported(&self) -> bool {
        self.reported.is_some()
    }

    /// For a problem that lasts as long as the same `identity` is seen.
    pub(super) fn track(
        &mut self,
        identity: Option<u64>,
        now: Duration,
        timeout: Duration,
        describe: impl Fn() -> Option<Problem>,
        report: Report<'_>,
    ) {
        if identity != self.seen.map(|(identity, _)| identity) {
            self.end(report);
            self.seen = identity.map(|identity| (identity, now));
        }
        if let Some((_, since)) = self.seen {
            self.measure(now - since, timeout, describe, report);
        }
    }

    /// For a problem whose age is known.
    pub(super) fn measure(
        &mut self,
        age: Duration,
        timeout: Duration,
        describe: impl Fn() -> Option<Problem>,
        report: Report<'_>,
    ) {
        self.longest = self.longest.max(age);
        for (stage, threshold) in [(Stage::Half, timeout / 2), (Stage::Overdue, timeout)] {
            if age >= threshold
                && self.reported.as_ref().is_none_or(|(last, _)| *last < stage)
                && let Some(problem) = describe()
            {
                self.reported = Some((stage, problem.clone()));
                report(stage, problem, age);
            }
        }
    }

    pub(super) fn end(&mut self, report: Report<'_>) {
        let Self {
            reported, longest, ..
        } = std::mem::take(self);
        if let Some((_, problem)) = reported {
            report(Stage::Recovered, problem, longest);
        }
    }
}

/// Works out how long the oldest message has waited, though most messages carry no time.
#[derive(Debug, Default)]
pub(super) struct Waiting {
    /// How many plain messages had been posted at each look, while some of those are pending.
    marks: VecDeque<(u64, Duration)>,
    /// Since when some timed message has been overdue at every look.
    overdue_since: Option<Duration>,
}

impl Waiting {
    const MAX_MARKS: usize = 256;

    /// `overdue` is how late the first timed message is.
    pub(super) fn age(
        &mut self,
        now: Duration,
        posted: u64,
        passed: u64,
        overdue: Duration,
    ) -> Duration {
        if self.marks.len() < Self::MAX_MARKS
            && self.marks.back().is_none_or(|mark| mark.0 < posted)
        {
            self.marks.push_back((posted, now));
        }
        self.marks.retain(|&(posted, _)| posted > passed);
        self.overdue_since = self
            .overdue_since
            .or(Some(now))
            .filter(|_| !overdue.is_zero());
        let plain = self.marks.front().map(|&(_, since)| now - since);
        let timed = self.overdue_since.map(|since| overdue.min(now - since));
        plain.max(timed).unwrap_or_default()
    }
}
