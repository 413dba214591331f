//! Values and fds, in the order that they were written.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;

use serde::{Deserialize, Serialize};

use crate::binder::link::{self, Fault};
use crate::binder::raw::Raw;

/// Values in postcard's encoding, one after another, and the fds that go with them.
#[derive(Debug, Default)]
pub(crate) struct Parcel {
    pub(crate) raw: Raw,
    /// The first thing that could not be written. Sending the parcel then ends the link.
    pub(crate) fault: Option<Fault>,
}

impl Parcel {
    pub(crate) fn write<T: Serialize + ?Sized>(&mut self, value: &T) {
        if let Err(error) = postcard::to_io(value, &mut self.raw.bytes) {
            self.spoil(format!("a value cannot be sent: {error}"));
        }
    }

    pub(crate) fn write_fd(&mut self, fd: OwnedFd) {
        self.raw.fds.push_back(fd);
    }

    pub(crate) fn spoil(&mut self, fault: impl Into<Fault>) {
        self.fault.get_or_insert(fault.into());
    }

    /// Empties it, and keeps memory for `bytes`.
    pub(crate) fn clear(&mut self, bytes: usize) {
        self.raw.bytes.clear();
        self.raw.bytes.shrink_to(bytes);
        self.raw.fds.clear();
    }
}

/// What is left of a parcel that has arrived.
#[derive(Debug)]
pub(crate) struct Reader<'a> {
    bytes: &'a [u8],
    fds: &'a mut VecDeque<OwnedFd>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(Raw { bytes, fds }: &'a mut Raw) -> Self {
        Self { bytes, fds }
    }

    pub(crate) fn read<T: Deserialize<'a>>(&mut self) -> Result<T, Fault> {
        link::take(&mut self.bytes)
    }

    pub(crate) fn read_fd(&mut self) -> Result<OwnedFd, Fault> {
        (self.fds.pop_front()).ok_or_else(|| "a packet lacks an fd that it refers to".into())
    }

    /// Whether every value has been read.
    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// Refuses whatever has not been read.
    pub(crate) fn finish(&self) -> Result<(), Fault> {
        match (self.bytes.len(), self.fds.len()) {
            (0, 0) => Ok(()),
            (0, fds) => Err(format!("a packet has {fds} stray fds").into()),
            (bytes, _) => Err(format!("a packet has {bytes} stray bytes").into()),
        }
    }
}
