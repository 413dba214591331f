//! Flattens the tree into a list of what shows where.

use super::group::Group;
use super::scale::Stretch;
use super::tree::{Content, Node, NodeId, Tree};
use crate::blend::fade;
use crate::geometry::{Rect, Size};

/// What a layer shows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fill {
    /// A pixel, with the layer's alpha already applied.
    Color(u32),
    /// The layer's buffer.
    Buffer {
        stretch: Stretch,
        alpha: u8,
        opaque: bool,
    },
}

/// A layer that shows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Placement {
    pub(crate) id: NodeId,
    /// The pixels of the picture that it covers. Never empty.
    pub(crate) bounds: Rect,
    /// Where the top left corner of its content is in the picture.
    pub(crate) origin: (f32, f32),
    /// Pixels of the picture for each pixel of its buffer, or each unit of a colour's layer.
    pub(crate) scale: (f32, f32),
    pub(super) fill: Fill,
    /// The innermost group that it is in.
    pub(super) group: Option<u16>,
}

impl Placement {
    /// Whether nothing behind it shows through, unless a group fades or rounds it.
    pub(super) fn is_opaque(&self) -> bool {
        match self.fill {
            Fill::Color(pixel) => pixel.to_ne_bytes()[3] == 255,
            Fill::Buffer { alpha, opaque, .. } => opaque && alpha == 255,
        }
    }
}

/// The left, top, right and bottom of an area of the picture, before they are rounded to pixels.
type Edges = [f64; 4];

/// Each edge goes to the nearest pixel, so layers that touch still do.
fn round(edges: Edges) -> Rect {
    let [left, top, right, bottom] = edges.map(|edge| (edge + 0.5).floor() as i32);
    Rect::from_edges(left, top, right, bottom)
}

/// What a layer hands down to its children.
#[derive(Clone, Copy)]
struct Space {
    x: f64,
    y: f64,
    scale: f64,
    alpha: f32,
    /// What the crops leave.
    crop: Edges,
    /// The pixels that the crops and the picture's edges leave.
    clip: Rect,
    group: Option<u16>,
    restacked: bool,
}

impl Space {
    /// `None` if nothing of the layer or its children can show.
    fn enter(self, node: &Node, groups: &mut Vec<Group>) -> Option<Self> {
        let mut inner = Self {
            x: self.x + f64::from(node.position.x) * self.scale,
            y: self.y + f64::from(node.position.y) * self.scale,
            scale: self.scale * f64::from(node.scale),
            alpha: self.alpha * node.alpha,
            restacked: self.restacked || node.restacked,
            ..self
        };
        let mut corners = None;
        if let Some(crop) = node.clip() {
            let (edges, [left, top, right, bottom]) = (inner.map(crop), inner.crop);
            inner.crop = [
                left.max(edges[0]),
                top.max(edges[1]),
                right.min(edges[2]),
                bottom.min(edges[3]),
            ];
            inner.clip = inner.clip.intersection(round(edges));
            let radius = node.corner_radius * inner.scale as f32;
            corners = (radius > 0.0).then(|| (round(edges), radius));
        }
        let alpha = to_byte(node.group_alpha);
        if !node.visible || inner.clip.is_empty() || alpha == 0 {
            return None;
        }
        if alpha < 255 || corners.is_some() {
            let corners = corners.unwrap_or((Rect::EVERYTHING, 0.0));
            inner.group = Some(Group::push(groups, self.group, node.id, alpha, corners));
        }
        Some(inner)
    }

    fn map(self, rect: Rect) -> Edges {
        let edge = |origin: f64, at: i32| origin + f64::from(at) * self.scale;
        [
            edge(self.x, rect.left()),
            edge(self.y, rect.top()),
            edge(self.x, rect.right()),
            edge(self.y, rect.bottom()),
        ]
    }

