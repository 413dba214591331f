//! Where a compositor is found.

use std::path::PathBuf;

use super::RemoteError;
use crate::binder::place::{NameError, Place};

const MAX_NAME: usize = 64;

/// Where a compositor listens: a name, in a folder that only the user can open.
///
/// The folder is `$XDG_RUNTIME_DIR/frameloop` or, without that variable, `frameloop-UID` in the
/// [temporary folder](std::env::temp_dir). The default name is `default`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Address(pub(super) Place);

impl Default for Address {
    fn default() -> Self {
        Self::new("default")
    }
}

impl Address {
    /// A name has from 1 to 64 ASCII letters, digits, `-`, `_` and `.`.
    pub fn new(name: impl Into<String>) -> Self {
        Self(Place {
            folder: Place::default_folder(),
            name: name.into(),
        })
    }

    /// Uses another folder. It must be the user's, with mode 700. A server makes it if need be,
    /// though not its parents.
    pub fn folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.0.folder = folder.into();
        self
    }

    /// The path of the socket.
    pub fn path(&self) -> PathBuf {
        self.0.socket()
    }

    /// Finds a bad name before anything is started.
    ///
    /// # Errors
    /// [`RemoteError::Name`], which using the address would give too.
    pub fn check(&self) -> Result<(), RemoteError> {
        let (name, is_plain) = (&self.0.name, |byte: u8| {
            byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)
        });
        let is_valid = (1..=MAX_NAME).contains(&name.len()) && name.bytes().all(is_plain);
        is_valid
            .then_some(())
            .ok_or_else(|| RemoteError::Name(name.clone()))
    }

    pub(super) fn error(&self, error: NameError) -> RemoteError {
        match error {
            NameError::Taken => RemoteError::InUse(self.path()),
            NameError::Absent => RemoteError::NotFound(self.path()),
            NameError::Path(path, error) => RemoteError::Path(path, error),
        }
    }
}
