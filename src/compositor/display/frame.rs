//! A frame on its way to a display.

use std::io;

use crate::geometry::{Region, Rotation, Size};
use crate::render::Scene;
use crate::time::{Clock, Timestamp};

/// A frame that a [`Display`](super::Display) is to show.
#[derive(Debug)]
pub struct DisplayFrame<'a> {
    pub(in crate::compositor) number: u64,
    pub(in crate::compositor) scene: &'a mut Scene,
    pub(in crate::compositor) rotation: Rotation,
    /// The pixels to tint, for the damage flash.
    pub(in crate::compositor) tint: &'a Region,
    pub(in crate::compositor) repainted: &'a mut Region,
    /// When the display had a buffer for it.
    pub(in crate::compositor) began: &'a mut Timestamp,
}

impl DisplayFrame<'_> {
    /// Its number, from 0, by which to report when it was shown.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Its size on the panel, which is never empty.
    pub fn size(&self) -> Size {
        self.rotation.size(self.scene.size())
    }

    /// Brings `pixels` up to date, and returns those that it wrote. Call it once.
    ///
    /// Each pixel is `0xFFRRGGBB`, and rows begin `pitch` pixels apart. `age` says what `pixels`
    /// holds: 1 for the last frame that was painted, 2 for the one before, and 0 for anything else.
    ///
    /// # Errors
    /// If the frame's rows do not fit.
    pub fn paint(&mut self, pixels: &mut [u32], pitch: usize, age: u32) -> io::Result<&Region> {
        let (rotation, picture, size) = (self.rotation, self.scene.size(), self.size());
        let len = pixels.len();
        *self.began = Clock::current().now();
        let repainted = self
            .scene
            .compose_into(pixels, pitch, rotation, age)
            .map_err(|_| {
                let why =
                    format!("a frame of {size} does not fit in {len} pixels at a pitch of {pitch}");
                io::Error::new(io::ErrorKind::InvalidInput, why)
            })?;
        if rotation == Rotation::Deg0 {
            self.repainted.clone_from(repainted);
        } else {
            self.repainted.clear();
            (self.repainted).extend(
                repainted
                    .rects()
                    .iter()
                    .map(|&it| rotation.rect(it, picture)),
            );
        }
        for rect in self
            .tint
            .rects()
            .iter()
            .map(|&it| rotation.rect(it, picture))
        {
            for y in rect.top()..rect.bottom() {
                let start = y as usize * pitch + rect.left() as usize;
                for pixel in &mut pixels[start..][..rect.width() as usize] {
                    // Halfway to magenta.
                    *pixel = 0xFF80_0080 | (*pixel >> 1) & 0x007F_7F7F;
                }
            }
        }
        Ok(self.repainted)
    }
}
