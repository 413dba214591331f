//! Layers that are blended with each other first, and then faded or rounded as one picture.

use std::ops::Range;

use super::NodeId;
use crate::blend::fade;
use crate::geometry::{Point, Rect};

/// A layer and its descendants, which are neighbours in a layout.
#[derive(Clone, Debug)]
pub(super) struct Group {
    /// The group that it is in.
    pub outer: Option<u16>,
    effect: Effect,
    /// In these rows, and in these columns, neither it nor an outer group changes any pixel.
    pub plain_rows: Range<i32>,
    pub plain_columns: Range<i32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Effect {
    id: NodeId,
    alpha: u8,
    shape: Rect,
    radius: f32,
}

impl Group {
    /// Adds a group to `groups`, and returns its index. Its layers must be clipped to `shape`.
    pub fn push(
        groups: &mut Vec<Self>,
        outer: Option<u16>,
        id: NodeId,
        alpha: u8,
        (shape, radius): (Rect, f32),
    ) -> u16 {
        let radius = radius.min(shape.width().min(shape.height()) as f32 / 2.0);
        let inset = radius.ceil() as i32;
        let plain = |start: i32, end: i32, outer: Option<&Range<i32>>| {
            let outer = outer.cloned().unwrap_or(i32::MIN..i32::MAX);
            let start = start.saturating_add(inset).max(outer.start);
            let end = end.saturating_sub(inset).min(outer.end);
            if alpha == 255 && start < end {
                start..end
            } else {
                0..0
            }
        };
        let around = outer.map(|index| &groups[usize::from(index)]);
        groups.push(Self {
            outer,
            effect: Effect {
                id,
                alpha,
                shape,
                radius,
            },
            plain_rows: plain(shape.top(), shape.bottom(), around.map(|it| &it.plain_rows)),
            plain_columns: plain(
                shape.left(),
                shape.right(),
                around.map(|it| &it.plain_columns),
            ),
        });
        groups.len() as u16 - 1
    }

    /// Whether its layers can be blended at `at` as if there were no group.
    pub fn is_plain_at(&self, at: Point) -> bool {
        self.plain_rows.contains(&at.y) || self.plain_columns.contains(&at.x)
    }

    /// The parts of `bounds` in which that is so.
    pub fn plain_parts(&self, bounds: Rect) -> [Rect; 2] {
        let (rows, columns) = (&self.plain_rows, &self.plain_columns);
        [
            Rect::from_edges(i32::MIN, rows.start, i32::MAX, rows.end),
            Rect::from_edges(columns.start, i32::MIN, columns.end, i32::MAX),
        ]
        .map(|part| part.intersection(bounds))
    }

    pub fn alpha(&self) -> u8 {
        self.effect.alpha
    }

    /// Fades the pixels of its picture, from `start` on, by how much of each is inside its corners.
    pub fn round(&self, start: Point, pixels: &mut [u32]) {
        let Effect { shape, radius, .. } = self.effect;
        // How far a pixel's centre is past the centres of the corners' circles.
        let past = |at: i32, start: i32, end: i32| {
            let from_edge = at.abs_diff(start).min(at.abs_diff(end - 1)) as f32 + 0.5;
            (radius - from_edge).max(0.0)
        };
        let down = past(start.y, shape.top(), shape.bottom());
        if down == 0.0 {
            return;
        }
        for (x, pixel) in (start.x..).zip(pixels) {
            let across = past(x, shape.left(), shape.right());
            if across > 0.0 {
                let inside = radius + 0.5 - (across * across + down * down).sqrt();
                *pixel = fade(*pixel, (inside * 255.0 + 0.5) as u8);
            }
        }
    }
}

/// A group, and then each that it is in, with their indices.
pub(super) fn outwards(
    groups: &[Group],
    first: Option<u16>,
) -> impl Iterator<Item = (u16, &Group)> {
    let get = |index: u16| (index, &groups[usize::from(index)]);
    std::iter::successors(first.map(get), move |(_, group)| group.outer.map(get))
}

/// Whether a layer's groups in one layout do to it what its groups in another did.
pub(super) fn have_same_effect(a: (&[Group], Option<u16>), b: (&[Group], Option<u16>)) -> bool {
    let effects = |(groups, first)| outwards(groups, first).map(|(_, group)| group.effect);
    effects(a).eq(effects(b))
}
