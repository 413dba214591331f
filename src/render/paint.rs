//! Feeds the kernel with the rows of each block that the sweep finds.

use std::mem;

use super::layout::{Fill, Placement};
use super::scale::Scaler;
use super::sweep::Sweep;
use super::tree::{Content, Tree};
use crate::blend::{Kernel, Order, Source, from_bgra};
use crate::geometry::{Point, Region, Size};

/// The most layers that are blended in one pass over a row. More would outrun the prefetcher.
const PASS: usize = 8;

/// The layers to paint.
#[derive(Clone, Copy)]
pub(super) struct Layers<'a> {
    pub tree: &'a Tree,
    pub placements: &'a [Placement],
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
        let (size, frame, alpha, opaque) = match placement.fill {
            Fill::Color(pixel) => return Source::Color(pixel),
            Fill::Buffer {
                size,
                frame,
                alpha,
                opaque,
            } => (size, frame, alpha, opaque),
        };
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
            scaler.row(pixels, frame.size(), x..x + len as u32, y, room);
        }
        if pixels.is_bgra() {
            room.iter_mut().for_each(|it| *it = from_bgra(*it));
        }
        Source::row(room.as_slice().into(), alpha, opaque, 0)
    }
}

#[derive(Debug, Default)]
pub(super) struct Painter {
    sweep: Sweep,
    rows: RowPainter,
}

impl Painter {
    /// Paints `region`, which must lie within `size`.
    pub fn paint(&mut self, layers: Layers<'_>, region: &Region, target: &mut [u32], size: Size) {
        let width = size.width as usize;
        self.sweep.run(layers.placements, region, |rows, band| {
            for y in rows {
                let row = &mut target[y as usize * width..][..width];
                for &span in &band.spans {
                    let out = &mut row[span.left as usize..span.right as usize];
                    let start = Point::new(span.left, y);
                    self.rows.paint(layers, band.layers(span), start, out);
                }
            }
        });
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
}

impl RowPainter {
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
