//! Flattens the tree into a list of what shows where.

use super::tree::{Content, Node, NodeId, Tree};
use crate::blend::fade;
use crate::geometry::{Rect, Size};

/// What a layer shows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fill {
    /// A pixel, with the layer's alpha already applied.
    Color(u32),
    /// The layer's buffer, stretched over `frame`.
    Buffer {
        size: Size,
        frame: Rect,
        alpha: u8,
        opaque: bool,
    },
}

/// A layer that shows. If two placements are equal, only a new buffer can tell them apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Placement {
    pub(crate) id: NodeId,
    /// The pixels of the picture that it covers. Never empty.
    pub(crate) bounds: Rect,
    /// Where the top left corner of its content is in the picture.
    pub(crate) origin: (f32, f32),
    /// Pixels of the picture for each pixel of its buffer, or each unit of a colour's layer.
    pub(crate) scale: (f32, f32),
    pub(super) fill: Fill,
}

impl Placement {
    /// Whether nothing behind it shows through.
    pub(super) fn occludes(&self) -> bool {
        match self.fill {
            Fill::Color(pixel) => pixel.to_ne_bytes()[3] == 255,
            Fill::Buffer { alpha, opaque, .. } => opaque && alpha == 255,
        }
    }
}

/// What a layer hands down to its children.
#[derive(Clone, Copy)]
struct Space {
    x: f64,
    y: f64,
    scale: f64,
    alpha: f32,
    clip: Rect,
    restacked: bool,
}

impl Space {
    fn enter(self, node: &Node) -> Self {
        let mut inner = Self {
            x: self.x + f64::from(node.position.x) * self.scale,
            y: self.y + f64::from(node.position.y) * self.scale,
            scale: self.scale * f64::from(node.scale),
            alpha: self.alpha * node.alpha,
            clip: self.clip,
            restacked: self.restacked || node.restacked,
        };
        if let Some(crop) = node.crop {
            inner.clip = inner.clip.intersection(inner.map(crop));
        }
        inner
    }

    /// Each edge goes to the nearest pixel, so layers that touch still do.
    fn map(self, rect: Rect) -> Rect {
        let edge =
            |origin: f64, at: i32| (origin + f64::from(at) * self.scale + 0.5).floor() as i32;
        Rect::from_edges(
            edge(self.x, rect.left()),
            edge(self.y, rect.top()),
            edge(self.x, rect.right()),
            edge(self.y, rect.bottom()),
        )
    }

    fn place(self, node: &Node) -> Option<Placement> {
        let alpha = (self.alpha * 255.0 + 0.5) as u8;
        let (frame, origin, scale, fill) = match &node.content {
            Content::Nothing => return None,
            Content::Color(color) => (
                node.size
                    .map_or(Rect::EVERYTHING, |size| self.map(size.into())),
                (self.x as f32, self.y as f32),
                (self.scale as f32, self.scale as f32),
                Fill::Color(fade(color.to_pixel(), alpha)),
            ),
            Content::Buffer { pixels, .. } => {
                let (size, opaque) = (pixels.size(), node.opaque);
                let frame = self.map(node.size.unwrap_or(size).into());
                let ratio = |shown: u32, own: u32| shown as f32 / own as f32;
                (
                    frame,
                    (frame.left() as f32, frame.top() as f32),
                    (
                        ratio(frame.width(), size.width),
                        ratio(frame.height(), size.height),
                    ),
                    Fill::Buffer {
                        size,
                        frame,
                        alpha,
                        opaque,
                    },
                )
            }
        };
        let bounds = frame.intersection(self.clip);
        (alpha > 0 && !bounds.is_empty()).then_some(Placement {
            id: node.id,
            bounds,
            origin,
            scale,
            fill,
        })
    }
}

/// Visits the layers that show within `clip`, from front to back, saying of each whether it or
/// an ancestor has been restacked.
pub(super) fn flatten(tree: &Tree, clip: Rect, visit: &mut impl FnMut(Placement, bool)) {
    let picture = Space {
        x: 0.0,
        y: 0.0,
        scale: 1.0,
        alpha: 1.0,
        clip,
        restacked: false,
    };
    descend(tree, &tree.roots, picture, visit);
}

fn descend(tree: &Tree, siblings: &[usize], outer: Space, visit: &mut impl FnMut(Placement, bool)) {
    for node in siblings.iter().rev().map(|&index| &tree.nodes[index]) {
        let space = outer.enter(node);
        if !node.visible || space.clip.is_empty() {
            continue;
        }
        let behind = (node.children).partition_point(|&child| tree.nodes[child].z < 0);
        descend(tree, &node.children[behind..], space, visit);
        if let Some(placement) = space.place(node) {
            visit(placement, space.restacked);
        }
        descend(tree, &node.children[..behind], space, visit);
    }
}
