//! The apps' windows: their coming and going, and what each is told.

use std::collections::BTreeMap;

use super::Manager;
use crate::binder::random_id;
use crate::compositor::policy::AppInfo;
use crate::compositor::window::MAIN_WINDOW;
use crate::compositor::{Address, ClientId, Event, LayerKey};
use crate::geometry::Rect;
use crate::render::{NodeId, Property, Scene, SceneError};
use crate::wm::policy::layout::PlacedWindow;
use crate::wm::policy::sync::{Configuration, Showing};
use crate::wm::policy::tree::{Owner, Removed};
use crate::wm::{
    Insets, ShellError, ShellEvent, TaskId, TaskStyle, Transition, WindowAttributes, WindowId,
    WindowInfo, WindowKind, WindowState,
};

const MAX_TITLE: usize = 256;

pub(super) struct App {
    pub(super) info: AppInfo,
    /// By their layers. The main one comes first, and is here even while it has nothing to show.
    pub(super) windows: BTreeMap<LayerKey, WindowId>,
    is_paused: bool,
}

#[derive(Debug)]
pub(super) struct AppWindow {
    pub(super) address: Address,
    kind: WindowKind,
    pub(super) title: String,
    pub(super) wants_fullscreen: bool,
    pub(super) configuration: Configuration,
    /// Whether it has drawn for the size that it was told, since it came into the tree.
    pub(super) has_drawn: bool,
    /// Whether it has been refused or closed, and so stays out of the tree.
    is_closed: bool,
}

pub(super) fn shorten(mut title: String) -> String {
    title.truncate(title.floor_char_boundary(MAX_TITLE));
    title
}

impl Manager {
    pub(super) fn add_app(
        &mut self,
        scene: &mut Scene,
        client: ClientId,
        info: AppInfo,
    ) -> Result<(), SceneError> {
        self.apps.insert(
            client,
            App {
                info,
                windows: BTreeMap::new(),
                is_paused: false,
            },
        );
        self.add_entry(
            scene,
            Address {
                client,
                layer: MAIN_WINDOW,
            },
            &WindowAttributes::app(),
        )
        .map(drop)
    }

    fn add_entry(
        &mut self,
        scene: &mut Scene,
        address: Address,
        attributes: &WindowAttributes,
    ) -> Result<(WindowId, NodeId), SceneError> {
        self.last_window += 1;
        let (id, app) = (
            WindowId(self.last_window),
            self.apps.get_mut(&address.client),
        );
        let app = app.ok_or(SceneError::NoSuchLayer)?;
        let frame = self.layers.add_frame(scene, id)?;
        app.windows.insert(address.layer, id);
        let window = AppWindow {
            address,
            kind: attributes.role.kind,
            title: shorten(attributes.title.clone()),
            wants_fullscreen: false,
            configuration: Configuration::default(),
            has_drawn: false,
            is_closed: false,
        };
        self.windows.insert(id, window);
        self.stale.apps = true;
        Ok((id, frame))
    }

    pub(super) fn remove_app(&mut self, scene: &mut Scene, client: ClientId) {
        let windows = Vec::from_iter(
            self.apps
                .get(&client)
                .iter()
                .flat_map(|app| app.windows.values().copied()),
        );
        windows
            .into_iter()
            .for_each(|id| self.remove_entry(scene, id));
        self.apps.remove(&client);
    }

    fn remove_entry(&mut self, scene: &mut Scene, id: WindowId) {
        self.take_out(scene, id, true);
        self.layers.remove_frame(scene, id);
        if let Some(Address { client, layer }) = self.windows.remove(&id).map(|it| it.address) {
            self.apps
                .get_mut(&client)
                .map(|app| app.windows.remove(&layer));
        }
        self.stale.apps = true;
    }

    pub(super) fn window_at(&self, address: Address) -> Option<WindowId> {
        self.apps
            .get(&address.client)?
            .windows
            .get(&address.layer)
            .copied()
    }

    /// A layer that is a window already stays as it is.
    pub(super) fn make_window(
        &mut self,
        scene: &mut Scene,
        address: Address,
        node: NodeId,
        attributes: WindowAttributes,
    ) -> Result<(), SceneError> {
        if self.window_at(address).is_some() {
            return Ok(());
        }
        let (id, frame) = self.add_entry(scene, address, &attributes)?;
        scene.set(node, Property::Parent(Some(frame)))?;
        // Its parent may be the main window, whose first layer is in this same transaction.
        self.open_or_close_main(scene, address.client);
        if let Err(refusal) = self.put_in(id, &attributes) {
            self.close(id, Some(refusal.to_string()));
        }
        Ok(())
    }

