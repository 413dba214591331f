//! Adds up what each cause, call site, span and line has cost.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::hash::Hash;

use super::usual::key;
use super::{Blame, Cause, Code, Culprit, Verdict};
use crate::record::Site;

const MAX_ROWS: usize = 10_000;

#[derive(Debug, Default)]
pub(super) struct Rankings {
    pub(super) causes: Ranking<Cause>,
    pub(super) sites: Ranking<(Cause, Site, Option<Site>)>,
    pub(super) spans: Ranking<Site>,
    pub(super) lines: Ranking<u64>,
    pub(super) fixes: Ranking<u64>,
}

impl Rankings {
    pub(super) fn add(&mut self, verdict: &Verdict, blame: &Blame) {
        let cause = Culprit {
            cause: blame.cause,
            site: None,
            span: None,
            code: None,
            frames: 1,
            missed_vsyncs: verdict.missed_vsyncs.into(),
            lost: verdict.lost,
            longest: blame.duration,
        };
        if let Some(site) = &blame.site {
            let row = Culprit {
                site: blame.site.clone(),
                span: blame.span.clone(),
                ..cause.clone()
            };
            self.sites
                .add((blame.cause, site.clone(), blame.span.clone()), row);
        }
        if let Some(span) = &blame.span {
            let row = Culprit {
                span: blame.span.clone(),
                longest: blame.span_duration,
                ..cause.clone()
            };
            self.spans.add(span.clone(), row);
        }
        if let Some(code) = &blame.code {
            let row = Culprit {
                site: blame.site.clone(),
                code: Some(code.clone()),
                longest: code.duration,
                ..cause.clone()
            };
            self.lines.add(blame.fix_key(), row);
        }
        let nearest = Culprit {
            site: blame.site.clone(),
            span: blame.span.clone(),
            code: blame.code.clone(),
            longest: blame.code.as_ref().map_or(blame.duration, |it| it.duration),
            ..cause.clone()
        };
        self.fixes.add(nearest.fix_key(), nearest);
        self.causes.add(blame.cause, cause);
    }
}

impl Culprit {
    /// Adds a row of the same thing. The details are those of the longest frame.
    pub(super) fn absorb(&mut self, mut row: Self) {
        if row.longest > self.longest {
            std::mem::swap(self, &mut row);
        }
        self.frames += row.frames;
        self.missed_vsyncs += row.missed_vsyncs;
        self.lost = self.lost.saturating_add(row.lost);
    }

    pub(super) fn fix_key(&self) -> u64 {
        fix_key(self.cause, [&self.site, &self.span], &self.code)
    }
}

impl Blame {
    pub(super) fn fix_key(&self) -> u64 {
        fix_key(self.cause, [&self.site, &self.span], &self.code)
    }
}

/// What late frames have in common if one change would mend them.
fn fix_key(cause: Cause, sites: [&Option<Site>; 2], code: &Option<Code>) -> u64 {
    match code {
        Some(code) => key((code.location.identity(), code.location.line())),
        None => key((cause, sites)),
    }
}

#[derive(Debug)]
pub(super) struct Ranking<K>(HashMap<K, Culprit>);

impl<K> Default for Ranking<K> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<K: Eq + Hash> Ranking<K> {
    fn add(&mut self, key: K, row: Culprit) {
        if let Some(sum) = self.0.get_mut(&key) {
            sum.absorb(row);
        } else if self.0.len() < MAX_ROWS {
            self.0.insert(key, row);
        }
    }

    /// The rows, with the most time lost first.
    pub(super) fn ranked(&self) -> Vec<Culprit> {
        let mut ranked: Vec<_> = self.0.values().cloned().collect();
        ranked.sort_by_cached_key(|row| (Reverse(row.lost), row.cause, row.name().to_string()));
        ranked
    }
}
