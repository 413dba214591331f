//! Makes frames of a loop's stretches of work. It is told of them in order.
//!
//! ```text
//! idle | tail  M  head | idle | middle | idle | tail  M  head + tail  M  head | idle
//! ```
//!
//! A frame is the work on both sides of its mark M, as far as the idle waits. Where no idle wait
//! comes between two marks, the place at which one frame ends is not known, and all that time is the
//! first one's. Work that leads to no mark counts only if it is a stall by itself, against the next
//! frame.

use std::sync::Arc;
use std::time::Duration;

use crate::record::{CallbackKind, FrameRecord, Site};
use crate::stacks::loops::Stretch;
use crate::time::Timestamp;
use crate::vsync::Budget;

pub(super) struct Frames {
    source: Arc<str>,
    period: Duration,
    next_number: u64,
    budget: Budget,
    /// The mark of the frame under way, and the work that led up to it.
    open: Option<(Timestamp, Stretch)>,
    /// The stalls since the last frame.
    stalls: Option<Stretch>,
}

impl Frames {
    pub(super) fn new(source: &str, period: Duration) -> Self {
        Self {
            source: source.into(),
            period,
            next_number: 0,
            budget: Budget::default(),
            open: None,
            stalls: None,
        }
    }

    /// Returns the frame that the stretch completes, if it completes one.
    pub(super) fn add(&mut self, stretch: Stretch, site: &Site) -> Option<FrameRecord> {
        let next_mark = stretch
            .mark
            .filter(|mark| mark.is_frame)
            .map(|mark| mark.time);
        let Some((mark, mut work)) = self.open.take() else {
            match next_mark {
                Some(mark) => self.open = Some((mark, stretch)),
                None if self.is_stall(&stretch) => {
                    self.stalls.get_or_insert_default().append(stretch)
                }
                None => {}
            }
            return None;
        };
        self.open = next_mark.map(|mark| (mark, Stretch::at(mark)));
        // Such a stretch has the next frame's tail in it, which must not count on top of this one's.
        if next_mark.is_some() && !self.is_stall(&work) {
            work = stretch;
        } else {
            work.append(stretch);
        }
        Some(self.record(mark, work, site))
    }

    /// The frame under way, and then one for any stall that no frame followed.
    pub(super) fn pop_last(&mut self, site: &Site) -> Option<FrameRecord> {
        let stall = self
            .stalls
            .as_ref()
            .map(|stall| (stall.start, Stretch::at(stall.start)));
        let (mark, work) = self.open.take().or(stall)?;
        Some(self.record(mark, work, site))
    }

    fn is_stall(&self, stretch: &Stretch) -> bool {
        stretch.length() > Budget::most(self.period, 1)
    }

    fn record(&mut self, mark: Timestamp, mut work: Stretch, site: &Site) -> FrameRecord {
        let mut label = Site::METERED_FRAME;
        if let Some(mut stalls) = self.stalls.take() {
            if self.is_stall(&work) {
                stalls.append(work);
            }
            (work, label) = (stalls, Site::BETWEEN_FRAMES);
        }
        let (start, end) = (work.start, work.end());
        let source = Arc::clone(&self.source);
        let mut frame = FrameRecord::new(source, self.next_number, self.period, start, end);
        self.next_number += 1;
        frame.phases[2] = Some(mark.clamp(start, end));
        frame.ended = end;
        let site = site.clone().labelled(label);
        frame.work = vec![work.into_work(CallbackKind::Traversal, site, &mut frame.samples)];
        self.budget.apply(start, &mut frame);
        frame
    }
}
