//! A display that is only memory.

use std::io;

use super::display::{Display, DisplayControl, DisplayRequest, Painter, PresentTime};
use crate::geometry::Size;

#[derive(Default)]
pub(super) struct Headless {
    size: Size,
    pixels: Vec<u32>,
}

impl Display for Headless {
    fn present(
        &mut self,
        _: u64,
        size: Size,
        painter: &mut dyn Painter,
    ) -> io::Result<PresentTime> {
        let age = u32::from(size == self.size);
        if size != self.size {
            let count = size.area() as usize;
            *self = Self::default();
            self.pixels.try_reserve_exact(count)?;
            self.pixels.resize(count, 0);
            self.size = size;
        }
        painter.paint(&mut self.pixels, age);
        Ok(PresentTime::Modelled)
    }

    fn front(&self) -> Option<(Size, &[u32])> {
        (!self.size.is_empty()).then_some((self.size, &self.pixels))
    }
}

/// There is no cursor to shape, and no title to set.
pub(super) struct NoControl;

impl DisplayControl for NoControl {
    fn request(&mut self, _: DisplayRequest) {}
}