    fn put_in(&mut self, id: WindowId, attributes: &WindowAttributes) -> Result<(), ShellError> {
        let parent = self.window_at(Address {
            layer: attributes.parent,
            ..self.windows[&id].address
        });
        let mut role = attributes.role;
        let owner = match (role.kind, attributes.task) {
            (WindowKind::App, Some(task)) => Owner::Task(task),
            (WindowKind::App, None) => Owner::Task(TaskId(random_id())),
            (WindowKind::Dialog | WindowKind::Panel, _) => Owner::Window(parent.unwrap_or(id)),
            // Any app may have a toast, so it must not be a way to darken or block the others.
            (WindowKind::Toast, _) => {
                (role.is_modal, role.is_focusable, role.dim) = (false, false, 0.0);
                Owner::Display
            }
            _ if attributes.permit == Some(self.permit) => Owner::Display,
            (kind, _) => {
                return Err(ShellError::Invalid(format!(
                    "a window of the kind {kind:?} needs the shell's permit"
                )));
            }
        };
        if let (Owner::Task(task), None) = (owner, attributes.task) {
            self.tree.add_task(task, TaskStyle::default(), false)?;
            if let Err(error) = self.tree.add_window(id, role, owner) {
                self.tree.tasks.remove(&task);
                return Err(error);
            } else if !self.shell.is_open() {
                self.tree.show(task);
            }
        } else {
            self.tree.add_window(id, role, owner)?;
        }
        self.stale.layout = true;
        self.announce(id, ShellEvent::WindowAdded);
        Ok(())
    }

    /// The main window is in the tree while the app has a layer in it.
    pub(super) fn open_or_close_main(&mut self, scene: &mut Scene, client: ClientId) {
        let Some(id) = self.window_at(Address {
            client,
            layer: MAIN_WINDOW,
        }) else {
            return;
        };
        let has_layers = self
            .layers
            .frame(id)
            .is_some_and(|frame| scene.child_count(frame) > 0);
        match (
            has_layers,
            self.tree.windows.contains_key(&id),
            self.windows.get_mut(&id),
        ) {
            (true, false, Some(window)) if !window.is_closed => {
                window.has_drawn = window.configuration.is_current();
                if let Err(refusal) = self.put_in(id, &WindowAttributes::app()) {
                    self.expel(client, refusal.to_string());
                }
            }
            (false, true, _) => self.take_out(scene, id, false),
            _ => {}
        }
    }

    pub(super) fn lose_layer(&mut self, scene: &mut Scene, address: Address, node: NodeId) {
        let main = self.window_at(Address {
            layer: MAIN_WINDOW,
            ..address
        });
        let is_last_in = |id: &WindowId| {
            self.layers.frame(*id).is_some_and(|frame| {
                scene.parent(node) == Some(frame) && scene.child_count(frame) == 1
            })
        };
        match (self.window_at(address), main.filter(is_last_in)) {
            (Some(id), _) => self.remove_entry(scene, id),
            (None, Some(main)) => self.keep_picture_of(scene, main),
            (None, None) => {}
        }
    }

    /// Takes a snapshot of a task that is about to lose its only picture, if that will be seen.
    pub(super) fn keep_picture_of(&mut self, scene: &mut Scene, window: WindowId) {
        let Some((id, task)) = self
            .tree
            .task_of(window)
            .and_then(|id| self.tree.tasks.get_key_value(&id))
        else {
            return;
        };
        let is_last = task
            .windows
            .iter()
            .filter(|id| self.windows[id].has_drawn)
            .eq([&window]);
        if is_last && task.style.is_opaque() && (task.is_kept || self.layers.is_on_screen(*id)) {
            self.layers.add_stand_in(scene, *id);
            self.stale.layers = true;
        }
    }

    /// Takes a window out of the tree, at its app's wish or the shell's.
    pub(super) fn take_out(&mut self, scene: &mut Scene, id: WindowId, has_picture: bool) {
        if has_picture {
            self.keep_picture_of(scene, id);
        }
        let mut removed = Removed::default();
        self.tree.remove_window(id, &mut removed);
        if !removed.tasks.is_empty() && self.shell.is_open() {
            self.pending.get_or_insert_default().merge(Showing {
                transition: Some(Transition::fade()),
                ..Showing::default()
            });
        }
        self.forget(scene, removed, Some(id));
    }

    /// Tells the shell of what has left the tree, and closes the windows but for `own`.
    pub(super) fn forget(&mut self, scene: &mut Scene, removed: Removed, own: Option<WindowId>) {
        for (id, task) in removed.windows {
            self.announce(id, |info| {
                ShellEvent::WindowRemoved(WindowInfo { task, ..info })
            });
            self.layers.hide_frame(scene, id);
            self.windows.entry(id).and_modify(|it| it.has_drawn = false);
            self.sync.as_mut().map(|sync| sync.awaited.remove(&id));
            if Some(id) != own {
                self.close(id, None);
            }
            self.stale.layout = true;
        }
        removed
            .tasks
            .into_iter()
            .for_each(|task| self.shell.push(ShellEvent::TaskRemoved(task)));
    }

