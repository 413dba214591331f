//! Takes each activity to the state that its place in the tasks calls for, in Android's order: the
//! old one pauses, the new one resumes, and only after the transition does the old one stop.

use std::time::Duration;

use super::activity::{Activity, Change, PendingStep};
use super::processes::{Job, TIMEOUT};
use super::{Manager, keys_where};
use crate::protocol::{Command, Id};

/// How long the next activity waits for the last to pause.
const PAUSE_TIMEOUT: Duration = Duration::from_millis(500);

impl Manager {
    pub(super) fn update_activities(&mut self) {
        for id in keys_where(&self.activities, Activity::is_over) {
            self.remove_activity(id);
        }
        self.keep_home();
        let visible = self.visible();
        self.arrange(&visible);
        let top = visible.last().copied();
        let all: Vec<Id> = self.activities.keys().copied().collect();

        for &id in &all {
            self.step(id, |activity| activity.urgent_change(Some(id) == top));
        }
        if self.wait_for_pauses(top) {
            return;
        }

        let display = self.screen.display;
        for &id in &visible {
            self.step(id, |activity| {
                activity.change_to_show(Some(id) == top, display)
            });
        }
        if self.screen.is_animating || visible.iter().any(|id| self.activities[id].is_awaited()) {
            return;
        }

        for id in all {
            if !visible.contains(&id) {
                self.step(id, Activity::change_to_hide);
            }
        }
    }

    /// Returns whether an activity other than `top` may still be resumed. Each such has only
    /// [`PAUSE_TIMEOUT`] from now, even if it has yet to finish resuming.
    fn wait_for_pauses(&mut self, top: Option<Id>) -> bool {
        let limit = self.now + PAUSE_TIMEOUT;
        let mut is_waiting = false;
        for (&id, activity) in &self.activities {
            if Some(id) != top
                && activity.may_be_resumed()
                && let Some(step) = activity.step.filter(|step| step.is_awaited)
                && let Some(work) = self.work.get_mut(&step.work)
            {
                work.job = Job::Pause(id);
                work.deadline = work.deadline.map(|deadline| deadline.min(limit));
                is_waiting = true;
            }
        }
        is_waiting
    }

    /// Has an activity make the change that `choose` gives, unless it is still taking a step.
    fn step(&mut self, id: Id, choose: impl FnOnce(&Activity) -> Option<Change>) {
        let Some(activity) = self
            .activities
            .get_mut(&id)
            .filter(|activity| activity.step.is_none())
        else {
            return;
        };
        let Some(change) = choose(activity) else {
            return;
        };
        let step = activity.begin_step(id, change, self.screen.display, self.now);
        let to = step.to;
        let package = activity.package().to_owned();
        let work = self.run(
            &package,
            Command::Activity(step.into()),
            Job::Activity(id),
            TIMEOUT,
        );
        if let Some(activity) = self.activities.get_mut(&id) {
            activity.step = Some(PendingStep {
                work,
                to,
                is_awaited: true,
            });
        }
    }

    /// Lets the other activities go on, though this one's step is not done.
    pub(super) fn stop_waiting_for(&mut self, id: Id) {
        if let Some(activity) = self.activities.get_mut(&id)
            && let Some(step) = &mut activity.step
            && step.is_awaited
        {
            step.is_awaited = false;
            log::warn!(
                "{} is slow, so the next does not wait for it",
                activity.target
            );
        }
    }
}
