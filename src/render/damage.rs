//! Finds what changed in the picture by comparing each layout with the last.

use std::mem;

use super::group::{Group, have_same_effect};
use super::layout::{self, Fill, Placement};
use super::tree::Tree;
use crate::bufferqueue::MAX_DAMAGE_RECTS;
use crate::geometry::{Rect, Region, Size};

/// Past this many rectangles, further opaque layers hide no damage. That only costs repainting,
/// and it keeps the work for each layer constant.
const MAX_COVER_RECTS: usize = 48;
/// A further rectangle takes about as long as this many pixels.
const RECT_COST: u32 = 8192;

/// The current layout, and the damage that has not been composed.
#[derive(Debug, Default)]
pub(super) struct Tracker {
    /// From front to back.
    pub placements: Vec<Placement>,
    pub groups: Vec<Group>,
    pub pending: Region,
    previous: Vec<Placement>,
    previous_groups: Vec<Group>,
    /// For each of `previous`, whether it is still there, in the same order.
    kept: Vec<bool>,
    /// How many rectangles the last merging in this update left.
    merged_to: usize,
    cover: Cover,
    piece: Region,
}

/// The opaque area in front of a layer, worked out only when that layer has damage.
#[derive(Debug, Default)]
struct Cover {
    region: Region,
    counted: usize,
}

impl Cover {
    fn of(&mut self, in_front: &[Placement], groups: &[Group]) -> &Region {
        for placement in in_front[self.counted..].iter().filter(|p| p.is_opaque()) {
            if self.region.rects().len() >= MAX_COVER_RECTS {
                break;
            }
            match placement.group {
                Some(group) => self
                    .region
                    .extend(groups[usize::from(group)].plain_parts(placement.bounds)),
                None => self.region.add_rect(placement.bounds),
            }
        }
        self.counted = in_front.len();
        &self.region
    }
}

impl Tracker {
    pub fn update(&mut self, tree: &mut Tree, size: Size) {
        mem::swap(&mut self.placements, &mut self.previous);
        self.placements.clear();
        self.kept.clear();
        self.kept.resize(self.previous.len(), false);
        self.cover.region.clear();
        (self.cover.counted, self.merged_to) = (0, 0);

        tree.sort();
        mem::swap(&mut self.groups, &mut self.previous_groups);
        let mut groups = mem::take(&mut self.groups);
        layout::flatten(
            tree,
            size.into(),
            &mut groups,
            &mut |now, groups, restacked| {
                let node = &tree.nodes[now.id.index];
                // What covers a restacked layer now need not have covered it before.
                let before = self.previous.get(node.placed).copied();
                let before = before.filter(|before| before.id == now.id && !restacked);
                if let Some(before) = before {
                    self.kept[node.placed] = true;
                    if before.bounds != now.bounds {
                        self.add_uncovered(before.bounds, groups);
                    }
                }
                let is_unchanged = before.is_some_and(|before| {
                    (before.bounds, before.fill) == (now.bounds, now.fill)
                        && have_same_effect(
                            (&self.previous_groups, before.group),
                            (groups, now.group),
                        )
                });
                if !is_unchanged {
                    self.add_uncovered(now.bounds, groups);
                } else if let Fill::Buffer { stretch, .. } = now.fill {
                    for &rect in node.damage.rects() {
                        self.add_uncovered(stretch.reach(rect).intersection(now.bounds), groups);
                    }
                }
                self.placements.push(now);
            },
        );
        self.groups = groups;
        for index in 0..self.previous.len() {
            if !self.kept[index] {
                self.add(self.previous[index].bounds);
            }
        }

        for (place, placement) in self.placements.iter().enumerate() {
            tree.nodes[placement.id.index].placed = place;
        }
        for (_, node) in &mut tree.nodes {
            node.damage.clear();
            node.restacked = false;
        }
    }

    /// Adds what the layers placed so far leave of `rect`.
    fn add_uncovered(&mut self, rect: Rect, groups: &[Group]) {
        if self.pending.contains_rect(rect) {
            return;
        }
        self.piece.set_rect(rect);
        self.piece.subtract(self.cover.of(&self.placements, groups));
        self.pending.add(&self.piece);
        self.bound();
    }

    pub fn add(&mut self, rect: Rect) {
        self.pending.add_rect(rect);
        self.bound();
    }

    fn bound(&mut self) {
        if self.pending.rects().len() > MAX_DAMAGE_RECTS.max(2 * self.merged_to) {
            self.pending.merge_near(RECT_COST);
            self.pending.simplify(MAX_DAMAGE_RECTS);
            self.merged_to = self.pending.rects().len();
        }
    }
}
