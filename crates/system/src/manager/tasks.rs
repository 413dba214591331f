//! Tasks and their back stacks: the order of the activities, and how they leave it.

use super::activity::Caller;
use super::processes::Death;
use super::{Effect, Manager, keys_where};
use crate::package::Target;
use crate::protocol::Id;
use crate::{Bundle, Intent, Manifest};

#[derive(Debug)]
pub(super) struct Task {
    pub id: Id,
    pub root: Root,
    /// From the bottom, with those that are finishing.
    pub activities: Vec<Id>,
}

/// What began a task. The task keeps it when that activity finishes, as a splash screen does.
#[derive(Debug)]
pub(super) struct Root {
    pub target: Target,
    pub intent: Intent,
}

impl Manager {
    /// A task's activities that are not finishing, from the bottom.
    pub(super) fn live(&self, task: &Task) -> Vec<Id> {
        task.activities
            .iter()
            .copied()
            .filter(|id| !self.activities[id].is_finishing)
            .collect()
    }

    /// All the activities that are not finishing, from the bottom of the hindmost task.
    pub(super) fn order(&self) -> Vec<Id> {
        self.tasks.iter().flat_map(|task| self.live(task)).collect()
    }

    /// The topmost opaque activity, and the translucent ones above it.
    pub(super) fn visible(&self) -> Vec<Id> {
        let mut order = self.order();
        let opaque = order.iter().rposition(|id| self.activities[id].is_opaque());
        order.split_off(opaque.unwrap_or(0))
    }

    /// The package of the top activity.
    pub(super) fn focus(&self) -> Option<&str> {
        Some(self.activities[self.order().last()?].package())
    }

    /// The index of an activity's task.
    pub(super) fn task_of(&self, activity: Id) -> Option<usize> {
        self.tasks
            .iter()
            .position(|task| task.activities.contains(&activity))
    }

    pub fn target_of(&self, activity: Id) -> Option<&Target> {
        Some(&self.activities.get(&activity)?.target)
    }

    /// From the oldest.
    pub(super) fn activities_of(&self, package: &str) -> Vec<Id> {
        keys_where(&self.activities, |activity| activity.package() == package)
    }

    /// The process and the activity of a package, which has one of each if it is a Wayland program.
    pub fn instance_of(&self, package: &str) -> (Option<Id>, Option<Id>) {
        (self.process_of(package), self.activities_of(package).pop())
    }

    pub(super) fn finish(&mut self, id: Id, result: Option<Bundle>) {
        let Some(activity) = self.activities.get_mut(&id) else {
            return;
        };
        activity.is_finishing = true;
        if let Some(caller) = activity.result_to.take() {
            self.send_result(caller, result);
        }
    }

    pub(super) fn send_result(&mut self, to: Caller, result: Option<Bundle>) {
        if let Some(activity) = self.activities.get_mut(&to.activity) {
            activity.results.push((to.request, result));
        }
    }

    pub(super) fn recreate(&mut self, id: Id) {
        if let Some(activity) = self.activities.get_mut(&id) {
            activity.wants_relaunch = true;
        }
    }

    /// Does what the Back key does.
    pub(super) fn back(&mut self) {
        let Some(top) = self.order().pop() else {
            return;
        };
        let Some(index) = self.task_of(top) else {
            return;
        };
        let activity = &self.activities[&top];
        let is_alone = self.live(&self.tasks[index]).len() == 1;
        if is_alone && activity.is_home() {
            return;
        }
        // A Wayland program would be killed, with whatever it has not saved.
        let manifest = self.catalog.0.get(&activity.target.package);
        let is_wayland = manifest.is_some_and(|manifest| manifest.is_wayland());
        if is_alone && (activity.is_from_home || is_wayland) {
            let task = self.tasks.remove(index);
            self.tasks.insert(0, task);
        } else {
            self.finish(top, None);
        }
    }

    pub(super) fn remove_activity(&mut self, id: Id) {
        self.finish(id, None);
        self.activities.remove(&id);
        for task in &mut self.tasks {
            task.activities.retain(|&other| other != id);
        }
        self.tasks.retain(|task| !task.activities.is_empty());
        self.effects.push(Effect::Removed(id));
    }

    pub(super) fn remove_activities(&mut self, package: &str) {
        for id in self.activities_of(package) {
            self.remove_activity(id);
        }
    }

    /// After a process's death, only the activities that have saved their state keep their places.
    pub(super) fn lose_activities(&mut self, package: &str, death: Death) {
        if self
            .catalog
            .0
            .get(package)
            .is_some_and(Manifest::is_wayland)
        {
            self.remove_activities(package);
            return;
        }
        let visible = self.visible();
        for id in self.activities_of(package) {
            // A visible activity would be made again at once, and might well crash again.
            let has_crashed = death == Death::Crash && visible.contains(&id);
            match self.activities.get_mut(&id) {
                Some(activity) if !has_crashed && activity.survives_death(self.now) => {
                    activity.lose_instance()
                }
                _ => self.remove_activity(id),
            }
        }
    }
}
