//! Works out which layers a client's windows and cursor need.

use super::activity::Activity;
use super::layers::{Properties, Purpose};
use super::state::State;
use super::surface::{Surface, SurfaceId};
use crate::compositor::{Change, LayerKey};
use crate::geometry::{MAX_SIDE, Point, Rect, Region, Size};

impl State {
    /// Returns whether a window has new pixels.
    pub(super) fn update_layers(&mut self, send: &mut dyn FnMut(LayerKey, Change)) -> bool {
        let mut wanted = self.window_layers();
        if wanted.is_empty() && self.layers.has_windows() {
            self.report(Activity::Closing);
        }
        let of_windows = wanted.len();
        wanted.extend(self.cursor_layers());
        let shown = Vec::from_iter(wanted.iter().enumerate().filter_map(
            |(index, it)| match it.0 {
                Purpose::Surface(id) => Some((id, index < of_windows)),
                _ => None,
            },
        ));
        let before = Vec::from_iter(self.layers.surfaces());
        self.layers.update(wanted, send);

        for id in Vec::from_iter(before.iter().copied().filter(|&id| !self.layers.shows(id))) {
            self.withdraw_input(id);
            if let Some(surface) = self.surfaces.get(id) {
                self.output.set_shown(&surface.resource, false);
            }
        }
        let mut has_new_pixels = false;
        for (id, is_in_window) in shown {
            let (Some(surface), Some(key)) = (
                self.surfaces.get_mut(id),
                self.layers.key(Purpose::Surface(id)),
            ) else {
                continue;
            };
            let is_new = !before.contains(&id);
            if is_new {
                self.output.set_shown(&surface.resource, true);
            }
            if let Some((pixels, damage)) = surface
                .content
                .as_mut()
                .and_then(|it| it.take_unsent(is_new))
            {
                damage
                    .rects()
                    .iter()
                    .for_each(|&rect| send(key, Change::Damage(rect)));
                let id = pixels.id();
                send(key, Change::Buffer { id, pixels });
                has_new_pixels |= is_in_window;
            }
        }
        let wants_focus = self.shell.wants_focus.take();
        if let Some(key) = wants_focus.and_then(|id| self.layers.key(Purpose::Surface(id))) {
            send(key, Change::TakeFocus);
        }
        has_new_pixels
    }

    fn window_layers(&self) -> Vec<(Purpose, Properties)> {
        let mut layers = Vec::new();
        for (toplevel, rank) in self.shell.stacking_order() {
            let parent = Some(Purpose::Window(rank));
            layers.push((Purpose::Window(rank), Properties::default()));
            if self.shell.grab_owner() == Some(toplevel) {
                let backdrop = Properties {
                    parent,
                    z: -1,
                    is_touchable: true,
                    ..Properties::default()
                };
                layers.push((Purpose::Backdrop, backdrop));
            }
            let mut members = Vec::new();
            for window in self.shell.with_popups(toplevel) {
                self.surfaces
                    .flatten(window, self.surface_position(window), &mut members);
            }
            for (z, (id, position)) in (0..).zip(members) {
                layers.extend(self.surface_layer(id, position).map(|layer| {
                    let layer = Properties {
                        parent,
                        z,
                        is_touchable: true,
                        is_focusable: id == toplevel,
                        cursor: self.seat.pointer.host_cursor(),
                        ..layer
                    };
                    (Purpose::Surface(id), layer)
                }));
            }
        }
        layers
    }

    fn cursor_layers(&self) -> impl Iterator<Item = (Purpose, Properties)> {
        let mut members = Vec::new();
        if let Some((id, position)) = self.seat.pointer.cursor(self.output.scale) {
            self.surfaces.flatten(id, position, &mut members);
        }
        members.into_iter().filter_map(|(id, position)| {
            let layer = self.surface_layer(id, position)?;
            Some((
                Purpose::Surface(id),
                Properties {
                    z: i32::MAX,
                    ..layer
                },
            ))
        })
    }

    fn surface_layer(&self, id: SurfaceId, position: Point) -> Option<Properties> {
        place(self.surfaces.get(id)?, position, self.output.scale)
    }
}

/// A layer has all of its buffer, stretched. Where a viewport shows only a part, the rest is cropped.
fn place(surface: &Surface, position: Point, scale: i32) -> Option<Properties> {
    let (mapping, pixels) = (surface.mapping()?, surface.content.as_ref()?.size());
    let stretch = |length: f64, zoom: f64| {
        (length * zoom * f64::from(scale))
            .round()
            .min(MAX_SIDE.into()) as u32
    };
    let size = Size::new(
        stretch(pixels.width.into(), mapping.zoom.0),
        stretch(pixels.height.into(), mapping.zoom.1),
    );
    let (left, top) = (
        stretch(mapping.origin.0, mapping.zoom.0) as i32,
        stretch(mapping.origin.1, mapping.zoom.1) as i32,
    );
    let in_layer = |rect: &Rect| {
        let [x, y, right, bottom] =
            [rect.left(), rect.top(), rect.right(), rect.bottom()].map(|it| it * scale);
        Rect::from_edges(x, y, right, bottom).translated(left, top)
    };
    let in_layer_region = |region: &Region| {
        let mut scaled = Region::new();
        region
            .rects()
            .iter()
            .for_each(|rect| scaled.add_rect(in_layer(rect)));
        scaled
    };
    let shown = in_layer(&mapping.size.into());
    Some(Properties {
        position: Point::new(position.x * scale - left, position.y * scale - top),
        size: Some(size),
        crop: (shown != size.into()).then_some(shown),
        is_opaque: surface.is_opaque(mapping.size),
        touch_region: surface.settings.input.as_ref().map(in_layer_region),
        ..Properties::default()
    })
}
