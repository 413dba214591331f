//! The timeline of an app that draws straight to a display.

use std::time::Duration;

use super::{AppTiming, Timeline};
use crate::time::Timestamp;
use crate::vsync::model::Rate;
use crate::vsync::{Pacing, Request, Tick, VsyncSource};

#[derive(Debug)]
pub(crate) struct SoloTimeline {
    timeline: Timeline,
    app: AppTiming,
}

impl SoloTimeline {
    pub(crate) fn new(period: Duration) -> Self {
        Self {
            timeline: Timeline::new(period),
            app: AppTiming::default(),
        }
    }

    pub(crate) fn set_pacing(&mut self, pacing: Pacing) {
        self.timeline.pacing = pacing;
    }

    pub(crate) fn set_nominal(&mut self, period: Duration) {
        self.timeline.set_nominal(period);
    }

    pub(crate) fn set_display_margin(&mut self, margin: Duration) {
        self.timeline.display_margin = margin.min(self.period() * 4);
    }

    /// Takes a vsync's time from the program, which need not state the rate.
    pub(crate) fn feed(&mut self, time: Timestamp) {
        self.timeline.model.add(time);
        self.set_fed();
    }

    /// Takes a vsync's time from a display whose rate is stated.
    pub(crate) fn sample(&mut self, time: Timestamp) {
        self.timeline.model.add_at(time, Rate::Stated);
    }

    /// The program tells when its frames are shown.
    pub(crate) fn set_fed(&mut self) {
        self.timeline.source = VsyncSource::Fed;
    }

    #[cfg_attr(not(feature = "raw-window-handle-0_6"), allow(dead_code))]
    pub(crate) fn set_source(&mut self, period: Duration, source: VsyncSource) {
        self.timeline.set_source(period, source);
    }

    /// A frame that was handed over at `finished` reached the screen at `time`.
    pub(crate) fn shown(&mut self, finished: Timestamp, time: Timestamp) {
        self.timeline.shown(finished, time);
    }

    /// A frame never reached the screen.
    pub(crate) fn discarded(&mut self) {
        self.timeline.discarded();
    }

    /// Whether the display has been seen to refresh when it gets a frame.
    pub(crate) fn is_variable(&self) -> bool {
        self.timeline.is_variable()
    }

    pub(crate) fn period(&self) -> Duration {
        self.timeline.model.period()
    }

    pub(crate) fn source(&self) -> VsyncSource {
        self.timeline.source
    }

    pub(crate) fn plan(&mut self, request: Request, now: Timestamp) -> Tick {
        self.timeline.plan_frame(&mut self.app, request, now)
    }

    /// The times of a frame that begins now, though nothing planned it. It aims at the first vsync
    /// that it can, even if the frame before did too.
    pub(crate) fn unpaced(&self, request: Request, now: Timestamp) -> Tick {
        let period = self.period();
        let slot = self
            .timeline
            .slot_for(now + self.app.lead.typical().min(period * request.divisor));
        Tick {
            due: now,
            deadline: slot.deadline,
            present: slot.present,
            period,
        }
    }

    /// When a frame that aimed at `present` and was finished at `finished` should be on screen.
    pub(crate) fn modelled_present(&self, present: Timestamp, finished: Timestamp) -> Timestamp {
        present.max(self.timeline.slot_for(finished).present)
    }
}
