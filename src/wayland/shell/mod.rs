//! xdg-shell: which surfaces are windows, where they are, and in what order.

mod popup;
mod positioner;
mod toplevel;
mod xdg_surface;

use std::collections::{BTreeMap, VecDeque};

use wayland_protocols::xdg::shell::server::xdg_surface::XdgSurface;
use wayland_protocols::xdg::shell::server::xdg_wm_base::XdgWmBase;

use self::popup::Popup;
pub(super) use self::toplevel::Gesture;
use self::toplevel::Toplevel;
use super::state::State;
use super::surface::{SurfaceId, point, sum};
use crate::geometry::{Point, Rect};

/// A surface that has an `xdg_surface`.
#[derive(Debug)]
struct Window {
    resource: XdgSurface,
    base: XdgWmBase,
    kind: Option<Kind>,
    stage: Stage,
    pending_geometry: Option<Rect>,
    /// The part of the surface that is the window, without its shadow.
    geometry: Option<Rect>,
    /// The serial numbers of the configure events that it has not acknowledged.
    unacknowledged: VecDeque<u32>,
    /// The one that gave it the window manager's size, until it has committed for that.
    awaited: Option<u32>,
}

#[derive(Debug)]
enum Kind {
    Toplevel(Toplevel),
    Popup(Popup),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// It has yet to commit, and so to ask for its first configure event.
    New,
    Configured,
    Mapped,
}

#[derive(Debug, Default)]
pub(super) struct Shell {
    bases: Vec<XdgWmBase>,
    windows: BTreeMap<SurfaceId, Window>,
    /// The number of the last raising of a toplevel, or mapping of a popup.
    last_rank: u64,
    /// The toplevel that has the keyboard.
    focus: Option<SurfaceId>,
    /// The toplevel that was raised last, unless the keyboard has left since.
    front: Option<SurfaceId>,
    /// The toplevel that should ask for it.
    pub(super) wants_focus: Option<SurfaceId>,
    /// The popups that hold the pointer and the keyboard, the innermost last.
    grabs: Vec<SurfaceId>,
    /// The serial numbers of a window manager's configurations: the last that it has sent, that
    /// the windows have been told of, and that they have drawn for.
    configured: u64,
    told: u64,
    drawn: u64,
}

impl Shell {
    pub(super) fn is_managed(&self) -> bool {
        self.configured > 0
    }

    pub(super) fn configured(&mut self, serial: u64) {
        self.configured = serial;
    }

    /// The configuration that every toplevel has now drawn for, if that is news. Call it after
    /// the configure events have been sent.
    pub(super) fn take_drawn(&mut self) -> Option<u64> {
        if std::mem::replace(&mut self.told, self.configured) != self.configured {
            (self.windows.values_mut())
                .for_each(|it| it.awaited = it.unacknowledged.back().copied());
        }
        if self.drawn == self.told {
            return None;
        }
        let toplevels = self.stacking_order();
        let has_drawn = |(id, _): &(SurfaceId, u64)| self.windows[id].awaited.is_none();
        (!toplevels.is_empty() && toplevels.iter().all(has_drawn)).then(|| {
            self.drawn = self.told;
            self.drawn
        })
    }

    pub(super) fn focus(&self) -> Option<SurfaceId> {
        self.focus.filter(|&id| self.is_mapped(id))
    }

    /// The surface that keys go to.
    pub(super) fn keyboard_target(&self) -> Option<SurfaceId> {
        let popup = self.grabs.iter().rfind(|&&id| self.is_mapped(id));
        self.focus()
            .map(|toplevel| popup.copied().unwrap_or(toplevel))
    }

    /// The toplevel whose popups have a grab.
    pub(super) fn grab_owner(&self) -> Option<SurfaceId> {
        self.toplevel_of(*self.grabs.first()?)
    }

    /// The toplevels that are on screen, from back to front, each with the number of its raising.
    pub(super) fn stacking_order(&self) -> Vec<(SurfaceId, u64)> {
        let mapped = self.windows.keys().filter(|&&id| self.is_mapped(id));
        let mut order =
            Vec::from_iter(mapped.filter_map(|&id| Some((id, self.toplevel(id)?.rank))));
        order.sort_by_key(|it| it.1);
        order
    }

    /// A toplevel and then its popups that are on screen, from back to front.
    pub(super) fn with_popups(&self, toplevel: SurfaceId) -> Vec<SurfaceId> {
        let is_shown =
            |&id: &SurfaceId| self.is_mapped(id) && self.toplevel_of(id) == Some(toplevel);
        let mut windows = Vec::from_iter(self.windows.keys().copied().filter(is_shown));
        windows.sort_by_key(|&id| self.popup(id).map(|it| it.rank));
        windows
    }

