//! Paints the scene onto the display.

use std::io;

use crate::compositor::Screenshot;
use crate::compositor::display::{Display, DisplayFrame, PresentTime};
use crate::geometry::{Region, Rotation};
use crate::render::Scene;

pub(super) struct Output {
    pub(super) display: Box<dyn Display>,
    rotation: Rotation,
    /// Whether the display's present times are worth waiting for.
    pub(super) awaits_reports: bool,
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
    pub(super) fn new(display: Box<dyn Display>, rotation: Rotation) -> Self {
        Self {
            display,
            rotation,
            awaits_reports: true,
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
        let frame = self.next_frame;
        self.next_frame += 1;
        self.repainted.clear();
        let time = self.display.present(&mut DisplayFrame {
            number: frame,
            scene,
            rotation: self.rotation,
            tint: &self.tinted,
            repainted: &mut self.repainted,
        })?;
        let time = if self.awaits_reports {
            time
        } else {
            PresentTime::Modelled
        };
        let pixels = self.repainted.area();
        Ok(Some(Painted {
            frame,
            time,
            pixels,
        }))
    }

    pub(super) fn screenshot(&self, scene: &mut Scene) -> io::Result<Screenshot> {
        if let Some((size, pixels)) = self.display.front()
            && self.rotation == Rotation::Deg0
            && pixels.len() as u64 == size.area()
        {
            return Screenshot::paint(size, |target| target.copy_from_slice(pixels));
        }
        Screenshot::paint(scene.size(), |target| _ = scene.snapshot(target))
    }
}
