//! The tasks and the windows, as the apps and the shell have asked for them.

use std::collections::BTreeMap;

use crate::compositor::window::Role;
use crate::geometry::{MAX_SIDE, Rect};
use crate::wm::transaction::{Operation, TaskChange, WindowChange};
use crate::wm::{Mode, ShellError, TaskId, TaskStyle, WindowId, WindowKind};

const MAX_TASKS: usize = 1000;

#[derive(Clone, Debug, Default)]
pub(in crate::wm) struct Tree {
    pub tasks: BTreeMap<TaskId, Task>,
    pub windows: BTreeMap<WindowId, Window>,
    /// The task that was last shown or pressed.
    pub focus: Option<TaskId>,
    /// The ranks of the topmost task and of the lowest.
    ranks: (i64, i64),
}

#[derive(Clone, Debug)]
pub(in crate::wm) struct Task {
    /// Higher is nearer.
    pub rank: i64,
    pub mode: Mode,
    pub style: TaskStyle,
    pub is_hidden: bool,
    /// Whether it outlasts its last window.
    pub is_kept: bool,
    /// Its app windows, from the bottom.
    pub windows: Vec<WindowId>,
}

#[derive(Clone, Debug)]
pub(in crate::wm) struct Window {
    pub role: Role,
    pub owner: Owner,
    /// Its dialogs and panels, from the oldest.
    pub children: Vec<WindowId>,
    /// Where the shell has put an overlay.
    pub place: Option<Rect>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::wm) enum Owner {
    Display,
    Task(TaskId),
    Window(WindowId),
}

/// What a change has taken out of the tree.
#[derive(Debug, Default)]
pub(in crate::wm) struct Removed {
    /// Each with the task that it was in.
    pub windows: Vec<(WindowId, Option<TaskId>)>,
    pub tasks: Vec<TaskId>,
}

fn invalid<T>(why: impl Into<String>) -> Result<T, ShellError> {
    Err(ShellError::Invalid(why.into()))
}

fn check_bounds(rect: Rect) -> Result<Rect, ShellError> {
    let reach = Rect::new(0, 0, MAX_SIDE, MAX_SIDE).inflated(MAX_SIDE as i32);
    match !rect.is_empty() && !rect.size().is_too_large() && reach.contains_rect(rect) {
        true => Ok(rect),
        false => invalid(format!("{rect:?} is empty, too large or too far away")),
    }
}

fn check_style(style: TaskStyle) -> Result<TaskStyle, ShellError> {
    match (0.0..=f32::MAX).contains(&style.corner_radius) {
        true => Ok(style),
        false => invalid(format!(
            "a corner's radius cannot be {}",
            style.corner_radius
        )),
    }
}

impl Tree {
    /// The task is hidden, above the others.
    pub fn add_task(
        &mut self,
        id: TaskId,
        style: TaskStyle,
        is_kept: bool,
    ) -> Result<(), ShellError> {
        if self.tasks.len() >= MAX_TASKS {
            return invalid(format!("there are {MAX_TASKS} tasks already"));
        }
        self.ranks.0 += 1;
        let task = Task {
            rank: self.ranks.0,
            mode: Mode::FullScreen,
            style: check_style(style)?,
            is_hidden: true,
            is_kept,
            windows: Vec::new(),
        };
        self.tasks.insert(id, task);
        Ok(())
    }

    pub fn add_window(&mut self, id: WindowId, role: Role, owner: Owner) -> Result<(), ShellError> {
        if !(0.0..=1.0).contains(&role.dim) {
            return invalid(format!("a dim must be from 0 to 1, not {}", role.dim));
        } else if !matches!(
            role.kind,
            WindowKind::Wallpaper | WindowKind::App | WindowKind::Overlay
        ) {
            check_bounds(role.rect)?;
        }
        match owner {
            Owner::Display => {}
            Owner::Task(task) => self.task_mut(task)?.windows.push(id),
            Owner::Window(parent) => {
                let is_in_task = self.task_of(parent).is_some();
                let Some(parent) = self.windows.get_mut(&parent) else {
                    return invalid("its parent has nothing to show, or has gone");
                };
                match (role.kind, parent.role.kind) {
                    (_, WindowKind::Panel | WindowKind::Toast) => {
                        return invalid("a panel or a toast cannot be a parent");
                    }
                    (WindowKind::Dialog, _) if !is_in_task => {
                        return invalid("a dialog's parent must be in a task");
                    }
                    _ => parent.children.push(id),
                }
            }
        }
        self.windows.insert(
            id,
            Window {
                role,
                owner,
                children: Vec::new(),
                place: None,
            },
        );
        Ok(())
    }

