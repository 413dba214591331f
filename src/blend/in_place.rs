//! Blending onto a row that is being drawn. Rows here are often a few pixels long, too short to pay
//! for choosing a kernel.

use super::portable::{fade, over};
use super::{Baseline, Lanes};

#[inline(always)]
fn cover(pixels: &mut [u32; 4], top: Baseline) {
    let pixels = pixels.as_mut_ptr().cast::<Baseline>();
    // SAFETY: a `Baseline` is four words, and needs nothing that this CPU could lack.
    unsafe { pixels.write_unaligned(top.over(pixels.read_unaligned())) }
}

/// Blends one premultiplied pixel over each of `row`.
#[inline]
pub(crate) fn color_over(row: &mut [u32], top: u32) {
    let (groups, rest) = row.as_chunks_mut();
    let four = Baseline::masked(top, [255; 4]);
    groups.iter_mut().for_each(|group| cover(group, four));
    rest.iter_mut().for_each(|pixel| *pixel = over(top, *pixel));
}

/// The same, through a mask, as far as that reaches.
#[inline]
pub(crate) fn mask_over(row: &mut [u32], top: u32, coverage: &[u8]) {
    let len = row.len().min(coverage.len());
    let ((groups, rest), (masks, last)) = (row[..len].as_chunks_mut(), coverage[..len].as_chunks());
    for (group, &mask) in groups.iter_mut().zip(masks) {
        cover(group, Baseline::masked(top, mask));
    }
    for (pixel, &covered) in rest.iter_mut().zip(last) {
        *pixel = over(fade(top, covered), *pixel);
    }
}

/// Blends the first pixels of `top` over `row`.
#[cfg(feature = "tiny-skia-0_12")]
#[inline]
pub(crate) fn row_over(row: &mut [u32], top: &[[u8; 4]]) {
    let (tops, last) = top[..row.len()].as_chunks::<4>();
    let (groups, rest) = row.as_chunks_mut();
    for (group, top) in groups.iter_mut().zip(tops) {
        // SAFETY: a `Baseline` is any sixteen bytes.
        cover(group, unsafe {
            top.as_ptr().cast::<Baseline>().read_unaligned()
        });
    }
    for (pixel, &top) in rest.iter_mut().zip(last) {
        *pixel = over(u32::from_ne_bytes(top), *pixel);
    }
}
