//! The program's processes, and the private folder that has its socket.

use std::collections::BTreeMap;
use std::env;
use std::ffi::CString;
use std::fs::{self, DirBuilder};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};
use std::net::Shutdown;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{self, Command, ExitStatus};

use crate::sys::supervisor;

/// What makes each of the common toolkits choose Wayland.
const CHOICES: [(&str, &str); 6] = [
    ("XDG_SESSION_TYPE", "wayland"),
    ("GDK_BACKEND", "wayland"),
    ("QT_QPA_PLATFORM", "wayland"),
    ("SDL_VIDEODRIVER", "wayland"),
    ("ELECTRON_OZONE_PLATFORM_HINT", "wayland"),
    ("MOZ_ENABLE_WAYLAND", "1"),
];
/// A socket's whole path must fit in 108 bytes.
const MAX_FOLDER_BYTES: usize = 64;

/// A folder that only this user can enter. Dropping this removes it.
#[derive(Debug)]
pub(super) struct SocketFolder(PathBuf);

impl SocketFolder {
    pub(super) fn create() -> io::Result<Self> {
        let parents = [
            env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from),
            Some(env::temp_dir()),
        ];
        let is_usable = |it: &PathBuf| it.is_absolute() && it.as_os_str().len() <= MAX_FOLDER_BYTES;
        let name = format!(
            "frameloop-run-{:016x}",
            RandomState::new().hash_one(process::id())
        );
        let create = |parent: PathBuf| {
            let path = parent.join(&name);
            DirBuilder::new()
                .mode(0o700)
                .create(&path)
                .map(|()| Self(path))
        };
        let made = parents
            .into_iter()
            .flatten()
            .filter(is_usable)
            .find_map(|it| create(it).ok());
        made.map_or_else(|| create("/tmp".into()), Ok)
    }

    pub(super) fn socket(&self) -> PathBuf {
        self.0.join("wayland-0")
    }
}

impl Drop for SocketFolder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

/// A program and all that it starts. Dropping this ends them, and waits for that.
#[derive(Debug)]
pub(super) struct Child {
    supervisor: process::Child,
    socket: UnixStream,
    /// How the program itself ended.
    pub(super) status: Option<ExitStatus>,
    /// Whether all that it started has ended too.
    pub(super) is_gone: bool,
}

impl Child {
    pub(super) fn spawn(mut command: Command, folder: &SocketFolder) -> io::Result<Self> {
        let is_set = |command: &Command, name: &str| command.get_envs().any(|it| it.0 == name);
        for (name, value) in CHOICES {
            if !is_set(&command, name) {
                command.env(name, value);
            }
        }
        if env::var_os("XDG_RUNTIME_DIR").is_none() && !is_set(&command, "XDG_RUNTIME_DIR") {
            command.env("XDG_RUNTIME_DIR", &folder.0);
        }
        command.env("WAYLAND_DISPLAY", folder.socket());
        command.env_remove("WAYLAND_SOCKET").env_remove("DISPLAY");
        let leftovers = [
            folder.socket(),
            folder.socket().with_extension("lock"),
            folder.0.clone(),
        ];
        let leftovers = leftovers
            .iter()
            .flat_map(|it| CString::new(it.as_os_str().as_bytes()));
        let (supervisor, socket) = supervisor::spawn(command, leftovers.collect())?;
        let child = Self {
            supervisor,
            socket,
            status: None,
            is_gone: false,
        };
        child.socket.set_nonblocking(true)?;
        Ok(child)
    }

    /// Takes the supervisor's news, without waiting.
    pub(super) fn poll(&mut self) {
        let mut status = [0; 4];
        match self.socket.read(&mut status) {
            Ok(4) => self.status = Some(ExitStatus::from_raw(i32::from_ne_bytes(status))),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            _ => self.is_gone = true,
        }
    }

    /// The CPU time of the program and its descendants, living and dead, in the kernel's ticks.
    pub(super) fn cpu_ticks(&self) -> u64 {
        let read = |entry: io::Result<fs::DirEntry>| {
            let entry = entry.ok()?;
            let pid: u64 = entry.file_name().to_str()?.parse().ok()?;
            let stat = fs::read(entry.path().join("stat")).ok()?;
            let fields = crate::sys::proc_stat::fields(&stat)?;
            let numbers = Vec::from_iter(fields.map(|it| it.parse().unwrap_or(0)));
            // The parent, and then the times of the process and of the children that it has waited for.
            Some((
                pid,
                (*numbers.get(1)?, numbers.get(11..15)?.iter().sum::<u64>()),
            ))
        };
        let all = BTreeMap::from_iter(fs::read_dir("/proc").into_iter().flatten().filter_map(read));
        let is_ours = |pid: u64| {
            let ancestry = std::iter::successors(Some(pid), |pid| all.get(pid).map(|it| it.0));
            ancestry
                .take(all.len())
                .any(|it| it == u64::from(self.supervisor.id()))
        };
        all.iter()
            .filter(|it| is_ours(*it.0))
            .map(|(_, (_, ticks))| ticks)
            .sum()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
        let _ = self.supervisor.wait();
    }
}
