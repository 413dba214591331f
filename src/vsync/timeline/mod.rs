//! The pacing policy: which vsync each frame aims at, and when its stages wake. It is told the time.
//!
//! Times are worked backwards from a vsync. The compositor wakes one lead before it, which is the
//! apps' deadline, and each app wakes its own lead before that.

mod solo;
mod variable;

use std::time::Duration;

pub(crate) use self::solo::SoloTimeline;
use super::lead::Lead;
use super::refresh::{Refresh, RefreshLearner};
use super::{Cadence, Pacing, Request, Tick, VsyncModel, VsyncSource};
use crate::time::Timestamp;

const MILLISECOND: Duration = Duration::from_millis(1);
/// Past this many promised deadlines, further ones are worked out but not remembered.
const MAX_SLOTS: usize = 64;

/// What the timeline knows of one app.
#[derive(Debug, Default)]
pub(super) struct AppTiming {
    lead: Lead,
    /// The end of the last frame that `lead` has been told of.
    counted: Timestamp,
}

/// A vsync, and the deadline for it. Once an app has been told the deadline it stays, however the
/// model or the compositor's lead then change.
#[derive(Clone, Copy, Debug)]
struct Slot {
    present: Timestamp,
    deadline: Timestamp,
    promised: bool,
    /// When the compositor was woken for it.
    latched: Option<Timestamp>,
}

#[derive(Debug)]
pub(super) struct Timeline {
    pub(super) model: VsyncModel,
    pub(super) source: VsyncSource,
    pub(super) pacing: Pacing,
    /// How long before a vsync the window system needs the pixels.
    pub(super) display_margin: Duration,
    /// `None` where the app draws straight to the display.
    compositor: Option<Lead>,
    slots: Vec<Slot>,
    /// The period that the display states. The model has the one that it keeps.
    stated: Duration,
    learner: RefreshLearner,
    /// When the last composition began, and whether it is still under way.
    last_latch: (Timestamp, bool),
}

impl Timeline {
    pub(super) fn new(period: Duration) -> Self {
        let model = VsyncModel::new(period);
        Self {
            stated: model.nominal(),
            model,
            source: VsyncSource::Software,
            pacing: Pacing::default(),
            display_margin: Duration::ZERO,
            compositor: None,
            slots: Vec::new(),
            learner: RefreshLearner::new(false),
            last_latch: (Timestamp::ZERO, false),
        }
    }

    /// Takes a stated period. What has been learnt survives the same one being stated again.
    pub(super) fn set_nominal(&mut self, period: Duration) {
        let is_slower = matches!(self.learner.refresh, Refresh::Slower(_));
        let current = if is_slower {
            self.stated
        } else {
            self.model.nominal()
        };
        if period.abs_diff(current) > period / 200 {
            self.model.set_nominal(period);
            self.stated = self.model.nominal();
            self.learner = RefreshLearner::new(self.compositor.is_some());
        }
    }

    /// The display states its period, and where its timestamps come from.
    pub(super) fn set_source(&mut self, period: Duration, source: VsyncSource) {
        self.set_nominal(period);
        if std::mem::replace(&mut self.source, source) != source && source == VsyncSource::Nominal {
            // What was fitted to timestamps that are no longer believed must go with them.
            self.model.set_nominal(self.model.nominal());
        }
    }

    /// A frame that was handed over at `finished` reached the screen at `time`.
    pub(super) fn shown(&mut self, finished: Timestamp, time: Timestamp) {
        let before = self.learner.refresh;
        if before == Refresh::Stated {
            // Fed vsyncs may have changed it.
            self.stated = self.model.nominal();
        }
        self.learner.shown(finished, time, self.stated);
        match self.learner.refresh {
            same if same == before => {}
            Refresh::Slower(period) => self.model.set_nominal(period),
            Refresh::Stated | Refresh::Variable(_) => self.model.set_nominal(self.stated),
        }
    }

    pub(super) fn discarded(&mut self) {
        self.learner.discarded();
    }

