//! Layers, their properties and who is whose parent.

use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};

use slab::Slab;

use super::SceneError;
use crate::bufferqueue::{AcquiredBuffer, Pixels};
use crate::geometry::{Color, Point, Rect, Region, Size};

/// The most layers in a scene.
pub const MAX_LAYERS: usize = 4096;
/// The most levels of layers within layers.
pub const MAX_DEPTH: usize = 64;

/// Names a layer of a [`Scene`](super::Scene). It is never given to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId {
    serial: u64,
    pub(super) index: usize,
}

/// One property of a layer, with its new value.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Property {
    /// The layer whose position, scale, crop, alpha and hiding it inherits. `None`, the default,
    /// puts it at the top level.
    Parent(Option<NodeId>),
    /// Where its top left corner is in its parent.
    Position(Point),
    /// Its place among its siblings: higher is nearer, and of equals the newer is. Below 0, it is
    /// behind its parent.
    Z(i32),
    /// Its opacity, from 0 to 1.
    Alpha(f32),
    /// The part of it and its children that shows, in its own coordinates.
    Crop(Option<Rect>),
    /// Whether it and its children show. They do by default.
    Visible(bool),
    /// The size to which its own content is stretched. With `None`, a buffer has its own size and
    /// a colour has no bounds.
    Size(Option<Size>),
    /// How much it and its children are magnified, about its top left corner.
    Scale(f32),
    /// A colour to show, in place of any buffer.
    Color(Color),
    /// Whether to ignore its buffer's alpha, so that what lies behind it need not be drawn.
    Opaque(bool),
    /// The opacity, from 0 to 1, of it and its children as one picture. With [`Alpha`](Self::Alpha)
    /// each is faded separately, and shows through those in front of it.
    GroupAlpha(f32),
    /// Rounds the corners of its crop or, with none, of its content, and cuts its children to the
    /// same shape. The radius is in its own coordinates, and at most half of a side counts.
    CornerRadius(f32),
}

impl Property {
    /// Refuses a value that no layer can have.
    pub(crate) fn check(self) -> Result<(), SceneError> {
        match self {
            Self::Alpha(alpha) | Self::GroupAlpha(alpha) if !(0.0..=1.0).contains(&alpha) => {
                Err(SceneError::Alpha(alpha))
            }
            Self::CornerRadius(radius) if !(0.0..=f32::MAX).contains(&radius) => {
                Err(SceneError::CornerRadius(radius))
            }
            Self::Scale(by) if !(by.is_finite() && by > 0.0) => Err(SceneError::Scale(by)),
            Self::Size(Some(size)) if size.is_too_large() => Err(SceneError::TooLarge(size)),
            _ => Ok(()),
        }
    }
}

