//! The packages' folders and their data. Each change takes effect with one rename, so a system
//! that is killed leaves the old package or the new one.

use std::env;
use std::fs::{self, DirBuilder, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};
use tempfile::TempDir;

use super::checks::leads_down;
use super::{Manifest, Run};
use crate::{Error, Result};

// The folders under the root.
const PACKAGES: &str = "packages";
const DATA: &str = "data";
const STAGED: &str = "staged-packages";
const REMOVED: &str = "removed-packages";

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
        let store = Self {
            _lock: lock(&root)?,
            root,
        };
        remove(&store.root.join(STAGED))?;
        for name in [PACKAGES, DATA, STAGED, REMOVED] {
            let folder = store.root.join(name);
            fs::create_dir_all(&folder).map_err(Error::at("make", &folder))?;
        }
        store.finish_removals()?;
        Ok(store)
    }

    pub fn folder(&self, package: &str) -> PathBuf {
        self.root.join(PACKAGES).join(package)
    }

    pub fn data(&self, package: &str) -> PathBuf {
        self.root.join(DATA).join(package)
    }

    /// A package that cannot be read is left as it is, with its data.
    pub fn packages(&self) -> Result<Vec<Manifest>> {
        let folder = self.root.join(PACKAGES);
        let entries = fs::read_dir(&folder).map_err(Error::at("read", &folder))?;
        let mut manifests = Vec::new();
        for entry in entries.flatten() {
            let path = entry.path();
            match read_manifest(&path) {
                Ok(manifest) if entry.file_name() == manifest.name() => manifests.push(manifest),
                Ok(_) => {
                    log::warn!("the package {path:?} is left out: its manifest has another name")
                }
                Err(error) => log::warn!("the package {path:?} is left out: {error}"),
            }
        }
        Ok(manifests)
    }

    /// Copies a package beside the installed ones, and checks the copy, since the source may change.
    pub fn stage(&self, source: &Path) -> Result<Staged> {
        if source.is_file() {
            let why =
                format!("{source:?} is a file, and a package is the folder that holds {MANIFEST}");
            return Err(Error::Refused(why));
        }
        read_manifest(source)?;
        let staging = self.root.join(STAGED);
        if source
            .canonicalize()
            .is_ok_and(|source| staging.starts_with(source))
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
        check_program(run, folder.path())?;
        Ok(Staged { manifest, folder })
    }

    /// Puts a staged package in place. The one that it replaces is deleted with the staging folder.
    pub fn commit(&self, staged: Staged) -> Result<()> {
        self.finish_removals()?;
        let place = self.folder(&staged.manifest.name);
        let flags = if place.exists() {
            RenameFlags::EXCHANGE
        } else {
            RenameFlags::empty()
        };
        renameat_with(CWD, staged.folder.path(), CWD, &place, flags)
            .map_err(Error::at("write", &place))?;
        sync(&self.root.join(PACKAGES))
    }

    /// The package has gone once its folder has moved. Its data follow.
    pub fn uninstall(&self, package: &str) -> Result<()> {
        let folder = self.folder(package);
        fs::rename(&folder, self.root.join(REMOVED).join(package))
            .map_err(Error::at("remove", &folder))?;
        sync(&self.root.join(PACKAGES))
    }

    /// Deletes the folders and the data of the packages that have been uninstalled.
    pub fn finish_removals(&self) -> Result<()> {
        let folder = self.root.join(REMOVED);
        for entry in fs::read_dir(&folder)
            .map_err(Error::at("read", &folder))?
            .flatten()
        {
            remove(&self.root.join(DATA).join(entry.file_name()))?;
            remove(&entry.path())?;
        }
        Ok(())
    }
}

/// Locks the file that names a root's format, and checks that format or, in a new root, writes it.
fn lock(root: &Path) -> Result<File> {
    let path = root.join("system-format");
    let mut file = File::options()
        .append(true)
        .create(true)
        .open(&path)
        .map_err(Error::at("open", &path))?;
    if file.try_lock().is_err() {
        return Err(Error::Refused(format!(
            "a system is running in {root:?} already"
        )));
    }
    let format = fs::read_to_string(&path).map_err(Error::at("read", &path))?;
    match format.trim() {
        FORMAT => {}
        "" => file
            .write_all(format!("{FORMAT}\n").as_bytes())
            .map_err(Error::at("write", &path))?,
        other => {
            return Err(Error::Refused(format!(
                "{root:?} is in the format {other:?}, and this system reads {FORMAT:?}"
            )));
        }
    }
    Ok(file)
}

fn check_program(run: &Run, folder: &Path) -> Result<()> {
    let program = &run.program;
    let path = env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    let is_in_path = || env::split_paths(&path).any(|it| is_executable(&it.join(program)));
    let fault = match run.is_command {
        true if is_in_path() => return Ok(()),
        true => "is not in the system's PATH",
        false if is_executable(&folder.join(program)) => return Ok(()),
        false if folder.join(program).is_file() => "is not executable; `chmod +x` it",
        false => "is not a file in the package's folder",
    };
    Err(Error::Refused(format!("{program:?} {fault}")))
}

fn is_executable(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o100 != 0)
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
        .and_then(|file| file.sync_all())
        .map_err(Error::at("write", path))
}

fn copy(from: &Path, to: &Path, depth: usize) -> Result<()> {
    for entry in fs::read_dir(from).map_err(Error::at("read", from))? {
        let entry = entry.map_err(Error::at("read", from))?;
        let from = entry.path();
        let to = to.join(entry.file_name());
        let kind = entry.file_type().map_err(Error::at("read", &from))?;
        if kind.is_dir() && depth < MAX_DEPTH {
            fs::create_dir(&to).map_err(Error::at("copy", &from))?;
            copy(&from, &to, depth + 1)?;
        } else if kind.is_file() {
            fs::copy(&from, &to).map_err(Error::at("copy", &from))?;
            sync(&to)?;
        } else if let Ok(link) = fs::read_link(&from)
            && leads_down(&link)
        {
            // A link that never goes up cannot lead out, whatever other links it passes.
            std::os::unix::fs::symlink(link, &to).map_err(Error::at("copy", &from))?;
        } else {
            return Err(Error::Refused(format!(
                "{from:?} cannot be in a package, which holds files, folders and links that lead down"
            )));
        }
    }
    sync(to)
}
