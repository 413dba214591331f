//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// A file that takes its place only when it is committed.
#[derive(Debug, Default)]
pub struct Pending(Option<(TempPath, PathBuf)>);

impl Pending {
    /// Checks that `path` can be written, and gives the file to write to.
    pub fn create(path: &Path) -> io::Result<(File, Self)> {
        let mut permissions = None;
        if let Ok(existing) = fs::metadata(path) {
            let file = File::options().append(true).open(path)?;
            // A device or pipe cannot be replaced, nor can what /dev/stdout stands for.
            if !existing.is_file() || path.starts_with("/dev/stdout") {
                return Ok((file, Self(None)));
            }
            permissions = Some(existing.permissions());
        }
        let target = resolve(path)?;
        let folder = target.parent().unwrap_or(&target);
        let create = |path: &Path| File::create_new(path);
        let mut builder = tempfile::Builder::new();
        let (file, temporary) = builder
            .prefix(".frameloop")
            .make_in(folder, create)?
            .into_parts();
        if let Some(permissions) = permissions {
            file.set_permissions(permissions)?;
        }
        Ok((file, Self(Some((temporary, target)))))
    }

    pub fn commit(self) -> io::Result<()> {
        match self.0 {
            Some((temporary, target)) => Ok(temporary.persist(target)?),
            None => Ok(()),
        }
    }
}

/// Checks what [`Pending::create`] would. A pipe is not opened, since its reader would see an end.
pub fn check_writable(path: &Path) -> io::Result<()> {
    match fs::metadata(path) {
        Ok(existing) if !existing.is_file() && !existing.is_dir() => Ok(()),
        _ => Pending::create(path).map(drop),
    }
}

/// The absolute path, through any links, of a file that may not exist yet.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|missing| {
        let path = std::path::absolute(path)?;
        match (path.parent(), path.file_name()) {
            (Some(folder), Some(name)) if !path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                Ok(folder.canonicalize()?.join(name))
            }
            _ => Err(missing),
        }
    })
}

/// Whether writing to one would destroy the other.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    match (fs::metadata(a), fs::metadata(b)) {
        (Ok(a), Ok(b)) => a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino()),
        _ => resolve(a).is_ok_and(|a| resolve(b).is_ok_and(|b| a == b)),
    }
}
