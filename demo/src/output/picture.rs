//! Writing a screenshot.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use anyhow::{Context, Result};
use frameloop::compositor::Screenshot;
use frameloop::geometry::Size;

use super::file::{Pending, cannot_write};

/// A PNG file that is known to be writable, and appears whole or not at all.
#[derive(Debug)]
pub struct Picture<'a> {
    path: &'a Path,
    file: File,
    pending: Pending,
}

impl<'a> Picture<'a> {
    pub fn create(path: &'a Path) -> Result<Self> {
        let (file, pending) = Pending::create(path).with_context(|| cannot_write(path))?;
        Ok(Self {
            path,
            file,
            pending,
        })
    }

    pub fn write(self, screenshot: &Screenshot) -> Result<()> {
        let write = || -> Result<()> {
            let Size { width, height } = screenshot.size();
            let mut encoder = png::Encoder::new(BufWriter::new(self.file), width, height);
            encoder.set_color(png::ColorType::Rgba);
            let mut writer = encoder.write_header()?;
            writer.write_image_data(screenshot.rgba())?;
            writer.finish()?;
            Ok(self.pending.commit()?)
        };
        write().with_context(|| cannot_write(self.path))
    }
}
