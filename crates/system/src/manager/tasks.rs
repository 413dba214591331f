//! Tasks and their back stacks: which activity a start, a finish or a key leaves in front.

use std::time::Duration;

use frameloop::time::Timestamp;

use super::{Effect, Manager};
use crate::package::{Kind, LaunchMode, Target};
use crate::protocol::Id;
use crate::{ActivityState, Bundle, Error, Flag, Intent, Result};

const MAX_ACTIVITIES: usize = 500;
/// An activity whose process keeps dying is forgotten if it was made this recently.
const RECENT: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Task {
    pub id: Id,
    /// From the bottom, with those that are finishing.
    pub activities: Vec<Id>,
}

#[derive(Debug)]
pub(super) struct Activity {
    pub target: Target,
    pub intent: Intent,
    pub state: ActivityState,
    /// The step that it is taking, and whether others still wait for that.
    pub step: Option<(Id, bool)>,
    pub is_finishing: bool,
    pub wants_relaunch: bool,
    /// Whether it can be made again as it is now.
    pub is_restorable: bool,
    pub saved: Option<Bundle>,
    /// How often it has been made since it last stopped, and when last.
    pub launches: (u32, Timestamp),
    pub display: super::lifecycle::Display,
    pub intents: Vec<Intent>,
    pub results: Vec<(u32, Option<Bundle>)>,
    result_to: Option<(Id, u32)>,
    /// Whether the home screen opened it as its package's main entry.
    is_from_home: bool,
}

impl Activity {
    pub fn is_home(&self) -> bool {
        self.intent.categories.contains(Intent::HOME)
    }
}

impl Manager {
    /// A task's activities that are not finishing, from the bottom.
    pub(super) fn live(&self, task: &Task) -> Vec<Id> {
        task.activities
            .iter()
            .copied()
            .filter(|it| !self.activities[it].is_finishing)
            .collect()
    }

    pub(super) fn task_of(&self, activity: Id) -> Option<usize> {
        self.tasks
            .iter()
            .position(|it| it.activities.contains(&activity))
    }

    pub(super) fn start_activity(
        &mut self,
        caller: Option<&str>,
        mut intent: Intent,
        from: Option<Id>,
        request: Option<u32>,
    ) -> Result<()> {
        let target = self.catalog.resolve(Kind::Activity, &intent, caller)?;
        if self.activities.len() >= MAX_ACTIVITIES {
            return Err(Error::Refused(format!(
                "there are {MAX_ACTIVITIES} activities already"
            )));
        } else if request.is_some() && intent.has(Flag::ForwardResult) {
            return Err(Error::Refused(
                "an activity cannot both forward a result and await one".into(),
            ));
        }
        (intent.package, intent.component) = (
            Some(target.package.clone()),
            Some(target.component.name.clone()),
        );
        self.stopped.remove(&target.package);
        if !intent.categories.contains(Intent::HOME) {
            self.health
                .entry(target.package.clone())
                .and_modify(|it| it.is_bad = false);
        }
        let mut result_to = from.zip(request);
        if let Some(from) = from
            .and_then(|it| self.activities.get_mut(&it))
            .filter(|_| intent.has(Flag::ForwardResult))
        {
            result_to = from.result_to.take();
        }

        let (mode, source) = (target.component.mode, from.map(|it| &self.activities[&it]));
        let is_single = matches!(mode, LaunchMode::SingleTask | LaunchMode::SingleInstance);
        let is_from_home =
            source.is_some_and(Activity::is_home) && intent.categories.contains(Intent::LAUNCHER);
        let needs_task = intent.has(Flag::NewTask)
            || is_single
            || source.is_none_or(|it| {
                it.is_home() || it.target.component.mode == LaunchMode::SingleInstance
            });
        let found = match needs_task {
            false => from.and_then(|it| self.task_of(it)),
            true if intent.has(Flag::MultipleTask) && !is_single => None,
            true => self.find_task(&target),
        };
        let task = found.map(|index| self.tasks.remove(index));
        // Another task could not give its result back in order.
        if let Some((to, request)) = result_to.take_if(|(to, _)| {
            intent.has(Flag::NewTask)
                || task.as_ref().is_none_or(|it| !it.activities.contains(to)) && needs_task
        }) {
            self.activities
                .entry(to)
                .and_modify(|it| it.results.push((request, None)));
        }
        let task = task.unwrap_or_else(|| Task {
            id: self.new_id(),
            activities: Vec::new(),
        });
        self.tasks.push(task);
        self.screen.is_forward = true;
        if self.reuse(&target, &intent, needs_task) {
            return Ok(());
        }
        let activity = Activity {
            target,
            intent,
            state: ActivityState::Absent,
            step: None,
            is_finishing: false,
            wants_relaunch: false,
            is_restorable: true,
            saved: None,
            launches: (0, self.now),
            display: self.screen.display,
            intents: Vec::new(),
            results: Vec::new(),
            result_to,
            is_from_home,
        };
        let id = self.new_id();
        self.activities.insert(id, activity);
        self.tasks
            .last_mut()
            .into_iter()
            .for_each(|task| task.activities.push(id));
        Ok(())
    }

