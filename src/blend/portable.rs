//! Kernels for any CPU: one pixel at a time, and loops that the compiler turns into NEON or the like.

use super::Lanes;

/// Each channel of `pixel` times `alpha` / 255, rounded to nearest.
#[inline(always)]
pub(crate) fn fade(pixel: u32, alpha: u8) -> u32 {
    const LOW: u32 = 0x00FF_00FF;
    let pair = |channels: u32| {
        let product = (channels & LOW) * u32::from(alpha) + 0x0080_0080;
        product + ((product >> 8) & LOW)
    };
    ((pair(pixel) >> 8) & LOW) | (pair(pixel >> 8) & !LOW)
}

/// One premultiplied pixel on another. It saturates where `top` is brighter than its alpha allows.
#[inline(always)]
pub(super) fn over(top: u32, bottom: u32) -> u32 {
    let top = top.to_ne_bytes();
    let bottom = fade(bottom, !top[3]).to_ne_bytes();
    u32::from_ne_bytes(std::array::from_fn(|i| top[i].saturating_add(bottom[i])))
}

// SAFETY: it is one word, and needs no special instruction.
unsafe impl Lanes for u32 {
    const LEN: usize = 1;

    #[inline(always)]
    unsafe fn splat(pixel: u32) -> Self {
        pixel
    }

    #[inline(always)]
    unsafe fn or(self, other: Self) -> Self {
        self | other
    }

    #[inline(always)]
    unsafe fn fade(self, alpha: u8) -> Self {
        fade(self, alpha)
    }

    #[inline(always)]
    unsafe fn over(self, bottom: Self) -> Self {
        over(self, bottom)
    }

    #[inline(always)]
    unsafe fn for_display(self) -> Self {
        for_display(self)
    }
}

#[inline(always)]
fn for_display(pixel: u32) -> u32 {
    (u32::from_be(pixel) >> 8) | 0xFF00_0000
}

#[cfg(any(test, not(target_arch = "x86_64")))]
pub(super) use bytes::Bytes;

#[cfg(any(test, not(target_arch = "x86_64")))]
mod bytes {
    use std::array::from_fn;

    use bytemuck::cast;

    use super::{Lanes, for_display};

    /// Four pixels, channel by channel.
    #[derive(Clone, Copy)]
    #[repr(transparent)]
    pub struct Bytes([u8; 16]);

    #[inline(always)]
    fn multiply(channel: u8, alpha: u8) -> u8 {
        let product = u16::from(channel) * u16::from(alpha) + 128;
        ((product + (product >> 8)) >> 8) as u8
    }

    impl Bytes {
        /// `pixel`, faded by each byte of `coverage` in turn.
        #[inline(always)]
        pub fn masked(pixel: u32, coverage: [u8; 4]) -> Self {
            Self(from_fn(|i| {
                multiply(pixel.to_ne_bytes()[i % 4], coverage[i / 4])
            }))
        }
    }

    // SAFETY: it is four words, and needs no special instruction.
    unsafe impl Lanes for Bytes {
        const LEN: usize = 4;

        #[inline(always)]
        unsafe fn splat(pixel: u32) -> Self {
            Self(cast([pixel; 4]))
        }

        #[inline(always)]
        unsafe fn or(self, other: Self) -> Self {
            Self(from_fn(|i| self.0[i] | other.0[i]))
        }

        #[inline(always)]
        unsafe fn fade(self, alpha: u8) -> Self {
            Self(from_fn(|i| multiply(self.0[i], alpha)))
        }

        #[inline(always)]
        unsafe fn over(self, bottom: Self) -> Self {
            let through: [u8; 16] = from_fn(|i| multiply(bottom.0[i], !self.0[i | 3]));
            Self(from_fn(|i| self.0[i].saturating_add(through[i])))
        }

        #[inline(always)]
        unsafe fn for_display(self) -> Self {
            Self(cast(cast::<_, [u32; 4]>(self.0).map(for_display)))
        }
    }
}
