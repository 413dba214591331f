//! Planning for a display whose rate varies. There is no vsync to aim at: a frame appears `latency`
//! after it is handed over, and a period after the one before at the soonest.

use std::time::Duration;

use super::{AppTiming, Timeline};
use crate::time::Timestamp;
use crate::vsync::{Request, Tick};

impl Timeline {
    /// When the last frame that has been begun will appear.
    fn last_shown(&self, latency: Duration) -> Timestamp {
        let (latched, is_composing) = self.last_latch;
        let composed = is_composing.then(|| latched + self.composition_times().0);
        let after =
            |previous: Timestamp, finished| (previous + self.stated).max(finished + latency);
        self.learner
            .unreported()
            .chain(composed)
            .fold(self.learner.last, after)
    }

    /// How long a composition usually takes, and how long to allow where being early costs nothing.
    fn composition_times(&self) -> (Duration, Duration) {
        let times = self.compositor.as_ref().map(|lead| {
            let allowance = lead.allowance(self.margin(8), self.stated);
            (lead.typical(), allowance.max(lead.typical()))
        });
        times.unwrap_or_default()
    }

    pub(super) fn plan_variable_frame(
        &self,
        app: &AppTiming,
        request: Request,
        interval: Duration,
        latency: Duration,
        now: Timestamp,
    ) -> Tick {
        let (composing, allowed) = self.composition_times();
        let (work, after) = (app.lead.typical(), composing + latency);
        let mut previous = self.last_shown(latency);
        if self.compositor.is_some() && request.finished > self.last_latch.0 {
            previous = (previous + self.stated).max(request.finished.min(now) + after);
        }
        // The plan keeps the pace too, for frames that draw nothing and for a divisor. It yields a
        // little, so that a plan which has fallen behind the panel catches up.
        let planned = request.present.min(now + interval * 4 + after) - self.stated / 128;
        let earliest = previous.max(planned) + interval;
        let lead = app.lead.allowance(self.margin(4), interval.max(work));
        let due = now.max(earliest - lead - allowed - latency);
        let present = earliest.max(due + work + after);
        Tick {
            due,
            deadline: present - after,
            present,
            period: self.stated,
        }
    }

    #[cfg(feature = "graphics")]
    pub(super) fn plan_variable_composition(
        &self,
        not_before: Timestamp,
        latency: Duration,
        now: Timestamp,
    ) -> Tick {
        let (composing, allowed) = self.composition_times();
        let earliest = self.last_shown(latency) + self.stated;
        let present = earliest.max(not_before).max(now + composing + latency);
        let held_back = not_before <= earliest + self.stated / 16;
        let due = if held_back {
            earliest - allowed
        } else {
            not_before - composing
        };
        Tick {
            due: now.max(due - latency),
            deadline: present - latency,
            present,
            period: self.stated,
        }
    }
}
