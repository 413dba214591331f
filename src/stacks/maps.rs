//! Which file each address of code comes from.

use std::fs;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use object::{Object, ObjectSegment};

use super::proc::Process;

/// Code that belongs to no file, such as a JIT's, must not cause a reading for each sample.
const READ_INTERVAL: Duration = Duration::from_millis(50);

/// An executable mapping of a file, or of the kernel's vDSO.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Mapping {
    pub(super) addresses: Range<u64>,
    offset: u64,
    pub(super) name: String,
    process: Process,
    /// Its process, if it is of that one's executable.
    pub(super) program_of: Option<Process>,
}

impl Mapping {
    pub(super) fn is_vdso(&self) -> bool {
        self.name == "[vdso]"
    }

    /// Where to open it. A program that was rebuilt while it ran is still there in `/proc`.
    pub(super) fn path(&self) -> PathBuf {
        match self
            .program_of
            .filter(|_| self.name.ends_with(" (deleted)"))
        {
            Some(process) => format!("{process}/exe").into(),
            None => self
                .path_in_sandbox()
                .unwrap_or_else(|| (&self.name).into()),
        }
    }

    /// A program with mounts of its own, as in a Flatpak, may mean another file by the same name.
    fn path_in_sandbox(&self) -> Option<PathBuf> {
        let identity = |path: &str| fs::metadata(path).ok().map(|it| (it.dev(), it.ino()));
        let inside = format!("{}/root{}", self.process, self.name);
        (Some(identity(&inside)?) != identity(&self.name)).then(|| inside.into())
    }

    /// What to add to an address in `file` to get the one in memory.
    pub(super) fn bias(&self, file: &object::File<'_>) -> Option<u64> {
        let end = self.offset + (self.addresses.end - self.addresses.start);
        // A mapping is rounded out to pages, so it can overlap the neighbours of its segment.
        let overlap = |segment: &object::Segment<'_, '_>| {
            let (start, size) = segment.file_range();
            (end.min(start + size)).saturating_sub(start.max(self.offset))
        };
        let segment = file.segments().max_by_key(overlap)?;
        let in_memory =
            (self.addresses.start.wrapping_sub(self.offset)).wrapping_add(segment.file_range().0);
        Some(in_memory.wrapping_sub(segment.address()))
    }

    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.splitn(6, ' ');
        let (start, end) = fields.next()?.split_once('-')?;
        let (permissions, offset) = (fields.next()?, fields.next()?);
        let name = fields.nth(2)?.trim_start();
        let hex = |text| u64::from_str_radix(text, 16).ok();
        let mapping = Self {
            addresses: hex(start)?..hex(end)?,
            offset: hex(offset)?,
            name: name.into(),
            process: Process::This,
            program_of: None,
        };
        (permissions.contains('x') && (name.starts_with('/') || mapping.is_vdso()))
            .then_some(mapping)
    }
}

/// The mappings of a process, each with a `T` that is loaded when it is first needed.
#[derive(Debug)]
pub(super) struct Maps<T> {
    process: Process,
    /// In order of address.
    mappings: Vec<(Mapping, Option<T>)>,
    last_read: Option<Instant>,
}

impl<T> Default for Maps<T> {
    fn default() -> Self {
        Self::new(Process::This)
    }
}

impl<T> Maps<T> {
    pub(super) fn new(process: Process) -> Self {
        Self {
            process,
            mappings: Vec::new(),
            last_read: None,
        }
    }

    /// Whether `address` is code, as of the last reading.
    pub(super) fn contains(&self, address: u64) -> bool {
        self.position(address).is_some()
    }

    pub(super) fn get_or_load(
        &mut self,
        address: u64,
        load: impl FnOnce(&Mapping) -> T,
    ) -> Option<(&Mapping, &T)> {
        if !self.contains(address) && self.last_read.is_none_or(|at| at.elapsed() > READ_INTERVAL) {
            self.read();
        }
        let index = self.position(address)?;
        let (mapping, loaded) = &mut self.mappings[index];
        Some((mapping, loaded.get_or_insert_with(|| load(mapping))))
    }

    fn position(&self, address: u64) -> Option<usize> {
        let index = (self.mappings).partition_point(|(it, _)| it.addresses.end <= address);
        let (mapping, _) = self.mappings.get(index)?;
        mapping.addresses.contains(&address).then_some(index)
    }

    /// A process that has ended keeps the mappings that it had.
    pub(super) fn read(&mut self) {
        self.last_read = Some(Instant::now());
        let process = self.process;
        let text = fs::read(format!("{process}/maps"))
            .ok()
            .filter(|it| !it.is_empty());
        let (Some(text), Ok(program)) = (text, fs::read_link(format!("{process}/exe"))) else {
            return;
        };
        let mut old = std::mem::take(&mut self.mappings);
        for mut mapping in String::from_utf8_lossy(&text)
            .lines()
            .filter_map(Mapping::parse)
        {
            mapping.process = process;
            mapping.program_of = (program.as_os_str() == &*mapping.name).then_some(process);
            let same = old.iter_mut().find(|(it, _)| *it == mapping);
            let loaded = same.and_then(|(_, loaded)| loaded.take());
            self.mappings.push((mapping, loaded));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_code_from_files_is_kept_and_names_may_have_spaces() {
        let name = |line| Mapping::parse(line).map(|mapping| mapping.name);
        let code = "1000-2000 r-xp 00001000 fe:00 12      /opt/my app/run";
        assert_eq!(name(code).as_deref(), Some("/opt/my app/run"));
        assert_eq!(name("1000-2000 rw-p 00001000 fe:00 12      /opt/run"), None);
        assert_eq!(name("1000-2000 r-xp 00000000 00:00 0 "), None);
    }
}
