//! What an app and a window manager say of a window. `wm` exports these types.

#![cfg_attr(not(feature = "wm"), allow(dead_code))]

use std::fmt;

use super::protocol::LayerKey;
use crate::geometry::{Rect, Size};

/// Stands for the window that holds an app's ordinary top-level layers.
pub(crate) const MAIN_WINDOW: LayerKey = LayerKey(0);

/// Names a window. It is never given to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "wm", derive(serde::Serialize, serde::Deserialize))]
pub struct WindowId(pub(crate) u64);

/// Names a task. It cannot be guessed, and an app that is told it can put windows in that task.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "wm", derive(serde::Serialize, serde::Deserialize))]
pub struct TaskId(pub(crate) u64);

impl fmt::Debug for TaskId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TaskId({:06x})", self.0 & 0xFF_FFFF)
    }
}

/// The right to make windows outside any task. The shell has it, and may pass it on.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "wm", derive(serde::Serialize, serde::Deserialize))]
pub struct Permit(pub(crate) u64);

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Permit")
    }
}

/// What a window is for. That fixes its place in the stack, from the bottom in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "wm", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum WindowKind {
    /// Behind every task.
    Wallpaper,
    /// The content of a task.
    App,
    /// A sub-window, such as a menu, just above its parent.
    Panel,
    /// Above the other windows of its task.
    Dialog,
    /// A part of the shell above every task, such as a divider or a list of recent tasks.
    Overlay,
    /// A dialog above every task.
    SystemDialog,
    /// A strip along an edge, which the others keep clear of.
    Bar,
    /// A short message that takes no input.
    Toast,
}

/// A side of the display.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "wm", derive(serde::Serialize, serde::Deserialize))]
#[allow(missing_docs)]
pub enum Edge {
    Left,
    Top,
    Right,
    Bottom,
}

/// How many pixels bars cover on each side.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "wm", derive(serde::Serialize, serde::Deserialize))]
#[allow(missing_docs)]
pub struct Insets {
    pub left: u32,
    pub top: u32,
    pub right: u32,
    pub bottom: u32,
}

impl Insets {
    /// The part of `rect` that they leave.
    pub fn inside(self, rect: Rect) -> Rect {
        Rect::from_edges(
            rect.left().saturating_add_unsigned(self.left),
            rect.top().saturating_add_unsigned(self.top),
            rect.right().saturating_sub_unsigned(self.right),
            rect.bottom().saturating_sub_unsigned(self.bottom),
        )
    }

    pub(crate) fn between(outer: Rect, inner: Rect) -> Self {
        Self {
            left: outer.left().abs_diff(inner.left()),
            top: outer.top().abs_diff(inner.top()),
            right: outer.right().abs_diff(inner.right()),
            bottom: outer.bottom().abs_diff(inner.bottom()),
        }
    }
}

/// What an app is told of one of its windows.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct WindowState {
    /// The shell knows it by this.
    pub id: WindowId,
    /// Its place on the display, in pixels.
    pub bounds: Rect,
    /// What bars cover of it.
    pub insets: Insets,
    /// The display's pixels to one logical pixel.
    pub scale: f32,
    /// Whether it gets frames. A window does while it can be seen, and until it has first drawn.
    pub visible: bool,
    /// Whether it has the keyboard.
    pub focused: bool,
}

/// The kind and the wishes of a new window. Lengths are in logical pixels.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct WindowAttributes {
    pub(crate) role: Role,
    pub(crate) parent: LayerKey,
    pub(crate) task: Option<TaskId>,
    pub(crate) permit: Option<Permit>,
    pub(crate) title: String,
}

/// The attributes that a layout needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Role {
    pub(crate) kind: WindowKind,
    /// A panel's place in its parent, or a size. A bar's is a square.
    pub(crate) rect: Rect,
    pub(crate) edge: Edge,
    pub(crate) is_modal: bool,
    pub(crate) is_focusable: bool,
    pub(crate) is_edge_to_edge: bool,
    pub(crate) is_hidden: bool,
    pub(crate) dim: f32,
}

