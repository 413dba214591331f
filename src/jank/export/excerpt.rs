//! Chooses the frames around each late one.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use crate::jank::judge::MAX_SOURCES;
use crate::record::FrameRecord;

pub(super) struct Excerpt {
    around: usize,
    sources: HashMap<Arc<str>, Source>,
}

#[derive(Default)]
struct Source {
    /// The latest frames that have not been chosen.
    recent: VecDeque<FrameRecord>,
    /// How many more follow a late frame closely enough.
    following: usize,
}

impl Excerpt {
    pub(super) fn new(around: u32) -> Self {
        Self {
            around: around as usize,
            sources: HashMap::new(),
        }
    }

    /// Returns the frames to write now. One with a note is kept too, so that the note is.
    pub(super) fn add(&mut self, frame: &FrameRecord, is_late: bool) -> VecDeque<FrameRecord> {
        if self.sources.len() == MAX_SOURCES && !self.sources.contains_key(&frame.source) {
            self.sources.clear();
        }
        let source = self.sources.entry(Arc::clone(&frame.source)).or_default();
        source.recent.push_back(frame.clone());
        if is_late || source.following > 0 || !frame.notes.is_empty() {
            source.following = if is_late {
                self.around
            } else {
                source.following.saturating_sub(1)
            };
            return std::mem::take(&mut source.recent);
        }
        if source.recent.len() > self.around {
            source.recent.pop_front();
        }
        VecDeque::new()
    }
}
