//! A client's buffers that the compositor reads in place, until it has done with them.

use wayland_server::Resource;
use wayland_server::protocol::wl_buffer::WlBuffer;

use super::shm::ShmBuffer;
use crate::bufferqueue::Pixels;

/// This many buffers stay mapped after their release, since they are likely to come again.
const MAX_KEPT: usize = 64;

#[derive(Debug)]
struct Loan {
    resource: WlBuffer,
    pixels: Pixels,
    is_released: bool,
}

/// The most recently attached is last.
#[derive(Debug, Default)]
pub(super) struct Loans(Vec<Loan>);

impl Loans {
    /// The buffer's own pixels, unless they cannot be read in place.
    pub(super) fn borrow(&mut self, resource: &WlBuffer, buffer: &ShmBuffer) -> Option<Pixels> {
        let known = self.0.extract_if(.., |it| it.resource == *resource).next();
        let pixels = known.map(|it| it.pixels).or_else(|| buffer.map())?;
        self.0.push(Loan {
            resource: resource.clone(),
            pixels: pixels.clone(),
            is_released: false,
        });
        Some(pixels)
    }

    pub(super) fn holds(&self, resource: &WlBuffer) -> bool {
        self.0
            .iter()
            .any(|it| it.resource == *resource && !it.is_released)
    }

    /// The pixels that the client has not been given back.
    pub(super) fn held(&self) -> impl Iterator<Item = &Pixels> {
        self.0
            .iter()
            .filter(|it| !it.is_released)
            .map(|it| &it.pixels)
    }

    /// Releases the buffers that neither a surface nor the compositor has any more.
    pub(super) fn release_unused(&mut self) {
        for loan in self
            .0
            .iter_mut()
            .filter(|it| !it.is_released && it.pixels.is_only_handle())
        {
            loan.resource.release();
            loan.is_released = true;
        }
        let mut surplus = 0..self
            .0
            .iter()
            .filter(|it| it.is_released)
            .count()
            .saturating_sub(MAX_KEPT);
        self.0
            .retain(|it| !it.is_released || it.resource.is_alive() && surplus.next().is_none());
    }
}
