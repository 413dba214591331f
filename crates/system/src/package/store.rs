//! The packages' folders and their data. Each change takes effect with one rename, so a system
//! that is killed leaves the old package or the new one.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Component, Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};
use tempfile::TempDir;

use super::Manifest;
use crate::{Error, Result};

const MANIFEST: &str = "manifest.toml";
const FORMAT: &str = "frameloop-system 1";
const MAX_MANIFEST: u64 = 1 << 20;
const MAX_DEPTH: usize = 64;

#[derive(Debug)]
pub(crate) struct Store {
    pub root: PathBuf,
    _lock: File,
}

/// A checked copy of a package, which is deleted unless it is committed.
#[derive(Debug)]
pub(crate) struct Staged {
    pub manifest: Manifest,
    folder: TempDir,
}

impl Store {
    /// Makes the root if need be, and finishes what an earlier system was doing when it ended.
    pub fn open(root: &Path) -> Result<Self> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(root)
            .map_err(Error::at("make", root))?;
        let root = root.canonicalize().map_err(Error::at("open", root))?;
        let path = root.join("system-format");
        let mut lock = File::options()
            .append(true)
            .create(true)
            .open(&path)
            .map_err(Error::at("open", &path))?;
        lock.try_lock()
            .map_err(|_| Error::Refused(format!("a system is running in {root:?} already")))?;
        match fs::read_to_string(&path)
            .map_err(Error::at("read", &path))?
            .trim()
        {
            "" => lock
                .write_all(format!("{FORMAT}\n").as_bytes())
                .map_err(Error::at("write", &path))?,
            FORMAT => {}
            other => {
                return Err(Error::Refused(format!(
                    "{root:?} is in the format {other:?}, and this system reads {FORMAT:?}"
                )));
            }
        }
        let store = Self { root, _lock: lock };
        remove(&store.root.join("staged-packages"))?;
        for folder in ["packages", "data", "staged-packages", "removed-packages"]
            .map(|it| store.root.join(it))
        {
            fs::create_dir_all(&folder).map_err(Error::at("make", &folder))?;
        }
        store.finish_removals().map(|()| store)
    }

    pub fn folder(&self, package: &str) -> PathBuf {
        self.root.join("packages").join(package)
    }

    pub fn data(&self, package: &str) -> PathBuf {
        self.root.join("data").join(package)
    }

    /// A package that cannot be read is left as it is, with its data.
    pub fn packages(&self) -> Result<Vec<Manifest>> {
        let folder = self.root.join("packages");
        let entries = fs::read_dir(&folder)
            .map_err(Error::at("read", &folder))?
            .flatten();
        let read = |entry: fs::DirEntry| {
            let manifest = read_manifest(&entry.path()).inspect_err(|error| {
                log::warn!("the package {:?} is left out: {error}", entry.path())
            });
            manifest.ok().filter(|it| entry.file_name() == it.name())
        };
        Ok(entries.filter_map(read).collect())
    }

    pub fn stage(&self, source: &Path) -> Result<Staged> {
        read_manifest(source)?;
        let staging = self.root.join("staged-packages");
        if source
            .canonicalize()
            .is_ok_and(|it| staging.starts_with(it))
        {
            return Err(Error::Refused(format!(
                "{source:?} holds the system's own folder"
            )));
        }
        let folder = tempfile::tempdir_in(&staging).map_err(Error::at("write in", &staging))?;
        copy(source, folder.path(), 0)?;
        let manifest = read_manifest(folder.path())?;
        let run = manifest.run.as_ref().ok_or_else(|| {
            Error::Refused("the manifest names no executable and no command".into())
        })?;
        let is_executable = |it: fs::Metadata| it.is_file() && it.permissions().mode() & 0o100 != 0;
        if !run.is_command
            && !fs::metadata(folder.path().join(&run.program)).is_ok_and(is_executable)
        {
            return Err(Error::Refused(format!(
                "{:?} is not an executable file in {source:?}",
                run.program
            )));
        }
        Ok(Staged { manifest, folder })
    }

    pub fn commit(&self, staged: Staged) -> Result<()> {
        self.finish_removals()?;
        let (new, place) = (staged.folder.path(), self.folder(&staged.manifest.name));
        let flags = if place.exists() {
            RenameFlags::EXCHANGE
        } else {
            RenameFlags::empty()
        };
        renameat_with(CWD, new, CWD, &place, flags).map_err(Error::at("write", &place))?;
        sync(&self.root.join("packages"))
    }

    /// The package has gone once its folder has moved. Its data follow.
    pub fn uninstall(&self, package: &str) -> Result<()> {
        let folder = self.folder(package);
        fs::rename(&folder, self.root.join("removed-packages").join(package))
            .map_err(Error::at("remove", &folder))?;
        sync(&self.root.join("packages"))
    }

    pub fn finish_removals(&self) -> Result<()> {
        let folder = self.root.join("removed-packages");
        for entry in fs::read_dir(&folder)
            .map_err(Error::at("read", &folder))?
            .flatten()
        {
            remove(&self.root.join("data").join(entry.file_name()))?;
            remove(&entry.path())?;
        }
        Ok(())
    }
}

fn read_manifest(folder: &Path) -> Result<Manifest> {
    let path = folder.join(MANIFEST);
    let found = fs::metadata(&path).map_err(Error::at("read", &path))?;
    if !found.is_file() || found.len() > MAX_MANIFEST {
        return Err(Error::Refused(format!(
            "{path:?} is not a file of up to {MAX_MANIFEST} bytes"
        )));
    }
    Manifest::from_bytes(&fs::read(&path).map_err(Error::at("read", &path))?)
}

fn remove(folder: &Path) -> Result<()> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() != ErrorKind::NotFound => {
            Err(Error::at("remove", folder)(error))
        }
        _ => Ok(()),
    }
}

fn sync(path: &Path) -> Result<()> {
    File::open(path)
        .and_then(|it| it.sync_all())
        .map_err(Error::at("write", path))
}

fn copy(from: &Path, to: &Path, depth: usize) -> Result<()> {
    for entry in fs::read_dir(from).map_err(Error::at("read", from))? {
        let entry = entry.map_err(Error::at("read", from))?;
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        let (kind, failure) = (
            entry.file_type().map_err(Error::at("read", &from))?,
            Error::at::<io::Error>("copy", &from),
        );
        // A link that never goes up cannot lead out, whatever other links it passes.
        let link = fs::read_link(&from).ok().filter(|it| {
            it.components()
                .all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        });
        if kind.is_dir() && depth < MAX_DEPTH {
            fs::create_dir(&to).map_err(failure)?;
            copy(&from, &to, depth + 1)?;
        } else if kind.is_file() {
            fs::copy(&from, &to).map_err(failure)?;
            sync(&to)?;
        } else if let Some(link) = link {
            std::os::unix::fs::symlink(link, &to).map_err(failure)?;
        } else {
            return Err(Error::Refused(format!(
                "{from:?} cannot be in a package, which holds files, folders and links that lead down"
            )));
        }
    }
    sync(to)
}
