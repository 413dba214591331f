//! Starting an activity: which task it joins, and whether an instance there takes the intent.

use super::Manager;
use super::activity::{Activity, Caller};
use super::tasks::{Root, Task};
use crate::package::{Kind, LaunchMode, Target};
use crate::protocol::Id;
use crate::{Error, Flag, Intent, Result};

/// How many activities one package may have.
pub(super) const MAX_ACTIVITIES: usize = 500;
/// How many new intents, or results, may wait for one activity to resume.
pub(super) const MAX_PENDING: usize = 100;

/// What a start does to its task. It is worked out first, so that a refusal changes nothing.
struct Placement {
    /// These are finished.
    cleared: Vec<Id>,
    recipient: Recipient,
}

/// Who gets the intent.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Recipient {
    NewInstance,
    Existing(Id),
    /// The same intent began the task, which only comes forward.
    Nobody,
}

impl Manager {
    /// `from` is the activity that starts it, and `request` the number under which that awaits a result.
    pub(super) fn start_activity(
        &mut self,
        caller: Option<&str>,
        mut intent: Intent,
        from: Option<Id>,
        request: Option<u32>,
    ) -> Result<()> {
        let target = self.catalog.resolve(Kind::Activity, &intent, caller)?;
        intent.package = Some(target.package.clone());
        intent.component = Some(target.component.name.clone());
        let source = from.and_then(|id| self.activities.get(&id));
        if request.is_some() {
            check_can_await(source, &intent)?;
        }
        let is_from_home =
            source.is_some_and(Activity::is_home) && intent.categories.contains(Intent::LAUNCHER);
        let leaves_task = leaves_callers_task(source, &target, &intent);
        let task = if leaves_task {
            self.find_task(&target, &intent)
        } else {
            from.and_then(|id| self.task_of(id))
        };
        let placement = self.place(task, &target, &intent, leaves_task);
        if placement.recipient == Recipient::NewInstance {
            self.check_room(&target.package)?;
        }

        self.stopped.remove(&target.package);
        if !target.is_home_for(&intent) {
            self.forgive_crashes(&target.package);
        }
        let mut result_to = self.result_recipient(&intent, from, request);
        // Only a new instance in the caller's own task can give its result back in order.
        let can_answer =
            placement.recipient == Recipient::NewInstance && !intent.has(Flag::NewTask);
        if let Some(caller) =
            result_to.take_if(|to| !can_answer || leaves_task && self.task_of(to.activity) != task)
        {
            self.send_result(caller, None);
        }

        let mut task = self.take_task(task, &target, &intent, leaves_task);
        for &id in &placement.cleared {
            self.finish(id, None);
        }
        let uncovers =
            !placement.cleared.is_empty() && placement.recipient != Recipient::NewInstance;
        self.screen.is_forward = !uncovers;
        match placement.recipient {
            Recipient::NewInstance => {
                let id = self.new_id();
                let mut activity = Activity::new(target, intent, self.screen.display);
                activity.result_to = result_to;
                activity.is_from_home = is_from_home;
                self.activities.insert(id, activity);
                task.activities.push(id);
            }
            Recipient::Existing(id) => {
                task.activities.retain(|&other| other != id);
                task.activities.push(id);
                self.send_new_intent(id, intent);
            }
            Recipient::Nobody => {}
        }
        self.tasks.push(task);
        Ok(())
    }

    fn check_room(&self, package: &str) -> Result<()> {
        if self.activities_of(package).len() >= MAX_ACTIVITIES {
            return Err(Error::Refused(format!(
                "{package} has {MAX_ACTIVITIES} activities already"
            )));
        }
        Ok(())
    }

    /// The index of the task that an activity began or is the single instance in, or else of its package's.
    fn find_task(&self, target: &Target, intent: &Intent) -> Option<usize> {
        let mode = target.component.mode;
        if intent.has(Flag::MultipleTask) && !mode.is_unique() {
            return None;
        }
        let is_own = |task: &Task| {
            let live = self.live(task);
            let has_instance = live.iter().any(|id| self.activities[id].target.is(target));
            !live.is_empty() && task.root.target.is(target) || mode.is_unique() && has_instance
        };
        let shares_affinity = |task: &Task| {
            let Root {
                target: root,
                intent,
            } = &task.root;
            root.package == target.package
                && mode != LaunchMode::SingleInstance
                && root.component.mode != LaunchMode::SingleInstance
                && !root.is_home_for(intent)
                && !self.live(task).is_empty()
        };
        let own = self.tasks.iter().rposition(is_own);
        own.or_else(|| self.tasks.iter().rposition(shares_affinity))
    }

