//! Paints the scene onto the display.

use std::io;

use super::display::{Display, Painter, PresentTime};
use super::screenshot::Screenshot;
use crate::geometry::Region;
use crate::render::Scene;

pub(super) struct Output {
    display: Box<dyn Display>,
    next_frame: u64,
    pub(super) flash: bool,
    /// The pixels that the last frame tinted, and the next must restore.
    tinted: Region,
    fresh: Region,
    repainted: Region,
}

/// A frame that went to the display.
pub(super) struct Painted {
    pub(super) frame: u64,
    pub(super) time: PresentTime,
    pub(super) pixels: u64,
}

impl Output {
    pub(super) fn new(display: Box<dyn Display>) -> Self {
        Self {
            display,
            next_frame: 0,
            flash: false,
            tinted: Region::new(),
            fresh: Region::new(),
            repainted: Region::new(),
        }
    }

    /// Whether a frame is needed even if the scene stays as it is.
    pub(super) fn is_tinted(&self) -> bool {
        !self.tinted.is_empty()
    }

    /// Presents a frame, unless no pixel has changed.
    pub(super) fn present(&mut self, scene: &mut Scene) -> io::Result<Option<Painted>> {
        self.fresh.clear();
        if self.flash {
            self.fresh.clone_from(scene.damage());
        }
        scene.add_damage(&self.tinted);
        std::mem::swap(&mut self.tinted, &mut self.fresh);
        if scene.damage().is_empty() {
            return Ok(None);
        }
        let (frame, size) = (self.next_frame, scene.size());
        self.next_frame += 1;
        let mut painter = ScenePainter {
            scene,
            tint: &self.tinted,
            repainted: &mut self.repainted,
        };
        let time = self.display.present(frame, size, &mut painter)?;
        let pixels = self.repainted.area();
        Ok(Some(Painted {
            frame,
            time,
            pixels,
        }))
    }

    pub(super) fn screenshot(&self, scene: &mut Scene) -> io::Result<Screenshot> {
        if let Some((size, pixels)) = self.display.front() {
            return Screenshot::paint(size, |target| target.copy_from_slice(pixels));
        }
        Screenshot::paint(scene.size(), |target| _ = scene.snapshot(target))
    }
}

struct ScenePainter<'a> {
    scene: &'a mut Scene,
    tint: &'a Region,
    repainted: &'a mut Region,
}

impl Painter for ScenePainter<'_> {
    fn paint(&mut self, pixels: &mut [u32], age: u32) -> &Region {
        let width = self.scene.size().width as usize;
        match self.scene.compose(pixels, age) {
            Ok(repainted) => self.repainted.clone_from(repainted),
            Err(error) => {
                log::error!("a frame was not composed: {error}");
                self.repainted.clear();
                return self.repainted;
            }
        }
        for rect in self.tint.rects() {
            for y in rect.top()..rect.bottom() {
                let start = y as usize * width + rect.left() as usize;
                for pixel in &mut pixels[start..][..rect.width() as usize] {
                    // Halfway to magenta.
                    *pixel = 0xFF80_0080 | (*pixel >> 1) & 0x007F_7F7F;
                }
            }
        }
        self.repainted
    }
}
