//! A copy of the display's pixels.

use std::sync::Arc;
use std::{fmt, io};

use crate::geometry::{Color, Size};

/// The pixels of one composed frame. Clones share them.
#[derive(Clone, PartialEq, Eq)]
pub struct Screenshot {
    size: Size,
    /// Each is red, green, blue and 255 in memory.
    pixels: Arc<Vec<u32>>,
}

impl Screenshot {
    /// `paint` writes pixels as a display takes them.
    pub(super) fn paint(size: Size, paint: impl FnOnce(&mut [u32])) -> io::Result<Self> {
        let mut pixels = Vec::new();
        pixels.try_reserve_exact(size.area() as usize)?;
        pixels.resize(size.area() as usize, 0);
        paint(&mut pixels);
        for pixel in &mut pixels {
            let [_, r, g, b] = u32::to_be_bytes(*pixel);
            *pixel = u32::from_ne_bytes([r, g, b, 255]);
        }
        let pixels = Arc::new(pixels);
        Ok(Self { size, pixels })
    }

    /// `None` unless the bytes are those of `size`.
    #[cfg(feature = "wm")]
    pub(crate) fn from_rgba(size: Size, bytes: &[u8]) -> Option<Self> {
        let pixels = Arc::new(Vec::from_iter(
            bytes.as_chunks().0.iter().map(|it| u32::from_ne_bytes(*it)),
        ));
        (pixels.len() as u64 == size.area()).then_some(Self { size, pixels })
    }

    /// Its width and height.
    pub fn size(&self) -> Size {
        self.size
    }

    /// Its bytes: red, green, blue and 255 for each pixel, row by row from the top.
    pub fn rgba(&self) -> &[u8] {
        bytemuck::cast_slice(&self.pixels)
    }

    /// The colour at `x`, `y`, if that is within it.
    pub fn pixel(&self, x: u32, y: u32) -> Option<Color> {
        (x < self.size.width && y < self.size.height).then(|| {
            let index = y as usize * self.size.width as usize + x as usize;
            let [r, g, b, _] = self.pixels[index].to_ne_bytes();
            Color::rgb(r, g, b)
        })
    }
}

impl fmt::Debug for Screenshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Screenshot({})", self.size)
    }
}
