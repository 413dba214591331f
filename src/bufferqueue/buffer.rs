//! A block of pixels, and the handle through which the compositor reads one.

use std::fmt;
use std::io;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::SizeError;
use crate::geometry::Size;
use crate::sys::memory::{Memory, Words};

/// Pixels of four bytes each: red, green, blue and alpha, with the colours multiplied by alpha.
///
/// A queue makes its buffers, and lends them as a [`DequeuedBuffer`](super::DequeuedBuffer) or an
/// [`AcquiredBuffer`](super::AcquiredBuffer).
#[derive(Debug)]
pub struct Buffer(Pixels);

impl Buffer {
    pub(crate) fn new(size: Size, shared: bool) -> io::Result<Self> {
        let len = size.area() as usize;
        let memory = if shared {
            Memory::shared(len)?
        } else {
            Memory::private(len)?
        };
        Ok(Self(Pixels::new(memory, size)))
    }

    /// Its width and height.
    pub fn size(&self) -> Size {
        self.0.size()
    }

    /// The number of bytes from the start of one row to the start of the next.
    pub fn stride(&self) -> usize {
        self.size().width as usize * 4
    }

    /// Its bytes, row by row from the top.
    pub fn data(&self) -> &[u8] {
        bytemuck::cast_slice(self.words())
    }

    /// A number that no other buffer in this process has had, for keeping a texture or the like
    /// beside each buffer.
    pub fn id(&self) -> u64 {
        self.0.id()
    }

    pub(crate) fn words(&self) -> &[u32] {
        self.0.0.memory.as_slice()
    }

    pub(crate) fn pixels(&self) -> Pixels {
        self.0.clone()
    }

    /// `None` while a [`Pixels`] reads it.
    pub(crate) fn words_mut(&mut self) -> Option<&mut [u32]> {
        Arc::get_mut(&mut self.0.0).map(|storage| storage.memory.as_mut_slice())
    }
}

/// A cheap handle for reading a buffer, in this process or another.
///
/// While one exists, nothing in this process writes to the buffer: its queue would sooner allocate
/// another. So drop the handle before releasing the buffer.
#[derive(Clone)]
pub(crate) struct Pixels(Arc<Storage>);

struct Storage {
    memory: Memory,
    /// How many words of it come before the pixels.
    offset: usize,
    size: Size,
    /// Whether blue comes first in memory, as in a Wayland client's buffer.
    is_bgra: bool,
    id: u64,
    #[cfg(feature = "remote")]
    on_free: std::sync::OnceLock<Box<dyn Fn() + Send + Sync>>,
}

#[cfg(feature = "remote")]
impl Drop for Storage {
    fn drop(&mut self) {
        self.on_free.get().inspect(|on_free| on_free());
    }
}

impl Pixels {
    fn new(memory: Memory, size: Size) -> Self {
        Self::with_layout(memory, 0, size, false)
    }

    fn with_layout(memory: Memory, offset: usize, size: Size, is_bgra: bool) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        Self(Arc::new(Storage {
            memory,
            offset,
            size,
            is_bgra,
            id,
            #[cfg(feature = "remote")]
            on_free: Default::default(),
        }))
    }

    /// Sets what runs when the buffer is freed, which may be under its queue's lock. Returns
    /// `false`, without calling `make`, if that has been set before.
    #[cfg(feature = "remote")]
    pub(crate) fn set_on_free<F: Fn() + Send + Sync + 'static>(
        &self,
        make: impl FnOnce() -> F,
    ) -> bool {
        self.0.on_free.get().is_none() && self.0.on_free.set(Box::new(make())).is_ok()
    }

    /// Whether dropping this would free the buffer.
    #[cfg(any(feature = "remote", feature = "wayland-server"))]
    pub(crate) fn is_only_handle(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }

    /// Maps the buffer of another process, trusting neither `fd` nor `size`.
    #[cfg_attr(not(feature = "remote"), allow(dead_code))]
    pub(crate) fn import(fd: BorrowedFd<'_>, size: Size) -> io::Result<Self> {
        SizeError::check(size).map_err(|why| io::Error::new(io::ErrorKind::InvalidData, why))?;
        Ok(Self::new(Memory::foreign(fd, size.area() as usize)?, size))
    }

    /// The same, for pixels with blue first that begin `offset` words into the memory.
    #[cfg(feature = "wayland-server")]
    pub(crate) fn import_bgra(fd: BorrowedFd<'_>, offset: usize, size: Size) -> io::Result<Self> {
        let memory = Memory::foreign(fd, offset + size.area() as usize)?;
        Ok(Self::with_layout(memory, offset, size, true))
    }

    #[inline]
    pub(crate) fn is_bgra(&self) -> bool {
        self.0.is_bgra
    }

    /// What [`Pixels::import`] needs, if the buffer's queue was made for sharing.
    pub(crate) fn fd(&self) -> Option<BorrowedFd<'_>> {
        self.0.memory.fd()
    }

    /// The same as [`Buffer::id`]. An imported buffer has an id of this process.
    pub(crate) fn id(&self) -> u64 {
        self.0.id
    }

    #[inline]
    pub(crate) fn size(&self) -> Size {
        self.0.size
    }

    /// Every pixel, with no gap between rows.
    #[inline]
    pub(crate) fn words(&self) -> Words<'_> {
        let words = self.0.memory.words();
        words.part(self.0.offset..words.len())
    }

    /// Every pixel, or none if the buffer was imported.
    pub(crate) fn own_words(&self) -> &[u32] {
        self.0.memory.as_slice()
    }
}

impl fmt::Debug for Pixels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{} of {}", self.id(), self.size())
    }
}
