//! Surfaces: their state as the client builds it, and as it was last committed.

mod commit;
mod content;
mod requests;
mod subsurface;
mod viewport;

use std::collections::BTreeMap;

use wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::WpPresentationFeedback;
use wayland_protocols::wp::viewporter::server::wp_viewport::WpViewport;
use wayland_server::Resource;
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_callback::WlCallback;
use wayland_server::protocol::wl_output::Transform;
use wayland_server::protocol::wl_surface::WlSurface;

use self::content::Content;
use super::shm::ShmBuffer;
use crate::geometry::{Point, Rect, Region, Size};
use crate::input::Position;

/// No coordinate of a client's is further from 0 than this, so that sums of them cannot overflow.
const FURTHEST: i32 = 1 << 19;

/// A point that a client has given.
pub(super) fn point(x: i32, y: i32) -> Point {
    Point::new(x.clamp(-FURTHEST, FURTHEST), y.clamp(-FURTHEST, FURTHEST))
}

/// A rectangle that a client has given.
pub(super) fn rect(x: i32, y: i32, width: i32, height: i32) -> Rect {
    let (start, end) = (
        point(x, y),
        point(x.saturating_add(width), y.saturating_add(height)),
    );
    Rect::from_edges(start.x, start.y, end.x.max(start.x), end.y.max(start.y))
}

pub(super) fn sum(a: Point, b: Point) -> Point {
    point(a.x + b.x, a.y + b.y)
}

/// The server's number for a surface. Unlike its id in the protocol, it is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SurfaceId(u64);

impl SurfaceId {
    pub(super) fn of(surface: &WlSurface) -> Self {
        surface.data().copied().unwrap_or(Self(0))
    }
}

/// What a surface is for. Once it has a role, it can have no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Toplevel,
    Popup,
    Subsurface,
    Cursor,
}

/// The part of a surface's state that lasts from one commit to the next.
#[derive(Clone, Debug)]
pub(super) struct Settings {
    scale: i32,
    transform: Transform,
    /// The part of the buffer to show: left, top, width and height, once transformed and scaled.
    source: Option<[f64; 4]>,
    destination: Option<Size>,
    opaque: Region,
    pub(super) input: Option<Region>,
    /// The surface and its subsurfaces, from back to front, each with its position in it.
    stack: Vec<(SurfaceId, Point)>,
}

/// The part of a surface's state that one commit uses up.
#[derive(Debug, Default)]
pub(super) struct Update {
    /// The inner `None` takes the surface's pixels away.
    buffer: Option<Option<(WlBuffer, ShmBuffer)>>,
    offset: Point,
    damage: Region,
    buffer_damage: Region,
    callbacks: Vec<WlCallback>,
    pub(super) feedbacks: Vec<WpPresentationFeedback>,
}

#[derive(Debug)]
pub(super) struct Surface {
    pub(super) resource: WlSurface,
    pub(super) role: Option<Role>,
    pub(super) pending: Update,
    pending_settings: Settings,
    /// What a synchronised subsurface has committed, until its parent commits.
    cached: Option<(Update, Settings)>,
    pub(super) settings: Settings,
    pub(super) content: Option<Content>,
    last_buffer: Option<WlBuffer>,
    subsurface: Option<subsurface::Subsurface>,
    viewport: Option<WpViewport>,
}

/// How a surface's pixels are shown.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mapping {
    /// The surface's size, in logical pixels.
    pub(super) size: Size,
    /// The first pixel that is shown.
    pub(super) origin: (f64, f64),
    /// Logical pixels to each of its own.
    pub(super) zoom: (f64, f64),
}

impl Mapping {
    pub(super) fn to_surface(self, pixel: Position) -> (f64, f64) {
        let (x, y) = (f64::from(pixel.x), f64::from(pixel.y));
        (
            (x - self.origin.0) * self.zoom.0,
            (y - self.origin.1) * self.zoom.1,
        )
    }
}

impl Surface {
    pub(super) fn has_buffer(&self) -> bool {
        self.content.is_some() || matches!(self.pending.buffer, Some(Some(_)))
    }

    /// Gives it a role. Returns `false` if it has another.
    pub(super) fn take_role(&mut self, role: Role) -> bool {
        *self.role.get_or_insert(role) == role
    }

    /// `None` if it has no pixels.
    pub(super) fn mapping(&self) -> Option<Mapping> {
        let (pixels, scale) = (
            self.content.as_ref()?.size(),
            f64::from(self.settings.scale),
        );
        let whole = [
            0.0,
            0.0,
            f64::from(pixels.width) / scale,
            f64::from(pixels.height) / scale,
        ];
        let [left, top, width, height] = self.settings.source.unwrap_or(whole);
        let natural = Size::new((width as u32).max(1), (height as u32).max(1));
        let size = self.settings.destination.unwrap_or(natural);
        Some(Mapping {
            size,
            origin: (left * scale, top * scale),
            zoom: (
                f64::from(size.width) / (width * scale),
                f64::from(size.height) / (height * scale),
            ),
        })
    }

    pub(super) fn is_opaque(&self, size: Size) -> bool {
        let has_alpha = self.content.as_ref().is_some_and(|it| it.has_alpha);
        !has_alpha || self.settings.opaque.contains_rect(size.into())
    }
}

#[derive(Debug, Default)]
pub(super) struct Surfaces {
    all: BTreeMap<SurfaceId, Surface>,
    last_id: u64,
}

impl Surfaces {
    pub(super) fn get(&self, id: SurfaceId) -> Option<&Surface> {
        self.all.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: SurfaceId) -> Option<&mut Surface> {
        self.all.get_mut(&id)
    }

    /// Whether any of them shows these pixels of the client's.
    pub(super) fn show(&self, pixels: &crate::bufferqueue::Pixels) -> bool {
        self.all
            .values()
            .flat_map(|it| &it.content)
            .any(|it| it.borrows(pixels))
    }

    pub(super) fn with_protocol_id(&self, id: u32) -> Option<SurfaceId> {
        let mut all = self.all.iter();
        all.find_map(|(key, it)| (it.resource.id().protocol_id() == id).then_some(*key))
    }

    /// Adds those of a surface and its subsurfaces that show, from back to front, with their
    /// positions.
    pub(super) fn flatten(&self, id: SurfaceId, at: Point, out: &mut Vec<(SurfaceId, Point)>) {
        let Some(surface) = self.get(id).filter(|it| it.content.is_some()) else {
            return;
        };
        for &(member, position) in &surface.settings.stack {
            match member == id {
                true => out.push((id, at)),
                false => self.flatten(member, sum(at, position), out),
            }
        }
    }

    /// The surface that a subsurface is part of, through any number of parents.
    pub(super) fn root(&self, id: SurfaceId) -> SurfaceId {
        self.ancestry(id).last().unwrap_or(id)
    }

    /// A surface, its parent, and so on.
    fn ancestry(&self, id: SurfaceId) -> impl Iterator<Item = SurfaceId> {
        std::iter::successors(Some(id), |&id| self.get(id)?.subsurface?.parent)
    }
}