#[derive(Debug)]
pub(super) enum Content {
    Nothing,
    Color(Color),
    Buffer {
        // Dropped first, so that the buffer has no reader by the time that it is released.
        pixels: Pixels,
        lease: Option<AcquiredBuffer>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Parent {
    Root,
    Node(usize),
    /// Its parent was removed, so it is out of sight until it gets another.
    Gone,
}

#[derive(Debug)]
pub(super) struct Node {
    pub id: NodeId,
    parent: Parent,
    /// Its place in its parent's `children`.
    rank: usize,
    /// Back to front, after `Tree::sort`.
    pub children: Vec<usize>,
    pub position: Point,
    pub z: i32,
    pub alpha: f32,
    pub group_alpha: f32,
    pub corner_radius: f32,
    pub crop: Option<Rect>,
    pub visible: bool,
    pub size: Option<Size>,
    pub scale: f32,
    pub opaque: bool,
    pub content: Content,
    /// What has changed in its buffer since the last layout.
    pub damage: Region,
    /// Whether it has changed places with another layer since the last layout.
    pub restacked: bool,
    /// Its place in the last layout, if that is a placement of this layer.
    pub placed: usize,
}

impl Node {
    /// What it and its children are cut to, in its own coordinates.
    pub fn clip(&self) -> Option<Rect> {
        if self.crop.is_some() || self.corner_radius == 0.0 {
            return self.crop;
        }
        match &self.content {
            Content::Buffer { pixels, .. } => Some(self.size.unwrap_or(pixels.size()).into()),
            _ => self.size.map(Rect::from),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Tree {
    pub nodes: Slab<Node>,
    pub roots: Vec<usize>,
    /// Whether a list of children may be out of order.
    unsorted: bool,
}

impl Tree {
    pub fn add(&mut self) -> Result<NodeId, SceneError> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        self.add_numbered(SERIAL.fetch_add(1, Ordering::Relaxed))
    }

    /// Of siblings with one z, the one with the highest `serial` is in front.
    pub fn add_numbered(&mut self, serial: u64) -> Result<NodeId, SceneError> {
        if self.nodes.len() == MAX_LAYERS {
            return Err(SceneError::TooManyLayers);
        }
        let id = NodeId {
            serial,
            index: self.nodes.vacant_key(),
        };
        self.nodes.insert(Node {
            id,
            parent: Parent::Gone,
            rank: 0,
            children: Vec::new(),
            position: Point::ZERO,
            z: 0,
            alpha: 1.0,
            group_alpha: 1.0,
            corner_radius: 0.0,
            crop: None,
            visible: true,
            size: None,
            scale: 1.0,
            opaque: false,
            content: Content::Nothing,
            damage: Region::new(),
            restacked: false,
            placed: 0,
        });
        self.attach(id.index, Parent::Root);
        Ok(id)
    }

    pub fn get(&self, id: NodeId) -> Result<&Node, SceneError> {
        let node = self.nodes.get(id.index).filter(|node| node.id == id);
        node.ok_or(SceneError::NoSuchLayer)
    }

    /// Whether neither a layer nor any ancestor is hidden, wholly faded, or without its parent.
    pub fn is_visible(&self, id: NodeId) -> bool {
        let mut node = self.get(id).ok();
        while let Some(it) = node.filter(|it| it.visible && it.alpha > 0.0 && it.group_alpha > 0.0)
        {
            match it.parent {
                Parent::Node(index) => node = Some(&self.nodes[index]),
                parent => return parent == Parent::Root,
            }
        }
        false
    }

    #[cfg(feature = "wm")]
    pub fn parent(&self, id: NodeId) -> Option<NodeId> {
        match self.get(id).ok()?.parent {
            Parent::Node(index) => Some(self.nodes[index].id),
            Parent::Root | Parent::Gone => None,
        }
    }

    pub fn get_mut(&mut self, id: NodeId) -> Result<&mut Node, SceneError> {
        self.get(id)?;
        Ok(&mut self.nodes[id.index])
    }

    pub fn remove(&mut self, id: NodeId) -> Result<Node, SceneError> {
        self.get(id)?;
        self.attach(id.index, Parent::Gone);
        let node = self.nodes.remove(id.index);
        for &child in &node.children {
            self.nodes[child].parent = Parent::Gone;
        }
        Ok(node)
    }

    pub fn set(&mut self, id: NodeId, property: Property) -> Result<(), SceneError> {
        property.check()?;
        let node = self.get_mut(id)?;
        match property {
            Property::Parent(parent) => return self.reparent(id.index, parent),
            Property::Position(position) => node.position = position,
            Property::Z(z) if z == node.z => {}
            Property::Z(z) => {
                (node.z, node.restacked) = (z, true);
                self.unsorted = true;
            }
            Property::Alpha(alpha) => node.alpha = alpha,
            Property::GroupAlpha(alpha) => node.group_alpha = alpha,
            Property::CornerRadius(radius) => node.corner_radius = radius,
            Property::Crop(crop) => node.crop = crop,
            Property::Visible(visible) => node.visible = visible,
            Property::Size(size) => node.size = size,
            Property::Scale(scale) => node.scale = scale,
            Property::Color(color) => node.content = Content::Color(color),
            Property::Opaque(opaque) => node.opaque = opaque,
        }
        Ok(())
    }

    fn reparent(&mut self, index: usize, parent: Option<NodeId>) -> Result<(), SceneError> {
        let parent = match parent {
            Some(parent) => Parent::Node(self.get(parent)?.id.index),
            None => Parent::Root,
        };
        if parent == self.nodes[index].parent {
            return Ok(());
        }
        let (mut above, mut levels_above) = (parent, 0);
        while let Parent::Node(ancestor) = above {
            if ancestor == index {
                return Err(SceneError::Cycle);
            }
            (above, levels_above) = (self.nodes[ancestor].parent, levels_above + 1);
        }
        if levels_above + self.levels(index) > MAX_DEPTH {
            return Err(SceneError::TooDeep);
        }
        self.attach(index, parent);
        Ok(())
    }

    /// The number of levels from a layer down to its deepest descendant.
    fn levels(&self, index: usize) -> usize {
        let below = self.nodes[index].children.iter().map(|&c| self.levels(c));
        1 + below.max().unwrap_or(0)
    }

    fn children_of(&mut self, parent: Parent) -> Option<&mut Vec<usize>> {
        match parent {
            Parent::Root => Some(&mut self.roots),
            Parent::Node(index) => Some(&mut self.nodes[index].children),
            Parent::Gone => None,
        }
    }

    fn attach(&mut self, index: usize, parent: Parent) {
        let Node {
            parent: old, rank, ..
        } = self.nodes[index];
        if let Some(siblings) = self.children_of(old) {
            siblings.swap_remove(rank);
            if let Some(&moved) = siblings.get(rank) {
                self.nodes[moved].rank = rank;
            }
        }
        let rank = self.children_of(parent).map_or(0, |siblings| {
            siblings.push(index);
            siblings.len() - 1
        });
        let node = &mut self.nodes[index];
        (node.parent, node.rank, node.restacked) = (parent, rank, true);
        self.unsorted = true;
    }

    /// Puts in order every list of children that can show.
    pub fn sort(&mut self) {
        if mem::take(&mut self.unsorted) {
            sort(&mut self.nodes, &mut self.roots);
        }
    }
}

fn sort(nodes: &mut Slab<Node>, siblings: &mut [usize]) {
    siblings.sort_unstable_by_key(|&index| (nodes[index].z, nodes[index].id));
    for (rank, &index) in siblings.iter().enumerate() {
        let mut children = mem::take(&mut nodes[index].children);
        sort(nodes, &mut children);
        (nodes[index].children, nodes[index].rank) = (children, rank);
    }
}
