//! What a shell hears.

use serde::{Deserialize, Serialize};

use super::fields::{KeyVariants, ModifierFields, SizeFields};
use super::{Edge, Insets, TaskId, TransactionId, WindowId, WindowKind};
use crate::geometry::Size;
use crate::input::{Key, Modifiers};

/// News for a [`Shell`](super::Shell). A new shell first hears of the display, and of each window
/// that there is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ShellEvent {
    /// The display or its bars have changed.
    #[non_exhaustive]
    Display {
        /// In pixels.
        #[serde(with = "SizeFields")]
        size: Size,
        /// Its pixels to one logical pixel.
        scale: f32,
        /// What the bars cover.
        insets: Insets,
    },
    /// An app has made a window. If that has a new task, the task is hidden until the shell shows it.
    WindowAdded(WindowInfo),
    /// A window has drawn for the first time, or has another title, task or wish.
    WindowChanged(WindowInfo),
    /// A window has gone, as it was.
    WindowRemoved(WindowInfo),
    /// A task has gone.
    TaskRemoved(TaskId),
    /// This window has the keyboard, or will have once it is on screen.
    Focused(Option<WindowId>),
    /// An app has left input unanswered for too long.
    #[non_exhaustive]
    NotResponding {
        /// Its window with the keyboard, or else its newest.
        window: WindowInfo,
        /// A line for people, with what its thread is running if it could say.
        report: String,
    },
    /// A [grabbed](super::Shell::grab) key has been pressed.
    Key(
        #[serde(with = "KeyVariants")] Key,
        #[serde(with = "ModifierFields")] Modifiers,
    ),
    /// A pointer is moving in from a [grabbed](super::Shell::grab) edge.
    Swipe(Swipe),
    /// This transaction and all before it are on screen, and their transition has begun.
    Shown(TransactionId),
    /// Every window is in its place, as of this transaction.
    Finished(TransactionId),
    /// These windows missed a sync, and show their old pixels in their new bounds until they draw.
    Late(Vec<WindowInfo>),
}

/// What a shell knows of a window.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WindowInfo {
    /// Its name in transactions.
    pub id: WindowId,
    /// What it is for.
    pub kind: WindowKind,
    /// The task that it is in, if any.
    pub task: Option<TaskId>,
    /// The name that its app gave itself. For a Wayland client, that is its process's name, such as `foot`.
    pub app: String,
    /// Its app's process, by the kernel's word.
    pub pid: u32,
    /// Up to 256 bytes of its app's choosing. It may be empty.
    pub title: String,
    /// Whether it has pixels to show.
    pub has_drawn: bool,
    /// Whether its app would like the bars hidden.
    pub wants_fullscreen: bool,
}

/// One step of a swipe in from an edge.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Swipe {
    /// Where it began.
    pub edge: Edge,
    /// How far it has come, in pixels. One that is cancelled ends at 0.
    pub distance: f32,
    /// In pixels a second, away from the edge.
    pub speed: f32,
    /// Whether the pointer has been let go.
    pub has_ended: bool,
}
