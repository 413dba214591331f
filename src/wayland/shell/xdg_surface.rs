//! `xdg_wm_base` and `xdg_surface`: the life of a window, whatever its kind.

use std::collections::VecDeque;

use wayland_protocols::xdg::shell::server::xdg_surface::{Error, Request, XdgSurface};
use wayland_protocols::xdg::shell::server::xdg_wm_base::{self, XdgWmBase};
use wayland_server::{Client, DataInit, DisplayHandle, GlobalDispatch, New, Resource};

use super::popup::Popup;
use super::positioner::Positioner;
use super::toplevel::Toplevel;
use super::{Kind, Stage, Window};
use crate::geometry::Point;
use crate::wayland::activity::Activity;
use crate::wayland::state::{State, dispatch};
use crate::wayland::surface::{Role, SurfaceId, rect};

/// Past this many, the oldest configure events can no longer be acknowledged.
const MAX_UNACKNOWLEDGED: usize = 4096;

impl State {
    pub(in crate::wayland) fn ping(&mut self) {
        let serial = self.next_serial();
        let in_use = self.shell.windows.values().next().map(|it| &it.base);
        in_use
            .or(self.shell.bases.first())
            .inspect(|base| base.ping(serial));
    }

    pub(in crate::wayland) fn window_committed(&mut self, id: SurfaceId, offset: Point) {
        let has_content = self.surfaces.get(id).is_some_and(|it| it.content.is_some());
        let Some(window) = self.shell.windows.get_mut(&id) else {
            return;
        };
        window.geometry = window.pending_geometry;
        window
            .awaited
            .take_if(|serial| !window.unacknowledged.contains(serial));
        match (window.stage, has_content) {
            (_, true) if window.kind.is_none() => {
                let why = "a buffer came before the surface had a role";
                window.resource.post_error(Error::UnconfiguredBuffer, why);
            }
            _ if window.kind.is_none() => {}
            (Stage::New, _) => {
                window.stage = Stage::Configured;
                self.choose_first_state(id);
                self.configure(id);
                // The protocol has the client wait for that event, but not every client does.
                self.window_committed(id, offset);
            }
            (Stage::Configured, false) => {}
            (Stage::Mapped, false) => self.unmap(id),
            (stage, true) => {
                window.stage = Stage::Mapped;
                self.toplevel_committed(id, stage != Stage::Mapped, offset);
                self.popup_committed(id, stage != Stage::Mapped);
            }
        }
    }

    pub(super) fn unmap(&mut self, id: SurfaceId) {
        self.dismiss_popups_of(id);
        self.withdraw_input(id);
        self.shell.grabs.retain(|&it| it != id);
        if let Some(popup) = self.shell.popup_mut(id) {
            popup.sent = None;
        }
        if let Some(window) = self.shell.windows.get_mut(&id) {
            window.stage = Stage::New;
        }
        self.is_changed = true;
    }

    /// Tells a window what it should be, if that has changed.
    pub(super) fn configure(&mut self, id: SurfaceId) {
        if self
            .shell
            .windows
            .get(&id)
            .is_none_or(|it| it.stage == Stage::New)
        {
            return;
        }
        if self.configure_toplevel(id) || self.configure_popup(id) {
            let serial = self.next_serial();
            if let Some(window) = self.shell.windows.get_mut(&id) {
                if window.unacknowledged.len() == MAX_UNACKNOWLEDGED {
                    window.unacknowledged.pop_front();
                }
                window.unacknowledged.push_back(serial);
                window.resource.configure(serial);
            }
        }
    }

    fn create_window(&mut self, base: &XdgWmBase, resource: XdgSurface, id: SurfaceId) {
        let Some(surface) = self.surfaces.get(id) else {
            return self.refuse("a surface was used after its end");
        };
        if matches!(surface.role, Some(Role::Subsurface | Role::Cursor))
            || self.shell.windows.contains_key(&id)
        {
            return base.post_error(xdg_wm_base::Error::Role, "the surface has a role already");
        } else if surface.has_buffer() {
            let why = "the surface has a buffer already";
            return base.post_error(xdg_wm_base::Error::InvalidSurfaceState, why);
        }
        let window = Window {
            resource,
            base: base.clone(),
            kind: None,
            stage: Stage::New,
            pending_geometry: None,
            geometry: None,
            unacknowledged: VecDeque::new(),
            awaited: None,
        };
        self.shell.windows.insert(id, window);
    }

