//! The requests of `wl_compositor`, `wl_surface` and `wl_region`.

use parking_lot::Mutex;
use wayland_server::protocol::wl_compositor::{self, WlCompositor};
use wayland_server::protocol::wl_output::Transform;
use wayland_server::protocol::wl_region::{self, WlRegion};
use wayland_server::protocol::wl_surface::{Error, Request, WlSurface};
use wayland_server::{DataInit, New, Resource, WEnum};

use super::{Settings, Surface, SurfaceId, Update, point, rect};
use crate::bufferqueue::MAX_DAMAGE_RECTS;
use crate::geometry::{Point, Rect, Region};
use crate::wayland::shm::ShmBuffer;
use crate::wayland::state::{State, dispatch, plain_global};

const MAX_SURFACES: usize = 1024;
const MAX_REGION_RECTS: usize = 1024;

pub(super) fn add_damage(damage: &mut Region, rect: Rect) {
    damage.add_rect(rect);
    damage.simplify(MAX_DAMAGE_RECTS);
}

fn region_of(region: &WlRegion) -> Region {
    let data = region.data::<Mutex<Region>>();
    data.map(|it| it.lock().clone()).unwrap_or_default()
}

impl State {
    fn create_surface(&mut self, new: New<WlSurface>, init: &mut DataInit<'_, Self>) {
        if self.surfaces.all.len() == MAX_SURFACES {
            return self.refuse_past(MAX_SURFACES, "surfaces");
        }
        self.surfaces.last_id += 1;
        let id = SurfaceId(self.surfaces.last_id);
        let settings = Settings {
            scale: 1,
            transform: Transform::Normal,
            source: None,
            destination: None,
            opaque: Region::new(),
            input: None,
            stack: vec![(id, Point::ZERO)],
        };
        let surface = Surface {
            resource: init.init(new, id),
            role: None,
            pending: Update::default(),
            pending_settings: settings.clone(),
            cached: None,
            settings,
            content: None,
            last_buffer: None,
            subsurface: None,
            viewport: None,
        };
        self.surfaces.all.insert(id, surface);
    }

    fn surface_request(&mut self, id: SurfaceId, request: Request, init: &mut DataInit<'_, Self>) {
        let Some(surface) = self.surfaces.get_mut(id) else {
            return self.refuse("a surface was used after its end");
        };
        let (resource, update) = (&surface.resource, &mut surface.pending);
        let settings = &mut surface.pending_settings;
        match request {
            Request::Attach { buffer, x, y } => {
                let pixels = buffer
                    .as_ref()
                    .and_then(|it| it.data::<ShmBuffer>().cloned());
                update.buffer = Some(buffer.zip(pixels));
                update.offset = point(x, y);
            }
            Request::Damage {
                x,
                y,
                width,
                height,
            } => {
                add_damage(&mut update.damage, rect(x, y, width, height));
            }
            Request::DamageBuffer {
                x,
                y,
                width,
                height,
            } => {
                add_damage(&mut update.buffer_damage, rect(x, y, width, height));
            }
            Request::Frame { callback } => update.callbacks.push(init.init(callback, ())),
            Request::SetOpaqueRegion { region } => {
                settings.opaque = region.as_ref().map(region_of).unwrap_or_default();
            }
            Request::SetInputRegion { region } => settings.input = region.as_ref().map(region_of),
            Request::SetBufferTransform { transform } => match transform {
                WEnum::Value(transform) => settings.transform = transform,
                WEnum::Unknown(it) => {
                    resource.post_error(Error::InvalidTransform, format!("{it} is no transform"))
                }
            },
            Request::SetBufferScale { scale } if scale < 1 => {
                resource.post_error(Error::InvalidScale, format!("a scale cannot be {scale}"));
            }
            Request::SetBufferScale { scale } => settings.scale = scale,
            Request::Commit => self.commit(id),
            _ => {}
        }
    }

    fn destroy_surface(&mut self, id: SurfaceId) {
        self.surfaces.detach(id);
        let Some(surface) = self.surfaces.all.remove(&id) else {
            return;
        };
        for (child, _) in surface.pending_settings.stack {
            self.surfaces.detach(child);
        }
        // A cached buffer has been committed, so its client waits to get it back.
        if let Some((cached, _)) = &surface.cached
            && let Some(Some((buffer, _))) = &cached.buffer
            && !self.loans.holds(buffer)
        {
            buffer.release();
        }
        for update in [Some(surface.pending), surface.cached.map(|it| it.0)]
            .into_iter()
            .flatten()
        {
            update.feedbacks.iter().for_each(|it| it.discarded());
            self.callbacks.waiting.extend(update.callbacks);
        }
        self.is_changed = true;
    }
}

plain_global!(WlCompositor);

dispatch!(WlCompositor, (), request(state, _, request, _, init) {
    match request {
        wl_compositor::Request::CreateSurface { id } => state.create_surface(id, init),
        wl_compositor::Request::CreateRegion { id } => _ = init.init(id, Mutex::new(Region::new())),
        _ => {}
    }
});

dispatch!(WlSurface, SurfaceId, request(state, _, request, &id, init) {
    state.surface_request(id, request, init);
}, destroyed(state, _, id) {
    state.destroy_surface(*id);
});

dispatch!(WlRegion, Mutex<Region>, request(state, _, request, region, _) {
    use wl_region::Request::{Add, Subtract};
    let mut region = region.lock();
    match request {
        Add { x, y, width, height } => region.add_rect(rect(x, y, width, height)),
        Subtract { x, y, width, height } => region.subtract_rect(rect(x, y, width, height)),
        _ => {}
    }
    state.points += region.rects().len() as u32 / 64;
    if region.rects().len() > MAX_REGION_RECTS {
        state.refuse_past(MAX_REGION_RECTS, "rectangles in a region");
    }
});
