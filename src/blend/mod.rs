//! The blend kernels. All of them give the same bytes.
//!
//! A row of several layers is blended at once: each group of pixels goes through every layer while
//! it is in registers, and is written once.

#![allow(unsafe_code)]

mod in_place;
mod portable;
mod transpose;
#[cfg(target_arch = "x86_64")]
mod x86;

#[cfg(feature = "tiny-skia-0_12")]
pub(crate) use in_place::row_over;
pub(crate) use in_place::{color_over, mask_over};
pub(crate) use portable::fade;
pub(crate) use transpose::{reverse, transpose};

use crate::sys::memory::Words;

/// The four pixels at a time that every CPU of this kind can do.
#[cfg(target_arch = "x86_64")]
type Baseline = x86::Sse2;
#[cfg(not(target_arch = "x86_64"))]
type Baseline = portable::Portable<4>;

/// The bits of a pixel's alpha.
const ALPHA: u32 = u32::from_ne_bytes([0, 0, 0, 255]);

/// In words.
const CACHE_LINE: usize = 16;

/// One layer's part in a row.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Source<'a> {
    Color(u32),
    Row {
        pixels: Words<'a>,
        alpha: u8,
        /// Bits to set in each pixel.
        force: u32,
        /// How many words further on the row that will be wanted next is.
        next: u32,
    },
}

impl<'a> Source<'a> {
    /// Pixels to be faded by `alpha`. If `opaque`, their own alpha counts as 255.
    #[inline]
    pub fn row(pixels: Words<'a>, alpha: u8, opaque: bool, next: u32) -> Self {
        let force = if opaque { ALPHA } else { 0 };
        Self::Row {
            pixels,
            alpha,
            force,
            next,
        }
    }
}

/// From blue, green, red and alpha in memory to red, green, blue and alpha.
#[inline(always)]
pub(crate) fn from_bgra(pixel: u32) -> u32 {
    let argb = u32::from_le(pixel);
    (argb & 0xFF00_FF00 | (argb & 0x00FF_00FF).rotate_left(16)).to_le()
}

/// The form of the pixels that are written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    /// That of the sources.
    Buffer,
    /// `0xFFRRGGBB`: as seen against black.
    Display,
}

/// Instructions that this CPU has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Kernel(unsafe fn(&[Source<'_>], &mut [u32], Order));

impl Default for Kernel {
    fn default() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            return Self(x86::blend_avx2);
        }
        Self(blend::<Baseline>)
    }
}

impl Kernel {
    /// Blends `sources`, from back to front, into `out`, whose old pixels play no part.
    #[inline]
    pub fn blend(self, sources: &[Source<'_>], out: &mut [u32], order: Order) {
        for source in sources {
            if let Source::Row { pixels, .. } = source {
                assert!(pixels.len() == out.len());
            }
        }
        // SAFETY: the rows are as long as `out`, and the function was chosen for this CPU.
        unsafe { (self.0)(sources, out, order) }
    }
}

/// Some pixels in a register.
///
/// # Safety
/// It must be plain data of `LEN` words, and its methods may be called only on a CPU that has the
/// instructions that they use.
unsafe trait Lanes: Copy {
    const LEN: usize;

