//! How a new layer starts out.

use super::LayerId;
use crate::compositor::Change;
use crate::geometry::{Color, Rect};
use crate::render::Property;

/// How a new layer starts out.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct LayerOptions {
    pub(super) bounds: Option<Rect>,
    pub(super) opaque: bool,
    parent: Option<LayerId>,
    z: i32,
    alpha: Option<f32>,
    corner_radius: Option<f32>,
    color: Option<Color>,
    pub(super) is_hidden: bool,
    touchable: Option<bool>,
    focusable: Option<bool>,
}

impl LayerOptions {
    /// A layer at the top left of the display, in front of the older ones.
    pub fn new() -> Self {
        Self::default()
    }

    /// Its place within its parent. A surface's pixels are scaled to fit. Without bounds, a view
    /// or a colour fills the display, and a surface has the size of its buffers.
    pub fn bounds(mut self, bounds: Rect) -> Self {
        self.bounds = Some(bounds);
        self
    }

    /// The layer whose position, scale, crop, alpha and hiding it inherits.
    pub fn parent(mut self, parent: LayerId) -> Self {
        self.parent = Some(parent);
        self
    }

    /// Its place among its siblings: higher is in front, and below 0 is behind its parent. The
    /// top-level layers of all apps are siblings.
    pub fn z(mut self, z: i32) -> Self {
        self.z = z;
        self
    }

    /// Its opacity, from 0 to 1.
    pub fn alpha(mut self, alpha: f32) -> Self {
        self.alpha = Some(alpha);
        self
    }

    /// Rounds its corners, as [`Transaction::corner_radius`](super::Transaction::corner_radius) does.
    pub fn corner_radius(mut self, radius: f32) -> Self {
        self.corner_radius = Some(radius);
        self
    }

    /// Whether to ignore the alpha of its pixels. That is faster, as nothing behind it is read.
    pub fn opaque(mut self, opaque: bool) -> Self {
        self.opaque = opaque;
        self
    }

    /// A colour to show until it has pixels.
    pub fn color(mut self, color: Color) -> Self {
        self.color = Some(color);
        self
    }

    /// Whether it and its children show from the start, as they do by default.
    /// [`Transaction::visible`](super::Transaction::visible) changes that.
    pub fn visible(mut self, visible: bool) -> Self {
        self.is_hidden = !visible;
        self
    }

    /// Whether the pointer stops at it, rather than passing to what is behind. By default only
    /// views are touchable.
    pub fn touchable(mut self, touchable: bool) -> Self {
        self.touchable = Some(touchable);
        self
    }

    /// Whether it can have the keyboard. By default only views can. Until one is pressed or asks
    /// for the keyboard, the frontmost has it.
    pub fn focusable(mut self, focusable: bool) -> Self {
        self.focusable = Some(focusable);
        self
    }

    /// The changes that give a new layer these options.
    pub(super) fn changes(&self, is_view: bool) -> impl Iterator<Item = Change> + Clone + use<> {
        let properties = [
            Some(Property::Z(self.z)),
            Some(Property::Opaque(self.opaque)),
            self.is_hidden.then_some(Property::Visible(false)),
            self.alpha.map(Property::Alpha),
            self.corner_radius.map(Property::CornerRadius),
            self.color.map(Property::Color),
            self.bounds.map(|b| Property::Position(b.origin())),
            self.bounds.map(|b| Property::Size(Some(b.size()))),
        ];
        properties.into_iter().flatten().map(Change::Set).chain([
            Change::Parent(self.parent.map(|parent| parent.0)),
            Change::Touchable(self.touchable.unwrap_or(is_view)),
            Change::Focusable(self.focusable.unwrap_or(is_view)),
        ])
    }
}
