//! Finding the debug info that was split from a program or a library.

use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use object::Object;

use crate::sys::file_map::map_program;

const SYSTEM_FOLDER: &str = "/usr/lib/debug";

/// Looks where debuggers do, and first in `folders`. A file of another build is passed over.
pub(super) fn find(file: &object::File<'_>, path: &Path, folders: &[PathBuf]) -> Option<PathBuf> {
    let build_id = file.build_id().ok().flatten();
    let beside = path.parent()?;
    let folders = folders
        .iter()
        .map(PathBuf::as_path)
        .chain([beside, Path::new(SYSTEM_FOLDER)]);
    let mut candidates = Vec::new();
    if let Some(id) = build_id.filter(|id| id.len() > 1) {
        let id = String::from_iter(id.iter().map(|byte| format!("{byte:02x}")));
        let name = format!(".build-id/{}/{}.debug", &id[..2], &id[2..]);
        candidates.extend(folders.clone().map(|it| it.join(&name)));
        candidates.extend(debuginfod_cache().map(|it| it.join(id).join("debuginfo")));
    }
    let link = file
        .gnu_debuglink()
        .ok()
        .flatten()
        .map(|it| OsStr::from_bytes(it.0).to_owned());
    let mut guess = path.file_name()?.to_owned();
    guess.push(".debug");
    for name in link.into_iter().chain(build_id.map(|_| guess)) {
        let mirror = Path::new(SYSTEM_FOLDER).join(beside.strip_prefix("/").unwrap_or(beside));
        let folders = folders
            .clone()
            .map(PathBuf::from)
            .chain([beside.join(".debug"), mirror]);
        candidates.extend(folders.map(|it| it.join(&name)));
    }
    let linked_checksum = file.gnu_debuglink().ok().flatten().map(|it| it.1);
    let is_match = |candidate: &PathBuf| {
        let bytes = candidate
            .is_file()
            .then(|| map_program(candidate).ok())
            .flatten();
        let debug = bytes.as_deref().and_then(|it| object::File::parse(it).ok());
        debug.is_some_and(|it| it.has_debug_symbols() && it.build_id().ok().flatten() == build_id)
            && (build_id.is_some() || bytes.as_deref().map(checksum) == linked_checksum)
    };
    candidates.into_iter().find(is_match)
}

/// The file into which `dwz` has moved what the debug info at `path` shares with others.
pub(super) fn find_shared(file: &object::File<'_>, path: &Path) -> Option<PathBuf> {
    let (name, _) = file.gnu_debugaltlink().ok()??;
    let beside = path.canonicalize().ok()?.parent()?.to_owned();
    Some(beside.join(OsStr::from_bytes(name))).filter(|it| it.is_file())
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}

fn debuginfod_cache() -> Option<PathBuf> {
    let variable = |name| env::var_os(name).map(PathBuf::from);
    let cache = || variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    variable("DEBUGINFOD_CACHE_PATH").or_else(|| Some(cache()?.join("debuginfod_client")))
}
