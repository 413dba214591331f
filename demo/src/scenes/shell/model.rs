//! Which tasks the shell shows, and the transaction that shows them.

use std::collections::BTreeSet;

use frameloop::geometry::{Rect, Size};
use frameloop::wm::{Mode, TaskId, TaskStyle, Transaction, WindowInfo};

use crate::scenes::theme;

/// The least share of the display that a half of a split has.
const LEAST_SHARE: f32 = 0.2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Front {
    #[default]
    Home,
    One(TaskId),
    Split(TaskId, TaskId),
}

#[derive(Clone, Debug)]
pub struct Task {
    pub id: TaskId,
    pub window: WindowInfo,
    /// When it was last in front, by a count. Higher is later.
    used: u64,
    /// A task that is only covered is uncovered at once if the one above it dies.
    is_hidden: bool,
}

impl Task {
    pub fn name(&self) -> &str {
        if self.window.title.is_empty() {
            &self.window.app
        } else {
            &self.window.title
        }
    }
}

#[derive(Debug)]
pub struct Model {
    /// From the oldest.
    pub tasks: Vec<Task>,
    pub front: Front,
    /// The task with the keyboard.
    pub focus: Option<TaskId>,
    pub display: Size,
    /// What the bar leaves, and the width of the divider.
    pub content: Rect,
    pub gap: u32,
    share: f32,
    uses: u64,
    /// The apps that have had a task, by process and name.
    known: BTreeSet<(u32, String)>,
}

impl Default for Model {
    fn default() -> Self {
        Self {
            tasks: Vec::new(),
            front: Front::Home,
            focus: None,
            display: Size::ZERO,
            content: Rect::EMPTY,
            gap: 0,
            share: 0.5,
            uses: 0,
            known: BTreeSet::new(),
        }
    }
}

impl Model {
    /// Returns whether the window's task is new and may come to the front. An app's first may, but
    /// no later one unless the app is in front already, or an app could raise itself at will.
    pub fn note(&mut self, id: TaskId, window: WindowInfo) -> bool {
        match self.tasks.iter_mut().find(|it| it.id == id) {
            Some(task) => task.window = window,
            None => {
                let app = (window.pid, window.app.clone());
                let is_in_front = self.tasks.iter().any(|it| {
                    self.is_in_front(it.id) && (it.window.pid, &it.window.app) == (app.0, &app.1)
                });
                self.tasks.push(Task {
                    id,
                    window,
                    used: 0,
                    is_hidden: true,
                });
                return self.known.insert(app) || is_in_front;
            }
        }
        false
    }

    /// Returns what is in front without it.
    pub fn remove(&mut self, id: TaskId) -> Front {
        self.tasks.retain(|it| it.id != id);
        let beneath = self.recent().into_iter().find(|it| !it.is_hidden);
        match self.front {
            Front::One(front) if front == id => beneath.map_or(Front::Home, |it| Front::One(it.id)),
            Front::Split(gone, other) | Front::Split(other, gone) if gone == id => {
                Front::One(other)
            }
            front => front,
        }
    }

    /// From the one that was last in front.
    pub fn recent(&self) -> Vec<&Task> {
        let mut tasks = Vec::from_iter(&self.tasks);
        tasks.sort_by_key(|it| std::cmp::Reverse(it.used));
        tasks
    }

    pub fn is_in_front(&self, id: TaskId) -> bool {
        match self.front {
            Front::Home => false,
            Front::One(front) => front == id,
            Front::Split(first, second) => first == id || second == id,
        }
    }

    /// The latest task that is not in front.
    pub fn previous(&self) -> Option<TaskId> {
        self.recent()
            .into_iter()
            .map(|it| it.id)
            .find(|&id| !self.is_in_front(id))
    }

    /// The front task beside the previous one or, from a split, the half with the keyboard alone.
    pub fn toggled_split(&self) -> Option<Front> {
        match self.front {
            Front::Home => None,
            Front::One(front) => Some(Front::Split(front, self.previous()?)),
            Front::Split(first, second) => Some(Front::One(if self.focus == Some(second) {
                second
            } else {
                first
            })),
        }
    }

    fn is_wide(&self) -> bool {
        self.display.width >= self.display.height
    }

    /// Puts the middle of the divider at a place on the display.
    pub fn move_divider(&mut self, x: f32, y: f32) {
        let share = if self.is_wide() {
            x / self.content.width() as f32
        } else {
            y / self.content.height() as f32
        };
        self.share = share.clamp(LEAST_SHARE, 1.0 - LEAST_SHARE);
    }

    /// The first half, the divider and the second half. The halves reach under the bar.
    pub fn split(&self) -> [Rect; 3] {
        let (whole, gap) = (Rect::from(self.display), self.gap as i32);
        let side = if self.is_wide() {
            self.content.width()
        } else {
            self.content.height()
        };
        let start = (side as f32 * self.share) as i32 - gap / 2;
        [(0, start), (start, start + gap), (start + gap, i32::MAX)].map(|(start, end)| {
            match self.is_wide() {
                true => Rect::from_edges(start, 0, end, i32::MAX).intersection(whole),
                false => Rect::from_edges(0, start, i32::MAX, end).intersection(whole),
            }
        })
    }

    /// Makes this the front, and returns the changes to the tasks.
    pub fn arrange(&mut self, front: Front) -> Transaction {
        let was = std::mem::replace(&mut self.front, front);
        let [first_half, _, second_half] = self.split();
        let shown = match front {
            Front::Home => Vec::new(),
            Front::One(task) => vec![(task, Mode::FullScreen)],
            Front::Split(first, second) => vec![
                (first, Mode::Split(first_half)),
                (second, Mode::Split(second_half)),
            ],
        };
        let mut transaction = Transaction::new();
        let stays_beneath = matches!((was, front), (Front::One(_), Front::One(_)));
        for task in self
            .tasks
            .iter_mut()
            .filter(|it| !stays_beneath && shown.iter().all(|shown| shown.0 != it.id))
        {
            task.is_hidden = true;
            transaction.hide(task.id);
        }
        for (id, mode) in shown {
            transaction
                .set_mode(id, mode)
                .set_style(id, TaskStyle::new(theme::NIGHT));
            if let Some(task) = self.tasks.iter_mut().find(|it| it.id == id && was != front) {
                self.uses += 1;
                (task.used, task.is_hidden) = (self.uses, false);
                transaction.show(id);
            }
        }
        transaction
    }
}
