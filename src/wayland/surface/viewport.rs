//! `wp_viewporter`: cropping and stretching a surface.

use wayland_protocols::wp::viewporter::server::wp_viewport::{Error, Request, WpViewport};
use wayland_protocols::wp::viewporter::server::wp_viewporter::{self, WpViewporter};
use wayland_server::Resource;

use super::{Settings, Surface, SurfaceId, rect};
use crate::wayland::state::{State, dispatch, plain_global};

impl Surface {
    /// The rules that only a commit can break.
    pub(super) fn check_viewport(&self) {
        let (Some(viewport), Some(content), Some([left, top, width, height])) =
            (&self.viewport, &self.content, self.settings.source)
        else {
            return;
        };
        let (size, scale) = (content.size(), f64::from(self.settings.scale));
        if self.settings.destination.is_none() && (width.fract(), height.fract()) != (0.0, 0.0) {
            viewport.post_error(Error::BadSize, "a surface's size must be whole");
        } else if (left + width) * scale > size.width.into()
            || (top + height) * scale > size.height.into()
        {
            viewport.post_error(Error::OutOfBuffer, "the source is not within the buffer");
        }
    }
}

/// Returns `false` if a value is out of range.
fn set(settings: &mut Settings, request: &Request) -> bool {
    match *request {
        Request::SetSource {
            x,
            y,
            width,
            height,
        } if [x, y, width, height] == [-1.0; 4] => settings.source = None,
        Request::SetSource {
            x,
            y,
            width,
            height,
        } if x.min(y) >= 0.0 && width.min(height) > 0.0 => {
            settings.source = Some([x, y, width, height]);
        }
        Request::SetDestination {
            width: -1,
            height: -1,
        } => settings.destination = None,
        Request::SetDestination { width, height } if width.min(height) > 0 => {
            settings.destination = Some(rect(0, 0, width, height).size());
        }
        _ => return false,
    }
    true
}

plain_global!(WpViewporter);

dispatch!(WpViewporter, (), request(state, resource, request, _, init) {
    if let wp_viewporter::Request::GetViewport { id: new, surface } = request {
        let id = SurfaceId::of(&surface);
        let viewport = init.init(new, id);
        if state.surfaces.get_mut(id).is_some_and(|it| it.viewport.replace(viewport).is_some()) {
            resource.post_error(wp_viewporter::Error::ViewportExists, "the surface has a viewport");
        }
    }
});

dispatch!(WpViewport, SurfaceId, request(state, resource, request, &id, _) {
    match state.surfaces.get_mut(id) {
        _ if matches!(request, Request::Destroy) => {}
        None => resource.post_error(Error::NoSurface, "the surface has been destroyed"),
        Some(surface) => {
            if !set(&mut surface.pending_settings, &request) {
                resource.post_error(Error::BadValue, format!("{request:?} is out of range"));
            }
        }
    }
}, destroyed(state, _, id) {
    if let Some(surface) = state.surfaces.get_mut(*id) {
        surface.viewport = None;
        (surface.pending_settings.source, surface.pending_settings.destination) = (None, None);
    }
});
