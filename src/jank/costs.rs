//! Adds up the time that each call site, span and line takes in all frames, late or not.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use super::text::Plain;
use super::usual::key;
use crate::record::{FrameRecord, Location, Site, StackSample};

const MAX_PARTS: usize = 10_000;

/// The kinds of code whose time is added up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Part {
    /// The innermost of the user's own lines on a sampled stack.
    Line,
    /// A [span](crate::record::span).
    Span,
    /// The callbacks that were registered at one place.
    Site,
}

impl Part {
    /// `line`, `span` or `site`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Line => "line",
            Self::Span => "span",
            Self::Site => "site",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Costs {
    /// By the kind of callback, which a span lacks.
    sites: HashMap<(Option<&'static str>, Site), Duration>,
    /// By the line, and what it called.
    lines: HashMap<(Location, Option<Location>), Duration>,
}

/// What one part took in a run.
#[derive(Debug)]
pub(super) struct Cost {
    pub(super) name: String,
    pub(super) time: Duration,
    /// For a site with no label, its file and kind, and its line: it may have moved in that file.
    pub(super) place: Option<(u64, u32)>,
    /// The time of the place that gave `name`, where several share one key.
    longest: Duration,
}

impl Costs {
    pub(super) fn add(&mut self, frame: &FrameRecord) {
        for work in &frame.work {
            let time = work.held.saturating_sub(work.preempted);
            add(
                &mut self.sites,
                (Some(work.kind.name()), work.site.clone()),
                time,
            );
        }
        for span in &frame.spans {
            add(&mut self.sites, (None, span.site.clone()), span.duration());
        }
        for (line, time) in frame.samples.iter().filter_map(own_line) {
            add(&mut self.lines, line, time);
        }
    }

    /// The parts, by keys that stay the same when code moves: a site's label, or a line's function
    /// and what it calls.
    pub(super) fn parts(&self) -> BTreeMap<(Part, u64), Cost> {
        let sites = self.sites.iter().map(|((kind, site), &time)| {
            let file = key((kind, site.file()));
            let place = site.label().is_none().then_some((file, site.line()));
            let identity = key((file, site.label().ok_or(site.line())));
            match kind {
                Some(kind) => (
                    Part::Site,
                    identity,
                    format!("{kind} at {}", Plain(site)),
                    place,
                    time,
                ),
                None => (Part::Span, identity, Plain(site).to_string(), place, time),
            }
        });
        let lines = self.lines.iter().map(|((line, callee), &time)| {
            let identity = key((line.identity(), callee.as_ref().map(Location::short_name)));
            let name = match callee {
                Some(callee) => format!("{line} ({})", Plain(callee.function())),
                None => line.to_string(),
            };
            (Part::Line, identity, name, None, time)
        });
        let mut parts = BTreeMap::new();
        for (part, identity, name, place, time) in sites.chain(lines) {
            let cost = parts.entry((part, identity)).or_insert(Cost {
                name: String::new(),
                time: Duration::ZERO,
                place,
                longest: Duration::ZERO,
            });
            cost.time = cost.time.saturating_add(time);
            if (time, &name) > (cost.longest, &cost.name) {
                (cost.longest, cost.name) = (time, name);
            }
        }
        parts
    }
}

fn own_line(sample: &StackSample) -> Option<((Location, Option<Location>), Duration)> {
    let locations = sample.stack.locations();
    let index = locations.iter().position(Location::is_own)?;
    let callee = index.checked_sub(1).map(|index| locations[index].clone());
    (sample.thread.is_none()).then(|| ((locations[index].clone(), callee), sample.time))
}

fn add<K: Eq + std::hash::Hash>(times: &mut HashMap<K, Duration>, key: K, time: Duration) {
    if times.len() < MAX_PARTS || times.contains_key(&key) {
        let sum = times.entry(key).or_default();
        *sum = sum.saturating_add(time);
    }
}
