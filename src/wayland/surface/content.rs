//! A surface's pixels: the client's own buffer, or the server's copies of it.

use std::io;

use wayland_server::protocol::wl_output::Transform;

use super::requests::add_damage;
use crate::bufferqueue::{Buffer, Pixels};
use crate::geometry::{Rect, Region, Size};
use crate::wayland::shm::ShmBuffer;

/// One copy is on screen while the next is written, and a third covers a slow compositor.
const MAX_COPIES: usize = 3;

#[derive(Debug)]
pub(super) enum CopyError {
    /// It would take the client past its limit.
    NoRoom,
    NoMemory(io::Error),
    Unreadable(io::Error),
}

#[derive(Debug)]
struct ImageCopy {
    buffer: Buffer,
    /// Where it differs from the client's latest buffer.
    stale: Region,
}

/// A surface's pixels, the right way up.
#[derive(Debug)]
pub(in crate::wayland) struct Content {
    /// The client's buffer, if the compositor reads that. There are then no copies.
    borrowed: Option<Pixels>,
    /// The latest is last.
    copies: Vec<ImageCopy>,
    size: Size,
    transform: Transform,
    pub(super) has_alpha: bool,
    /// What has changed since the compositor was given the pixels, if a buffer has come.
    unsent: Option<Region>,
}

impl Content {
    pub(in crate::wayland) fn size(&self) -> Size {
        self.size
    }

    pub(super) fn bytes(&self) -> u64 {
        self.copies.len() as u64 * self.size.area() * 4
    }

    /// The pixels and their damage, if the compositor lacks them. A layer that `is_new` lacks all.
    pub(in crate::wayland) fn take_unsent(&mut self, is_new: bool) -> Option<(Pixels, Region)> {
        let damage = self.unsent.take().or(is_new.then(Region::new))?;
        let copy = || Some(self.copies.last()?.buffer.pixels());
        Some((self.borrowed.clone().or_else(copy)?, damage))
    }

    pub(in crate::wayland) fn borrows(&self, pixels: &Pixels) -> bool {
        self.borrowed
            .as_ref()
            .is_some_and(|it| it.id() == pixels.id())
    }

    /// Takes a new buffer's `own_pixels` or, with none, copies what it has changed, in no more than
    /// `room` bytes. Returns how many pixels were copied. After an error the surface has no content.
    pub(super) fn update(
        content: &mut Option<Self>,
        (source, own_pixels): (&ShmBuffer, Option<Pixels>),
        transform: Transform,
        mut damage: Region,
        room: u64,
    ) -> Result<u64, CopyError> {
        let size = upright_size(source.size, transform);
        let fits = |it: &Self| {
            (it.size, it.transform, it.has_alpha) == (size, transform, source.has_alpha)
        };
        let kept = content.take().filter(fits);
        if kept.is_none() || transform != Transform::Normal {
            damage.set_rect(size.into());
        }
        damage.intersect_rect(size.into());
        let mut this = kept.unwrap_or(Self {
            borrowed: None,
            copies: Vec::new(),
            size,
            transform,
            has_alpha: source.has_alpha,
            unsent: None,
        });
        let stale = this.copies.iter_mut().map(|it| &mut it.stale);
        for region in stale.chain([this.unsent.get_or_insert_default()]) {
            damage
                .rects()
                .iter()
                .for_each(|&rect| add_damage(region, rect));
        }

        this.borrowed = own_pixels;
        if this.borrowed.is_some() {
            this.copies.clear();
            *content = Some(this);
            return Ok(0);
        }
        let mut copy = this.take_free_copy(room)?;
        let (pixels, image) = (
            copy.stale.area(),
            copy.buffer.words_mut().unwrap_or_default(),
        );
        let read = match transform {
            Transform::Normal => copy
                .stale
                .rects()
                .iter()
                .try_for_each(|&it| source.read(it, image)),
            _ => read_transformed(source, transform, image),
        };
        read.map_err(CopyError::Unreadable)?;
        copy.stale.clear();
        this.copies.push(copy);
        *content = Some(this);
        Ok(pixels)
    }

    /// The newest copy that the compositor is not reading, or else a new one.
    fn take_free_copy(&mut self, room: u64) -> Result<ImageCopy, CopyError> {
        let free = self
            .copies
            .iter_mut()
            .rposition(|it| it.buffer.words_mut().is_some());
        if let Some(index) = free {
            return Ok(self.copies.remove(index));
        }
        // The compositor frees a copy that it still has, and counts it meanwhile.
        if self.copies.len() == MAX_COPIES {
            self.copies.remove(0);
        }
        if self.bytes() + self.size.area() * 4 > room {
            return Err(CopyError::NoRoom);
        }
        Ok(ImageCopy {
            buffer: Buffer::new(self.size, false).map_err(CopyError::NoMemory)?,
            stale: Rect::from(self.size).into(),
        })
    }
}

fn upright_size(size: Size, transform: Transform) -> Size {
    match transform {
        Transform::_90 | Transform::_270 | Transform::Flipped90 | Transform::Flipped270 => {
            Size::new(size.height, size.width)
        }
        _ => size,
    }
}

/// Reads a buffer whose client has turned or flipped its pixels, and undoes that.
fn read_transformed(source: &ShmBuffer, transform: Transform, image: &mut [u32]) -> io::Result<()> {
    let mut turned = Buffer::new(source.size, false)?;
    let turned = turned.words_mut().unwrap_or_default();
    source.read(source.size.into(), turned)?;
    let size = upright_size(source.size, transform);
    let (right, bottom) = (size.width as usize - 1, size.height as usize - 1);
    for (y, row) in image.chunks_exact_mut(right + 1).enumerate() {
        for (x, pixel) in row.iter_mut().enumerate() {
            let (column, line) = match transform {
                Transform::_90 => (y, right - x),
                Transform::_180 => (right - x, bottom - y),
                Transform::_270 => (bottom - y, x),
                Transform::Flipped => (right - x, y),
                Transform::Flipped90 => (y, x),
                Transform::Flipped180 => (x, bottom - y),
                Transform::Flipped270 => (bottom - y, right - x),
                _ => (x, y),
            };
            *pixel = turned[line * source.size.width as usize + column];
        }
    }
    Ok(())
}
