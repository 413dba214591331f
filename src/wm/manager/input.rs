//! Which windows may have input, and what the event thread has seen.

use std::collections::BTreeMap;

use super::{Manager, apps};
use crate::compositor::policy::{Notice, POLICY_CLIENT};
use crate::compositor::window::MAIN_WINDOW;
use crate::compositor::{Address, ClientId, InputProperties, LayerKey, Target};
use crate::geometry::Point;
use crate::input::Position;
use crate::render::Scene;
use crate::wm::policy::layout::{PlacedTask, PlacedWindow};
use crate::wm::{Mode, ShellEvent, Swipe, WindowId, WindowKind};

impl Manager {
    /// Input follows the tree as it is now, so a window that is leaving gets none, though it is
    /// still on screen. A press is tested against the layers where they are.
    pub(super) fn route(&mut self, scene: &Scene, targets: &mut Vec<Target>) {
        let mut of_windows = BTreeMap::<WindowId, Vec<Target>>::new();
        for target in targets.drain(..) {
            if let Some(window) = target
                .node
                .and_then(|node| self.layers.window_of(scene, node))
            {
                of_windows.entry(window).or_default().push(target);
            }
        }
        let layout = &self.current;
        // Returns whether those beneath may have any.
        let mut add =
            |windows: &[PlacedWindow], targets: &mut Vec<Target>| {
                let visible = windows
                    .iter()
                    .rev()
                    .filter(|it| it.is_visible && it.role.kind != WindowKind::Toast);
                for window in visible {
                    let told = self
                        .windows
                        .get(&window.id)
                        .and_then(|it| it.configuration.told);
                    targets.extend(of_windows.remove(&window.id).into_iter().flatten().map(
                        |target| Target {
                            window: window.id.0,
                            window_origin: told.map_or(Point::ZERO, |it| it.bounds.origin()),
                            is_in_focus: layout.focus == Some(window.id),
                            ..target
                        },
                    ));
                    if window.role.is_modal {
                        return false;
                    }
                }
                true
            };
        if add(&layout.above, targets) {
            for task in layout.visible_tasks().rev() {
                add(&task.windows, targets);
                targets.push(backstop(task));
            }
            add(&layout.wallpapers, targets);
        }

        let is_coming = |id: WindowId| {
            !self.windows[&id].has_drawn
                || self.sync.is_some()
                || self.pending.is_some()
                || self.is_moving
        };
        let has_focus = targets
            .iter()
            .any(|it| it.is_in_focus && it.input.focusable);
        let focus = layout.focus.filter(|id| self.windows.contains_key(id));
        let awaits = layout.focused_task.is_some_and(|id| {
            self.tree
                .tasks
                .get(&id)
                .is_some_and(|it| it.windows.is_empty())
        }) || focus.is_some_and(|id| has_focus || is_coming(id));
        let awaited = awaits.then(|| {
            (
                layout.focused_task,
                focus.filter(|_| layout.focused_task.is_none()),
            )
        });
        if std::mem::replace(&mut self.awaited_focus, awaited) != awaited {
            self.host.set_awaits_focus(awaits);
        }
    }

    pub(super) fn follow(&mut self, notice: Notice) {
        match notice {
            Notice::Key(key, modifiers) => self.shell.push(ShellEvent::Key(key, modifiers)),
            Notice::Swipe(edge, distance, speed, has_ended) => {
                self.shell.push(ShellEvent::Swipe(Swipe {
                    edge,
                    distance,
                    speed,
                    has_ended,
                }))
            }
            Notice::Pressed(window) => self.pressed(WindowId(window)),
            Notice::Title(client, title) => {
                self.change_main(client, |it| it.title = apps::shorten(title))
            }
            Notice::Fullscreen(client, on) => {
                self.change_main(client, |it| it.wants_fullscreen = on)
            }
            Notice::Unresponsive(client, report) => {
                let windows = self
                    .apps
                    .get(&client)
                    .into_iter()
                    .flat_map(|app| app.windows.values().copied());
                let open = windows.filter(|id| self.tree.windows.contains_key(id));
                if let Some(id) = open.max_by_key(|&id| (self.current.focus == Some(id), id)) {
                    self.announce(id, |window| ShellEvent::NotResponding {
                        window,
                        report: report.to_string(),
                    });
                }
            }
        }
    }

    /// The shell may have hidden the task since the press.
    fn pressed(&mut self, window: WindowId) {
        let is_visible = |id: &_| self.current.visible_tasks().any(|it| it.id == *id);
        let Some(id) = self.tree.task_of(window).filter(is_visible) else {
            return;
        };
        match &self.tree.tasks[&id] {
            task if matches!(task.mode, Mode::Floating(_)) => self.tree.show(id),
            _ if self.tree.focus != Some(id) => self.tree.focus = Some(id),
            _ => return,
        }
        self.stale.layout = true;
    }

    fn change_main(&mut self, client: ClientId, change: impl FnOnce(&mut apps::AppWindow)) {
        let Some(id) = self.window_at(Address {
            client,
            layer: MAIN_WINDOW,
        }) else {
            return;
        };
        let before = self.info(id);
        self.windows.entry(id).and_modify(change);
        if self.tree.windows.contains_key(&id) && self.info(id) != before {
            self.announce(id, ShellEvent::WindowChanged);
        }
    }
}

/// Takes the presses that miss a task's windows, even before it has arrived in its place.
fn backstop(task: &PlacedTask) -> Target {
    Target {
        address: Address {
            client: POLICY_CLIENT,
            layer: LayerKey(task.id.0),
        },
        bounds: task.shape.bounds,
        origin: Position::new(0.0, 0.0),
        scale: (1.0, 1.0),
        input: InputProperties {
            touchable: true,
            ..InputProperties::default()
        },
        node: None,
        window: task.windows.first().map_or(0, |it| it.id.0),
        window_origin: Point::ZERO,
        is_in_focus: false,
    }
}
