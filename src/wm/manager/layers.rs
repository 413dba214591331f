//! The layers that the window manager owns: one above each window's own, and a few for each task.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::bufferqueue::{Buffer, Pixels};
use crate::geometry::{Color, Point, Rect, Size};
use crate::render::{NodeId, Property, Scene, SceneError};
use crate::wm::policy::layout::{Layout, PlacedTask, PlacedWindow};
use crate::wm::policy::spring::Spring;
use crate::wm::policy::stack::{Item, Subject};
use crate::wm::{Pose, TaskId, WindowId, WindowKind};

/// Where the tasks begin among the top-level layers, and the windows above them.
const TASKS_Z: i32 = 1 << 20;
const ABOVE_Z: i32 = 1 << 21;
/// How long dims, dialogs, overlays and toasts take to fade.
const FADE: Duration = Duration::from_millis(200);
/// Each is as large as a task, so a shell that resizes without pause must not pile them up.
/// With this many, the next change shows at once.
const MAX_PICTURES: usize = 4;

#[derive(Debug, Default)]
pub(super) struct Layers {
    /// Each window's parent layer, which clips it.
    frames: BTreeMap<WindowId, NodeId>,
    windows: BTreeMap<NodeId, WindowId>,
    tasks: BTreeMap<TaskId, TaskLayers>,
    pictures: BTreeMap<u64, NodeId>,
    last_picture: u64,
    /// The dim of the windows that are in no task.
    dim: Option<NodeId>,
    /// The opacity of each dim and of each window that fades.
    fades: BTreeMap<NodeId, Spring>,
    on_screen: BTreeSet<Subject>,
}

#[derive(Debug)]
struct TaskLayers {
    /// Transitions move this one.
    outer: NodeId,
    /// It has the task's colour, and holds the rest.
    inner: NodeId,
    size: Size,
    radius: f32,
    dim: Option<NodeId>,
    stand_in: Option<NodeId>,
    has_been_seen: bool,
}

/// A property is refused only for a layer that has gone, or for a depth that the caller checks.
fn set<const N: usize>(scene: &mut Scene, node: NodeId, properties: [Property; N]) {
    properties
        .into_iter()
        .for_each(|property| _ = scene.set(node, property));
}

fn add_child(scene: &mut Scene, parent: Option<NodeId>) -> Option<NodeId> {
    let node = scene
        .add()
        .inspect_err(|error| log::warn!("the window manager lacks a layer: {error}"))
        .ok()?;
    set(scene, node, [Property::Parent(parent)]);
    Some(node)
}

impl Layers {
    pub(super) fn add_frame(
        &mut self,
        scene: &mut Scene,
        window: WindowId,
    ) -> Result<NodeId, SceneError> {
        let frame = scene.add()?;
        set(scene, frame, [Property::Visible(false)]);
        self.frames.insert(window, frame);
        self.windows.insert(frame, window);
        Ok(frame)
    }

    pub(super) fn frame(&self, window: WindowId) -> Option<NodeId> {
        self.frames.get(&window).copied()
    }

    pub(super) fn hide_frame(&mut self, scene: &mut Scene, window: WindowId) {
        if let Some(frame) = self.frame(window) {
            self.fades.remove(&frame);
            set(scene, frame, [Property::Visible(false)]);
        }
    }

    pub(super) fn remove_frame(&mut self, scene: &mut Scene, window: WindowId) {
        if let Some(frame) = self.frames.remove(&window) {
            self.windows.remove(&frame);
            self.fades.remove(&frame);
            let _ = scene.remove(frame);
        }
    }

    /// The window that an app's layer is in.
    pub(super) fn window_of(&self, scene: &Scene, node: NodeId) -> Option<WindowId> {
        std::iter::successors(Some(node), |&node| scene.parent(node))
            .find_map(|node| self.windows.get(&node).copied())
    }

    fn task_layer(&self, task: TaskId) -> Option<NodeId> {
        Some(self.tasks.get(&task)?.outer)
    }

    pub(super) fn is_on_screen(&self, task: TaskId) -> bool {
        self.on_screen.contains(&Subject::Task(task))
    }

    /// Whether a window that has been hidden has yet to fade away.
    pub(super) fn is_fading(&self, window: WindowId) -> bool {
        self.frame(window)
            .and_then(|frame| self.fades.get(&frame))
            .is_some_and(|it| it.value > 0.0)
    }

    /// A task as it is now, shrunk to fit `most`.
    pub(super) fn paint(&self, scene: &mut Scene, task: TaskId, most: Size) -> Option<Buffer> {
        let TaskLayers { inner, size, .. } = *self.tasks.get(&task)?;
        let ratio = |most: u32, side: u32| f64::from(most) / f64::from(side);
        let scale = ratio(most.width, size.width)
            .min(ratio(most.height, size.height))
            .min(1.0);
        let side = |side: u32| (f64::from(side) * scale).round() as u32;
        let size =
            Some(Size::new(side(size.width), side(size.height))).filter(|it| !it.is_empty())?;
        let mut buffer = Buffer::new(size, false).ok()?;
        scene
            .paint_layer(inner, scale, size, buffer.words_mut()?)
            .ok()?;
        Some(buffer)
    }