    unsafe fn splat(pixel: u32) -> Self;
    unsafe fn or(self, other: Self) -> Self;
    unsafe fn and(self, other: Self) -> Self;
    /// Whether every pixel's alpha is 255.
    unsafe fn is_solid(self) -> bool;
    /// Whether every bit is 0. An alpha of 0 alone still adds light.
    unsafe fn is_clear(self) -> bool;
    /// See [`portable::fade`].
    unsafe fn fade(self, alpha: u8) -> Self;
    /// See [`portable::over`].
    unsafe fn over(self, bottom: Self) -> Self;
    /// See [`Order::Display`].
    unsafe fn for_display(self) -> Self;
}

/// # Safety
/// Each row must be as long as `out`, and the CPU must have the instructions of `L`.
#[inline(always)]
unsafe fn blend<L: Lanes>(sources: &[Source<'_>], out: &mut [u32], order: Order) {
    const WIDE: usize = 4;
    let (len, out) = (out.len(), out.as_mut_ptr());
    // SAFETY: every group ends at or before `len`.
    unsafe {
        if len < L::LEN {
            for at in 0..len {
                group::<portable::Portable<1>, 1>(sources, out, at, order);
            }
            return;
        }
        let mut at = 0;
        while at + WIDE * L::LEN <= len {
            group::<L, WIDE>(showing::<L, WIDE>(sources, at), out, at, order);
            at += WIDE * L::LEN;
        }
        while at < len {
            // The last group overlaps the one before, and writes the same pixels again.
            group::<L, 1>(sources, out, at.min(len - L::LEN), order);
            at += L::LEN;
        }
    }
}

/// The sources without those that solid pixels hide. A window with soft edges cannot be marked opaque,
/// but most of it is solid, and what lies behind need not be read from memory.
///
/// # Safety
/// As for [`group`].
#[inline(always)]
unsafe fn showing<'a, 'b, L: Lanes, const N: usize>(
    sources: &'a [Source<'b>],
    at: usize,
) -> &'a [Source<'b>] {
    for place in (1..sources.len()).rev() {
        if let Source::Row {
            pixels, alpha: 255, ..
        } = sources[place]
        {
            // SAFETY: as in `fetch`.
            unsafe {
                let first = pixels.as_ptr().add(at);
                if first.read() & ALPHA != ALPHA {
                    continue;
                }
                let all = first.cast::<[L; N]>().read_unaligned();
                let mut common = all[0];
                for lanes in all {
                    common = common.and(lanes);
                }
                if common.is_solid() {
                    return &sources[place..];
                }
            }
        }
    }
    sources
}

/// Blends `N` registers of pixels, from `at` on.
///
/// # Safety
/// Those pixels must be within `out` and each row, and the CPU must have the instructions of `L`.
#[inline(always)]
unsafe fn group<L: Lanes, const N: usize>(
    sources: &[Source<'_>],
    out: *mut u32,
    at: usize,
    order: Order,
) {
    // SAFETY: the caller vouches for the bounds and the CPU.
    unsafe {
        let mut sum = [L::splat(0); N];
        if let Some((back, rest)) = sources.split_first() {
            sum = fetch(back, at);
            for source in rest {
                let top: [L; N] = fetch(source, at);
                let mut any = top[0];
                for lanes in top {
                    any = any.or(lanes);
                }
                if any.is_clear() {
                    continue;
                }
                for i in 0..N {
                    sum[i] = top[i].over(sum[i]);
                }
            }
        }
        if order == Order::Display {
            for lanes in &mut sum {
                *lanes = lanes.for_display();
            }
        }
        out.add(at).cast::<[L; N]>().write_unaligned(sum);
    }
}

/// # Safety
/// As for [`group`].
#[inline(always)]
unsafe fn fetch<L: Lanes, const N: usize>(source: &Source<'_>, at: usize) -> [L; N] {
    // SAFETY: the caller vouches for the bounds and the CPU. Another process may be writing these
    // words, but any value is a pixel, and none is used as an index.
    unsafe {
        match *source {
            Source::Color(pixel) => [L::splat(pixel); N],
            Source::Row {
                pixels,
                alpha,
                force,
                next,
            } => {
                // The CPU's own prefetcher takes too long to pick up each short row.
                let ahead = pixels.as_ptr().wrapping_add(at + next as usize);
                prefetch(ahead);
                if N * L::LEN > CACHE_LINE {
                    prefetch(ahead.wrapping_add(CACHE_LINE));
                }
                let mut all = pixels.as_ptr().add(at).cast::<[L; N]>().read_unaligned();
                for lanes in &mut all {
                    *lanes = lanes.or(L::splat(force));
                }
                if alpha != 255 {
                    for lanes in &mut all {
                        *lanes = lanes.fade(alpha);
                    }
                }
                all
            }
        }
    }
}

#[inline(always)]
fn prefetch(_words: *const u32) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has this instruction, which is only a hint and never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_words.cast());
    }
}

#[cfg(test)]
mod tests;
