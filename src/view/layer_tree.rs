//! An app's own copy of its layer tree.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::compositor::{Change, LayerKey};
use crate::render::{NodeId, Property, Scene, SceneError};

/// The shape of an app's layer tree, kept so that what the compositor would refuse is refused at
/// once, with an error that the caller can handle.
#[derive(Default)]
pub(super) struct LayerTree {
    scene: Scene,
    /// Each layer's node and parent.
    layers: BTreeMap<LayerKey, (NodeId, Option<LayerKey>)>,
}

impl LayerTree {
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

    /// The layer at the top level that this one is in.
    pub(super) fn top_of(&self, key: LayerKey) -> LayerKey {
        let ancestors = std::iter::successors(Some(key), |key| self.layers.get(key)?.1);
        ancestors.last().unwrap_or(key)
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