    fn add_snapshot(
        &self,
        scene: &mut Scene,
        task: TaskId,
        parent: Option<NodeId>,
    ) -> Option<NodeId> {
        let pixels: Pixels = self
            .paint(scene, task, self.tasks.get(&task)?.size)?
            .pixels();
        let node = add_child(scene, parent)?;
        let _ = scene.set_pixels(node, pixels, None);
        set(scene, node, [Property::Opaque(true)]);
        Some(node)
    }

    /// Puts a snapshot of a task behind its windows, which are about to go.
    pub(super) fn add_stand_in(&mut self, scene: &mut Scene, task: TaskId) {
        let inner = self.tasks.get(&task).map(|it| it.inner);
        if let Some((node, layers)) = self
            .add_snapshot(scene, task, inner)
            .zip(self.tasks.get_mut(&task))
        {
            layers
                .stand_in
                .replace(node)
                .inspect(|&old| _ = scene.remove(old));
        }
    }

    pub(super) fn has_room_for_pictures(&self) -> bool {
        self.pictures.len() < MAX_PICTURES
    }

    /// A snapshot of a task that can be moved apart from it.
    pub(super) fn add_picture(&mut self, scene: &mut Scene, task: TaskId) -> Option<u64> {
        let radius = self.tasks.get(&task)?.radius;
        let node = self.add_snapshot(scene, task, None)?;
        set(scene, node, [Property::CornerRadius(radius)]);
        self.last_picture += 1;
        self.pictures.insert(self.last_picture, node);
        self.on_screen.insert(Subject::Picture(self.last_picture));
        Some(self.last_picture)
    }

    /// Puts the windows where a layout has them. `has_drawn` gives `None` for one that has gone.
    /// A task that cannot be seen keeps its last picture, for its transition and its thumbnail.
    pub(super) fn place(
        &mut self,
        scene: &mut Scene,
        layout: &Layout,
        has_drawn: &dyn Fn(WindowId) -> Option<bool>,
    ) {
        self.place_windows(scene, &layout.wallpapers, (None, Point::ZERO, 0), has_drawn);
        let dim = self.place_windows(
            scene,
            &layout.above,
            (None, Point::ZERO, ABOVE_Z),
            has_drawn,
        );
        self.dim = self.place_dim(scene, self.dim, None, dim);
        for task in &layout.tasks {
            let inner = self.tasks.get(&task.id).map(|it| it.inner);
            let is_elsewhere = |it: &PlacedWindow| {
                self.frame(it.id)
                    .is_some_and(|frame| scene.parent(frame).is_some_and(|it| Some(it) != inner))
            };
            if task.is_visible
                || task.windows.iter().any(is_elsewhere)
                || self.tasks.get(&task.id).is_none_or(|it| !it.has_been_seen)
            {
                self.place_task(scene, task, has_drawn);
            }
        }
    }

    fn place_task(
        &mut self,
        scene: &mut Scene,
        task: &PlacedTask,
        has_drawn: &dyn Fn(WindowId) -> Option<bool>,
    ) -> Option<()> {
        let (size, radius) = (task.shape.bounds.size(), task.style.corner_radius);
        let mut layers = match self.tasks.remove(&task.id) {
            Some(layers) => layers,
            None => {
                let outer = add_child(scene, None)?;
                set(scene, outer, [Property::Visible(false)]);
                let inner =
                    add_child(scene, Some(outer)).or_else(|| scene.remove(outer).ok().and(None))?;
                TaskLayers {
                    outer,
                    inner,
                    size,
                    radius,
                    dim: None,
                    stand_in: None,
                    has_been_seen: false,
                }
            }
        };
        let has_content = task
            .windows
            .iter()
            .any(|it| it.role.kind == WindowKind::App && has_drawn(it.id) == Some(true));
        layers
            .stand_in
            .take_if(|_| has_content || layers.size != size)
            .inspect(|&old| _ = scene.remove(old));
        (layers.size, layers.radius) = (size, radius);
        layers.has_been_seen |= task.is_visible;
        set(
            scene,
            layers.outer,
            [
                Property::Crop(Some(size.into())),
                Property::CornerRadius(radius),
            ],
        );
        set(
            scene,
            layers.inner,
            [
                Property::Color(task.style.color),
                Property::Size(Some(size)),
            ],
        );
        let dim = self.place_windows(
            scene,
            &task.windows,
            (Some(layers.inner), task.shape.bounds.origin(), 0),
            has_drawn,
        );
        layers.dim = self.place_dim(scene, layers.dim, Some(layers.inner), dim);
        self.tasks.insert(task.id, layers);
        Some(())
    }