    /// Keeps a window out of the tree for good, and tells its app.
    pub(super) fn close(&mut self, id: WindowId, refusal: Option<String>) {
        if let Some(window) = self.windows.get_mut(&id) {
            window.is_closed = true;
            let Address { client, layer } = window.address;
            self.send(
                client,
                if layer == MAIN_WINDOW {
                    Event::CloseRequested
                } else {
                    Event::WindowClosed(layer, refusal)
                },
            );
            self.stale.apps = true;
        }
    }

    pub(super) fn expel(&self, client: ClientId, reason: String) {
        self.send(client, Event::Closed(Some(reason)));
        self.host.disconnect(client);
    }

    pub(super) fn send(&self, client: ClientId, event: Event) {
        if let Some(app) = self.apps.get(&client) {
            app.info.events.send(event);
        }
    }

    pub(super) fn info(&self, id: WindowId) -> Option<WindowInfo> {
        let window = self.windows.get(&id)?;
        let app = &self.apps.get(&window.address.client)?.info;
        Some(WindowInfo {
            id,
            kind: window.kind,
            task: self.tree.task_of(id),
            app: app.name.clone(),
            pid: app.pid,
            title: window.title.clone(),
            has_drawn: window.has_drawn,
            wants_fullscreen: window.wants_fullscreen,
        })
    }

    pub(super) fn announce(&mut self, id: WindowId, event: impl FnOnce(WindowInfo) -> ShellEvent) {
        if let Some(info) = self.info(id) {
            self.shell.push(event(info));
        }
    }

    /// Returns whether they must wait for the sync.
    pub(super) fn pixels_arrived(&mut self, address: Address, serial: u64) -> Option<bool> {
        let id = self.window_at(address)?;
        let configuration = &mut self.windows.get_mut(&id)?.configuration;
        configuration.arrive(serial);
        let sync = self
            .sync
            .as_mut()
            .filter(|sync| sync.members.contains(&id) && serial == configuration.serial)?;
        sync.awaited.remove(&id);
        Some(true)
    }

    pub(super) fn pixels_applied(&mut self, address: Address, serial: u64) -> Option<()> {
        let id = self.window_at(address)?;
        let window = self.windows.get_mut(&id)?;
        window.configuration.apply(serial);
        if !window.has_drawn
            && window.configuration.is_current()
            && self.tree.windows.contains_key(&id)
        {
            window.has_drawn = true;
            (self.stale.layers, self.stale.apps) = (true, true);
            self.announce(id, ShellEvent::WindowChanged);
        }
        Some(())
    }

    /// Tells each window what it should know of the layout that is on screen or on its way there.
    pub(super) fn tell_apps(&mut self) {
        let layout = self.sync.as_ref().map_or(&self.shown, |sync| &sync.layout);
        let placed = BTreeMap::from_iter(layout.windows().map(|it| (it.id, it)));
        for (&client, app) in &mut self.apps {
            let mut is_seen = false;
            for (&layer, &id) in &app.windows {
                let Some(window) = self
                    .windows
                    .get_mut(&id)
                    .filter(|it| !it.is_closed || layer == MAIN_WINDOW)
                else {
                    continue;
                };
                let told = window.configuration.told.map(|it| (it.bounds, it.insets));
                let wanted = |it: &PlacedWindow| (it.bounds, it.insets);
                let (place, visible): (Option<(Rect, Insets)>, _) = match placed
                    .get(&id)
                    .filter(|_| self.tree.windows.contains_key(&id))
                {
                    Some(it) if it.is_visible || !window.has_drawn => (Some(wanted(it)), true),
                    // It keeps its size until it is next seen, and draws while it is on its way out.
                    Some(it) => {
                        let is_uncovered = match self.tree.task_of(id) {
                            Some(task) => self.layers.is_on_screen(task),
                            None => self.is_moving,
                        };
                        (
                            told,
                            is_uncovered && !it.role.is_hidden || self.layers.is_fading(id),
                        )
                    }
                    None if layer != MAIN_WINDOW => (None, false),
                    // An app that has other windows, and nothing in this one, must not get frames for it.
                    None => {
                        let is_wanted = self.tree.windows.contains_key(&id)
                            || app.windows.len() == 1 && !window.is_closed;
                        (Some((self.current.content, Insets::default())), is_wanted)
                    }
                };
                let Some((bounds, insets)) = place else {
                    continue;
                };
                let (visible, focused) = (
                    visible && self.display.is_showing(),
                    self.display.focused && self.current.focus == Some(id),
                );
                let state = WindowState {
                    id,
                    bounds,
                    insets,
                    scale: self.display.scale,
                    visible,
                    focused,
                };
                if window.configuration.tell(state) {
                    app.info.events.send(Event::Configure {
                        window: layer,
                        serial: window.configuration.serial,
                        state,
                    });
                }
                is_seen |= visible;
            }
            if std::mem::replace(&mut app.is_paused, !is_seen) == is_seen {
                self.host.set_paused(client, !is_seen);
            }
        }
    }
}