    pub(super) fn is_variable(&self) -> bool {
        matches!(self.learner.refresh, Refresh::Variable(_))
    }

    /// Plans an app's next frame.
    pub(super) fn plan_frame(
        &mut self,
        app: &mut AppTiming,
        request: Request,
        now: Timestamp,
    ) -> Tick {
        let period = self.model.period();
        let interval = period * request.divisor.clamp(1, Cadence::MAX_DIVISOR);
        if request.finished > app.counted {
            app.counted = request.finished;
            if self.compositor.is_none() {
                self.learner.handed_over(request.finished.min(now));
            }
            // Where the rate varies, a frame that takes longer than the interval is no stall.
            let limit = interval * if self.is_variable() { 4 } else { 1 };
            app.lead.add(request.finished - request.due, limit);
        }
        if let Refresh::Variable(latency) = self.learner.refresh {
            let interval = self.stated * request.divisor.clamp(1, Cadence::MAX_DIVISOR);
            return self.plan_variable_frame(app, request, interval, latency, now);
        }
        let lead = match self.pacing {
            Pacing::Fixed => period,
            _ => app.lead.allowance(self.margin(4), interval),
        };

        // A frame that was late takes a later vsync than it aimed at. Aiming past that one keeps
        // frames from queueing up behind each other, each a period later than it need be.
        let mut slot = self.slot_after(now);
        if request.present > Timestamp::ZERO {
            let claimed = request
                .present
                .min(now + interval + period * 4 + self.display_margin);
            let shown = claimed.max(self.slot_for(request.finished.min(now)).present);
            slot = self.slot_after(now.max(shown + interval - period / 2));
            // To leave out this vsync is a sure miss, so a frame that may still make it starts.
            let follows_on = slot.present - shown < interval + period / 2;
            if follows_on && now + app.lead.typical() < slot.deadline {
                return self.promise(slot, lead, now);
            }
        }
        while slot.deadline < now + lead && slot.present < Timestamp::MAX {
            slot = self.slot_following(slot);
        }
        self.promise(slot, lead, now)
    }

    /// The earliest vsync that can show a frame finished at `finished`.
    fn slot_for(&self, finished: Timestamp) -> Slot {
        let mut slot = self.slot_after(finished);
        while !self.takes(slot, finished) && slot.present < Timestamp::MAX {
            slot = self.slot_following(slot);
        }
        slot
    }

    /// Whether a frame finished at `finished` is in time for `slot`.
    fn takes(&self, slot: Slot, finished: Timestamp) -> bool {
        match (slot.latched, &self.compositor) {
            (Some(latched), _) => finished <= latched,
            // A compositor that had nothing to do at the deadline can still use its margin.
            (None, Some(lead)) if slot.promised && self.pacing != Pacing::Fixed => {
                let needed = lead.typical() + lead.typical() / 4 + self.display_margin;
                finished <= slot.deadline.max(slot.present - needed)
            }
            _ => finished <= slot.deadline,
        }
    }

    /// The time to spare for one stage. The adaptive setting adds a `share`th of the period.
    fn margin(&self, share: u32) -> Duration {
        let period = self.model.period();
        match self.pacing {
            Pacing::LowLatency => MILLISECOND.min(period / 7),
            _ => MILLISECOND + period / share,
        }
    }

    /// How long before a vsync the apps' deadline is.
    fn compositor_lead(&self) -> Duration {
        let period = self.model.period();
        match (self.pacing, &self.compositor) {
            (Pacing::Fixed, compositor) => {
                // This lead covers a margin of most of a period. Any more is a display's latency.
                let margin = compositor
                    .as_ref()
                    .map(|_| self.display_margin + period / 4);
                let latency = margin.unwrap_or_default().div_duration_f64(period) as u32;
                period.saturating_sub(MILLISECOND).max(period / 2) + period * latency
            }
            (_, Some(lead)) => {
                // A display shows a frame early if it has it before the previous vsync, so the
                // lead stays under a period unless a typical composition needs more.
                let needed = lead.typical() + self.margin(8) + self.display_margin;
                let wanted = lead.allowance(self.margin(8), period) + self.display_margin;
                wanted.min(needed.max(period - period / 8))
            }
            (_, None) => self.display_margin,
        }
    }

