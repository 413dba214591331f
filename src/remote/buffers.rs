//! The buffers that one app has shared with the compositor.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, OwnedFd};

use crate::binder::link::Fault;
use crate::bufferqueue::Pixels;
use crate::geometry::Size;
use crate::sys::sealed;

/// Each is a mapping, of which a process can have about 65,000.
const MAX_BUFFERS: usize = 1024;

/// It keeps each buffer until the compositor has let go, so that the thread that composes never
/// pays for unmapping one.
#[derive(Debug)]
pub(super) struct Buffers {
    shared: BTreeMap<u64, Pixels>,
    /// Forgotten while the compositor was using them. They still count.
    retired: Vec<Pixels>,
    bytes: u64,
    max_bytes: u64,
}

fn bytes(size: Size) -> u64 {
    size.area().saturating_mul(4)
}

impl Buffers {
    pub(super) fn new(max_bytes: u64) -> Self {
        Self {
            shared: BTreeMap::new(),
            retired: Vec::new(),
            bytes: 0,
            max_bytes,
        }
    }

    /// Maps a buffer, and closes its fd.
    pub(super) fn share(&mut self, id: u64, size: Size, fd: OwnedFd) -> Result<(), Fault> {
        self.sweep();
        let (needed, limit) = (bytes(size), self.max_bytes);
        // More would be memory that the mapping keeps alive, and that no limit counts.
        let fault = match sealed::size(fd.as_fd()) {
            None => "a buffer is not a memfd sealed against shrinking and growing".into(),
            Some(held) if held != needed => format!("a buffer of {size} has {held} bytes"),
            _ if self.shared.contains_key(&id) => format!("buffer {id} was shared twice"),
            _ if self.shared.len() + self.retired.len() == MAX_BUFFERS => {
                format!("an app can have at most {MAX_BUFFERS} buffers")
            }
            _ if needed > limit - self.bytes => {
                format!("an app can have at most {limit} bytes of buffers")
            }
            _ => match Pixels::import(fd.as_fd(), size) {
                Ok(pixels) => {
                    self.shared.insert(id, pixels);
                    self.bytes += needed;
                    return Ok(());
                }
                Err(error) => format!("a buffer cannot be mapped: {error}"),
            },
        };
        Err(Fault(fault))
    }

    pub(super) fn get(&self, id: u64) -> Result<Pixels, Fault> {
        self.shared.get(&id).cloned().ok_or_else(|| unknown(id))
    }

    pub(super) fn forget(&mut self, id: u64) -> Result<(), Fault> {
        let pixels = self.shared.remove(&id).ok_or_else(|| unknown(id))?;
        self.retired.push(pixels);
        self.sweep();
        Ok(())
    }

    /// Unmaps all that the compositor is not using. Returns whether that was all of them.
    pub(super) fn clear(&mut self) -> bool {
        let shared = std::mem::take(&mut self.shared);
        self.retired.extend(shared.into_values());
        self.sweep();
        self.retired.is_empty()
    }

    fn sweep(&mut self) {
        for pixels in self
            .retired
            .extract_if(.., |pixels| pixels.is_only_handle())
        {
            self.bytes -= bytes(pixels.size());
        }
    }
}

fn unknown(id: u64) -> Fault {
    format!("there is no buffer {id}").into()
}
