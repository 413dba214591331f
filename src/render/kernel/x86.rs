//! The SSE2 and AVX2 kernels.
//!
//! Channels are multiplied in 16-bit lanes: red and blue in one register, green and alpha in
//! another. `(x + 128) * 257 >> 16` is `x / 255`, rounded to nearest.

use std::arch::x86_64::*;

use super::{Lanes, Order, Source, blend};

/// # Safety
/// As for [`blend`].
#[target_feature(enable = "avx2")]
pub(super) unsafe fn blend_avx2(sources: &[Source<'_>], out: &mut [u32], order: Order) {
    // SAFETY: the caller vouches for the rows and the CPU.
    unsafe { blend::<Avx2>(sources, out, order) }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Avx2(__m256i);

#[inline]
#[target_feature(enable = "avx2")]
fn multiply_avx2(pixels: __m256i, by: __m256i) -> __m256i {
    let half = |channels| {
        let product = _mm256_add_epi16(_mm256_mullo_epi16(channels, by), _mm256_set1_epi16(128));
        _mm256_mulhi_epu16(product, _mm256_set1_epi16(257))
    };
    let even = half(_mm256_and_si256(pixels, _mm256_set1_epi16(0xFF)));
    let odd = half(_mm256_srli_epi16::<8>(pixels));
    _mm256_or_si256(even, _mm256_slli_epi16::<8>(odd))
}

/// Rearranges the bytes of each pixel. An index of 0x80 gives zero.
#[inline]
#[target_feature(enable = "avx2")]
fn shuffle_avx2(pixels: __m256i, indices: [u8; 4]) -> __m256i {
    let [a, b, c, d] = [0, 4, 8, 12].map(|at| i32::from_le_bytes(indices.map(|index| index + at)));
    _mm256_shuffle_epi8(pixels, _mm256_setr_epi32(a, b, c, d, a, b, c, d))
}

// SAFETY: it is eight words.
unsafe impl Lanes for Avx2 {
    const LEN: usize = 8;

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn splat(pixel: u32) -> Self {
        Self(_mm256_set1_epi32(pixel as i32))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn or(self, other: Self) -> Self {
        Self(_mm256_or_si256(self.0, other.0))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn fade(self, alpha: u8) -> Self {
        Self(multiply_avx2(self.0, _mm256_set1_epi16(alpha.into())))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn over(self, bottom: Self) -> Self {
        let inverse = _mm256_xor_si256(self.0, _mm256_set1_epi8(-1));
        let through = multiply_avx2(bottom.0, shuffle_avx2(inverse, [3, 0x80, 3, 0x80]));
        Self(_mm256_adds_epu8(self.0, through))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn for_display(self) -> Self {
        let swapped = shuffle_avx2(self.0, [2, 1, 0, 3]);
        Self(_mm256_or_si256(swapped, _mm256_set1_epi32(0xFF << 24)))
    }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Sse2(__m128i);

#[inline]
#[target_feature(enable = "sse2")]
fn multiply_sse2(pixels: __m128i, by: __m128i) -> __m128i {
    let half = |channels| {
        let product = _mm_add_epi16(_mm_mullo_epi16(channels, by), _mm_set1_epi16(128));
        _mm_mulhi_epu16(product, _mm_set1_epi16(257))
    };
    let even = half(_mm_and_si128(pixels, _mm_set1_epi16(0xFF)));
    let odd = half(_mm_srli_epi16::<8>(pixels));
    _mm_or_si128(even, _mm_slli_epi16::<8>(odd))
}

// SAFETY: it is four words.
unsafe impl Lanes for Sse2 {
    const LEN: usize = 4;

    #[inline]
    #[target_feature(enable = "sse2")]
    unsafe fn splat(pixel: u32) -> Self {
        Self(_mm_set1_epi32(pixel as i32))
    }

    #[inline]
    #[target_feature(enable = "sse2")]
    unsafe fn or(self, other: Self) -> Self {
        Self(_mm_or_si128(self.0, other.0))
    }

    #[inline]
    #[target_feature(enable = "sse2")]
    unsafe fn fade(self, alpha: u8) -> Self {
        Self(multiply_sse2(self.0, _mm_set1_epi16(alpha.into())))
    }

    #[inline]
    #[target_feature(enable = "sse2")]
    unsafe fn over(self, bottom: Self) -> Self {
        let inverse = _mm_srli_epi32::<24>(_mm_xor_si128(self.0, _mm_set1_epi8(-1)));
        let twice = _mm_or_si128(inverse, _mm_slli_epi32::<16>(inverse));
        Self(_mm_adds_epu8(self.0, multiply_sse2(bottom.0, twice)))
    }

    #[inline]
    #[target_feature(enable = "sse2")]
    unsafe fn for_display(self) -> Self {
        let even = _mm_and_si128(self.0, _mm_set1_epi16(0xFF));
        let swapped = _mm_or_si128(_mm_slli_epi32::<16>(even), _mm_srli_epi32::<16>(even));
        let rest = _mm_or_si128(_mm_xor_si128(self.0, even), _mm_set1_epi32(0xFF << 24));
        Self(_mm_or_si128(swapped, rest))
    }
}
