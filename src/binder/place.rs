//! Where servers are found: sockets by name, in a folder that only the user can open.

use std::cell::Cell;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::sys::fork::Process;
use crate::sys::fork_close::ClosedOnFork;
use crate::sys::ipc::{self, Address};
use crate::time::Clock;

const RETRY: Duration = Duration::from_millis(20);

/// Why a name cannot be served or reached.
#[derive(Debug)]
pub(crate) enum NameError {
    /// A live server has it.
    Taken,
    /// No server has it.
    Absent,
    /// This file or folder cannot be used.
    Path(PathBuf, io::Error),
}

/// A name in a folder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) folder: PathBuf,
    pub(crate) name: String,
}

impl Place {
    pub(crate) fn default_folder() -> PathBuf {
        // The specification of this variable says to ignore a relative path.
        match std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from) {
            Some(runtime) if runtime.is_absolute() => runtime.join("frameloop"),
            _ => std::env::temp_dir().join(format!("frameloop-{}", ipc::own_uid())),
        }
    }

    pub(crate) fn socket(&self) -> PathBuf {
        self.folder.join(format!("{}.socket", self.name))
    }

    /// Takes the name, from a server that has crashed if need be.
    pub(crate) fn listen(&self, backlog: i32) -> Result<Listener, NameError> {
        match DirBuilder::new().mode(0o700).create(&self.folder) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            _ => check_private(&self.folder),
        }
        .map_err(at(&self.folder))?;
        let path = self.socket();
        let lock = Lock::take(path.with_extension("lock"))?;
        // With the lock held, any socket here is a dead server's.
        let had_predecessor = fs::remove_file(&path).is_ok();
        let socket = ipc::listen(Address::File(&path), backlog).map_err(at(&path))?;
        Ok(Listener {
            socket: ClosedOnFork::new(socket),
            file: Cell::new(Some(path)),
            lock: Some(lock),
            had_predecessor,
        })
    }

    /// Connects to the name's server, waiting up to `patience` for one to appear.
    pub(crate) fn connect(&self, patience: Duration) -> Result<OwnedFd, NameError> {
        let (clock, path) = (Clock::current(), self.socket());
        let deadline = clock.now() + patience;
        loop {
            let checked = check_private(&self.folder).map_err(|error| (&self.folder, error));
            let connect = |()| ipc::connect(Address::File(&path)).map_err(|error| (&path, error));
            let (path, error) = match checked.and_then(connect) {
                Ok(socket) => return Ok(socket),
                Err(failure) => failure,
            };
            let failure = match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => NameError::Absent,
                ErrorKind::WouldBlock => at(path)(io::Error::other("its server is too busy")),
                _ => return Err(at(path)(error)),
            };
            if clock.now() >= deadline || clock.failure().is_some() {
                return Err(failure);
            }
            clock.sleep_until(deadline.min(clock.now() + RETRY));
        }
    }
}

fn at(path: &Path) -> impl Fn(io::Error) -> NameError {
    |error| NameError::Path(path.into(), error)
}

/// In a shared place such as `/tmp`, somebody else may have made the folder first.
fn check_private(folder: &Path) -> io::Result<()> {
    // Without a final slash, which would make the call follow a link.
    let found = fs::symlink_metadata(folder.components().as_path())?;
    let fault = if !found.is_dir() {
        "it is a file or a link, not a folder".into()
    } else if found.uid() != ipc::own_uid() {
        format!("it belongs to user {}", found.uid())
    } else if found.mode() & 0o077 != 0 {
        let mode = found.mode() & 0o777;
        format!("other users can open it: its mode is {mode:o}, not 700")
    } else {
        return Ok(());
    };
    Err(io::Error::new(ErrorKind::PermissionDenied, fault))
}

/// The right to a name. The kernel gives it up for a process that dies.
#[derive(Debug)]
struct Lock {
    path: PathBuf,
    _file: ClosedOnFork,
    process: Process,
}

impl Lock {
    fn take(path: PathBuf) -> Result<Self, NameError> {
        loop {
            let mut options = File::options();
            let file = options.append(true).create(true).mode(0o600).open(&path);
            let file = file.map_err(at(&path))?;
            file.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => NameError::Taken,
                TryLockError::Error(error) => at(&path)(error),
            })?;
            // A server that was just ending may have removed the file that was opened.
            if file.metadata().map_err(at(&path))?.nlink() > 0 {
                let (_file, process) = (ClosedOnFork::new(file.into()), Process::current());
                return Ok(Self {
                    path,
                    _file,
                    process,
                });
            }
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.process.is_current() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// A listening socket. Dropping it gives up its name, and leaves no file.
pub(crate) struct Listener {
    socket: ClosedOnFork,
    file: Cell<Option<PathBuf>>,
    lock: Option<Lock>,
    /// Whether an earlier server had left its socket's file.
    pub(super) had_predecessor: bool,
}

impl Listener {
    /// Listens at a name that has no file.
    pub(super) fn at_abstract(name: &str, backlog: i32) -> io::Result<Self> {
        Ok(Self {
            socket: ClosedOnFork::new(ipc::listen(Address::Abstract(name), backlog)?),
            file: Cell::new(None),
            lock: None,
            had_predecessor: false,
        })
    }

    /// Leaves the socket's file behind, as a crash would.
    pub(super) fn keep_file(&self) {
        self.file.set(None);
    }

    pub(crate) fn accept(&self) -> io::Result<Option<OwnedFd>> {
        ipc::accept(self.as_fd())
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let (Some(file), Some(lock)) = (self.file.take(), &self.lock)
            && lock.process.is_current()
        {
            let _ = fs::remove_file(file);
        }
    }
}
