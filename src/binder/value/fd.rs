//! An fd as a value.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::parcel;

/// An fd that can go anywhere in an argument or a result.
///
/// It arrives as a duplicate of the same open file, so the offset and flags such as non-blocking
/// are shared. Clones share one fd, which is closed when the last is dropped.
#[derive(Clone, Debug)]
pub struct Fd(Arc<OwnedFd>);

impl Fd {
    /// Takes a file, a socket, an end of a pipe or any other fd.
    pub fn new(fd: impl Into<OwnedFd>) -> Self {
        Self(Arc::new(fd.into()))
    }

    /// The fd itself, or a duplicate if this has clones.
    ///
    /// # Errors
    /// If a duplicate is needed, and the process is out of fds.
    pub fn into_owned(self) -> io::Result<OwnedFd> {
        Arc::try_unwrap(self.0).or_else(|shared| shared.try_clone())
    }
}

impl AsFd for Fd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Serialize for Fd {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        parcel::attach_fd(&self.0)
            .map_err(ser::Error::custom)?
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Fd {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parcel::attached_fd(usize::deserialize(deserializer)?)
            .map(Self)
            .map_err(de::Error::custom)
    }
}
