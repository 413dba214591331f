//! How a program finds its system: by the variables that it was started with, or by the system's root.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use frameloop::binder::BinderOptions;
use frameloop::remote::Address;

use crate::protocol::SYSTEM;
use crate::{Error, Result};

/// The variable that holds the folder of the system's sockets.
pub(crate) const SOCKETS_VARIABLE: &str = "FRAMELOOP_SYSTEM";
/// The variable that holds a process's number and its package. Without it, an executable is a zygote.
pub(crate) const PROCESS_VARIABLE: &str = "FRAMELOOP_PROCESS";

/// The link from a root to the folder of its sockets.
const LINK: &str = "sockets";
const MANAGER_SOCKET: &str = "@services.socket";

/// The folder of a system's sockets. It is not under the root, whose path may be too long for a socket.
#[derive(Clone, Debug)]
pub(crate) struct Sockets(pub PathBuf);

impl Sockets {
    /// The sockets of the system that last ran in `root`, whatever its environment was.
    pub fn of(root: &Path) -> Option<Self> {
        fs::read_link(root.join(LINK)).ok().map(Self)
    }

    /// Only the system itself may be the service manager.
    pub fn binder_options(&self) -> BinderOptions {
        BinderOptions::new().folder(&self.0).may_manage(false)
    }

    pub fn compositor(&self) -> Address {
        Address::new(SYSTEM).folder(&self.0)
    }

    pub fn wayland(&self) -> PathBuf {
        self.0.join("wayland-0")
    }
}

/// A running system's claim on its sockets. Dropping it removes the folder and the link to it.
#[derive(Debug)]
pub(crate) struct PublishedSockets {
    pub sockets: Sockets,
    link: PathBuf,
}

impl PublishedSockets {
    /// The caller must hold the root's lock.
    pub fn new(root: &Path) -> Result<Self> {
        // The same root always gets the same folder, so systems that were killed leave only one behind.
        let default = Address::new(SYSTEM).path();
        let mut folder = default.parent().unwrap_or(&default).as_os_str().to_owned();
        folder.push(format!("-system-{:016x}", fnv_hash(root)));
        let folder = PathBuf::from(folder);
        let link = root.join(LINK);

        // The socket of a system that was killed would make this one wait for that one's names.
        let _ = fs::remove_file(folder.join(MANAGER_SOCKET));
        match fs::remove_file(&link) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => std::os::unix::fs::symlink(&folder, &link),
        }
        .map_err(Error::at("write", &link))?;
        let sockets = Sockets(folder);
        Ok(Self { sockets, link })
    }
}

impl Drop for PublishedSockets {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.link);
        let _ = fs::remove_file(self.sockets.0.join(MANAGER_SOCKET));
        let _ = fs::remove_dir(&self.sockets.0);
    }
}

fn fnv_hash(path: &Path) -> u64 {
    let bytes = path.as_os_str().as_encoded_bytes();
    bytes.iter().fold(0xCBF2_9CE4_8422_2325, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3)
    })
}
