//! Turning columns into rows, and rows end to end.

#[cfg(target_arch = "x86_64")]
use super::CACHE_LINE;

/// How many rows ahead the target's memory is asked for. Each is on a page of its own, where the
/// CPU's prefetcher does not follow.
#[cfg(target_arch = "x86_64")]
const AHEAD: usize = 16;

/// Writes column `x` of the `width` by `height` pixels in `source`, whose rows are `pitch` apart, to
/// `target` from `first + x * step` on.
pub(crate) fn transpose(
    (source, pitch): (&[u32], usize),
    (width, height): (usize, usize),
    target: &mut [u32],
    (first, step): (usize, isize),
) {
    let row = |x: usize| first.wrapping_add_signed(x as isize * step);
    #[allow(unused_mut)]
    let (mut wide, mut high) = (0, 0);
    #[cfg(target_arch = "x86_64")]
    if width >= 8 && height >= 8 && is_x86_feature_detected!("avx2") {
        (wide, high) = (width - width % 8, height - height % 8);
        assert!(Some(row(0).max(row(wide - 1))) <= target.len().checked_sub(high));
        assert!((high - 1) * pitch + wide <= source.len());
        let (source, start) = (
            (source.as_ptr(), pitch),
            target.as_mut_ptr().wrapping_add(first),
        );
        let fills_lines =
            [start.addr() / 4, step.unsigned_abs(), high].map(|it| it % CACHE_LINE) == [0; 3];
        // SAFETY: the CPU has AVX2, and the corners of the blocks were checked against both slices.
        unsafe {
            match fills_lines {
                true => transpose_avx2::<true>(source, (wide, high), start, step),
                false => transpose_avx2::<false>(source, (wide, high), start, step),
            }
        }
    }
    for x in if high < height { 0 } else { wide }..width {
        let top = if x < wide { high } else { 0 };
        let column = source[top * pitch + x..].iter().step_by(pitch);
        (target[row(x)..][top..height].iter_mut().zip(column)).for_each(|(out, it)| *out = *it);
    }
}

/// With `STREAM`, the stores pass by the cache, and no line is read only to be overwritten.
///
/// # Safety
/// With `STREAM`, the rows of the target must be aligned to 32 bytes.
/// The CPU must have AVX2. The sides must be multiples of 8, and every row of each must be in bounds.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn transpose_avx2<const STREAM: bool>(
    (source, pitch): (*const u32, usize),
    (width, height): (usize, usize),
    target: *mut u32,
    step: isize,
) {
    use std::arch::x86_64::*;
    let row = |x: usize| target.wrapping_offset(x as isize * step);
    for x in (0..width).step_by(4) {
        for ahead in (x + AHEAD..x + AHEAD + 4).filter(|_| !STREAM) {
            for line in 0..=height / CACHE_LINE {
                crate::sys::prefetch(row(ahead).wrapping_add((line * CACHE_LINE).min(height - 1)));
            }
        }
        for y in (0..height).step_by(8) {
            // SAFETY: these four columns of eight rows are within the rectangle.
            unsafe {
                let store = |x: usize, pixels| match STREAM {
                    true => _mm256_stream_si256(row(x).add(y).cast(), pixels),
                    false => _mm256_storeu_si256(row(x).add(y).cast(), pixels),
                };
                let at = |down: usize| source.add((y + down) * pitch + x).cast();
                let (a, b) = (
                    _mm256_loadu2_m128i(at(4), at(0)),
                    _mm256_loadu2_m128i(at(5), at(1)),
                );
                let (c, d) = (
                    _mm256_loadu2_m128i(at(6), at(2)),
                    _mm256_loadu2_m128i(at(7), at(3)),
                );
                let (ab, cd) = (_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d));
                store(x, _mm256_unpacklo_epi64(ab, cd));
                store(x + 1, _mm256_unpackhi_epi64(ab, cd));
                let (ab, cd) = (_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d));
                store(x + 2, _mm256_unpacklo_epi64(ab, cd));
                store(x + 3, _mm256_unpackhi_epi64(ab, cd));
            }
        }
    }
    // Streamed stores are not ordered with later ones without this.
    _mm_sfence();
}

/// Copies `source` to `target`, which is as long, the last pixel first.
pub(crate) fn reverse(source: &[u32], target: &mut [u32]) {
    let copy = |source: &[u32], target: &mut [u32]| {
        (target.iter_mut().zip(source.iter().rev())).for_each(|(out, it)| *out = *it);
    };
    // A short row would gain less from streaming than the fence after it costs.
    #[cfg(target_arch = "x86_64")]
    if target.len() >= 512 && is_x86_feature_detected!("avx2") {
        use std::arch::x86_64::*;
        #[target_feature(enable = "avx2")]
        fn stream(source: &[[u32; 8]], target: &mut [__m256i]) {
            let order = _mm256_setr_epi32(7, 6, 5, 4, 3, 2, 1, 0);
            for (out, eight) in target.iter_mut().zip(source.iter().rev()) {
                // SAFETY: both are references to 32 bytes, and `out` is aligned.
                unsafe {
                    let eight = _mm256_loadu_si256(eight.as_ptr().cast());
                    _mm256_stream_si256(out, _mm256_permutevar8x32_epi32(eight, order));
                }
            }
            _mm_sfence();
        }
        // SAFETY: any eight words are a vector, and the CPU has AVX2.
        unsafe {
            let (head, middle, tail) = target.align_to_mut();
            let (rest, last) = source.split_at(source.len() - head.len());
            let (first, between) = rest.split_at(tail.len());
            copy(last, head);
            copy(first, tail);
            return stream(between.as_chunks().0, middle);
        }
    }
    copy(source, target);
}
