//! Chooses the frames whose callbacks, spans and samples the page has room for: the late ones and
//! their neighbours, the worst first, and then the earliest of the rest.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::rows::is_blamed;
use crate::jank::Verdict;
use crate::jank::export::samples_of;
use crate::record::FrameRecord;

/// About this many bytes of records are kept.
const BUDGET: usize = 16_000_000;
/// A late frame has this many neighbours on each side.
const NEIGHBOURS: usize = 2;
const MAX_ROWS: usize = 256;
const MAX_SAMPLES: usize = 1024;

/// A track's number, and an index in it.
pub(super) type Place = (usize, usize);

pub(super) struct Detail {
    pub(super) place: Place,
    pub(super) frame: FrameRecord,
    pub(super) verdict: Verdict,
    /// The most that it, or a neighbour, lost.
    priority: Duration,
}

impl Detail {
    fn bytes(&self) -> usize {
        let rows = self.frame.work.len() + self.frame.spans.len();
        let depths = self
            .frame
            .samples
            .iter()
            .map(|it| it.stack.locations().len());
        size_of::<Self>() + rows * 100 + depths.map(|depth| 80 + depth * 4).sum::<usize>()
    }
}

#[derive(Default)]
pub(super) struct Details {
    /// Each track's latest frames, whose priority a late one may yet raise.
    recent: Vec<VecDeque<Detail>>,
    /// Keyed so that the first is the one to leave out.
    kept: BTreeMap<(Duration, bool, Reverse<Place>), Box<Detail>>,
    bytes: usize,
}

impl Details {
    pub(super) fn add(&mut self, place: Place, mut frame: FrameRecord, verdict: Verdict) {
        self.recent
            .resize_with(self.recent.len().max(place.0 + 1), VecDeque::new);
        let recent = &mut self.recent[place.0];
        if verdict.blame.is_some() {
            // The end of the frame before may be what made this one late.
            let earlier = recent.back().map(|it| &it.frame);
            let work = earlier.iter().flat_map(|it| &it.work);
            let work = work.filter(|work| work.end > frame.due && is_blamed(work, &verdict));
            let work = Vec::from_iter(work.cloned());
            frame.samples = samples_of(&frame, earlier.map_or(&[], |it| &it.samples))
                .cloned()
                .collect();
            frame.work.extend(work);
        }
        frame.work.sort_by_key(|work| Reverse(work.held));
        frame.work.truncate(MAX_ROWS);
        frame.spans.truncate(MAX_ROWS);
        frame.samples.truncate(MAX_SAMPLES);
        frame.notes = Vec::new();

        let mut priority = verdict.lost;
        for neighbour in recent.iter_mut() {
            priority = priority.max(neighbour.verdict.lost);
            neighbour.priority = neighbour.priority.max(verdict.lost);
        }
        recent.push_back(Detail {
            place,
            frame,
            verdict,
            priority,
        });
        if recent.len() > NEIGHBOURS
            && let Some(detail) = recent.pop_front()
        {
            self.keep(detail);
        }
    }

    fn keep(&mut self, detail: Detail) {
        let (track, index) = detail.place;
        let key = (
            detail.priority,
            detail.verdict.blame.is_some(),
            Reverse((index, track)),
        );
        let is_least = self
            .kept
            .first_key_value()
            .is_some_and(|(least, _)| key < *least);
        if is_least && self.bytes + detail.bytes() > BUDGET {
            return;
        }
        self.bytes += detail.bytes();
        self.kept.insert(key, Box::new(detail));
        while self.bytes > BUDGET
            && let Some((_, least)) = self.kept.pop_first()
        {
            self.bytes -= least.bytes();
        }
    }

    /// All of them, in the order of their places.
    pub(super) fn all(&self) -> Vec<&Detail> {
        let kept = self.kept.values().map(|detail| &**detail);
        let mut all = Vec::from_iter(kept.chain(self.recent.iter().flatten()));
        all.sort_by_key(|detail| detail.place);
        all
    }

    /// The late frames, with the most time lost first.
    pub(super) fn worst(&self) -> Vec<&Detail> {
        let mut late = self.all();
        late.retain(|detail| detail.verdict.blame.is_some());
        late.sort_by_key(|detail| Reverse(detail.verdict.lost));
        late
    }
}