    pub fn task_of(&self, mut window: WindowId) -> Option<TaskId> {
        loop {
            match self.windows.get(&window)?.owner {
                Owner::Display => return None,
                Owner::Task(task) => return Some(task),
                Owner::Window(parent) => window = parent,
            }
        }
    }

    /// Its dialogs and panels go with it, and so does a task that it leaves empty.
    pub fn remove_window(&mut self, id: WindowId, removed: &mut Removed) {
        let task = self.task_of(id);
        self.detach(id, removed);
        let mut doomed = vec![id];
        while let Some((id, window)) = doomed.pop().and_then(|id| self.windows.remove_entry(&id)) {
            removed.windows.push((id, task));
            doomed.extend(window.children);
        }
    }

    fn detach(&mut self, id: WindowId, removed: &mut Removed) {
        match self.windows.get(&id).map(|it| it.owner) {
            Some(Owner::Window(parent)) => {
                _ = self
                    .windows
                    .entry(parent)
                    .and_modify(|it| it.children.retain(|&child| child != id))
            }
            Some(Owner::Task(owner)) => {
                let Some(task) = self.tasks.get_mut(&owner) else {
                    return;
                };
                task.windows.retain(|&window| window != id);
                if task.windows.is_empty() && !task.is_kept {
                    self.tasks.remove(&owner);
                    removed.tasks.push(owner);
                }
            }
            Some(Owner::Display) | None => {}
        }
    }

    /// The tree after these operations.
    pub fn after(&self, operations: &[Operation]) -> Result<(Self, Removed), ShellError> {
        let (mut tree, mut removed) = (self.clone(), Removed::default());
        for operation in operations {
            match *operation {
                Operation::Task(id, change) => tree.change_task(id, change, &mut removed)?,
                Operation::Window(id, change) => tree.change_window(id, change, &mut removed)?,
            }
        }
        Ok((tree, removed))
    }

    pub fn show(&mut self, id: TaskId) {
        if let Some(task) = self.tasks.get_mut(&id) {
            self.ranks.0 += 1;
            (task.rank, task.is_hidden) = (self.ranks.0, false);
            self.focus = Some(id);
        }
    }

    fn change_task(
        &mut self,
        id: TaskId,
        change: TaskChange,
        removed: &mut Removed,
    ) -> Result<(), ShellError> {
        self.ranks.1 -= 1;
        let (lowest, task) = (self.ranks.1, self.task_mut(id)?);
        match change {
            TaskChange::Show => self.show(id),
            TaskChange::Hide => task.is_hidden = true,
            TaskChange::Lower => task.rank = lowest,
            TaskChange::Mode(mode) => {
                if let Mode::Split(bounds) | Mode::Floating(bounds) = mode {
                    check_bounds(bounds)?;
                }
                task.mode = mode;
            }
            TaskChange::Style(style) => task.style = check_style(style)?,
            TaskChange::Remove => {
                task.is_kept = true;
                task.windows
                    .clone()
                    .into_iter()
                    .for_each(|window| self.remove_window(window, removed));
                self.tasks.remove(&id);
                removed.tasks.push(id);
            }
        }
        Ok(())
    }

    fn change_window(
        &mut self,
        id: WindowId,
        change: WindowChange,
        removed: &mut Removed,
    ) -> Result<(), ShellError> {
        let window = self
            .windows
            .get_mut(&id)
            .ok_or(ShellError::NoSuchWindow(id))?;
        match (change, window.role.kind) {
            (WindowChange::Hidden(is_hidden), _) => window.role.is_hidden = is_hidden,
            (WindowChange::Place(bounds), WindowKind::Overlay) => {
                window.place = Some(check_bounds(bounds)?)
            }
            (WindowChange::Place(_), _) => return invalid("only an overlay can be placed"),
            (WindowChange::Move(to), WindowKind::App) => {
                let is_same = window.owner == Owner::Task(to);
                self.task_mut(to)?.windows.retain(|&it| it != id);
                if !is_same {
                    self.detach(id, removed);
                }
                self.task_mut(to)?.windows.push(id);
                self.windows
                    .entry(id)
                    .and_modify(|it| it.owner = Owner::Task(to));
            }
            (WindowChange::Move(_), _) => {
                return invalid("only an app window can be moved to a task");
            }
        }
        Ok(())
    }

    fn task_mut(&mut self, id: TaskId) -> Result<&mut Task, ShellError> {
        self.tasks.get_mut(&id).ok_or(ShellError::NoSuchTask(id))
    }
}
