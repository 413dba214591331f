//! Feeds the kernel with the rows of each block that the sweep finds.

use std::mem;

use super::group::{Group, outwards};
use super::layout::{Fill, Placement};
use super::scale::Scaler;
use super::sweep::Sweep;
use super::target::{Rows, Target};
use super::tree::{Content, Tree};
use crate::blend::{Kernel, Order, Source, from_bgra};
use crate::geometry::{Point, Region};

/// The most layers that are blended in one pass over a row. More would outrun the prefetcher.
const PASS: usize = 8;

/// The layers to paint.
#[derive(Clone, Copy)]
pub(super) struct Layers<'a> {
    pub tree: &'a Tree,
    pub placements: &'a [Placement],
    pub groups: &'a [Group],
}

impl<'a> Layers<'a> {
    /// What the layer at `place` gives to the `len` pixels from `start` on.
    #[inline(always)]
    fn source(
        self,
        place: usize,
        start: Point,
        len: usize,
        scaler: &mut Scaler,
        room: &'a mut Vec<u32>,
    ) -> Source<'a> {
        let placement = &self.placements[place];
        let (stretch, alpha, opaque) = match &placement.fill {
            &Fill::Color(pixel) => return Source::Color(pixel),
            Fill::Buffer {
                stretch,
                alpha,
                opaque,
            } => (stretch, *alpha, *opaque),
        };
        let (size, frame) = (stretch.size, stretch.frame);
        let Content::Buffer { pixels, .. } = &self.tree.nodes[placement.id.index].content else {
            unreachable!("the layout is of this tree");
        };
        let (x, y) = (
            start.x.abs_diff(frame.left()),
            start.y.abs_diff(frame.top()),
        );
        if size == frame.size() {
            let first = y as usize * size.width as usize + x as usize;
            let row = pixels.words().part(first..first + len);
            if !pixels.is_bgra() {
                return Source::row(row, alpha, opaque, size.width);
            }
            room.clear();
            row.append_to(room);
        } else {
            scaler.row(pixels, stretch, x..x + len as u32, y, room);
        }
        if pixels.is_bgra() {
            room.iter_mut().for_each(|it| *it = from_bgra(*it));
        }
        Source::row(room.as_slice().into(), alpha, opaque, 0)
    }

    /// The groups of the layer at `place` that have an effect at `at`, from the innermost.
    fn groups_at(self, place: usize, at: Point) -> impl Iterator<Item = (u16, &'a Group)> {
        outwards(self.groups, self.placements[place].group)
            .take_while(move |(_, it)| !it.is_plain_at(at))
    }
}

#[derive(Debug, Default)]
pub(super) struct Painter {
    sweep: Sweep,
    rows: RowPainter,
    strip: Vec<u32>,
    stack: Vec<usize>,
}

impl Painter {
    /// Paints `region`, which must lie within the picture.
    pub fn paint(&mut self, layers: Layers<'_>, region: &Region, target: Target<'_>) {
        let mut target = Rows::new(target, region, &mut self.strip);
        self.sweep
            .run(layers.placements, layers.groups, region, |rows, band| {
                for y in rows {
                    let row = target.row(y);
                    for &span in &band.spans {
                        let out = &mut row[span.left as usize..span.right as usize];
                        let start = Point::new(span.left, y);
                        let is_grouped = |place| layers.groups_at(place, start).next().is_some();
                        if layers.groups.is_empty() || !band.layers(span).any(is_grouped) {
                            self.rows.paint(layers, band.layers(span), start, out);
                            continue;
                        }
                        self.stack.clear();
                        self.stack.extend(band.layers(span));
                        let sum =
                            self.rows
                                .blend_group(layers, &self.stack, None, start, out.len());
                        let source = Source::row(sum.as_slice().into(), 255, false, 0);
                        self.rows.kernel.blend(&[source], out, Order::Display);
                        self.rows.free.push(sum);
                    }
                }
            });
        target.flush();
    }
}

#[derive(Debug, Default)]
struct RowPainter {
    kernel: Kernel,
    scaler: Scaler,
    /// Room for each layer of a pass to be stretched into.
    stretched: [Vec<u32>; PASS],
    /// What the passes so far have made of a row with more than `PASS` layers.
    so_far: Vec<u32>,
    spare: Vec<u32>,
    /// Rows that no group is using.
    free: Vec<Vec<u32>>,
}

impl RowPainter {
    /// Blends the layers of `stack`, which are all in `group`, into a row of `len` pixels.
    fn blend_group(
        &mut self,
        layers: Layers<'_>,
        stack: &[usize],
        group: Option<u16>,
        start: Point,
        len: usize,
    ) -> Vec<u32> {
        // The outermost group that the layer has within this one.
        let inner = |place| {
            let within = layers.groups_at(place, start).map(|(index, _)| index);
            within.take_while(|&index| Some(index) != group).last()
        };
        let hides = |&place: &usize| layers.placements[place].is_opaque() && inner(place).is_none();
        let stack = &stack[stack.iter().rposition(hides).unwrap_or(0)..];
        let mut sum = self.free.pop().unwrap_or_default();
        sum.clear();
        for run in stack.chunk_by(|&a, &b| inner(a).is_some() && inner(a) == inner(b)) {
            let picture = inner(run[0]).map(|index| {
                let mut picture = self.blend_group(layers, run, Some(index), start, len);
                let group = &layers.groups[usize::from(index)];
                group.round(start, &mut picture);
                (picture, group.alpha())
            });
            let top = match &picture {
                Some((picture, alpha)) => Source::row(picture.as_slice().into(), *alpha, false, 0),
                None => layers.source(run[0], start, len, &mut self.scaler, &mut self.stretched[0]),
            };
            let sources = [Source::row(sum.as_slice().into(), 255, false, 0), top];
            self.spare.resize(len, 0);
            (self.kernel).blend(
                &sources[usize::from(sum.is_empty())..],
                &mut self.spare,
                Order::Buffer,
            );
            mem::swap(&mut sum, &mut self.spare);
            self.free.extend(picture.map(|(picture, _)| picture));
        }
        sum
    }

    /// Blends the layers at the places in `stack`, from back to front, into the run of pixels
    /// that begins at `start`.
    #[inline]
    fn paint(
        &mut self,
        layers: Layers<'_>,
        stack: impl Iterator<Item = usize>,
        start: Point,
        out: &mut [u32],
    ) {
        let mut stack = stack.peekable();
        for pass in 0.. {
            let mut sources = [Source::Color(0); PASS + 1];
            let mut count = 0;
            if pass > 0 {
                sources[0] = Source::row(self.so_far.as_slice().into(), 255, false, 0);
                count = 1;
            }
            for (room, place) in self.stretched.iter_mut().zip(&mut stack) {
                sources[count] = layers.source(place, start, out.len(), &mut self.scaler, room);
                count += 1;
            }
            if stack.peek().is_none() {
                return self.kernel.blend(&sources[..count], out, Order::Display);
            }
            self.spare.resize(out.len(), 0);
            (self.kernel).blend(&sources[..count], &mut self.spare, Order::Buffer);
            mem::swap(&mut self.so_far, &mut self.spare);
        }
    }
}
