//! Works out from the tree where each window is, which can be seen, and which has the keyboard.

use super::tree::{Owner, Task, Tree};
use crate::compositor::DisplayState;
use crate::compositor::window::Role;
use crate::geometry::{MAX_SIDE, Point, Rect, Size};
use crate::wm::{Edge, Insets, Mode, TaskId, TaskStyle, WindowId, WindowKind};

/// Each list is from the bottom.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::wm) struct Layout {
    pub display: Size,
    /// What the bars leave.
    pub content: Rect,
    pub wallpapers: Vec<PlacedWindow>,
    pub tasks: Vec<PlacedTask>,
    pub above: Vec<PlacedWindow>,
    pub focus: Option<WindowId>,
    /// The task that has the keyboard, even if it has no window yet.
    pub focused_task: Option<TaskId>,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::wm) struct PlacedTask {
    pub id: TaskId,
    pub shape: Shape,
    pub style: TaskStyle,
    pub is_visible: bool,
    pub windows: Vec<PlacedWindow>,
}

/// What a task covers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::wm) struct Shape {
    pub bounds: Rect,
    pub mode: Mode,
    pub is_opaque: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::wm) struct PlacedWindow {
    pub id: WindowId,
    /// It is hidden if its parent is.
    pub role: Role,
    pub bounds: Rect,
    pub insets: Insets,
    /// Whether it is neither hidden, nor in a task that cannot be seen, nor a covered wallpaper.
    pub is_visible: bool,
}

/// What the tasks so far, from the top, hide of those beneath.
#[derive(Debug, Default)]
pub(in crate::wm) struct Cover {
    is_whole: bool,
    half: Option<Rect>,
}

impl Cover {
    pub fn add(&mut self, shape: Shape) {
        match (shape.mode, self.half) {
            _ if !shape.is_opaque || self.hides(shape.bounds) => {}
            (Mode::Floating(_), _) => {}
            (Mode::Split(bounds), Some(half)) if half.intersects(bounds) => {
                self.half = Some(bounds)
            }
            (Mode::Split(bounds), None) => self.half = Some(bounds),
            (Mode::FullScreen | Mode::Split(_), _) => self.is_whole = true,
        }
    }

    pub fn hides(&self, bounds: Rect) -> bool {
        self.is_whole || self.half.is_some_and(|half| half.contains_rect(bounds))
    }
}

impl Shape {
    pub fn is_floating(self) -> bool {
        matches!(self.mode, Mode::Floating(_))
    }
}

impl Layout {
    pub fn of(tree: &Tree, display: DisplayState) -> Self {
        let whole = Rect::from(display.size);
        let mut placer = Placer {
            tree,
            scale: display.scale,
            whole,
            content: whole,
        };
        let mut outside = Vec::from_iter(
            tree.windows
                .iter()
                .filter(|it| it.1.owner == Owner::Display),
        );
        outside.sort_by_key(|it| it.1.role.kind);
        let bars = outside
            .iter()
            .filter(|it| it.1.role.kind == WindowKind::Bar);
        let bars = Vec::from_iter(bars.map(|(id, bar)| (**id, placer.take_strip(bar.role))));
        let mut layout = Self {
            display: display.size,
            content: placer.content,
            ..Self::default()
        };

        let (mut tasks, mut cover) = (Vec::from_iter(&tree.tasks), Cover::default());
        tasks.sort_by_key(|it| -it.1.rank);
        layout.tasks = tasks
            .into_iter()
            .map(|(&id, task)| placer.task(id, task, &mut cover))
            .collect();
        layout.tasks.reverse();
        let is_filled = |it: &PlacedTask| {
            it.is_visible && it.shape.is_opaque && it.shape.mode == Mode::FullScreen
        };
        let is_covered = layout.tasks.iter().any(is_filled);

        for (&id, window) in outside {
            let strip = bars.iter().find(|bar| bar.0 == id).map(|bar| bar.1);
            let bounds = strip
                .or(window.place)
                .unwrap_or_else(|| placer.bounds(window.role, whole, placer.content));
            match window.role.kind {
                WindowKind::Wallpaper => placer.add(
                    id,
                    bounds,
                    (false, !is_covered),
                    placer.content,
                    &mut layout.wallpapers,
                ),
                WindowKind::Bar => placer.add(id, bounds, (false, true), whole, &mut layout.above),
                _ => placer.add(id, bounds, (false, true), placer.content, &mut layout.above),
            }
        }
        layout.choose_focus(tree);
        layout
    }

    fn choose_focus(&mut self, tree: &Tree) {
        let takes_keys = |it: &&PlacedWindow| {
            it.is_visible
                && (it.role.is_focusable || it.role.is_modal)
                && it.role.kind != WindowKind::Toast
        };
        let topmost = |windows: &[PlacedWindow]| windows.iter().rfind(takes_keys).map(|it| it.id);
        self.focus = topmost(&self.above);
        // A task is out of reach under a translucent one that fills the display.
        let lowest = self
            .tasks
            .iter()
            .rposition(|it| it.is_visible && it.shape.mode == Mode::FullScreen);
        let tasks = self.tasks[lowest.unwrap_or(0)..].iter().rev();
        let mut tasks = tasks.filter(|it| it.is_visible);
        let task = tasks
            .clone()
            .find(|it| Some(it.id) == tree.focus)
            .or_else(|| tasks.next());
        match task {
            _ if self.focus.is_some() => {}
            Some(task) => (self.focus, self.focused_task) = (topmost(&task.windows), Some(task.id)),
            None => self.focus = topmost(&self.wallpapers),
        }
    }

