//! Finds the threads, besides the main one, that make a program's frames. It is told the time.
//!
//! A socket does not tell which thread wrote to it, but that thread has always just run. In an
//! animation, any other thread that runs for each frame has a part in it too.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::time::Timestamp;

/// A thread that has not run for this long before a commit did not make it.
pub(super) const RECENT: Duration = Duration::from_millis(4);
/// Frames that are closer together than this are an animation.
const ANIMATION_GAP: Duration = Duration::from_millis(100);
/// A search begins when this many of the last eight commits were not made by a watched thread, and at
/// such intervals in an animation. It lasts for this many commits.
const MISSES: u32 = 3;
const SEARCH_INTERVAL: Duration = Duration::from_secs(5);
const COMMITS: u32 = 5;
const MAX_THREADS: usize = 4;

#[derive(Debug, Default)]
struct Candidate {
    /// Changes whenever the thread runs.
    turns: (u64, Duration),
    last_ran: Timestamp,
    /// The commits that it ran just before, and the frames of an animation that it ran for.
    commits: u32,
    frames: u32,
}

#[derive(Debug, Default)]
struct Search {
    commits: u32,
    candidates: BTreeMap<i32, Candidate>,
}

#[derive(Debug, Default)]
pub(super) struct FrameThreads {
    misses: u8,
    last_commit: Timestamp,
    search_due: Timestamp,
    search: Option<Search>,
}

impl FrameThreads {
    /// Whether it needs to be told of every thread, at each look. A pause suspends the search.
    pub(super) fn is_searching(&self, now: Timestamp) -> bool {
        self.search.is_some() && (self.lacks_committer() || now - self.last_commit < ANIMATION_GAP)
    }

    fn lacks_committer(&self) -> bool {
        self.misses.count_ones() >= MISSES
    }

    pub(super) fn seen(&mut self, tid: i32, turns: (u64, Duration), now: Timestamp) {
        if let Some(search) = &mut self.search {
            let candidate = search.candidates.entry(tid).or_insert(Candidate {
                turns,
                ..Candidate::default()
            });
            if std::mem::replace(&mut candidate.turns, turns) != turns {
                candidate.last_ran = now;
            }
        }
    }

    /// Returns the threads to watch, when a search ends.
    pub(super) fn commit(&mut self, time: Timestamp, by_watched_thread: bool) -> Option<Vec<i32>> {
        self.misses = self.misses << 1 | u8::from(!by_watched_thread);
        let previous = std::mem::replace(&mut self.last_commit, time);
        let (is_animating, lacks_committer) =
            (time - previous < ANIMATION_GAP, self.lacks_committer());
        let Some(search) = self
            .search
            .as_mut()
            .filter(|_| is_animating || lacks_committer)
        else {
            self.search =
                (lacks_committer || is_animating && time >= self.search_due).then(Search::default);
            return None;
        };
        for candidate in search.candidates.values_mut() {
            candidate.commits += u32::from(time - candidate.last_ran < RECENT);
            // Several surfaces may be committed at once, which is one frame.
            candidate.frames +=
                u32::from(is_animating && candidate.last_ran + RECENT * 4 > previous);
        }
        search.commits += 1;
        let candidates = self.search.take_if(|it| it.commits == COMMITS)?.candidates;
        (self.misses, self.search_due) = (0, time + SEARCH_INTERVAL);
        // Of equals the oldest wins, as it started the others.
        let committer = candidates.iter().rev().max_by_key(|it| it.1.commits);
        let helpers = candidates
            .iter()
            .filter(|it| it.1.frames == COMMITS && Some(it.0) != committer.map(|it| it.0));
        Some(
            committer
                .into_iter()
                .chain(helpers)
                .map(|it| *it.0)
                .take(MAX_THREADS)
                .collect(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Threads 1 to 4 each run at their own offset before a commit, if they have one.
    fn watched(interval: u64, offsets: [Option<u64>; 4]) -> Option<Vec<i32>> {
        let (mut threads, mut turns) = (FrameThreads::default(), [0; 4]);
        (1000..1000 + interval * 12).find_map(|millis| {
            let now = Timestamp::ZERO + Duration::from_millis(millis);
            for (index, offset) in offsets.into_iter().enumerate() {
                turns[index] += u64::from(offset.is_some_and(|it| (millis + it) % interval == 0));
                threads.seen(index as i32 + 1, (turns[index], Duration::ZERO), now);
            }
            (millis % interval == 0).then(|| threads.commit(now, offsets[0] == Some(0)))?
        })
    }

    #[test]
    fn the_committer_is_found_and_in_an_animation_so_are_its_helpers() {
        assert_eq!(
            watched(16, [None, Some(9), Some(0), None]),
            Some(vec![3, 2])
        );
        assert_eq!(watched(500, [None, Some(90), Some(0), None]), Some(vec![3]));
        assert_eq!(watched(500, [Some(0), Some(90), None, None]), None);
    }
}
