//! Paints the scene onto the display.

use std::io;
use std::time::Duration;

use crate::compositor::Screenshot;
use crate::compositor::display::{Display, DisplayFrame, PresentTime};
use crate::geometry::{Region, Rotation};
use crate::render::Scene;
use crate::time::{Clock, Timestamp};

/// A display that takes longer than this to find a buffer has waited for one.
const MIN_HOLD: Duration = Duration::from_micros(500);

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
    /// Until when the display waited for a buffer, if it did.
    pub(super) held_until: Option<Timestamp>,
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
        let asked = Clock::current().now();
        let mut began = asked;
        let time = self.display.present(&mut DisplayFrame {
            number: frame,
            scene,
            rotation: self.rotation,
            tint: &self.tinted,
            repainted: &mut self.repainted,
            began: &mut began,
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
            held_until: (began - asked > MIN_HOLD).then_some(began),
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
