//! Where the service manager listens. Whoever can take that address is the manager.

use std::io::ErrorKind;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::time::Duration;

use crate::binder::place::{Listener, NameError, Place};
use crate::binder::{Error, Result, limits};
use crate::sys::ipc::{self, Address};
use crate::time::Clock;

/// How long owners get to register again after a manager has gone, before a name counts as missing.
pub(super) const TAKEOVER: Duration = Duration::from_millis(250);

#[derive(Clone, Debug)]
pub(super) enum ManagerAddress {
    File(Place),
    /// A simulation's own, which nothing outside it finds.
    Simulated(String),
}

impl ManagerAddress {
    pub(super) fn new(folder: Option<PathBuf>) -> Self {
        match (folder, Clock::current().simulation_id()) {
            (None, Some(id)) => {
                static PROCESS: std::sync::LazyLock<u64> =
                    std::sync::LazyLock::new(crate::binder::object::random_id);
                Self::Simulated(format!(
                    "frameloop/simulation/{:x}/{}/{id}",
                    *PROCESS,
                    std::process::id()
                ))
            }
            // No compositor can have this name.
            (folder, _) => Self::File(Place {
                folder: folder.unwrap_or_else(Place::default_folder),
                name: "@services".into(),
            }),
        }
    }

    /// `None` if a live manager has it.
    pub(super) fn listen(&self) -> Result<Option<Listener>> {
        match self {
            Self::File(place) => optional(place.listen(limits::BACKLOG)),
            Self::Simulated(name) => match Listener::at_abstract(name, limits::BACKLOG) {
                Err(error) if error.kind() == ErrorKind::AddrInUse => Ok(None),
                listener => listener.map(Some).map_err(Error::system),
            },
        }
    }

    /// `None` if there is no manager.
    pub(super) fn connect(&self) -> Result<Option<OwnedFd>> {
        match self {
            Self::File(place) => optional(place.connect(Duration::ZERO)),
            Self::Simulated(name) => match ipc::connect(Address::Abstract(name)) {
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(None),
                socket => socket.map(Some).map_err(Error::system),
            },
        }
    }

    /// Whether there may have been a manager, whose owners are about to make another.
    pub(super) fn awaits_takeover(&self) -> bool {
        match self {
            Self::File(place) => place.socket().exists(),
            Self::Simulated(_) => true,
        }
    }
}

fn optional<T>(found: std::result::Result<T, NameError>) -> Result<Option<T>> {
    match found {
        Ok(found) => Ok(Some(found)),
        Err(NameError::Path(path, error)) => {
            Err(Error::System(format!("cannot use {path:?}: {error}")))
        }
        Err(NameError::Taken | NameError::Absent) => Ok(None),
    }
}
