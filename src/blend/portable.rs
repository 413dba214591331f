//! Kernels for any CPU. They use only 32-bit arithmetic, on two channels at a time, which the
//! compiler turns into NEON or the like; loops over bytes it does not.

use super::{ALPHA, Lanes};

const LOW: u32 = 0x00FF_00FF;

/// The channels in `LOW` times `alpha` / 255, rounded to nearest.
#[inline(always)]
fn multiply(channels: u32, alpha: u32) -> u32 {
    let product = (channels & LOW) * alpha + 0x0080_0080;
    ((product + ((product >> 8) & LOW)) >> 8) & LOW
}

/// Each channel of `pixel` times `alpha` / 255, rounded to nearest.
#[inline(always)]
pub(crate) fn fade(pixel: u32, alpha: u8) -> u32 {
    multiply(pixel, alpha.into()) | (multiply(pixel >> 8, alpha.into()) << 8)
}

/// One premultiplied pixel on another. It saturates where `top` is brighter than its alpha allows.
#[inline(always)]
pub(super) fn over(top: u32, bottom: u32) -> u32 {
    let through = !u32::from_le(top) >> 24;
    let pair = |top: u32, bottom: u32| {
        let sum = (top & LOW) + multiply(bottom, through);
        let carries = sum & !LOW;
        (sum | (carries - (carries >> 8))) & LOW
    };
    pair(top, bottom) | (pair(top >> 8, bottom >> 8) << 8)
}

/// `N` pixels. With one, this is the scalar kernel.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Portable<const N: usize>(pub [u32; N]);

impl<const N: usize> Portable<N> {
    #[inline(always)]
    fn each(mut self, change: impl Fn(u32, usize) -> u32) -> Self {
        for i in 0..N {
            self.0[i] = change(self.0[i], i);
        }
        self
    }

    /// `pixel`, faded by each byte of `coverage` in turn.
    #[cfg(any(test, not(target_arch = "x86_64")))]
    #[inline(always)]
    pub fn masked(pixel: u32, coverage: [u8; N]) -> Self {
        Self([pixel; N]).each(|pixel, i| fade(pixel, coverage[i]))
    }
}

// SAFETY: it is `N` words, and needs no special instruction.
unsafe impl<const N: usize> Lanes for Portable<N> {
    const LEN: usize = N;

    #[inline(always)]
    unsafe fn splat(pixel: u32) -> Self {
        Self([pixel; N])
    }

    #[inline(always)]
    unsafe fn or(self, other: Self) -> Self {
        self.each(|pixel, i| pixel | other.0[i])
    }

    #[inline(always)]
    unsafe fn and(self, other: Self) -> Self {
        self.each(|pixel, i| pixel & other.0[i])
    }

    #[inline(always)]
    unsafe fn is_solid(self) -> bool {
        self.0.iter().fold(ALPHA, |common, pixel| common & pixel) == ALPHA
    }

    #[inline(always)]
    unsafe fn is_clear(self) -> bool {
        self.0 == [0; N]
    }

    #[inline(always)]
    unsafe fn fade(self, alpha: u8) -> Self {
        self.each(|pixel, _| fade(pixel, alpha))
    }

    #[inline(always)]
    unsafe fn over(self, bottom: Self) -> Self {
        self.each(|top, i| over(top, bottom.0[i]))
    }

    #[inline(always)]
    unsafe fn for_display(self) -> Self {
        self.each(|pixel, _| (u32::from_be(pixel) >> 8) | 0xFF00_0000)
    }
}
