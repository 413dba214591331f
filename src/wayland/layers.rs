//! A client's layers, and the changes that turn them into the ones that it should have.

use std::collections::BTreeMap;

use super::surface::SurfaceId;
use crate::compositor::{Change, LayerKey};
use crate::geometry::{Color, Point, Rect, Region, Size};
use crate::input::Cursor;
use crate::render::Property;

/// What a layer is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Purpose {
    /// The parent of a toplevel's surfaces and popups. Of equals the newest layer is in front, so
    /// the window gets a new one, with a new number here, each time that it is raised.
    Window(u64),
    Surface(SurfaceId),
    /// Behind a window whose menu is open, to take a press anywhere else.
    Backdrop,
}

/// The default is what a new layer has.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Properties {
    pub(super) parent: Option<Purpose>,
    pub(super) position: Point,
    pub(super) z: i32,
    pub(super) size: Option<Size>,
    pub(super) crop: Option<Rect>,
    pub(super) is_opaque: bool,
    pub(super) is_touchable: bool,
    pub(super) touch_region: Option<Region>,
    pub(super) is_focusable: bool,
    pub(super) cursor: Cursor,
}

#[derive(Debug, Default)]
pub(super) struct Layers {
    sent: BTreeMap<Purpose, (LayerKey, Properties)>,
    last_key: u64,
}

impl Layers {
    pub(super) fn key(&self, purpose: Purpose) -> Option<LayerKey> {
        self.sent.get(&purpose).map(|it| it.0)
    }

    /// The surface that a layer shows, if it still does.
    pub(super) fn surface(&self, key: LayerKey) -> Option<SurfaceId> {
        self.surfaces()
            .find(|&id| self.key(Purpose::Surface(id)) == Some(key))
    }

    pub(super) fn surfaces(&self) -> impl Iterator<Item = SurfaceId> {
        self.sent.keys().filter_map(|purpose| match purpose {
            Purpose::Surface(id) => Some(*id),
            _ => None,
        })
    }

    pub(super) fn shows(&self, surface: SurfaceId) -> bool {
        self.sent.contains_key(&Purpose::Surface(surface))
    }

    pub(super) fn has_windows(&self) -> bool {
        self.sent.keys().any(|it| matches!(it, Purpose::Window(_)))
    }

    /// A parent comes before its children in `wanted`.
    pub(super) fn update(
        &mut self,
        wanted: Vec<(Purpose, Properties)>,
        send: &mut dyn FnMut(LayerKey, Change),
    ) {
        let mut unwanted = std::mem::take(&mut self.sent);
        for (purpose, new) in wanted {
            let (key, old) = unwanted
                .remove(&purpose)
                .unwrap_or_else(|| self.create(purpose, send));
            let parent = new.parent.and_then(|it| self.key(it));
            let set = |differs: bool, property| differs.then_some(Change::Set(property));
            let changes = [
                (old.parent != new.parent).then_some(Change::Parent(parent)),
                set(
                    old.position != new.position,
                    Property::Position(new.position),
                ),
                set(old.z != new.z, Property::Z(new.z)),
                set(old.size != new.size, Property::Size(new.size)),
                set(old.crop != new.crop, Property::Crop(new.crop)),
                set(
                    old.is_opaque != new.is_opaque,
                    Property::Opaque(new.is_opaque),
                ),
                (old.is_touchable != new.is_touchable)
                    .then_some(Change::Touchable(new.is_touchable)),
                (old.touch_region != new.touch_region)
                    .then(|| Change::TouchRegion(new.touch_region.clone())),
                (old.is_focusable != new.is_focusable)
                    .then_some(Change::Focusable(new.is_focusable)),
                (old.cursor != new.cursor).then_some(Change::Cursor(new.cursor)),
            ];
            changes
                .into_iter()
                .flatten()
                .for_each(|change| send(key, change));
            self.sent.insert(purpose, (key, new));
        }
        unwanted
            .into_values()
            .for_each(|(key, _)| send(key, Change::Remove));
    }

    fn create(
        &mut self,
        purpose: Purpose,
        send: &mut dyn FnMut(LayerKey, Change),
    ) -> (LayerKey, Properties) {
        self.last_key += 1;
        let key = LayerKey(self.last_key);
        send(key, Change::Create);
        match purpose {
            Purpose::Backdrop => send(key, Change::Set(Property::Color(Color::TRANSPARENT))),
            Purpose::Surface(_) => send(key, Change::FollowHover),
            Purpose::Window(_) => {}
        }
        (key, Properties::default())
    }
}
