//! The SSE2 and AVX2 kernels.
//!
//! Channels are multiplied in 16-bit lanes: red and blue in one register, green and alpha in
//! another. `(x + 128) * 257 >> 16` is `x / 255`, rounded to nearest.
//!
//! Everything here is forced inline and uses no closure. Left to itself the compiler sometimes
//! makes a call of a helper, depending on how it divides up the crate, and that triples the time.

use std::arch::x86_64::*;

use super::{ALPHA, Lanes, Order, Source, blend};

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

impl Avx2 {
    /// Each channel times the 16-bit lane of `by` that it lies in, over 255.
    #[inline(always)]
    unsafe fn multiply(self, by: __m256i) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe {
            let (half, divide) = (_mm256_set1_epi16(128), _mm256_set1_epi16(257));
            let even = _mm256_mullo_epi16(_mm256_and_si256(self.0, _mm256_set1_epi16(0xFF)), by);
            let odd = _mm256_mullo_epi16(_mm256_srli_epi16::<8>(self.0), by);
            let even = _mm256_mulhi_epu16(_mm256_add_epi16(even, half), divide);
            let odd = _mm256_mulhi_epu16(_mm256_add_epi16(odd, half), divide);
            Self(_mm256_or_si256(even, _mm256_slli_epi16::<8>(odd)))
        }
    }

    /// Rearranges each pixel by the bytes of `indices`, lowest first. An index of 0x80 gives zero.
    #[inline(always)]
    unsafe fn shuffle(self, indices: u32) -> Self {
        const STEP: i32 = 0x0404_0404;
        let a = indices as i32;
        let (b, c, d) = (a + STEP, a + 2 * STEP, a + 3 * STEP);
        // SAFETY: the caller vouches for the CPU.
        unsafe {
            Self(_mm256_shuffle_epi8(
                self.0,
                _mm256_setr_epi32(a, b, c, d, a, b, c, d),
            ))
        }
    }
}

// SAFETY: it is eight words.
unsafe impl Lanes for Avx2 {
    const LEN: usize = 8;

    #[inline(always)]
    unsafe fn splat(pixel: u32) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { Self(_mm256_set1_epi32(pixel as i32)) }
    }

    #[inline(always)]
    unsafe fn or(self, other: Self) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { Self(_mm256_or_si256(self.0, other.0)) }
    }

    #[inline(always)]
    unsafe fn and(self, other: Self) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { Self(_mm256_and_si256(self.0, other.0)) }
    }

    #[inline(always)]
    unsafe fn is_solid(self) -> bool {
        // SAFETY: the caller vouches for the CPU.
        unsafe { _mm256_testc_si256(self.0, Self::splat(ALPHA).0) == 1 }
    }

    #[inline(always)]
    unsafe fn is_clear(self) -> bool {
        // SAFETY: the caller vouches for the CPU.
        unsafe { _mm256_testz_si256(self.0, self.0) == 1 }
    }

    #[inline(always)]
    unsafe fn fade(self, alpha: u8) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { self.multiply(_mm256_set1_epi16(alpha.into())) }
    }

    #[inline(always)]
    unsafe fn over(self, bottom: Self) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe {
            let twice = self.shuffle(0x8003_8003).0;
            let twice = _mm256_xor_si256(twice, _mm256_set1_epi16(0xFF));
            Self(_mm256_adds_epu8(self.0, bottom.multiply(twice).0))
        }
    }

    #[inline(always)]
    unsafe fn for_display(self) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { self.shuffle(0x0300_0102).or(Self::splat(0xFF00_0000)) }
    }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Sse2(__m128i);

impl Sse2 {
    /// Each channel times the 16-bit lane of `by` that it lies in, over 255.
    #[inline(always)]
    unsafe fn multiply(self, by: __m128i) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe {
            let (half, divide) = (_mm_set1_epi16(128), _mm_set1_epi16(257));
            let even = _mm_mullo_epi16(_mm_and_si128(self.0, _mm_set1_epi16(0xFF)), by);
            let odd = _mm_mullo_epi16(_mm_srli_epi16::<8>(self.0), by);
            let even = _mm_mulhi_epu16(_mm_add_epi16(even, half), divide);
            let odd = _mm_mulhi_epu16(_mm_add_epi16(odd, half), divide);
            Self(_mm_or_si128(even, _mm_slli_epi16::<8>(odd)))
        }
    }

    /// `pixel`, faded by each byte of `coverage` in turn.
    #[inline(always)]
    pub fn masked(pixel: u32, coverage: [u8; 4]) -> Self {
        // SAFETY: every x86-64 CPU has SSE2.
        unsafe {
            let bytes = _mm_cvtsi32_si128(i32::from_le_bytes(coverage));
            let once = _mm_unpacklo_epi8(bytes, _mm_setzero_si128());
            Self::splat(pixel).multiply(_mm_unpacklo_epi16(once, once))
        }
    }
}

// SAFETY: it is four words.
unsafe impl Lanes for Sse2 {
    const LEN: usize = 4;

    #[inline(always)]
    unsafe fn splat(pixel: u32) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { Self(_mm_set1_epi32(pixel as i32)) }
    }

    #[inline(always)]
    unsafe fn or(self, other: Self) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { Self(_mm_or_si128(self.0, other.0)) }
    }

    #[inline(always)]
    unsafe fn and(self, other: Self) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { Self(_mm_and_si128(self.0, other.0)) }
    }

    #[inline(always)]
    unsafe fn is_solid(self) -> bool {
        // SAFETY: the caller vouches for the CPU.
        unsafe { _mm_movemask_epi8(_mm_cmpeq_epi8(self.0, _mm_set1_epi8(-1))) & 0x8888 == 0x8888 }
    }

    #[inline(always)]
    unsafe fn is_clear(self) -> bool {
        // SAFETY: the caller vouches for the CPU.
        unsafe { _mm_movemask_epi8(_mm_cmpeq_epi8(self.0, _mm_setzero_si128())) == 0xFFFF }
    }

    #[inline(always)]
    unsafe fn fade(self, alpha: u8) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe { self.multiply(_mm_set1_epi16(alpha.into())) }
    }

    #[inline(always)]
    unsafe fn over(self, bottom: Self) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe {
            let inverse = _mm_srli_epi32::<24>(_mm_xor_si128(self.0, _mm_set1_epi8(-1)));
            let twice = _mm_or_si128(inverse, _mm_slli_epi32::<16>(inverse));
            Self(_mm_adds_epu8(self.0, bottom.multiply(twice).0))
        }
    }

    #[inline(always)]
    unsafe fn for_display(self) -> Self {
        // SAFETY: the caller vouches for the CPU.
        unsafe {
            let even = _mm_and_si128(self.0, _mm_set1_epi16(0xFF));
            let swapped = _mm_or_si128(_mm_slli_epi32::<16>(even), _mm_srli_epi32::<16>(even));
            Self(_mm_or_si128(swapped, _mm_xor_si128(self.0, even))).or(Self::splat(0xFF00_0000))
        }
    }
}
