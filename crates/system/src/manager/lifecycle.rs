//! Takes each activity to the state that its place in the tasks calls for, in Android's order: the
//! old one pauses, the new one resumes, and only after the transition does the old one stop.

use std::mem;
use std::time::Duration;

use frameloop::geometry::Size;
use frameloop::time::Timestamp;

use super::processes::{Job, PATIENCE};
use super::tasks::Activity;
use super::{Arrangement, Effect, Manager};
use crate::ActivityState::{self, Absent, Created, Paused, Resumed, Stopped};
use crate::package::{Kind, Target};
use crate::protocol::{Command, Id, Launch, Step};
use crate::{Bundle, Intent};

/// How long the next activity waits for the last to pause.
const PAUSE_PATIENCE: Duration = Duration::from_millis(500);
/// How often a home screen that keeps crashing is tried again.
const HOME_RETRY: Duration = Duration::from_secs(5);

/// Its size and its scale.
pub(super) type Display = (Size, f32);

#[derive(Debug, Default)]
pub(super) struct Screen {
    pub display: Display,
    /// Whether apps may be started.
    has_booted: bool,
    /// What was last arranged: the visible activities, and the top one's task.
    arranged: (Vec<Id>, Option<Id>),
    pub is_forward: bool,
    is_animating: bool,
    pub home_at: Option<Timestamp>,
}

impl Manager {
    pub fn boot(&mut self) {
        self.screen.has_booted = true;
    }

    pub fn set_display(&mut self, size: Size, scale: f32) {
        self.screen.display = (size, scale);
    }

    /// The last arrangement is on screen, and at rest.
    pub fn transition_ended(&mut self) {
        self.screen.is_animating = false;
    }

    pub fn target_of(&self, activity: Id) -> Option<&Target> {
        Some(&self.activities.get(&activity)?.target)
    }

    /// All that are not finishing, from the bottom of the hindmost task.
    pub(super) fn order(&self) -> Vec<Id> {
        self.tasks.iter().flat_map(|task| self.live(task)).collect()
    }

    /// From the bottom.
    pub(super) fn visible(&self) -> Vec<Id> {
        let mut order = self.order();
        let opaque = order
            .iter()
            .rposition(|it| !self.activities[it].target.component.is_translucent);
        order.split_off(opaque.unwrap_or(0))
    }

    pub(super) fn focus(&self) -> Option<&str> {
        Some(&self.activities[self.order().last()?].target.package)
    }

    pub(super) fn update_activities(&mut self) {
        let is_over = |it: &Activity| it.is_finishing && it.state == Absent && it.step.is_none();
        Vec::from_iter(
            self.activities
                .iter()
                .filter(|it| is_over(it.1))
                .map(|it| *it.0),
        )
        .into_iter()
        .for_each(|id| self.remove_activity(id));
        self.keep_home();
        let visible = self.visible();
        self.arrange(&visible);
        let (top, all) = (
            visible.last().copied(),
            Vec::from_iter(self.activities.keys().copied()),
        );
        let is_idle = |manager: &Self, id: &Id| manager.activities[id].step.is_none();

        for id in all
            .iter()
            .filter(|id| is_idle(self, id))
            .copied()
            .collect::<Vec<_>>()
        {
            let it = &self.activities[&id];
            let has_result = !it.results.is_empty() && !it.is_finishing;
            match it.state {
                Resumed if has_result => self.step(id, Resumed, false),
                Resumed if Some(id) != top => self.step(id, Paused, false),
                Absent | Resumed => {}
                Created | Paused if it.is_finishing => {}
                _ if it.is_finishing => self.step(id, Absent, false),
                state if it.wants_relaunch => self.step(id, state, true),
                _ => {}
            }
        }
        let is_busy = |(id, it): (&Id, &Activity)| {
            it.step.is_some_and(|step| step.1)
                && Some(*id) != top
                && (it.state == Resumed || it.is_resuming)
        };
        if self.activities.iter().any(is_busy) {
            return;
        }

        for id in visible
            .iter()
            .filter(|id| is_idle(self, id))
            .copied()
            .collect::<Vec<_>>()
        {
            let (it, to) = (
                &self.activities[&id],
                if Some(id) == top { Resumed } else { Paused },
            );
            let has_new_display = it.display != self.screen.display;
            let relaunches = it.state == Absent
                || it.wants_relaunch
                || has_new_display && it.target.component.relaunches;
            if relaunches
                || has_new_display
                || it.state != to
                || to == Resumed && !it.intents.is_empty()
            {
                self.step(id, to, relaunches);
            }
        }
        if self.screen.is_animating
            || visible
                .iter()
                .any(|id| self.activities[id].step.is_some_and(|it| it.1))
        {
            return;
        }
        for id in all
            .iter()
            .filter(|id| !visible.contains(id) && is_idle(self, id))
            .copied()
            .collect::<Vec<_>>()
        {
            if matches!(self.activities[&id].state, Created | Paused) {
                self.step(
                    id,
                    if self.activities[&id].is_finishing {
                        Absent
                    } else {
                        Stopped
                    },
                    false,
                );
            }
        }
    }

