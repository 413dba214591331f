//! A shell's changes, which apply whole or not at all.

use serde::{Deserialize, Serialize};

use super::fields::{ColorFields, edges};
use super::{TaskId, Transition, WindowId};
use crate::geometry::{Color, Rect};

/// Where a task is. Rectangles are in the display's pixels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Mode {
    /// It fills the display, and hides the tasks beneath it.
    #[default]
    FullScreen,
    /// It has a part of the display. Two such tasks together hide those beneath them.
    Split(#[serde(with = "edges")] Rect),
    /// It hides no task, ignores the bars, and is raised by a press.
    Floating(#[serde(with = "edges")] Rect),
}

/// How a task looks, besides its windows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct TaskStyle {
    #[serde(with = "ColorFields")]
    pub(super) color: Color,
    pub(super) corner_radius: f32,
}

impl Default for TaskStyle {
    fn default() -> Self {
        Self::new(Color::BLACK)
    }
}

impl TaskStyle {
    /// The colour behind its windows, which is its splash until one has drawn. If that is not
    /// opaque, the task is translucent: those beneath it stay visible, but get no input through it.
    pub fn new(color: Color) -> Self {
        Self {
            color,
            corner_radius: 0.0,
        }
    }

    /// Rounds its corners, in pixels.
    pub fn corner_radius(mut self, radius: f32) -> Self {
        self.corner_radius = radius;
        self
    }

    pub(super) fn is_opaque(self) -> bool {
        self.color.a == u8::MAX
    }
}

/// The number of a transaction that has been applied. Later ones are greater.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct TransactionId(pub(super) u64);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Operation {
    Task(TaskId, TaskChange),
    Window(WindowId, WindowChange),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum TaskChange {
    Show,
    Hide,
    Lower,
    Mode(Mode),
    Style(TaskStyle),
    Remove,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum WindowChange {
    Hidden(bool),
    Place(#[serde(with = "edges")] Rect),
    Move(TaskId),
}

/// Changes to tasks and windows, in order. They reach the screen in one frame, with the pixels
/// that the apps draw for them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Transaction {
    pub(super) operations: Vec<Operation>,
    pub(super) transition: Option<Transition>,
}

impl Transaction {
    /// No changes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Puts a task above all others, no longer hidden, and gives it the keyboard.
    pub fn show(&mut self, task: TaskId) -> &mut Self {
        self.task(task, TaskChange::Show)
    }

    /// Takes a task off the screen, even if nothing covers it.
    pub fn hide(&mut self, task: TaskId) -> &mut Self {
        self.task(task, TaskChange::Hide)
    }

    /// Puts a task beneath all others.
    pub fn lower(&mut self, task: TaskId) -> &mut Self {
        self.task(task, TaskChange::Lower)
    }

    /// Gives a task its bounds.
    pub fn set_mode(&mut self, task: TaskId, mode: Mode) -> &mut Self {
        self.task(task, TaskChange::Mode(mode))
    }

    /// Gives a task its colour and its corners.
    pub fn set_style(&mut self, task: TaskId, style: TaskStyle) -> &mut Self {
        self.task(task, TaskChange::Style(style))
    }

    /// Ends a task, and closes its windows. An app whose main window it was is asked to close.
    pub fn remove(&mut self, task: TaskId) -> &mut Self {
        self.task(task, TaskChange::Remove)
    }

    /// Puts an app window at the top of another task, with its dialogs and panels.
    pub fn move_window(&mut self, window: WindowId, task: TaskId) -> &mut Self {
        self.window(window, WindowChange::Move(task))
    }

    /// Undoes [`hide_window`](Self::hide_window).
    pub fn show_window(&mut self, window: WindowId) -> &mut Self {
        self.window(window, WindowChange::Hidden(false))
    }

    /// Takes a window off the screen, with its dialogs and panels. A hidden bar gives no inset.
    pub fn hide_window(&mut self, window: WindowId) -> &mut Self {
        self.window(window, WindowChange::Hidden(true))
    }

    /// Gives an overlay its bounds, in the display's pixels.
    pub fn place(&mut self, overlay: WindowId, bounds: Rect) -> &mut Self {
        self.window(overlay, WindowChange::Place(bounds))
    }

    /// Animates the changes to tasks. Without this they show at once, and end any transition.
    pub fn transition(&mut self, transition: Transition) -> &mut Self {
        self.transition = Some(transition);
        self
    }

    fn task(&mut self, task: TaskId, change: TaskChange) -> &mut Self {
        self.operations.push(Operation::Task(task, change));
        self
    }

    fn window(&mut self, window: WindowId, change: WindowChange) -> &mut Self {
        self.operations.push(Operation::Window(window, change));
        self
    }
}
