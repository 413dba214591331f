//! The scene: changes go in, and only what they touch is repainted.

use std::{fmt, mem};

use super::damage::Tracker;
use super::group::Group;
use super::layout::flatten;
use super::paint::{Layers, Painter};
use super::target::Target;
use super::tree::{Content, Tree};
use super::{NodeId, Placement, Property, SceneError};
use crate::bufferqueue::{AcquiredBuffer, MAX_DAMAGE_RECTS, Pixels};
use crate::geometry::{DamageHistory, Rect, Region, Rotation, Size};

/// A tree of layers, and the picture that they make against black.
///
/// Changes show at the next [`Scene::compose`], all together. That repaints only the pixels that
/// may have changed, and reads only the layers that can be seen in them.
#[derive(Default)]
pub struct Scene {
    size: Size,
    tree: Tree,
    /// Whether the tree has changed since the tracker last saw it.
    stale: bool,
    tracker: Tracker,
    history: DamageHistory,
    repainted: Region,
    painter: Painter,
    unclipped_groups: Vec<Group>,
}

impl Scene {
    /// A scene with no layers, whose picture is of `size`. The default has no pixels.
    ///
    /// # Errors
    /// If the size is too large.
    pub fn new(size: impl Into<Size>) -> Result<Self, SceneError> {
        let size = size.into();
        let mut scene = Self::default();
        scene.resize(size)?;
        Ok(scene)
    }

    /// The size of the picture.
    pub fn size(&self) -> Size {
        self.size
    }

    /// Changes the size of the picture, which may be empty. All of it is then damaged.
    ///
    /// # Errors
    /// If the size is too large.
    pub fn resize(&mut self, size: impl Into<Size>) -> Result<(), SceneError> {
        let size = size.into();
        Property::Size(Some(size)).check()?;
        if mem::replace(&mut self.size, size) != size {
            self.stale = true;
            self.damage_all();
        }
        Ok(())
    }

    /// Adds a layer at the top level, with nothing to show yet.
    ///
    /// # Errors
    /// If there are too many.
    pub fn add(&mut self) -> Result<NodeId, SceneError> {
        self.tree.add()
    }

    /// Adds the one layer that stays in front of all others.
    pub(crate) fn add_frontmost(&mut self) -> Result<NodeId, SceneError> {
        let layer = self.tree.add_numbered(u64::MAX)?;
        self.set(layer, Property::Z(i32::MAX)).map(|()| layer)
    }

    /// Whether neither a layer nor any ancestor is hidden, wholly faded, or without its parent.
    pub(crate) fn is_visible(&self, layer: NodeId) -> bool {
        self.tree.is_visible(layer)
    }

    /// Removes a layer, and releases its buffer. Its children are out of sight until each is given
    /// another [parent](Property::Parent).
    ///
    /// # Errors
    /// If there is no such layer.
    pub fn remove(&mut self, layer: NodeId) -> Result<(), SceneError> {
        self.stale = true;
        self.tree.remove(layer).map(drop)
    }

    /// Changes one property of a layer.
    ///
    /// # Errors
    /// If there is no such layer, or it cannot have that value.
    pub fn set(&mut self, layer: NodeId, property: Property) -> Result<(), SceneError> {
        self.stale = true;
        self.tree.set(layer, property)
    }

    /// Shows a buffer in a layer, and releases the one that was there. The buffer's damage is
    /// trusted if it comes from the same queue as that one, with none acquired in between.
    ///
    /// # Errors
    /// If there is no such layer.
    pub fn set_buffer(&mut self, layer: NodeId, buffer: AcquiredBuffer) -> Result<(), SceneError> {
        let follows = matches!(
            &self.tree.get(layer)?.content,
            Content::Buffer { lease: Some(old), .. } if buffer.follows(old)
        );
        self.set_pixels(layer, buffer.pixels(), follows.then(|| buffer.damage()))?;
        if let Content::Buffer { lease, .. } = &mut self.tree.get_mut(layer)?.content {
            *lease = Some(buffer);
        }
        Ok(())
    }

    /// Shows pixels that differ from the layer's last by `damage`, or everywhere. The last are
    /// dropped, so their buffer may be released as soon as this returns.
    pub(crate) fn set_pixels(
        &mut self,
        layer: NodeId,
        pixels: Pixels,
        damage: Option<&Region>,
    ) -> Result<(), SceneError> {
        let node = self.tree.get_mut(layer)?;
        let same_size = matches!(
            &node.content,
            Content::Buffer { pixels: old, .. } if old.size() == pixels.size()
        );
        match damage {
            Some(damage) if same_size => {
                node.damage.add(damage);
                node.damage.simplify(MAX_DAMAGE_RECTS);
                node.damage.intersect_rect(pixels.size().into());
            }
            _ => node.damage.set_rect(pixels.size().into()),
        }
        node.content = Content::Buffer {
            pixels,
            lease: None,
        };
        self.stale = true;
        Ok(())
    }