    fn set_kind(&mut self, id: SurfaceId, role: Role, kind: Kind) {
        let Some(window) = self.shell.windows.get_mut(&id) else {
            return;
        };
        if window.kind.replace(kind).is_some() {
            window
                .resource
                .post_error(Error::AlreadyConstructed, "the surface is a window already");
        } else if self
            .surfaces
            .get_mut(id)
            .is_some_and(|it| !it.take_role(role))
        {
            window
                .base
                .post_error(xdg_wm_base::Error::Role, "the surface has another role");
        }
    }

    /// The window's `xdg_toplevel` or `xdg_popup` has been destroyed.
    pub(super) fn clear_kind(&mut self, id: SurfaceId) {
        self.unmap(id);
        if let Some(window) = self.shell.windows.get_mut(&id) {
            (window.kind, window.pending_geometry) = (None, None);
        }
        if let Some(surface) = self.surfaces.get_mut(id) {
            surface.content = None;
        }
    }

    fn window_request(
        &mut self,
        resource: &XdgSurface,
        id: SurfaceId,
        request: Request,
        init: &mut DataInit<'_, Self>,
    ) {
        match request {
            Request::GetToplevel { id: new } => {
                self.set_kind(
                    id,
                    Role::Toplevel,
                    Kind::Toplevel(Toplevel::new(init.init(new, id))),
                );
            }
            Request::GetPopup {
                id: new,
                parent,
                positioner,
            } => {
                let (resource, parent) =
                    (init.init(new, id), parent.and_then(|it| it.data().copied()));
                if let Some(positioner) = self.positioner(id, &positioner) {
                    self.set_kind(
                        id,
                        Role::Popup,
                        Kind::Popup(Popup::new(resource, parent, positioner)),
                    );
                }
            }
            Request::SetWindowGeometry { width, height, .. } if width.min(height) <= 0 => {
                resource.post_error(
                    Error::InvalidSize,
                    format!("a window cannot be {width}x{height}"),
                );
            }
            Request::SetWindowGeometry {
                x,
                y,
                width,
                height,
            } => {
                if let Some(window) = self.shell.windows.get_mut(&id) {
                    window.pending_geometry = Some(rect(x, y, width, height));
                }
            }
            Request::AckConfigure { serial } => {
                if let Some(window) = self.shell.windows.get_mut(&id) {
                    let index = window.unacknowledged.iter().position(|&it| it == serial);
                    window.unacknowledged.drain(..index.map_or(0, |it| it + 1));
                }
            }
            _ => {}
        }
    }
}

impl GlobalDispatch<XdgWmBase, ()> for State {
    fn bind(
        state: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        new: New<XdgWmBase>,
        _: &(),
        init: &mut DataInit<'_, Self>,
    ) {
        state.shell.bases.push(init.init(new, ()));
    }
}

dispatch!(XdgWmBase, (), request(state, base, request, _, init) {
    use xdg_wm_base::Request::{CreatePositioner, GetXdgSurface, Pong};
    match request {
        CreatePositioner { id } => _ = init.init(id, parking_lot::Mutex::new(Positioner::default())),
        GetXdgSurface { id: new, surface } => {
            let id = SurfaceId::of(&surface);
            state.create_window(base, init.init(new, id), id);
        }
        Pong { .. } => state.report(Activity::Pong),
        _ => {}
    }
}, destroyed(state, base, _) {
    state.shell.bases.retain(|it| it != base);
});

dispatch!(XdgSurface, SurfaceId, request(state, resource, request, &id, init) {
    state.window_request(resource, id, request, init);
}, destroyed(state, _, id) {
    state.clear_kind(*id);
    state.shell.windows.remove(id);
});
