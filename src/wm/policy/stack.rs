//! The tasks that are on screen, and their motion. It is told the time.
//!
//! A task comes in above those that it will cover, or is put at once beneath those that are going.
//! One that is going waits until all that comes in above it has arrived. So the screen is always
//! covered by something at rest, however transitions interrupt each other.

use std::collections::BTreeSet;
use std::time::Duration;

use super::layout::{Cover, Shape};
use super::spring::Spring;
use crate::geometry::{Rect, Size};
use crate::time::Timestamp;
use crate::wm::{Pose, TaskId, Transition};

/// A task that an animator has left alone for this long has no speed.
const REST: Duration = Duration::from_millis(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::wm) enum Subject {
    Task(TaskId),
    /// The snapshot of a task at its old size.
    Picture(u64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Course {
    Stays,
    /// It is to go to this pose, once nothing above it is moving.
    WillLeave(Pose),
    Leaves,
}

#[derive(Clone, Debug)]
pub(in crate::wm) struct Item {
    pub subject: Subject,
    pub shape: Shape,
    course: Course,
    springs: [Spring; 4],
    /// Where it was when the last transition began.
    start: [f32; 4],
    /// Where an animator wants it.
    held_at: Option<[f32; 4]>,
}

impl Item {
    fn new(task: TaskId, shape: Shape, pose: Pose) -> Self {
        let start = pose.to_array();
        let mut item = Self {
            subject: Subject::Task(task),
            shape,
            course: Course::Stays,
            springs: start.map(Spring::at),
            start,
            held_at: None,
        };
        item.aim(Pose::REST);
        item
    }

    pub fn pose(&self) -> Pose {
        let [x, y, scale, alpha] = self.values();
        Pose {
            x,
            y,
            scale: scale.max(0.01),
            alpha: alpha.clamp(0.0, 1.0),
        }
    }

    fn values(&self) -> [f32; 4] {
        self.springs.map(|it| it.value)
    }

    fn aim(&mut self, pose: Pose) {
        self.springs
            .iter_mut()
            .zip(pose.to_array())
            .for_each(|(spring, target)| spring.target = target);
    }

    fn is_at_rest(&self) -> bool {
        self.held_at.is_none() && self.springs.iter().all(|it| it.is_at_rest())
    }
}

/// A change in which tasks can be seen, or where.
#[derive(Debug)]
pub(in crate::wm) struct Change<'a> {
    /// From the bottom.
    pub visible: &'a [(TaskId, Shape)],
    /// Those that the shell has just shown. The others that appear were uncovered.
    pub shown: &'a BTreeSet<TaskId>,
    /// The pictures that fade out in place of tasks with new bounds.
    pub pictures: &'a [(TaskId, u64)],
    pub transition: Option<Transition>,
    pub display: Size,
}

#[derive(Debug, Default)]
pub(in crate::wm) struct Stack {
    /// From the bottom.
    items: Vec<Item>,
    duration: Duration,
    /// Whether an animator moves the items, and not their springs.
    is_held: bool,
    /// The present time of the last frame, while frames follow one another.
    last_frame: Option<Timestamp>,
    last_moved: Timestamp,
}

impl Stack {
    pub fn items(&self) -> &[Item] {
        &self.items
    }

    /// Whether the tasks that are to stay are these.
    pub fn is_showing(&self, visible: &[(TaskId, Shape)]) -> bool {
        let staying = self.items.iter().filter(|it| it.course == Course::Stays);
        staying.map(|it| (it.subject, it.shape)).eq(visible
            .iter()
            .map(|&(id, shape)| (Subject::Task(id), shape)))
    }

    pub fn is_settled(&self) -> bool {
        self.items
            .iter()
            .all(|it| it.course == Course::Stays && it.is_at_rest())
    }

    pub fn needs_frame(&self) -> bool {
        match self.is_held {
            true => self
                .items
                .iter()
                .any(|it| it.held_at.is_some_and(|at| at != it.values())),
            false => !self.is_settled(),
        }
    }

    pub fn begin(&mut self, change: Change<'_>, now: Timestamp) {
        self.release(now);
        let Some(transition) = change.transition else {
            self.last_frame = None;
            self.items = change
                .visible
                .iter()
                .map(|&(id, shape)| Item::new(id, shape, Pose::REST))
                .collect();
            return;
        };
        self.duration = transition.duration;
        let ranks = std::collections::BTreeMap::from_iter(
            (0..)
                .zip(change.visible)
                .map(|(rank, it)| (Subject::Task(it.0), rank)),
        );
        let rank_of = |item: &Item| ranks.get(&item.subject).copied();
        for item in &mut self.items {
            if let Some(&(_, picture)) = change
                .pictures
                .iter()
                .find(|it| item.subject == Subject::Task(it.0))
            {
                (item.subject, item.course) = (
                    Subject::Picture(picture),
                    Course::WillLeave(Pose {
                        alpha: 0.0,
                        ..item.pose()
                    }),
                );
            } else if let Some((_, shape)) = rank_of(item).map(|rank: usize| change.visible[rank]) {
                let (old, new) = (item.shape.bounds, shape.bounds);
                item.springs[0].value +=
                    (old.left() - new.left()) as f32 / change.display.width.max(1) as f32;
                item.springs[1].value +=
                    (old.top() - new.top()) as f32 / change.display.height.max(1) as f32;
                (item.shape, item.course) = (shape, Course::Stays);
                item.aim(Pose::REST);
            } else if item.course == Course::Stays {
                item.course = Course::WillLeave(transition.away);
            }
            item.start = item.values();
        }

        // Those that stay change places only with one another.
        let mut staying = Vec::from_iter(
            self.items
                .iter()
                .filter(|it| it.course == Course::Stays)
                .cloned(),
        );
        staying.sort_by_key(rank_of);
        let present = BTreeSet::from_iter(staying.iter().map(|it| it.subject));
        self.items
            .iter_mut()
            .filter(|it| it.course == Course::Stays)
            .zip(staying)
            .for_each(|(slot, item)| *slot = item);

        for (rank, &(id, shape)) in change
            .visible
            .iter()
            .enumerate()
            .filter(|it| !present.contains(&Subject::Task(it.1.0)))
        {
            if change.shown.contains(&id) && change.pictures.iter().all(|it| it.0 != id) {
                let place = self.items.iter().position(|it| rank_of(it) > Some(rank));
                self.items.insert(
                    place.unwrap_or(self.items.len()),
                    Item::new(id, shape, transition.away),
                );
            } else {
                let below = self
                    .items
                    .iter()
                    .rposition(|it| rank_of(it).is_some_and(|it| it < rank));
                self.items.insert(
                    below.map_or(0, |it| it + 1),
                    Item::new(id, shape, Pose::REST),
                );
            }
        }
        self.clear_away();
    }

    /// Stops the springs, for an animator.
    pub fn hold(&mut self) {
        (self.is_held, self.last_frame) = (true, None);
    }

    pub fn set_progress(&mut self, progress: f32) {
        for item in self
            .items
            .iter_mut()
            .filter(|it| it.start != it.springs.map(|it| it.target))
        {
            item.held_at = Some(std::array::from_fn(|part| {
                item.start[part] + (item.springs[part].target - item.start[part]) * progress
            }));
        }
    }

    pub fn set_pose(&mut self, task: TaskId, pose: Pose) {
        if let Some(item) = self
            .items
            .iter_mut()
            .find(|it| it.subject == Subject::Task(task))
        {
            item.held_at = Some(pose.to_array());
        }
    }

    /// Lets the springs go on from where an animator has left the items.
    pub fn release(&mut self, now: Timestamp) {
        let has_rested = std::mem::take(&mut self.is_held) && now - self.last_moved > REST;
        for item in &mut self.items {
            item.held_at = None;
            item.springs
                .iter_mut()
                .filter(|_| has_rested)
                .for_each(|it| it.speed = 0.0);
        }
    }

    /// Moves everything to where it is at `present`.
    pub fn advance(&mut self, present: Timestamp, period: Duration) {
        let elapsed = self.last_frame.map_or(period, |last| present - last);
        let since_moved = (present - self.last_moved).max(period).as_secs_f32();
        for item in &mut self.items {
            match (self.is_held, item.held_at) {
                (false, _) => item
                    .springs
                    .iter_mut()
                    .for_each(|it| it.advance(elapsed, self.duration.max(period))),
                (true, Some(at)) => {
                    for (spring, value) in item.springs.iter_mut().zip(at) {
                        (spring.speed, spring.value) =
                            ((value - spring.value) / since_moved, value);
                    }
                }
                (true, None) => {}
            }
        }
        if !self.is_held {
            self.clear_away();
        }
        (self.last_moved, self.last_frame) = (present, self.needs_frame().then_some(present));
    }

    /// Drops what has gone or is covered for good, and sends off what need wait no longer.
    fn clear_away(&mut self) {
        let (mut cover, mut moving) = (Cover::default(), Rect::EMPTY);
        self.items.reverse();
        self.items.retain_mut(|item| {
            match item.course {
                Course::Stays if item.is_at_rest() => cover.add(item.shape),
                Course::Stays if item.shape.is_floating() => {}
                Course::Stays => moving = moving.union(item.shape.bounds),
                _ if cover.hides(item.shape.bounds) => return false,
                Course::WillLeave(_) if moving.intersects(item.shape.bounds) => {}
                Course::WillLeave(away) => {
                    (item.course, item.start) = (Course::Leaves, item.values());
                    item.aim(away);
                }
                Course::Leaves => return !item.is_at_rest(),
            }
            true
        });
        self.items.reverse();
    }
}
