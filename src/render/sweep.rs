//! Cuts a region into blocks, in each of which the same layers show.
//!
//! A line moves down the picture, stopping wherever a layer begins or ends. Between two stops the
//! layers that it crosses are laid on from front to back, until opaque ones have closed every
//! column. So a layer costs in proportion to its height, however many others there are.

use std::ops::Range;

use super::group::{Group, outwards};
use super::layout::Placement;
use super::tree::MAX_LAYERS;
use crate::geometry::{Rect, Region};

/// Ends a list of [`Link`]s.
const END: u32 = u32::MAX;

/// Columns in which the same layers show.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub left: i32,
    pub right: i32,
    /// The link of the furthest layer.
    back: u32,
}

/// A layer, and the link of the next in front of it. Spans that were cut from one share links.
#[derive(Clone, Copy, Debug)]
struct Link {
    layer: u32,
    in_front: u32,
}

/// The spans of some rows.
#[derive(Debug, Default)]
pub(super) struct Band {
    /// From left to right.
    pub spans: Vec<Span>,
    /// The spans that nothing opaque has closed yet, from left to right.
    open: Vec<Span>,
    links: Vec<Link>,
}

impl Band {
    /// The places in the layout of the layers that show in `span`, from back to front.
    pub fn layers(&self, span: Span) -> impl Iterator<Item = usize> + '_ {
        let link = |index: u32| self.links.get(index as usize);
        std::iter::successors(link(span.back), move |behind| link(behind.in_front))
            .map(|link| link.layer as usize)
    }

    fn begin(&mut self, columns: &[Rect]) {
        self.spans.clear();
        self.links.clear();
        self.open.extend(columns.iter().map(|rect| Span {
            left: rect.left(),
            right: rect.right(),
            back: END,
        }));
    }

    /// Makes sure that no open span crosses `x`, and returns how many are to the left of it.
    fn cut(&mut self, x: i32) -> usize {
        let index = self.open.partition_point(|span| span.right <= x);
        match self.open.get_mut(index) {
            Some(span) if span.left < x => {
                let rest = Span { left: x, ..*span };
                span.right = x;
                self.open.insert(index + 1, rest);
                index + 1
            }
            _ => index,
        }
    }

    /// Cuts at both sides of `rect`, and returns the open spans between them.
    #[inline]
    fn cut_around(&mut self, rect: Rect) -> Range<usize> {
        if rect.is_empty() {
            return 0..0;
        }
        self.cut(rect.left())..self.cut(rect.right())
    }

    /// Adds a layer to the open spans that it covers, and returns those.
    #[inline]
    fn link(&mut self, layer: usize, bounds: Rect) -> Range<usize> {
        let covered = self.cut_around(bounds);
        for span in &mut self.open[covered.clone()] {
            self.links.push(Link {
                layer: layer as u32,
                in_front: span.back,
            });
            span.back = self.links.len() as u32 - 1;
        }
        covered
    }

    fn put_behind(&mut self, layer: usize, placement: &Placement, groups: &[Group], y: i32) {
        let mut hiding = self.link(layer, placement.bounds);
        let has_effect = |(_, group): &(u16, &Group)| !group.plain_rows.contains(&y);
        let mut with_effect = outwards(groups, placement.group).take_while(has_effect);
        if let Some((_, innermost)) = with_effect.next() {
            // No span may lie partly where a group has an effect.
            for (_, outer) in with_effect {
                self.cut_around(outer.plain_parts(placement.bounds)[1]);
            }
            hiding = self.cut_around(innermost.plain_parts(placement.bounds)[1]);
        }
        if placement.is_opaque() {
            self.spans.extend(self.open.drain(hiding));
        }
    }

    fn finish(&mut self) {
        self.spans.append(&mut self.open);
        self.spans.sort_unstable_by_key(|span| span.left);
    }
}

#[derive(Debug, Default)]
pub(super) struct Sweep {
    /// Each row on which a layer begins or ends, and that layer; or a group's corner, and `END`.
    stops: Vec<(i32, u32)>,
    band: Band,
}

impl Sweep {
    /// Visits `region` band by band. `placements` run from front to back.
    pub fn run(
        &mut self,
        placements: &[Placement],
        groups: &[Group],
        region: &Region,
        mut visit: impl FnMut(Range<i32>, &Band),
    ) {
        self.stops.clear();
        let bounds = region.bounds();
        for (layer, placement) in (0..).zip(placements) {
            let rect = placement.bounds;
            if rect.intersects(bounds) && region.intersects(rect) {
                self.stops
                    .extend([(rect.top(), layer), (rect.bottom(), layer)]);
                if placement.is_opaque() && placement.group.is_none() && rect.contains_rect(bounds)
                {
                    break;
                }
            }
        }
        for rows in groups.iter().map(|group| &group.plain_rows) {
            self.stops.extend([(rows.start, END), (rows.end, END)]);
        }
        self.stops.sort_unstable_by_key(|&(y, _)| y);
        let mut stops = self.stops.iter().peekable();
        // One bit for each layer that the line crosses, which keeps them in order for free.
        let mut crossed = [0_u64; MAX_LAYERS / 64];
        let crossed = &mut crossed[..placements.len().div_ceil(64)];

        for columns in region.rects().chunk_by(|a, b| a.top() == b.top()) {
            let (mut y, end) = (columns[0].top(), columns[0].bottom());
            while y < end {
                while let Some(&(_, layer)) = stops.next_if(|&&(row, _)| row <= y) {
                    if layer != END {
                        crossed[layer as usize / 64] ^= 1 << (layer % 64);
                    }
                }
                self.band.begin(columns);
                for layer in set_bits(crossed) {
                    self.band.put_behind(layer, &placements[layer], groups, y);
                    if self.band.open.is_empty() {
                        break;
                    }
                }
                self.band.finish();
                let next = stops.peek().map_or(end, |&&(row, _)| row.min(end));
                visit(y..next, &self.band);
                y = next;
            }
        }
    }
}

fn set_bits(words: &[u64]) -> impl Iterator<Item = usize> + '_ {
    words.iter().enumerate().flat_map(|(index, &word)| {
        let nonzero = |bits: u64| (bits != 0).then_some(bits);
        std::iter::successors(nonzero(word), move |bits| nonzero(bits & (bits - 1)))
            .map(move |bits| index * 64 + bits.trailing_zeros() as usize)
    })
}