    /// How a buffer of `size` fills `edges`.
    fn stretch(self, size: Size, edges: Edges) -> Stretch {
        let frame = round(edges);
        if frame.size() == size {
            return Stretch::whole(size, frame);
        }
        // The slack keeps an error of rounding from letting in a pixel from past the crop.
        let source = |axis: usize, side: u32| {
            let (start, extent, side) =
                (edges[axis], edges[axis + 2] - edges[axis], f64::from(side));
            let at = |edge: f64| (edge - start) / extent * side;
            let first = (at(self.crop[axis]) + 1e-3)
                .floor()
                .max(0.0)
                .min(side - 1.0);
            let end = (at(self.crop[axis + 2]) - 1e-3)
                .ceil()
                .min(side)
                .max(first + 1.0);
            (first as i32, end as i32)
        };
        let ((left, right), (top, bottom)) = (source(0, size.width), source(1, size.height));
        Stretch {
            size,
            frame,
            source: Rect::from_edges(left, top, right, bottom),
            shown: frame.intersection(round(self.crop)),
        }
    }

    fn place(self, node: &Node) -> Option<Placement> {
        let alpha = to_byte(self.alpha);
        let (frame, origin, scale, fill) = match &node.content {
            Content::Nothing => return None,
            Content::Color(color) => (
                node.size
                    .map_or(Rect::EVERYTHING, |size| round(self.map(size.into()))),
                (self.x as f32, self.y as f32),
                (self.scale as f32, self.scale as f32),
                Fill::Color(fade(color.to_pixel(), alpha)),
            ),
            Content::Buffer { pixels, .. } => {
                let (size, opaque) = (pixels.size(), node.opaque);
                let stretch = self.stretch(size, self.map(node.size.unwrap_or(size).into()));
                let frame = stretch.frame;
                let ratio = |shown: u32, own: u32| shown as f32 / own as f32;
                (
                    frame,
                    (frame.left() as f32, frame.top() as f32),
                    (
                        ratio(frame.width(), size.width),
                        ratio(frame.height(), size.height),
                    ),
                    Fill::Buffer {
                        stretch,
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
            group: self.group,
        })
    }
}

fn to_byte(alpha: f32) -> u8 {
    (alpha * 255.0 + 0.5) as u8
}

/// Visits the layers that show within `clip`, from front to back. `visit` is also given the groups
/// so far, and told whether the layer or an ancestor has been restacked.
pub(super) fn flatten(
    tree: &Tree,
    clip: Rect,
    groups: &mut Vec<Group>,
    visit: &mut impl FnMut(Placement, &[Group], bool),
) {
    flatten_from(tree, &tree.roots, 1.0, clip, groups, visit);
}

/// The same, as if `roots` were the top level, and magnified by `scale`.
pub(super) fn flatten_from(
    tree: &Tree,
    roots: &[usize],
    scale: f64,
    clip: Rect,
    groups: &mut Vec<Group>,
    visit: &mut impl FnMut(Placement, &[Group], bool),
) {
    let picture = Space {
        x: 0.0,
        y: 0.0,
        scale,
        alpha: 1.0,
        crop: [f64::MIN, f64::MIN, f64::MAX, f64::MAX],
        clip,
        group: None,
        restacked: false,
    };
    groups.clear();
    descend(tree, roots, &picture, groups, visit);
}

fn descend(
    tree: &Tree,
    siblings: &[usize],
    outer: &Space,
    groups: &mut Vec<Group>,
    visit: &mut impl FnMut(Placement, &[Group], bool),
) {
    for node in siblings.iter().rev().map(|&index| &tree.nodes[index]) {
        let Some(space) = outer.enter(node, groups) else {
            continue;
        };
        let behind = (node.children).partition_point(|&child| tree.nodes[child].z < 0);
        descend(tree, &node.children[behind..], &space, groups, visit);
        if let Some(placement) = space.place(node) {
            visit(placement, groups, space.restacked);
        }
        descend(tree, &node.children[..behind], &space, groups, visit);
    }
}