    pub fn windows(&self) -> impl Iterator<Item = &PlacedWindow> {
        let in_tasks = self.tasks.iter().flat_map(|task| &task.windows);
        self.wallpapers.iter().chain(in_tasks).chain(&self.above)
    }

    pub fn visible_tasks(&self) -> impl DoubleEndedIterator<Item = &PlacedTask> {
        self.tasks.iter().filter(|task| task.is_visible)
    }
}

struct Placer<'a> {
    tree: &'a Tree,
    scale: f32,
    whole: Rect,
    content: Rect,
}

impl Placer<'_> {
    fn pixels(&self, logical: Rect) -> Rect {
        let scaled = |edge: i32| (edge as f32 * self.scale).round() as i32;
        let side = |side: u32| scaled(side as i32).clamp(1, MAX_SIDE as i32) as u32;
        Rect::new(
            scaled(logical.left()),
            scaled(logical.top()),
            side(logical.width()),
            side(logical.height()),
        )
    }

    /// A bar takes its strip from what older bars have left, and half of that at most.
    fn take_strip(&mut self, bar: Role) -> Rect {
        let (room, side) = (self.content, self.pixels(bar.rect).width());
        let (across, down) = (
            side.min(room.width() / 2) as i32,
            side.min(room.height() / 2) as i32,
        );
        let mut strip @ mut rest = [room.left(), room.top(), room.right(), room.bottom()];
        let (near, far, line) = match bar.edge {
            Edge::Left => (0, 2, room.left() + across),
            Edge::Top => (1, 3, room.top() + down),
            Edge::Right => (2, 0, room.right() - across),
            Edge::Bottom => (3, 1, room.bottom() - down),
        };
        (strip[far], rest[near]) = (line, line);
        let [strip, rest] = [strip, rest]
            .map(|[left, top, right, bottom]| Rect::from_edges(left, top, right, bottom));
        if !bar.is_hidden {
            self.content = rest;
        }
        strip
    }

    /// Where a window is in `outer`, of which the bars leave `inner`.
    fn bounds(&self, role: Role, outer: Rect, inner: Rect) -> Rect {
        let centred = |most: Size| {
            let wanted = self.pixels(role.rect);
            let size = Size::new(
                wanted.width().min(most.width),
                wanted.height().min(most.height),
            );
            let corner = Point::new(
                inner.left() + ((inner.width() - size.width) / 2) as i32,
                inner.top() + ((inner.height() - size.height) / 2) as i32,
            );
            Rect::at(corner, size)
        };
        match role.kind {
            WindowKind::Dialog | WindowKind::SystemDialog => centred(inner.size()),
            WindowKind::Toast => {
                let toast = centred(Size::new(inner.width() / 5 * 4, inner.height() / 6));
                toast.translated(
                    0,
                    inner.bottom() - (inner.height() / 12) as i32 - toast.bottom(),
                )
            }
            _ if role.is_edge_to_edge => outer,
            _ => inner,
        }
    }

    fn task(&self, id: TaskId, task: &Task, cover: &mut Cover) -> PlacedTask {
        let (bounds, inner) = match task.mode {
            Mode::FullScreen => (self.whole, self.content),
            Mode::Split(bounds) if bounds.intersects(self.content) => {
                (bounds, bounds.intersection(self.content))
            }
            Mode::Split(bounds) | Mode::Floating(bounds) => (bounds, bounds),
        };
        let shape = Shape {
            bounds,
            mode: task.mode,
            is_opaque: task.style.is_opaque(),
        };
        let is_visible = !task.is_hidden && !cover.hides(bounds);
        if is_visible {
            cover.add(shape);
        }
        // The app windows come first, and then the dialogs, each of them with its panels.
        let mut waiting = Vec::from_iter(task.windows.iter().map(|&id| (id, false)));
        let (mut windows, mut next) = (Vec::new(), 0);
        while let Some(&(id, is_parent_hidden)) = waiting.get(next) {
            let window = &self.tree.windows[&id];
            self.add(
                id,
                self.bounds(window.role, bounds, inner),
                (is_parent_hidden, is_visible),
                inner,
                &mut windows,
            );
            let dialogs = window
                .children
                .iter()
                .filter(|id| self.tree.windows[id].role.kind == WindowKind::Dialog);
            waiting.extend(dialogs.map(|&id| (id, is_parent_hidden || window.role.is_hidden)));
            next += 1;
            let dialogs = next.max(task.windows.len());
            waiting[dialogs..].sort_unstable();
        }
        PlacedTask {
            id,
            shape,
            style: task.style,
            is_visible,
            windows,
        }
    }

    /// Adds a window and its panels.
    fn add(
        &self,
        id: WindowId,
        bounds: Rect,
        (is_parent_hidden, can_be_seen): (bool, bool),
        inner: Rect,
        placed: &mut Vec<PlacedWindow>,
    ) {
        let window = &self.tree.windows[&id];
        let role = Role {
            is_hidden: is_parent_hidden || window.role.is_hidden,
            ..window.role
        };
        let insets = match bounds.intersection(inner) {
            clear if clear.is_empty() || role.kind == WindowKind::Panel => Insets::default(),
            clear => Insets::between(bounds, clear),
        };
        placed.push(PlacedWindow {
            id,
            role,
            bounds,
            insets,
            is_visible: can_be_seen && !role.is_hidden,
        });
        for (&id, panel) in window
            .children
            .iter()
            .map(|id| (id, self.tree.windows[id].role))
        {
            if panel.kind == WindowKind::Panel {
                let bounds = self
                    .pixels(panel.rect)
                    .translated(bounds.left(), bounds.top());
                self.add(id, bounds, (role.is_hidden, can_be_seen), inner, placed);
            }
        }
    }
}
