//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Seek};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustix::fs::{AtFlags, CWD, Mode, OFlags};

/// A file that takes its place only when it is committed. Until then it has no name, so that
/// nothing is left of it however the program ends.
#[derive(Debug, Default)]
pub struct Pending(Option<(File, PathBuf)>);

impl Pending {
    /// Checks that `path` can be written, and gives the file to write to.
    pub fn create(path: &Path) -> io::Result<(File, Self)> {
        if let Ok(existing) = fs::metadata(path) {
            let file = File::options().append(true).open(path)?;
            // A device or pipe cannot be replaced, nor can what /dev/stdout stands for.
            if !existing.is_file() || path.starts_with("/dev/stdout") {
                return Ok((file, Self(None)));
            }
        }
        let target = resolve(path)?;
        let folder = target.parent().unwrap_or(&target);
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = rustix::fs::open(folder, flags, Mode::from(0o666)).map(File::from);
        let file = file.or_else(|_| tempfile::tempfile_in(folder))?;
        Ok((file.try_clone()?, Self(Some((file, target)))))
    }

    pub fn commit(self) -> io::Result<()> {
        let Some((file, target)) = self.0 else {
            return Ok(());
        };
        // A link cannot replace a file, so it gets a temporary name first.
        crate::interrupt::uninterrupted(|| {
            let folder = target.parent().unwrap_or(&target);
            let mut builder = tempfile::Builder::new();
            let named =
                (builder.prefix(".frameloop")).make_in(folder, |path| give_name(&file, path))?;
            if let Ok(existing) = fs::metadata(&target) {
                fs::set_permissions(named.path(), existing.permissions())?;
            }
            Ok(named.into_temp_path().persist(&target)?)
        })
    }
}

fn give_name(mut file: &File, path: &Path) -> io::Result<()> {
    let own = format!("/proc/self/fd/{}", file.as_raw_fd());
    // Where the file system has no unnamed files, ours is one that was deleted, and must be copied.
    rustix::fs::linkat(CWD, own, CWD, path, AtFlags::SYMLINK_FOLLOW).or_else(|_| {
        let mut copy = File::create_new(path)?;
        let copied = file.rewind().and_then(|()| io::copy(&mut file, &mut copy));
        copied.map(drop).inspect_err(|_| _ = fs::remove_file(path))
    })
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {path:?}")
}

/// Writes a file, if one is asked for.
pub fn write_whole(
    path: &Option<PathBuf>,
    write: impl FnOnce(File) -> io::Result<()>,
) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    let written = Pending::create(path).and_then(|(file, pending)| {
        write(file)?;
        pending.commit()
    });
    written.with_context(|| cannot_write(path))
}

/// Checks what [`Pending::create`] would. A pipe is not opened, since its reader would see an end.
pub fn check_writable(path: &Path) -> Result<()> {
    match fs::metadata(path) {
        Ok(existing) if !existing.is_file() && !existing.is_dir() => Ok(()),
        _ => Pending::create(path)
            .map(drop)
            .with_context(|| cannot_write(path)),
    }
}

/// Makes sure that none of the outputs is another of them, or one of the `others`.
pub fn check_distinct<'a>(
    outputs: &[&'a Path],
    others: impl Iterator<Item = &'a Path>,
) -> Result<()> {
    let all = Vec::from_iter(outputs.iter().copied().chain(others));
    for (index, path) in outputs.iter().enumerate() {
        ensure!(
            !all[index + 1..]
                .iter()
                .any(|other| is_same_file(path, other)),
            "{path:?} is given twice, and one use would overwrite the other",
        );
    }
    Ok(())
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