    /// Returns the z and the opacity of the topmost dim.
    fn place_windows(
        &mut self,
        scene: &mut Scene,
        windows: &[PlacedWindow],
        (parent, origin, first_z): (Option<NodeId>, Point, i32),
        has_drawn: &dyn Fn(WindowId) -> Option<bool>,
    ) -> Option<(i32, f32)> {
        let mut dim = None;
        for (z, window) in (first_z + 2..).step_by(2).zip(windows) {
            let Some((frame, has_drawn)) = self.frame(window.id).zip(has_drawn(window.id)) else {
                continue;
            };
            // An app's layers may be too deep to go in a task, and must then not show outside it.
            let is_shown = scene.set(frame, Property::Parent(parent)).is_ok()
                && has_drawn
                && !window.role.is_hidden;
            dim = if is_shown && window.role.dim > 0.0 {
                Some((z - 1, window.role.dim))
            } else {
                dim
            };
            let corner = window.bounds.translated(-origin.x, -origin.y).origin();
            set(scene, frame, [Property::Z(z)]);
            if !window.role.is_hidden {
                set(
                    scene,
                    frame,
                    [
                        Property::Position(corner),
                        Property::Crop(Some(window.bounds.size().into())),
                    ],
                );
            }
            match window.role.kind {
                WindowKind::Dialog
                | WindowKind::SystemDialog
                | WindowKind::Overlay
                | WindowKind::Toast => {
                    self.fades.entry(frame).or_insert(Spring::at(0.0)).target =
                        f32::from(u8::from(is_shown));
                }
                _ => set(scene, frame, [Property::Visible(is_shown)]),
            }
        }
        dim
    }

    fn place_dim(
        &mut self,
        scene: &mut Scene,
        node: Option<NodeId>,
        parent: Option<NodeId>,
        dim: Option<(i32, f32)>,
    ) -> Option<NodeId> {
        let node = node.or_else(|| dim.and_then(|_| add_child(scene, parent)))?;
        self.fades.entry(node).or_insert(Spring::at(0.0)).target = dim.map_or(0.0, |it| it.1);
        dim.inspect(|&(z, _)| set(scene, node, [Property::Z(z), Property::Color(Color::BLACK)]));
        Some(node)
    }

    pub(super) fn has_fades(&self) -> bool {
        self.fades.values().any(|it| !it.is_at_rest())
    }

    pub(super) fn advance_fades(&mut self, scene: &mut Scene, elapsed: Duration) {
        for (&node, fade) in self.fades.iter_mut().filter(|it| !it.1.is_at_rest()) {
            fade.advance(elapsed, FADE);
            let alpha = fade.value.clamp(0.0, 1.0);
            let property = if self.windows.contains_key(&node) {
                Property::GroupAlpha(alpha)
            } else {
                Property::Alpha(alpha)
            };
            set(scene, node, [property, Property::Visible(alpha > 0.0)]);
        }
    }

    /// Shows these items and no others. Returns whether any has come or gone.
    pub(super) fn pose(&mut self, scene: &mut Scene, items: &[Item], display: Size) -> bool {
        let on_screen = BTreeSet::from_iter(items.iter().map(|it| it.subject));
        let before = std::mem::replace(&mut self.on_screen, on_screen);
        for subject in before.difference(&self.on_screen) {
            match *subject {
                Subject::Task(task) => self
                    .task_layer(task)
                    .into_iter()
                    .for_each(|node| set(scene, node, [Property::Visible(false)])),
                Subject::Picture(picture) => {
                    _ = self
                        .pictures
                        .remove(&picture)
                        .map(|node| scene.remove(node))
                }
            }
        }
        for (z, item) in (TASKS_Z..).zip(items) {
            let node = match item.subject {
                Subject::Task(task) => self.task_layer(task),
                Subject::Picture(picture) => self.pictures.get(&picture).copied(),
            };
            let (pose, corner) = (item.pose(), corner(item.shape.bounds, item.pose(), display));
            let placed = [
                Property::Visible(true),
                Property::Z(z),
                Property::Position(corner),
                Property::Scale(pose.scale),
                Property::GroupAlpha(pose.alpha),
            ];
            node.into_iter().for_each(|node| set(scene, node, placed));
        }
        before != self.on_screen
    }

    /// Drops the layers of the tasks that have ended and left the screen.
    pub(super) fn retain_tasks(&mut self, scene: &mut Scene, is_live: impl Fn(TaskId) -> bool) {
        self.tasks.retain(|&task, layers| {
            let is_kept = is_live(task) || self.on_screen.contains(&Subject::Task(task));
            for node in [
                Some(layers.outer),
                Some(layers.inner),
                layers.dim,
                layers.stand_in,
            ]
            .into_iter()
            .flatten()
            .filter(|_| !is_kept)
            {
                self.fades.remove(&node);
                let _ = scene.remove(node);
            }
            is_kept
        });
    }
}

fn corner(bounds: Rect, pose: Pose, display: Size) -> Point {
    let along = |start: i32, side: u32, offset: f32, whole: u32| {
        start + (offset * whole as f32 + (1.0 - pose.scale) * side as f32 / 2.0).round() as i32
    };
    Point::new(
        along(bounds.left(), bounds.width(), pose.x, display.width),
        along(bounds.top(), bounds.height(), pose.y, display.height),
    )
}
