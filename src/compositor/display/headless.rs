//! A display that is only memory.

use std::io;

use super::{Display, DisplayFrame, PresentTime};
use crate::geometry::{Region, Size};

#[derive(Default)]
pub(crate) struct Headless {
    size: Size,
    pixels: Vec<u32>,
}

impl Headless {
    /// Returns the pixels, and those of them that have changed.
    pub(crate) fn paint<'a>(
        &'a mut self,
        frame: &'a mut DisplayFrame<'_>,
    ) -> io::Result<(&'a [u32], &'a Region)> {
        let size = frame.size();
        let age = u32::from(size == self.size);
        if size != self.size {
            let count = size.area() as usize;
            *self = Self::default();
            self.pixels.try_reserve_exact(count)?;
            self.pixels.resize(count, 0);
            self.size = size;
        }
        let changed = frame.paint(&mut self.pixels, size.width as usize, age)?;
        Ok((&self.pixels, changed))
    }
}

impl Display for Headless {
    fn present(&mut self, frame: &mut DisplayFrame<'_>) -> io::Result<PresentTime> {
        self.paint(frame).map(|_| PresentTime::Modelled)
    }

    fn front(&self) -> Option<(Size, &[u32])> {
        (!self.size.is_empty()).then_some((self.size, &self.pixels))
    }
}
