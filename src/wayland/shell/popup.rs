//! `xdg_popup`: menus and tooltips.

use wayland_protocols::xdg::shell::server::xdg_popup::{Request, XdgPopup};

use super::Stage;
use super::positioner::Positioner;
use crate::geometry::Rect;
use crate::wayland::state::{State, dispatch};
use crate::wayland::surface::SurfaceId;

#[derive(Debug)]
pub(super) struct Popup {
    resource: XdgPopup,
    /// `None` once it has been dismissed.
    pub(super) parent: Option<SurfaceId>,
    positioner: Positioner,
    /// The number of its mapping. A later popup is in front.
    pub(super) rank: u64,
    /// Its geometry, within its parent's.
    pub(super) bounds: Rect,
    /// What it was last told that should be.
    pub(super) sent: Option<Rect>,
}

impl Popup {
    pub(super) fn new(
        resource: XdgPopup,
        parent: Option<SurfaceId>,
        positioner: Positioner,
    ) -> Self {
        Self {
            resource,
            parent,
            positioner,
            rank: 0,
            bounds: Rect::EMPTY,
            sent: None,
        }
    }
}

impl State {
    /// Returns whether anything was sent.
    pub(super) fn configure_popup(&mut self, id: SurfaceId) -> bool {
        let Some(parent) = self.shell.popup(id).and_then(|it| it.parent) else {
            return false;
        };
        let origin = self.window_position(parent);
        let room = self.output.bounds().translated(-origin.x, -origin.y);
        let may_move = |it: &&mut Popup| it.sent.is_none() || it.positioner.is_reactive;
        let Some(popup) = self.shell.popup_mut(id).filter(may_move) else {
            return false;
        };
        let new = popup.positioner.place(room);
        let differs = popup.sent.replace(new) != Some(new);
        if differs {
            popup.resource.configure(
                new.left(),
                new.top(),
                new.width() as i32,
                new.height() as i32,
            );
        }
        differs
    }

    /// A popup moves only when it has drawn itself for its new place.
    pub(super) fn popup_committed(&mut self, id: SurfaceId, is_first: bool) {
        let is_current = self
            .shell
            .windows
            .get(&id)
            .is_some_and(|it| it.unacknowledged.is_empty());
        self.shell.last_rank += u64::from(is_first);
        let rank = self.shell.last_rank;
        if let Some(popup) = self.shell.popup_mut(id).filter(|_| is_first || is_current) {
            popup.bounds = popup.sent.unwrap_or(popup.bounds);
            popup.rank = if is_first { rank } else { popup.rank };
        }
    }

    /// Closes the popups that have grabs, except for the outermost `kept`.
    pub(super) fn dismiss_grabs(&mut self, kept: usize) {
        for id in self
            .shell
            .grabs
            .split_off(kept.min(self.shell.grabs.len()))
            .into_iter()
            .rev()
        {
            self.dismiss_popups_of(id);
            self.dismiss(id);
        }
    }

    /// Closes a window's popups and theirs, the innermost first.
    pub(super) fn dismiss_popups_of(&mut self, window: SurfaceId) {
        let depth = |id| Some((self.shell.ancestry(id).position(|it| it == window)?, id));
        let mut popups = Vec::from_iter(self.shell.windows.keys().copied().filter_map(depth));
        popups.sort();
        for (_, id) in popups.into_iter().rev().filter(|it| it.0 > 0) {
            self.dismiss(id);
        }
    }

    fn dismiss(&mut self, id: SurfaceId) {
        if let Some(popup) = self.shell.popup_mut(id)
            && popup.parent.take().is_some()
        {
            popup.resource.popup_done();
        }
        self.shell.grabs.retain(|&it| it != id);
        self.is_changed = true;
    }

    fn grab(&mut self, id: SurfaceId) {
        let Some(parent) = self.shell.popup(id).and_then(|it| it.parent) else {
            return;
        };
        if self.shell.grabs.contains(&id) {
            return;
        }
        let outer = self.shell.grabs.iter().position(|&it| it == parent);
        self.dismiss_grabs(outer.map_or(0, |index| index + 1));
        self.shell.grabs.push(id);
        self.is_changed = true;
    }

    fn popup_request(&mut self, resource: &XdgPopup, id: SurfaceId, request: Request) {
        match request {
            Request::Grab { .. } => self.grab(id),
            Request::Reposition { positioner, token } => {
                let is_new = self
                    .shell
                    .windows
                    .get(&id)
                    .is_none_or(|it| it.stage == Stage::New);
                if let Some(positioner) = self.positioner(id, &positioner)
                    && let Some(popup) = self.shell.popup_mut(id)
                {
                    (popup.positioner, popup.sent) = (positioner, None);
                    if !is_new {
                        resource.repositioned(token);
                        self.configure(id);
                    }
                }
            }
            _ => {}
        }
    }
}

dispatch!(XdgPopup, SurfaceId, request(state, resource, request, &id, _) {
    state.popup_request(resource, id, request);
}, destroyed(state, _, id) {
    state.clear_kind(*id);
});
