//! A run, or two, as one page that fetches nothing.
//!
//! The markup has every figure, a timeline and the worst frames, so the page reads with scripts
//! off. `script/` adds the zooming and the view of one frame, from the `data` packed into it.

mod chart;
mod comparison;
mod data;
mod details;
mod document;
mod report;
mod rows;
mod track;

use std::collections::HashMap;
use std::fmt;
use std::io::{self, Write};
use std::sync::Arc;

use self::details::Details;
use self::track::Track;
use super::judge::{MAX_SOURCES, as_judged};
use super::{Analysis, Outcome, Report, Run};
use crate::record::FrameRecord;

/// The timeline has this many frames, and then only late ones, up to the second limit.
const MAX_FRAMES: usize = 2_000_000;
const MAX_WITH_LATE: usize = 2_200_000;
/// The timeline has this many sources: those with the most frames.
const CHARTED_SOURCES: usize = 16;

/// What a page shows of one run, gathered in bounded memory.
///
/// A [`Writer`](super::Writer) of [`Format::Html`](super::Format::Html) has one inside. Make them
/// yourself for [`Comparison::write_html`](super::Comparison::write_html).
pub struct Page {
    analysis: Analysis,
    numbers: HashMap<Arc<str>, usize>,
    tracks: Vec<Track>,
    details: Details,
    frames: usize,
    /// Whether frames have been left out of the timeline.
    is_thinned: bool,
}

impl Page {
    /// A page of no frames yet.
    pub fn new(run: &Run) -> Self {
        Self {
            analysis: Analysis::new(run.clone()),
            numbers: HashMap::new(),
            tracks: Vec::new(),
            details: Details::default(),
            frames: 0,
            is_thinned: false,
        }
    }

    /// Adds the next frame of a source.
    pub fn add(&mut self, frame: &FrameRecord) {
        let Some(verdict) = self.analysis.add(frame) else {
            return;
        };
        let limit = match verdict.outcome {
            Outcome::Late => MAX_WITH_LATE,
            _ => MAX_FRAMES,
        };
        let known = self.numbers.get(&frame.source).copied();
        if self.frames >= limit || known.is_none() && self.tracks.len() == MAX_SOURCES {
            self.is_thinned = true;
            return;
        }
        let number = known.unwrap_or_else(|| {
            self.numbers
                .insert(Arc::clone(&frame.source), self.tracks.len());
            self.tracks.push(Track::default());
            self.tracks.len() - 1
        });
        let frame = as_judged(frame).into_owned();
        let index = self.tracks[number].add(&frame, &verdict);
        self.details.add((number, index), frame, verdict);
        self.frames += 1;
    }

    /// The figures so far.
    pub fn report(&self) -> Report {
        self.analysis.report()
    }

    pub(super) fn write(&self, out: impl Write) -> io::Result<()> {
        report::write(self, out)
    }

    /// The numbers of the tracks to chart, in the order of the report's sources.
    fn charted(&self, report: &Report) -> Vec<usize> {
        let sources = report.sources.iter().take(CHARTED_SOURCES);
        (sources.map_while(|it| self.numbers.get(&it.source).copied())).collect()
    }
}

impl fmt::Debug for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("Page");
        debug.field("frames", &self.frames).finish_non_exhaustive()
    }
}