    /// The pixels that may differ from the last composition. If there are none, another would
    /// show nothing new.
    pub fn damage(&mut self) -> &Region {
        self.lay_out();
        self.tracker.pending.intersect_rect(self.size.into());
        &self.tracker.pending
    }

    /// Has `region` repainted though nothing changed, as after drawing over a composed picture.
    pub fn add_damage(&mut self, region: &Region) {
        (region.within(self.size.into())).for_each(|rect| self.tracker.add(rect));
    }

    pub(crate) fn damage_all(&mut self) {
        self.tracker.pending.set_rect(self.size.into());
    }

    /// The layers that show, covered or not, from front to back.
    pub(crate) fn placements(&mut self) -> &[Placement] {
        self.lay_out();
        &self.tracker.placements
    }

    /// Visits the layers that would show in a picture with no edges, from front to back.
    pub(crate) fn each_placement_unclipped(&mut self, mut visit: impl FnMut(Placement)) {
        self.placements();
        flatten(
            &self.tree,
            Rect::EVERYTHING,
            &mut self.unclipped_groups,
            &mut |placement, _, _| visit(placement),
        );
    }

    /// Brings `target` up to date, and returns the pixels that it repainted.
    ///
    /// Pixels are `0xFFRRGGBB`, row by row with no gap. `age` says what `target` holds: 1 for the
    /// last composition, 2 for the one before, and 0 for anything else.
    ///
    /// # Errors
    /// If `target` is not the size of the picture.
    pub fn compose(&mut self, target: &mut [u32], age: u32) -> Result<&Region, SceneError> {
        self.check(target)?;
        self.compose_into(target, self.size.width as usize, Rotation::Deg0, age)
    }

    /// As [`compose`](Self::compose), but the picture is turned by `rotation`, and the rows of
    /// `target` begin `pitch` pixels apart. The region is still in the picture's coordinates.
    ///
    /// # Errors
    /// If the turned picture does not fit.
    pub fn compose_into(
        &mut self,
        target: &mut [u32],
        pitch: usize,
        rotation: Rotation,
        age: u32,
    ) -> Result<&Region, SceneError> {
        let target = Target::new(target, pitch, rotation, self.size)?;
        self.damage();
        let damage = &mut self.tracker.pending;
        (self.history).missed(age, self.size.into(), &mut self.repainted);
        self.repainted.add(damage);
        self.history.push(damage);
        damage.clear();
        self.paint(target);
        Ok(&self.repainted)
    }

    /// Paints the whole picture, as for a screenshot. It does not count as a composition.
    ///
    /// # Errors
    /// If `target` is not the size of the picture.
    pub fn snapshot(&mut self, target: &mut [u32]) -> Result<(), SceneError> {
        self.check(target)?;
        self.lay_out();
        self.repainted.set_rect(self.size.into());
        self.paint(Target::new(
            target,
            self.size.width as usize,
            Rotation::Deg0,
            self.size,
        )?);
        Ok(())
    }

    fn check(&self, target: &[u32]) -> Result<(), SceneError> {
        if target.len() as u64 != self.size.area() {
            return Err(SceneError::Target(target.len()));
        }
        Ok(())
    }

    fn lay_out(&mut self) {
        if mem::take(&mut self.stale) {
            self.tracker.update(&mut self.tree, self.size);
        }
    }

    fn paint(&mut self, target: Target<'_>) {
        let layers = Layers {
            tree: &self.tree,
            placements: &self.tracker.placements,
            groups: &self.tracker.groups,
        };
        (self.painter).paint(layers, &self.repainted, target);
    }
}

/// What a window manager needs.
#[cfg(feature = "wm")]
impl Scene {
    pub(crate) fn parent(&self, layer: NodeId) -> Option<NodeId> {
        self.tree.parent(layer)
    }

    pub(crate) fn child_count(&self, layer: NodeId) -> usize {
        self.tree.get(layer).map_or(0, |node| node.children.len())
    }

    /// Paints a layer and its children against black, whatever its ancestors do. The pixels are as
    /// a buffer has them.
    pub(crate) fn paint_layer(
        &mut self,
        layer: NodeId,
        scale: f64,
        size: Size,
        pixels: &mut [u32],
    ) -> Result<(), SceneError> {
        self.tree.sort();
        let (tree, mut placements, mut groups) = (&self.tree, Vec::new(), Vec::new());
        let roots = [tree.get(layer)?.id.index];
        super::layout::flatten_from(
            tree,
            &roots,
            scale,
            size.into(),
            &mut groups,
            &mut |it, _, _| placements.push(it),
        );
        let target = Target::new(pixels, size.width as usize, Rotation::Deg0, size)?;
        let layers = Layers {
            tree,
            placements: &placements,
            groups: &groups,
        };
        self.painter.paint(layers, &Rect::from(size).into(), target);
        pixels
            .iter_mut()
            .for_each(|it| *it = crate::blend::from_bgra(it.to_le()));
        Ok(())
    }
}

impl fmt::Debug for Scene {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scene")
            .field("size", &self.size)
            .field("layers", &self.tree.nodes.len())
            .finish_non_exhaustive()
    }
}
