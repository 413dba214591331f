//! Values and fds, in the order that they were written.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;

use serde::{Deserialize, Serialize};

/// Why the link cannot go on: mostly, a rule that the peer broke. The peer is told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fault(pub(crate) String);

impl<T: Into<String>> From<T> for Fault {
    fn from(reason: T) -> Self {
        Self(reason.into())
    }
}

/// Values in postcard's encoding, one after another, and the fds that go with them.
#[derive(Debug, Default)]
pub(crate) struct Parcel {
    pub(super) bytes: Vec<u8>,
    pub(super) fds: VecDeque<OwnedFd>,
    /// The first thing that could not be written. Sending the parcel then ends the link.
    pub(super) fault: Option<Fault>,
}

impl Parcel {
    pub(crate) fn write<T: Serialize + ?Sized>(&mut self, value: &T) {
        if let Err(error) = postcard::to_io(value, &mut self.bytes) {
            self.spoil(format!("a value cannot be sent: {error}"));
        }
    }

    pub(crate) fn write_fd(&mut self, fd: OwnedFd) {
        self.fds.push_back(fd);
    }

    pub(crate) fn spoil(&mut self, fault: impl Into<Fault>) {
        self.fault.get_or_insert(fault.into());
    }

    pub(crate) fn reader(&mut self) -> Reader<'_> {
        Reader {
            bytes: &self.bytes,
            fds: &mut self.fds,
        }
    }

    #[cfg(any(test, fuzzing))]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.bytes.shrink_to(super::packet::MAX_PACKET);
        self.fds.clear();
    }
}

/// What is left of a parcel that has arrived.
#[derive(Debug)]
pub(crate) struct Reader<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) fds: &'a mut VecDeque<OwnedFd>,
}

impl<'a> Reader<'a> {
    pub(crate) fn read<T: Deserialize<'a>>(&mut self) -> Result<T, Fault> {
        let (value, rest) = postcard::take_from_bytes(self.bytes)
            .map_err(|error| format!("a packet is malformed: {error}"))?;
        self.bytes = rest;
        Ok(value)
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

    pub(super) fn into_parcel(self) -> Parcel {
        Parcel {
            bytes: self.bytes.to_vec(),
            fds: std::mem::take(self.fds),
            fault: None,
        }
    }
}