    /// Applies the launch mode and the flags to the task with this index, or to a new one.
    fn place(
        &self,
        task: Option<usize>,
        target: &Target,
        intent: &Intent,
        leaves_task: bool,
    ) -> Placement {
        let placement = |cleared: &[Id], recipient| Placement {
            cleared: cleared.to_vec(),
            recipient,
        };
        let Some(task) = task.map(|index| &self.tasks[index]) else {
            return placement(&[], Recipient::NewInstance);
        };
        let live = self.live(task);
        if leaves_task && intent.has(Flag::ClearTask) {
            return placement(&live, Recipient::NewInstance);
        }
        let mode = target.component.mode;
        let takes_intents = mode != LaunchMode::Standard || intent.has(Flag::SingleTop);
        let clears_top = mode.is_unique() || intent.has(Flag::ClearTop);
        if let Some(index) = live
            .iter()
            .rposition(|id| self.activities[id].target.is(target))
        {
            let existing = Recipient::Existing(live[index]);
            let above = &live[index + 1..];
            if clears_top && takes_intents {
                return placement(above, existing);
            }
            if clears_top {
                return placement(&live[index..], Recipient::NewInstance);
            }
            if intent.has(Flag::ReorderToFront) || takes_intents && above.is_empty() {
                return placement(&[], existing);
            }
        }
        if leaves_task && !clears_top && task.root.intent.is_same(intent) {
            placement(&[], Recipient::Nobody)
        } else {
            placement(&[], Recipient::NewInstance)
        }
    }

    /// Takes the task with this index out of the list, or makes a new one.
    fn take_task(
        &mut self,
        index: Option<usize>,
        target: &Target,
        intent: &Intent,
        leaves_task: bool,
    ) -> Task {
        let root = Root {
            target: target.clone(),
            intent: intent.clone(),
        };
        let Some(index) = index else {
            return Task {
                id: self.new_id(),
                root,
                activities: Vec::new(),
            };
        };
        let mut task = self.tasks.remove(index);
        if leaves_task && intent.has(Flag::ClearTask) {
            task.root = root;
        }
        task
    }

    /// Who awaits the new activity's result. Forwarding relieves `from` of its own duty to answer.
    fn result_recipient(
        &mut self,
        intent: &Intent,
        from: Option<Id>,
        request: Option<u32>,
    ) -> Option<Caller> {
        let activity = from?;
        if intent.has(Flag::ForwardResult) {
            return self.activities.get_mut(&activity)?.result_to.take();
        }
        Some(Caller {
            activity,
            request: request?,
        })
    }

    /// The oldest intent is dropped, and not the start refused, so that a stuck task can still come forward.
    fn send_new_intent(&mut self, id: Id, intent: Intent) {
        let Some(activity) = self.activities.get_mut(&id) else {
            return;
        };
        if activity.intents.len() >= MAX_PENDING {
            log::warn!(
                "{} has not taken {MAX_PENDING} intents, and loses the oldest",
                activity.target
            );
            activity.intents.drain(..1);
        }
        activity.intents.push(intent);
    }
}

fn check_can_await(source: Option<&Activity>, intent: &Intent) -> Result<()> {
    if intent.has(Flag::ForwardResult) {
        return Err(Error::Refused(
            "an activity cannot both forward a result and await one".into(),
        ));
    }
    if source.is_some_and(|source| source.results.len() >= MAX_PENDING) {
        return Err(Error::Refused(format!(
            "the activity has {MAX_PENDING} results that it has not taken"
        )));
    }
    Ok(())
}

/// Whether [`Flag::NewTask`] is given or implied.
fn leaves_callers_task(source: Option<&Activity>, target: &Target, intent: &Intent) -> bool {
    let stays_alone = |source: &Activity| {
        source.is_home() || source.target.component.mode == LaunchMode::SingleInstance
    };
    intent.has(Flag::NewTask) || target.component.mode.is_unique() || source.is_none_or(stays_alone)
}