    fn slot_after(&self, time: Timestamp) -> Slot {
        let present = self.model.next_after(time);
        let known = self.position(present).map(|index| self.slots[index]);
        known.unwrap_or(Slot {
            present,
            deadline: present - self.compositor_lead(),
            promised: false,
            latched: None,
        })
    }

    fn slot_following(&self, slot: Slot) -> Slot {
        self.slot_after(slot.present + self.model.period() / 2)
    }

    /// A refit moves a vsync a little, so times within half a period are the same one.
    fn position(&self, present: Timestamp) -> Option<usize> {
        let half = self.model.period() / 2;
        let distance = |slot: &Slot| (slot.present - present).max(present - slot.present);
        self.slots.iter().position(|slot| distance(slot) < half)
    }

    fn promise(&mut self, slot: Slot, lead: Duration, now: Timestamp) -> Tick {
        self.remember(slot, now);
        Tick {
            due: now.max(slot.deadline - lead),
            deadline: slot.deadline,
            present: slot.present,
            period: self.model.period(),
        }
    }

    fn remember(&mut self, mut slot: Slot, now: Timestamp) {
        let period = self.model.period();
        self.slots.retain(|slot| slot.present + period >= now);
        slot.promised = true;
        match self.position(slot.present) {
            Some(index) => self.slots[index] = slot,
            None if self.slots.len() < MAX_SLOTS || slot.latched.is_some() => self.slots.push(slot),
            None => {}
        }
    }
}

#[cfg(feature = "graphics")]
impl Timeline {
    pub(super) fn with_compositor(period: Duration) -> Self {
        Self {
            compositor: Some(Lead::default()),
            learner: RefreshLearner::new(true),
            ..Self::new(period)
        }
    }

    /// Plans a composition, for no earlier vsync than the one nearest to `not_before`.
    pub(super) fn plan_composition(&self, not_before: Timestamp, now: Timestamp) -> Tick {
        if let Refresh::Variable(latency) = self.learner.refresh {
            return self.plan_variable_composition(not_before, latency, now);
        }
        let period = self.model.period();
        let mut slot = self.slot_after(now.max(not_before - period / 2));
        while (slot.latched.is_some() || !self.takes(slot, now)) && slot.present < Timestamp::MAX {
            slot = self.slot_following(slot);
        }
        Tick {
            due: now.max(slot.deadline),
            deadline: slot.present - self.display_margin,
            present: slot.present,
            period,
        }
    }

    /// The compositor is being woken for `tick`.
    pub(super) fn latch(&mut self, tick: Tick, now: Timestamp) {
        self.last_latch = (now, true);
        let slot = Slot {
            present: tick.present,
            deadline: tick.due,
            promised: true,
            latched: Some(now),
        };
        self.remember(slot, now);
    }

    /// The composition for `tick` was handed over at `finished`. The display may have had no buffer
    /// for it before `held_until`.
    pub(super) fn composed(
        &mut self,
        tick: Tick,
        finished: Timestamp,
        held_until: Option<Timestamp>,
    ) {
        self.last_latch.1 = false;
        self.learner.handed_over(finished);
        // A display that shows every frame in turn frees a buffer at a vsync. If a late frame took
        // this one's, this takes the next, and so would every later frame unless one is left out.
        let half = self.model.period() / 2;
        if let Some(freed) =
            held_until.filter(|&it| it + half > tick.present && !self.is_variable())
        {
            let taken = Slot {
                latched: Some(finished),
                ..self.slot_after(freed + half)
            };
            return self.remember(taken, finished);
        }
        if let Some(lead) = &mut self.compositor {
            lead.add(finished - tick.due, self.model.period());
        }
    }
}
