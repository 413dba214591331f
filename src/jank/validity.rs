//! Finds records that cannot be true, on which no verdict can rest.

use std::collections::HashMap;
use std::sync::Arc;

use super::judge::MAX_SOURCES;
use crate::record::FrameRecord;
use crate::time::Timestamp;

#[derive(Debug, Default)]
pub(super) struct Validator {
    /// The number and the start of each source's latest frame.
    latest: HashMap<Arc<str>, (u64, Timestamp)>,
}

impl Validator {
    /// What is wrong with the next frame of a source, in words that follow "the frame".
    pub(super) fn fault(&mut self, frame: &FrameRecord) -> Option<&'static str> {
        let start = frame.due.min(frame.woke);
        let previous = self.replace_latest(frame, start);
        // A source that starts again does so from 0, and perhaps on a new clock.
        let is_out_of_order = |(number, earlier): (u64, Timestamp)| {
            frame.number <= number && start <= earlier && (frame.number > 0 || number < 2)
        };
        if frame.period.is_zero() {
            Some("has a period of 0")
        } else if frame.finished() < start {
            Some("ends before it begins")
        } else if !frame.dropped && frame.presented.is_some_and(|time| time < start) {
            Some("is shown before it begins")
        } else if previous.is_some_and(is_out_of_order) {
            Some("is repeated or out of order")
        } else {
            None
        }
    }

    fn replace_latest(
        &mut self,
        frame: &FrameRecord,
        start: Timestamp,
    ) -> Option<(u64, Timestamp)> {
        if let Some(latest) = self.latest.get_mut(&frame.source) {
            return Some(std::mem::replace(latest, (frame.number, start)));
        }
        if self.latest.len() == MAX_SOURCES {
            self.latest.clear();
        }
        (self.latest).insert(Arc::clone(&frame.source), (frame.number, start))
    }
}