    fn is_mapped(&self, id: SurfaceId) -> bool {
        self.windows
            .get(&id)
            .is_some_and(|it| it.stage == Stage::Mapped)
    }

    fn toplevel(&self, id: SurfaceId) -> Option<&Toplevel> {
        match self.windows.get(&id)?.kind.as_ref()? {
            Kind::Toplevel(toplevel) => Some(toplevel),
            Kind::Popup(_) => None,
        }
    }

    fn toplevel_mut(&mut self, id: SurfaceId) -> Option<&mut Toplevel> {
        match self.windows.get_mut(&id)?.kind.as_mut()? {
            Kind::Toplevel(toplevel) => Some(toplevel),
            Kind::Popup(_) => None,
        }
    }

    fn popup(&self, id: SurfaceId) -> Option<&Popup> {
        match self.windows.get(&id)?.kind.as_ref()? {
            Kind::Popup(popup) => Some(popup),
            Kind::Toplevel(_) => None,
        }
    }

    fn popup_mut(&mut self, id: SurfaceId) -> Option<&mut Popup> {
        match self.windows.get_mut(&id)?.kind.as_mut()? {
            Kind::Popup(popup) => Some(popup),
            Kind::Toplevel(_) => None,
        }
    }

    /// A window, and the windows that it is a popup of. The limit ends a circle of parents.
    fn ancestry(&self, id: SurfaceId) -> impl Iterator<Item = SurfaceId> {
        std::iter::successors(Some(id), |&id| self.popup(id)?.parent).take(self.windows.len())
    }

    fn toplevel_of(&self, id: SurfaceId) -> Option<SurfaceId> {
        self.ancestry(id).find(|&it| self.toplevel(it).is_some())
    }
}

impl State {
    /// The part of a window's surface that counts as the window. Unless it says, that is all of it,
    /// with its subsurfaces. A floating toplevel leaves those out, or it would move whenever they did.
    fn geometry(&self, id: SurfaceId) -> Rect {
        let stated = self.shell.windows.get(&id).and_then(|it| it.geometry);
        let whole = || {
            let mut members = Vec::new();
            match self.shell.toplevel(id) {
                Some(toplevel) if !toplevel.fills_display() => members.push((id, Point::ZERO)),
                _ => self.surfaces.flatten(id, Point::ZERO, &mut members),
            }
            let bounds = |(id, at)| Some(Rect::at(at, self.surfaces.get(id)?.mapping()?.size));
            members.into_iter().filter_map(bounds).reduce(Rect::union)
        };
        stated.or_else(whole).unwrap_or(Rect::EMPTY)
    }

    /// Where the corner of a window's geometry is on the display, in logical pixels.
    fn window_position(&self, id: SurfaceId) -> Point {
        let within_parent = |id| match (self.shell.toplevel(id), self.shell.popup(id)) {
            (Some(toplevel), _) => toplevel.position(),
            (_, popup) => popup.map_or(Point::ZERO, |it| it.bounds.origin()),
        };
        self.shell
            .ancestry(id)
            .map(within_parent)
            .fold(Point::ZERO, sum)
    }

    /// Where the corner of a window's surface is.
    pub(super) fn surface_position(&self, id: SurfaceId) -> Point {
        let (window, geometry) = (self.window_position(id), self.geometry(id));
        point(window.x - geometry.left(), window.y - geometry.top())
    }

    pub(super) fn set_focus(&mut self, surface: Option<SurfaceId>) {
        self.shell.focus = surface;
        self.shell.front.take_if(|it| Some(*it) != surface);
        self.is_changed = true;
        if surface != self.shell.grab_owner() {
            self.dismiss_grabs(0);
        }
    }

    /// A press on a surface, or on the backdrop, closes the menus that it is not in, and raises its
    /// window.
    pub(super) fn pressed(&mut self, surface: Option<SurfaceId>) {
        let window = surface.map(|id| self.surfaces.root(id));
        let toplevel = window.and_then(|id| self.shell.toplevel_of(id));
        // A press elsewhere in the menus' own window is for the client to judge.
        if toplevel != self.shell.grab_owner() {
            self.dismiss_grabs(0);
        }
        if let Some(toplevel) = toplevel.filter(|&id| Some(id) != self.shell.front) {
            self.raise(toplevel);
        }
    }

    /// Sends the configure events that are due.
    pub(super) fn update_shell(&mut self) {
        for id in Vec::from_iter(self.shell.windows.keys().copied()) {
            if self.shell.is_mapped(id) && self.surfaces.get(id).is_none() {
                self.unmap(id);
            }
            self.configure(id);
        }
    }
}
