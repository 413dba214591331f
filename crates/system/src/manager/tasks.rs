//! Tasks and their back stacks: which activity a start, a finish or a key leaves in front.

use std::time::Duration;

use frameloop::time::Timestamp;

use super::{Effect, Manager};
use crate::package::{Kind, Target};
use crate::protocol::Id;
use crate::{ActivityState, Bundle, Flag, Intent};

/// An activity whose process keeps dying is forgotten if it was made this recently.
const RECENT: Duration = Duration::from_secs(60);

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

/// An activity that awaits a result, and the number under which it does.
#[derive(Clone, Copy, Debug)]
pub(super) struct Caller {
    pub activity: Id,
    pub request: u32,
}

#[derive(Debug)]
pub(super) struct Activity {
    pub target: Target,
    pub intent: Intent,
    pub state: ActivityState,
    /// The step that it is taking, and whether others still wait for that.
    pub step: Option<(Id, bool)>,
    pub is_resuming: bool,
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
    pub result_to: Option<Caller>,
    /// Whether the home screen opened it as its package's main entry.
    pub is_from_home: bool,
}

impl Activity {
    pub fn new(target: Target, intent: Intent, display: super::lifecycle::Display) -> Self {
        Self {
            target,
            intent,
            state: ActivityState::Absent,
            step: None,
            is_resuming: false,
            is_finishing: false,
            wants_relaunch: false,
            is_restorable: true,
            saved: None,
            launches: Default::default(),
            display,
            intents: Vec::new(),
            results: Vec::new(),
            result_to: None,
            is_from_home: false,
        }
    }

    pub fn is_home(&self) -> bool {
        self.target.is_home_for(&self.intent)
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

    pub(super) fn send_result(&mut self, to: Caller, result: Option<Bundle>) {
        if let Some(activity) = self.activities.get_mut(&to.activity) {
            activity.results.push((to.request, result));
        }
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

    pub(super) fn activities_of(&self, package: &str) -> Vec<Id> {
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
