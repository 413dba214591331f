//! `wl_subcompositor` and `wl_subsurface`.

use wayland_server::Resource;
use wayland_server::protocol::wl_subcompositor::{self, WlSubcompositor};
use wayland_server::protocol::wl_subsurface::{Error, Request, WlSubsurface};

use super::{Role, SurfaceId, Surfaces, point};
use crate::geometry::Point;
use crate::wayland::state::{State, dispatch, plain_global};

#[derive(Clone, Copy, Debug)]
pub(super) struct Subsurface {
    /// `None` once the parent has been destroyed.
    pub(super) parent: Option<SurfaceId>,
    is_sync: bool,
}

impl Surfaces {
    /// Whether a surface's commits wait for its parent's.
    pub(super) fn is_synchronised(&self, id: SurfaceId) -> bool {
        let mut links = self.ancestry(id).filter_map(|id| self.get(id)?.subsurface);
        links.any(|it| it.is_sync && it.parent.is_some())
    }

    /// Takes a subsurface from its parent, at once.
    pub(super) fn detach(&mut self, id: SurfaceId) {
        let link = self.get_mut(id).and_then(|it| it.subsurface.as_mut());
        let parent = link.and_then(|it| it.parent.take());
        if let Some(parent) = parent.and_then(|it| self.get_mut(it)) {
            let cached = parent.cached.iter_mut().map(|it| &mut it.1);
            for settings in cached.chain([&mut parent.pending_settings, &mut parent.settings]) {
                settings.stack.retain(|it| it.0 != id);
            }
        }
    }

    fn attach(&mut self, id: SurfaceId, parent: SurfaceId) -> Result<(), &'static str> {
        if self.ancestry(parent).any(|it| it == id) {
            return Err("a surface cannot be its own ancestor");
        }
        let surface = self.get_mut(id).ok_or("the surface has been destroyed")?;
        if surface.subsurface.is_some() || !surface.take_role(Role::Subsurface) {
            return Err("the surface has a role already");
        }
        surface.subsurface = Some(Subsurface {
            parent: Some(parent),
            is_sync: true,
        });
        let parent = self
            .get_mut(parent)
            .ok_or("the parent has been destroyed")?;
        parent.pending_settings.stack.push((id, Point::ZERO));
        Ok(())
    }

    /// The pending stack of a subsurface's parent, and its place there.
    fn siblings(&mut self, id: SurfaceId) -> Option<(&mut Vec<(SurfaceId, Point)>, usize)> {
        let parent = self.get(id)?.subsurface?.parent?;
        let stack = &mut self.get_mut(parent)?.pending_settings.stack;
        let index = stack.iter().position(|it| it.0 == id)?;
        Some((stack, index))
    }

    /// Returns `false` if `other` is neither a sibling nor the parent.
    fn restack(&mut self, id: SurfaceId, other: SurfaceId, is_above: bool) -> bool {
        let Some((stack, from)) = self.siblings(id) else {
            return true;
        };
        let Some(beside) = stack.iter().position(|it| it.0 == other && other != id) else {
            return false;
        };
        let entry = stack.remove(from);
        stack.insert(
            beside - usize::from(from < beside) + usize::from(is_above),
            entry,
        );
        true
    }
}

impl State {
    fn subsurface_request(&mut self, resource: &WlSubsurface, id: SurfaceId, request: Request) {
        match &request {
            Request::SetPosition { x, y } => {
                if let Some((stack, index)) = self.surfaces.siblings(id) {
                    stack[index].1 = point(*x, *y);
                }
            }
            Request::PlaceAbove { sibling } | Request::PlaceBelow { sibling } => {
                let is_above = matches!(request, Request::PlaceAbove { .. });
                if !self.surfaces.restack(id, SurfaceId::of(sibling), is_above) {
                    resource.post_error(
                        Error::BadSurface,
                        "that is neither a sibling nor the parent",
                    );
                }
            }
            Request::SetSync | Request::SetDesync => {
                if let Some(link) = self
                    .surfaces
                    .get_mut(id)
                    .and_then(|it| it.subsurface.as_mut())
                {
                    link.is_sync = matches!(request, Request::SetSync);
                }
                if !self.surfaces.is_synchronised(id) {
                    self.apply(id);
                }
            }
            _ => {}
        }
    }
}

plain_global!(WlSubcompositor);

dispatch!(WlSubcompositor, (), request(state, resource, request, _, init) {
    if let wl_subcompositor::Request::GetSubsurface { id: new, surface, parent } = request {
        let id = SurfaceId::of(&surface);
        match state.surfaces.attach(id, SurfaceId::of(&parent)) {
            Ok(()) => _ = init.init(new, id),
            Err(why) => resource.post_error(wl_subcompositor::Error::BadSurface, why),
        }
    }
});

dispatch!(WlSubsurface, SurfaceId, request(state, resource, request, &id, _) {
    state.subsurface_request(resource, id, request);
}, destroyed(state, _, id) {
    state.surfaces.detach(*id);
    if let Some(surface) = state.surfaces.get_mut(*id) {
        surface.subsurface = None;
    }
    state.is_changed = true;
});