impl WindowAttributes {
    fn new(kind: WindowKind, rect: Rect, permit: Option<Permit>) -> Self {
        use WindowKind::{App, Dialog, SystemDialog};
        let is_dialog = matches!(kind, Dialog | SystemDialog);
        Self {
            role: Role {
                kind,
                rect,
                edge: Edge::Top,
                is_modal: is_dialog,
                is_focusable: is_dialog || kind == App,
                is_edge_to_edge: false,
                is_hidden: false,
                dim: if is_dialog { 0.5 } else { 0.0 },
            },
            parent: MAIN_WINDOW,
            task: None,
            permit,
            title: String::new(),
        }
    }

    /// A window that fills a new task, or the one given to [`task`](Self::task).
    pub fn app() -> Self {
        Self::new(WindowKind::App, Rect::EMPTY, None)
    }

    /// A modal window that dims the rest of its parent's task, and is in the middle of it.
    pub fn dialog(size: impl Into<Size>) -> Self {
        Self::new(WindowKind::Dialog, size.into().into(), None)
    }

    /// A sub-window at this place in its parent. It may reach past the parent, but not past their task.
    pub fn panel(bounds: Rect) -> Self {
        Self::new(WindowKind::Panel, bounds, None)
    }

    /// A message near the bottom of the display, cut to four fifths of its width and a sixth of its height.
    pub fn toast(size: impl Into<Size>) -> Self {
        Self::new(WindowKind::Toast, size.into().into(), None)
    }

    /// A window behind every task.
    pub fn wallpaper(permit: Permit) -> Self {
        Self::new(WindowKind::Wallpaper, Rect::EMPTY, Some(permit)).edge_to_edge(true)
    }

    /// A window above every task. It fills the display until the shell [places](crate::wm::Transaction::place) it.
    pub fn overlay(permit: Permit) -> Self {
        Self::new(WindowKind::Overlay, Rect::EMPTY, Some(permit))
    }

    /// A modal window that dims every task, and is in the middle of the display.
    pub fn system_dialog(permit: Permit, size: impl Into<Size>) -> Self {
        Self::new(WindowKind::SystemDialog, size.into().into(), Some(permit))
    }

    /// A strip along a whole edge.
    pub fn bar(permit: Permit, edge: Edge, thickness: u32) -> Self {
        let mut bar = Self::new(
            WindowKind::Bar,
            Size::new(thickness, thickness).into(),
            Some(permit),
        );
        bar.role.edge = edge;
        bar
    }

    /// The task for an app window.
    pub fn task(mut self, task: TaskId) -> Self {
        self.task = Some(task);
        self
    }

    /// What the shell may call it.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.title = title.into();
        self
    }

    /// Whether it takes all input from what is beneath it: in its task or, outside tasks, on the display.
    pub fn modal(mut self, modal: bool) -> Self {
        self.role.is_modal = modal;
        self
    }

    /// Whether it can have the keyboard. By default app windows and modal ones can.
    pub fn focusable(mut self, focusable: bool) -> Self {
        self.role.is_focusable = focusable;
        self
    }

    /// How much it darkens what is beneath it, from 0 to 1. Only the topmost dim in a task, or outside tasks, counts.
    pub fn dim(mut self, dim: f32) -> Self {
        self.role.dim = dim;
        self
    }

    /// Whether it reaches under the bars, and is told their insets. By default only a wallpaper does.
    pub fn edge_to_edge(mut self, edge_to_edge: bool) -> Self {
        self.role.is_edge_to_edge = edge_to_edge;
        self
    }

    /// Whether it waits for the shell to [show](crate::wm::Transaction::show_window) it.
    pub fn hidden(mut self, hidden: bool) -> Self {
        self.role.is_hidden = hidden;
        self
    }
}
