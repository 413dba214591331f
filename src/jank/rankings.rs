//! Adds up what each cause, call site, span and line has cost.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::hash::Hash;
use std::time::Duration;

use super::{Blame, Cause, Culprit, Verdict};
use crate::record::Site;

const MAX_ROWS: usize = 10_000;

#[derive(Debug, Default)]
pub(super) struct Rankings {
    pub(super) causes: Ranking<Cause>,
    pub(super) sites: Ranking<(Cause, Site, Option<Site>)>,
    pub(super) spans: Ranking<Site>,
    pub(super) lines: Ranking<u64>,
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
            self.lines.add(
                super::usual::key((code.location.identity(), code.location.line())),
                row,
            );
        }
        self.causes.add(blame.cause, cause);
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
    /// A row keeps the details of its longest frame.
    fn add(&mut self, key: K, mut row: Culprit) {
        if let Some(sum) = self.0.get_mut(&key) {
            if row.longest > sum.longest {
                std::mem::swap(sum, &mut row);
            }
            sum.frames += row.frames;
            sum.missed_vsyncs += row.missed_vsyncs;
            sum.lost = Duration::saturating_add(sum.lost, row.lost);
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
