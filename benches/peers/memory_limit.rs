//! How fast compositing could be if arithmetic were free.

use std::hint::black_box;

use frameloop::geometry::{Rect, Region};

use crate::stacks::{Layer, SCREEN};

/// Reads each pixel that no opaque layer hides and writes each output pixel once, prefetching as the
/// compositor does.
pub struct Limit<'a> {
    /// Rectangles that tile the screen, with the layers that show in each.
    blocks: Vec<(Rect, Vec<&'a Layer>)>,
    picture: Vec<[u8; 4]>,
}

impl<'a> Limit<'a> {
    pub fn new(layers: &'a [Layer]) -> Self {
        let mut parts = vec![(Region::from(Rect::from(SCREEN)), Vec::new())];
        for layer in layers {
            for index in 0..parts.len() {
                let (mut inside, mut showing) = parts[index].clone();
                inside.intersect_rect(layer.rect);
                parts[index].0.subtract_rect(layer.rect);
                showing.retain(|_| !layer.opaque);
                showing.push(layer);
                parts.push((inside, showing));
            }
            parts.retain(|(region, _)| !region.is_empty());
        }
        let mut blocks: Vec<_> = (parts.iter())
            .flat_map(|(region, showing)| {
                region.rects().iter().map(|&rect| (rect, showing.clone()))
            })
            .collect();
        blocks.sort_by_key(|(rect, _)| rect.left());
        let picture = vec![[1; 4]; SCREEN.area() as usize];
        Self { blocks, picture }
    }

    pub fn touch(&mut self, area: Rect) {
        let offset = |within: Rect, x: i32, y: i32| {
            ((y - within.top()) * within.width() as i32 + x - within.left()) as usize
        };
        let blocks: Vec<_> = (self.blocks.iter())
            .map(|(rect, layers)| (rect.intersection(area), layers))
            .filter(|(rect, _)| !rect.is_empty())
            .collect();
        for y in area.top()..area.bottom() {
            for (rect, layers) in blocks
                .iter()
                .filter(|(r, _)| (r.top()..r.bottom()).contains(&y))
            {
                let (x, len) = (rect.left(), rect.width() as usize);
                let out = self.picture[offset(SCREEN.into(), x, y)..][..len].as_flattened_mut();
                let row = |i: usize| {
                    let Layer { rect, pixels, .. } = layers[i];
                    (
                        pixels[offset(*rect, x, y)..][..len].as_flattened(),
                        rect.width() as usize * 4,
                    )
                };
                match layers.len() {
                    1 => xor(out, [0].map(row)),
                    2 => xor(out, [0, 1].map(row)),
                    3 => xor(out, [0, 1, 2].map(row)),
                    4 => xor(out, [0, 1, 2, 3].map(row)),
                    5 => xor(out, [0, 1, 2, 3, 4].map(row)),
                    more => unreachable!("no benchmark shows {more} layers at once"),
                }
            }
        }
        black_box(&mut self.picture);
    }
}

/// Each row comes with its stride. Every block of these benchmarks is whole cache lines wide,
/// except at the edges of a patch, where the odd bytes are only copied.
fn xor<const N: usize>(out: &mut [u8], rows: [(&[u8], usize); N]) {
    let (lines, rest) = out.as_chunks_mut::<64>();
    rest.copy_from_slice(&rows[0].0[lines.len() * 64..]);
    for (at, line) in lines.iter_mut().enumerate() {
        let mut sum = [0; 64];
        for (row, stride) in rows {
            let bytes = &row.as_chunks::<64>().0[at];
            prefetch(bytes.as_ptr().wrapping_add(stride));
            sum = std::array::from_fn(|i| sum[i] ^ bytes[i]);
        }
        *line = sum;
    }
}

#[allow(unsafe_code)]
fn prefetch(_bytes: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has this instruction, which is only a hint and never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_bytes.cast());
    }
}
