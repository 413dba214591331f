//! An app's layers.

use std::collections::BTreeMap;
use std::rc::Weak;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{error, fmt, sync};

use super::app::Inner;
use super::blast::Adapter;
use super::{App, Transaction};
use crate::bufferqueue::BuildError;
use crate::compositor::{Change, LayerKey};
use crate::geometry::{Color, Rect};
use crate::render::{NodeId, Property, Scene, SceneError};

/// Names a layer in a [`Transaction`]. It is never given to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LayerId(pub(super) LayerKey);

/// How a new layer starts out.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct LayerOptions {
    pub(super) bounds: Option<Rect>,
    pub(super) opaque: bool,
    parent: Option<LayerId>,
    z: i32,
    alpha: Option<f32>,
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
    /// [`Transaction::visible`] changes that.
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

/// A layer. Dropping this removes it, and hides its children.
#[derive(Debug)]
#[must_use = "the layer is removed when this is dropped"]
pub struct Layer {
    pub(super) id: LayerId,
    pub(super) app: Weak<Inner>,
}

impl Layer {
    /// Its name in transactions.
    pub fn id(&self) -> LayerId {
        self.id
    }

    /// A way to tie changes to this layer's pixels, if it has a [surface](App::add_surface).
    pub fn next_buffer(&self) -> Option<NextBuffer> {
        let adapter = self.app.upgrade()?.link.surface(self.id.0)?;
        Some(NextBuffer(sync::Arc::downgrade(&adapter)))
    }

    /// Keeps the layer for as long as the app runs.
    pub fn detach(mut self) {
        self.app = Weak::new();
    }
}

impl Drop for Layer {
    fn drop(&mut self) {
        if let Some(app) = self.app.upgrade() {
            App(app).remove_layer(self.id.0);
        }
    }
}

/// Makes transactions reach the screen together with a surface's pixels, from any thread.
#[derive(Clone, Debug)]
pub struct NextBuffer(sync::Weak<Adapter>);

impl NextBuffer {
    /// Has `transaction` applied with the next buffer that the surface posts. Changes to layers
    /// that have gone by then, or are another app's, are ignored.
    ///
    /// # Errors
    /// If the surface's layer has gone, a value is out of range, or a layer would change parents.
    pub fn apply(&self, transaction: &Transaction) -> Result<(), LayerError> {
        let adapter = self.0.upgrade().ok_or(SceneError::NoSuchLayer)?;
        for (_, change) in &transaction.changes {
            match change {
                Change::Set(property) => property.check()?,
                Change::Parent(_) => return Err(LayerError::Reparent),
                _ => {}
            }
        }
        adapter.with_next_buffer(transaction.changes());
        Ok(())
    }
}

/// Why a layer or a transaction was refused. Nothing has changed.
#[derive(Debug)]
#[non_exhaustive]
pub enum LayerError {
    /// It breaks a rule or a limit of the layer tree.
    Scene(SceneError),
    /// A surface's queue cannot be made.
    Queue(BuildError),
    /// Only [`App::apply`] can move a layer to another parent.
    Reparent,
}

impl fmt::Display for LayerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scene(error) => error.fmt(f),
            Self::Queue(error) => error.fmt(f),
            Self::Reparent => f.write_str("only the app's thread can give a layer another parent"),
        }
    }
}

impl error::Error for LayerError {}

impl From<SceneError> for LayerError {
    fn from(error: SceneError) -> Self {
        Self::Scene(error)
    }
}

/// The shape of an app's layer tree, kept so that what the compositor would refuse is refused at
/// once, with an error that the caller can handle.
#[derive(Default)]
pub(super) struct Outline {
    scene: Scene,
    /// Each layer's node and parent.
    layers: BTreeMap<LayerKey, (NodeId, Option<LayerKey>)>,
}

impl Outline {
    pub(super) fn add(&mut self) -> Result<LayerKey, SceneError> {
        // Shared by all apps, so that one app's id means nothing to another.
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let node = self.scene.add()?;
        let key = LayerKey(NEXT.fetch_add(1, Ordering::Relaxed));
        self.layers.insert(key, (node, None));
        Ok(key)
    }

    pub(super) fn remove(&mut self, key: LayerKey) {
        if let Some((node, _)) = self.layers.remove(&key) {
            let _ = self.scene.remove(node);
        }
    }

    /// Makes all the changes, or none.
    pub(super) fn apply(
        &mut self,
        mut changes: impl Iterator<Item = (LayerKey, Change)>,
    ) -> Result<(), SceneError> {
        let mut undo = Vec::new();
        let applied = changes.try_for_each(|(key, change)| {
            self.node(key)?;
            match change {
                Change::Set(property) => property.check()?,
                Change::Parent(parent) => undo.push((key, self.reparent(key, parent)?)),
                _ => {}
            }
            Ok(())
        });
        if applied.is_err() {
            for (key, parent) in undo.into_iter().rev() {
                // As far as limits go, a layer whose parent has gone is at the top level.
                let parent = parent.filter(|parent| self.layers.contains_key(parent));
                self.reparent(key, parent)?;
            }
        }
        applied
    }

    /// Returns the old parent.
    fn reparent(
        &mut self,
        key: LayerKey,
        parent: Option<LayerKey>,
    ) -> Result<Option<LayerKey>, SceneError> {
        let node = self.node(key)?;
        let parent_node = parent.map(|parent| self.node(parent)).transpose()?;
        self.scene.set(node, Property::Parent(parent_node))?;
        Ok(self
            .layers
            .insert(key, (node, parent))
            .and_then(|old| old.1))
    }

    fn node(&self, key: LayerKey) -> Result<NodeId, SceneError> {
        let layer = self.layers.get(&key).ok_or(SceneError::NoSuchLayer)?;
        Ok(layer.0)
    }
}
