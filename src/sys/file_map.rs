//! A program's file, mapped for reading.

use std::fs::File;
use std::io;
use std::path::Path;

/// Maps an executable or a library.
pub(crate) fn map_program(path: &Path) -> io::Result<memmap2::Mmap> {
    // SAFETY: the file is mapped as running code already, so whatever changed it in place would
    // break the program anyway. Linkers and package managers replace such files instead.
    unsafe { memmap2::Mmap::map(&File::open(path)?) }
}
