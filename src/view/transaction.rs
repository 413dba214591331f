//! Changes to layers that reach the screen together.

use super::LayerId;
use crate::compositor::{Change, LayerKey};
use crate::geometry::{Color, Point, Rect, Size};
use crate::render::Property;

/// Changes to any number of an app's layers, which all reach the screen in the same frame.
///
/// Of two changes to the same thing, the later wins. Hand it to [`App::apply`](super::App::apply),
/// or tie it to a surface's pixels with [`NextBuffer`](super::NextBuffer).
///
/// ```
/// # use frameloop::view::{App, Layer, LayerError, Transaction};
/// fn raise(app: &App, card: &Layer, shade: &Layer) -> Result<(), LayerError> {
///     app.apply(Transaction::new().z(card.id(), 2).alpha(shade.id(), 0.4))
/// }
/// ```
#[derive(Clone, Debug, Default)]
pub struct Transaction {
    pub(super) changes: Vec<(LayerId, Change)>,
}

impl Transaction {
    /// No changes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves a layer's top left corner, within its parent.
    pub fn position(&mut self, layer: LayerId, position: impl Into<Point>) -> &mut Self {
        self.set(layer, Property::Position(position.into()))
    }

    /// Sets a layer's size on screen, to which its pixels are scaled. With `None` it is theirs.
    pub fn size(&mut self, layer: LayerId, size: Option<Size>) -> &mut Self {
        self.set(layer, Property::Size(size))
    }

    /// Magnifies a layer and its children, about its top left corner.
    pub fn scale(&mut self, layer: LayerId, scale: f32) -> &mut Self {
        self.set(layer, Property::Scale(scale))
    }

    /// Orders a layer among its siblings: higher is in front, and below 0 is behind its parent.
    pub fn z(&mut self, layer: LayerId, z: i32) -> &mut Self {
        self.set(layer, Property::Z(z))
    }

    /// Fades a layer and its children, from 0 (unseen) to 1.
    pub fn alpha(&mut self, layer: LayerId, alpha: f32) -> &mut Self {
        self.set(layer, Property::Alpha(alpha))
    }

    /// Fades a layer and its children as one picture, so that none shows through another.
    pub fn group_alpha(&mut self, layer: LayerId, alpha: f32) -> &mut Self {
        self.set(layer, Property::GroupAlpha(alpha))
    }

    /// Rounds the corners of a layer's crop or, with none, of its content, and cuts its children
    /// to the same shape.
    pub fn corner_radius(&mut self, layer: LayerId, radius: f32) -> &mut Self {
        self.set(layer, Property::CornerRadius(radius))
    }

    /// Shows only this part of a layer and its children.
    pub fn crop(&mut self, layer: LayerId, crop: Option<Rect>) -> &mut Self {
        self.set(layer, Property::Crop(crop))
    }

    /// Shows or hides a layer and its children.
    pub fn visible(&mut self, layer: LayerId, visible: bool) -> &mut Self {
        self.set(layer, Property::Visible(visible))
    }

    /// Fills a layer with a colour, in place of any pixels.
    pub fn color(&mut self, layer: LayerId, color: Color) -> &mut Self {
        self.set(layer, Property::Color(color))
    }

    /// Sets whether to ignore the alpha of a layer's pixels.
    pub fn opaque(&mut self, layer: LayerId, opaque: bool) -> &mut Self {
        self.set(layer, Property::Opaque(opaque))
    }

    /// Sets whether the pointer stops at a layer, rather than passing to what is behind.
    pub fn touchable(&mut self, layer: LayerId, touchable: bool) -> &mut Self {
        self.push(layer, Change::Touchable(touchable))
    }

    /// Sets whether a layer can have the keyboard.
    pub fn focusable(&mut self, layer: LayerId, focusable: bool) -> &mut Self {
        self.push(layer, Change::Focusable(focusable))
    }

    /// Moves a layer, with its children, to another parent or to the top level.
    pub fn parent(&mut self, layer: LayerId, parent: Option<LayerId>) -> &mut Self {
        self.push(layer, Change::Parent(parent.map(|parent| parent.0)))
    }

    /// Adds the changes of `later`.
    pub fn merge(&mut self, later: &Self) -> &mut Self {
        self.changes.extend_from_slice(&later.changes);
        self
    }

    /// Forgets every change, and keeps the storage.
    pub fn clear(&mut self) -> &mut Self {
        self.changes.clear();
        self
    }

    pub(super) fn changes(&self) -> impl Iterator<Item = (LayerKey, Change)> + '_ {
        let changes = self.changes.iter();
        changes.map(|(layer, change)| (layer.0, change.clone()))
    }

    fn set(&mut self, layer: LayerId, property: Property) -> &mut Self {
        self.push(layer, Change::Set(property))
    }

    fn push(&mut self, layer: LayerId, change: Change) -> &mut Self {
        self.changes.push((layer, change));
        self
    }
}