    /// The home screen is started whenever nothing else would be seen.
    fn keep_home(&mut self) {
        let is_covered = self.order().iter().any(|it| {
            !self.activities[it].target.component.is_translucent || self.activities[it].is_home()
        });
        let homes = self.catalog.query(
            Kind::Activity,
            &Intent::new(Intent::MAIN).category(Intent::HOME),
            None,
        );
        let Some(home) = homes
            .first()
            .filter(|_| self.screen.has_booted && !is_covered)
        else {
            return self.screen.home_at = None;
        };
        if !self.is_bad(&home.package)
            || *self.screen.home_at.get_or_insert(self.now + HOME_RETRY) <= self.now
        {
            self.screen.home_at = None;
            self.home();
            self.tasks.rotate_right(1);
        }
    }

    fn arrange(&mut self, visible: &[Id]) {
        let task = visible
            .last()
            .and_then(|&top| self.task_of(top))
            .map(|index| self.tasks[index].id);
        let is_forward = mem::take(&mut self.screen.is_forward);
        if self.screen.arranged.0 != visible {
            let (_, last_task) = mem::replace(&mut self.screen.arranged, (visible.into(), task));
            self.screen.is_animating = true;
            self.effects.push(Effect::Arrange(Arrangement {
                order: self.order(),
                visible: visible.len(),
                is_forward,
                is_within_task: task == last_task,
            }));
        }
    }

    fn step(&mut self, id: Id, to: ActivityState, launches: bool) {
        let Some(it) = self.activities.get_mut(&id) else {
            return;
        };
        let launch = launches.then(|| Launch {
            name: it.target.component.name.clone(),
            intent: it.intent.clone(),
            saved: it.saved.clone(),
            task: None,
        });
        let is_pause = (it.state, to, launches) == (Resumed, Paused, false);
        let learns_display = launches
            || matches!(to, Paused | Resumed) && !is_pause && !it.target.component.relaunches;
        let has_new_display = learns_display
            && mem::replace(&mut it.display, self.screen.display) != self.screen.display
            && !launches;
        let (results, intents) = if to == Resumed {
            (mem::take(&mut it.results), mem::take(&mut it.intents))
        } else {
            Default::default()
        };
        if launches {
            (it.launches, it.wants_relaunch) = ((it.launches.0 + 1, self.now), false);
        }
        it.is_restorable &= to != Resumed && (!launches || it.saved.is_some());
        it.is_resuming = to == Resumed;
        let (package, step) = (
            it.target.package.clone(),
            Step {
                activity: id,
                to,
                launch,
                has_new_display,
                results,
                intents,
            },
        );
        let work = self.run(
            &package,
            Command::Activity(step.into()),
            Job::Activity(id, is_pause),
            if is_pause { PAUSE_PATIENCE } else { PATIENCE },
        );
        self.activities
            .entry(id)
            .and_modify(|it| it.step = Some((work, true)));
    }

    pub(super) fn stepped(
        &mut self,
        id: Id,
        work: Id,
        state: ActivityState,
        saved: Option<Bundle>,
    ) {
        if let Some(it) = self
            .activities
            .get_mut(&id)
            .filter(|it| it.step.is_some_and(|step| step.0 == work))
        {
            (it.state, it.step) = (state, None);
            if state == Stopped && saved.is_some() {
                (it.saved, it.is_restorable, it.launches.0) = (saved, true, 0);
            }
        }
    }

    /// The others no longer wait for its step. Returns its name.
    pub(super) fn give_up_on(&mut self, id: Id) -> String {
        let Some(it) = self.activities.get_mut(&id) else {
            return String::new();
        };
        if let Some((_, is_awaited @ true)) = &mut it.step {
            *is_awaited = false;
            log::warn!(
                "the activity {} of {} is slow, so the next does not wait for it",
                it.target.component.name,
                it.target.package
            );
        }
        it.target.component.name.clone()
    }
}
