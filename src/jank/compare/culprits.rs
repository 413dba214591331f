//! The call sites and lines that make frames late on only one side.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use crate::jank::usual::key;
use crate::jank::{Culprit, Report};
use crate::record::{Location, Site};

pub(super) fn sites_only_in(runs: &[Report], others: &[Report]) -> Vec<Culprit> {
    only_in(
        runs,
        others,
        |report| &report.sites,
        |culprit| {
            let place = |site: &Site| key((site.file(), site.label().ok_or(site.line())));
            let sites = [&culprit.site, &culprit.span].map(|site| site.as_ref().map(place));
            vec![key((culprit.cause, sites))]
        },
    )
}

pub(super) fn lines_only_in(runs: &[Report], others: &[Report]) -> Vec<Culprit> {
    only_in(
        runs,
        others,
        |report| &report.lines,
        |culprit| {
            let identities = culprit.code.iter().flat_map(|code| {
                let callee = code.callee.as_ref().map(Location::short_name);
                [Ok(code.location.line()), Err(callee)]
                    .map(|it| key((code.location.identity(), it)))
            });
            identities.collect()
        },
    )
}

/// The rows that share no identity with any of `others`, added up over the runs.
fn only_in(
    runs: &[Report],
    others: &[Report],
    rows: fn(&Report) -> &Vec<Culprit>,
    identities: fn(&Culprit) -> Vec<u64>,
) -> Vec<Culprit> {
    let known: HashSet<_> = others.iter().flat_map(rows).flat_map(identities).collect();
    let is_unknown = |row: &&Culprit| identities(row).iter().all(|it| !known.contains(it));
    let (mut sums, mut places) = (Vec::<Culprit>::new(), HashMap::new());
    for row in runs.iter().flat_map(rows).filter(is_unknown) {
        let place = *places.entry(row.fix_key()).or_insert(sums.len());
        match sums.get_mut(place) {
            Some(sum) => sum.absorb(row.clone()),
            None => sums.push(row.clone()),
        }
    }
    sums.sort_by_key(|row| Reverse(row.lost));
    sums
}