    /// The task that an activity roots or is the single instance in, or else its package's.
    fn find_task(&self, target: &Target) -> Option<usize> {
        let find = |suits: &dyn Fn(&[Id]) -> bool| {
            self.tasks.iter().rposition(|task| {
                Some(self.live(task)).is_some_and(|it| !it.is_empty() && suits(&it))
            })
        };
        let (mode, is_it) = (target.component.mode, |id: &Id| {
            self.activities[id].target.is(target)
        });
        let is_single = matches!(mode, LaunchMode::SingleTask | LaunchMode::SingleInstance);
        let shares_affinity = |root: &Activity| {
            root.target.package == target.package
                && root.target.component.mode != LaunchMode::SingleInstance
                && !root.is_home()
        };
        find(&|live| is_it(&live[0]) || is_single && live.iter().any(is_it)).or_else(|| {
            find(&|live| {
                mode != LaunchMode::SingleInstance && shares_affinity(&self.activities[&live[0]])
            })
        })
    }

    /// Applies the launch mode and the flags to the front task. Returns whether no new instance is needed.
    fn reuse(&mut self, target: &Target, intent: &Intent, is_own_task: bool) -> bool {
        let (front, mode) = (self.tasks.len() - 1, target.component.mode);
        let live = self.live(&self.tasks[front]);
        let instance = live
            .iter()
            .rposition(|it| self.activities[it].target.is(target));
        let takes_intents = mode != LaunchMode::Standard || intent.has(Flag::SingleTop);
        let clears_top = intent.has(Flag::ClearTop)
            || matches!(mode, LaunchMode::SingleTask | LaunchMode::SingleInstance);
        let (kept, receiver) = match instance {
            _ if is_own_task && intent.has(Flag::ClearTask) => (0, None),
            Some(index) if clears_top && takes_intents => (index + 1, Some(live[index])),
            Some(index) if clears_top => (index, None),
            Some(index)
                if intent.has(Flag::ReorderToFront) || takes_intents && index == live.len() - 1 =>
            {
                (live.len(), Some(live[index]))
            }
            _ => {
                return is_own_task
                    && live
                        .first()
                        .is_some_and(|root| self.activities[root].intent.is_same(intent));
            }
        };
        live[kept..].iter().for_each(|&it| self.finish(it, None));
        self.screen.is_forward = receiver.is_none() || kept == live.len();
        if let Some(id) = receiver {
            self.tasks[front].activities.retain(|&it| it != id);
            self.tasks[front].activities.push(id);
            self.activities
                .entry(id)
                .and_modify(|it| it.intents.push(intent.clone()));
        }
        receiver.is_some()
    }

    pub(super) fn finish(&mut self, id: Id, result: Option<Bundle>) {
        let Some(activity) = self.activities.get_mut(&id) else {
            return;
        };
        activity.is_finishing = true;
        if let Some((to, request)) = activity.result_to.take() {
            self.activities
                .entry(to)
                .and_modify(|it| it.results.push((request, result)));
        }
    }

    pub(super) fn recreate(&mut self, id: Id) {
        self.activities
            .entry(id)
            .and_modify(|it| it.wants_relaunch = true);
    }

    pub(super) fn back(&mut self) {
        let Some((&top, index)) = self
            .order()
            .last()
            .and_then(|top| Some((self.activities.get_key_value(top)?.0, self.task_of(*top)?)))
        else {
            return;
        };
        match (&self.activities[&top], self.live(&self.tasks[index]).len()) {
            (root, 1) if root.is_home() => {}
            (root, 1) if root.is_from_home => self.tasks[..=index].rotate_right(1),
            _ => self.finish(top, None),
        }
    }

    pub(super) fn home(&mut self) {
        let intent = Intent::new(Intent::MAIN).category(Intent::HOME);
        let homes = self.catalog.query(Kind::Activity, &intent, None);
        if let Some(home) = homes.first() {
            let intent = Intent {
                package: Some(home.package.clone()),
                ..intent
            }
            .flag(Flag::ClearTop)
            .flag(Flag::SingleTop);
            let _ = self.start_activity(None, intent, None, None);
            self.screen.is_forward = false;
        }
    }

    pub(super) fn remove_activity(&mut self, id: Id) {
        self.finish(id, None);
        self.activities.remove(&id);
        self.tasks
            .iter_mut()
            .for_each(|task| task.activities.retain(|&it| it != id));
        self.tasks.retain(|task| !task.activities.is_empty());
        self.effects.push(Effect::Removed(id));
    }

    fn activities_of(&self, package: &str) -> Vec<Id> {
        self.activities
            .iter()
            .filter(|it| it.1.target.package == package)
            .map(|it| *it.0)
            .collect()
    }

    pub(super) fn remove_activities(&mut self, package: &str) {
        self.activities_of(package)
            .into_iter()
            .for_each(|id| self.remove_activity(id));
    }

    /// Those that have saved their state keep their places.
    pub(super) fn lose_activities(&mut self, package: &str, is_crash: bool) {
        let (visible, is_wayland) = (
            self.visible(),
            self.catalog
                .0
                .get(package)
                .is_some_and(|it| it.is_wayland()),
        );
        for id in self.activities_of(package) {
            let Some(activity) = self.activities.get_mut(&id) else {
                continue;
            };
            let (count, last) = activity.launches;
            let keeps_dying = count > 2 && self.now - last < RECENT;
            if activity.is_finishing
                || !activity.is_restorable
                || keeps_dying
                || is_wayland
                || is_crash && visible.contains(&id)
            {
                self.remove_activity(id);
            } else {
                (activity.state, activity.step, activity.wants_relaunch) =
                    (ActivityState::Absent, None, false);
            }
        }
    }
}
