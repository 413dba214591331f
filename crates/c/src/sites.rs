//! The places in a C program that reports name.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::Path;

use frameloop::record::{InternedSite, Site};

/// The sites that a thread has used, so that it seldom takes the lock of the process's table.
#[derive(Default)]
struct Cache {
    lines: HashMap<Box<CStr>, HashMap<c_int, InternedSite>>,
    functions: HashMap<*const c_void, InternedSite>,
}

thread_local! {
    static CACHE: RefCell<Cache> = RefCell::default();
}

/// # Safety
/// `text` must be null, or a string that outlives the result.
pub(crate) unsafe fn string<'a>(text: *const c_char) -> Option<&'a CStr> {
    // SAFETY: the caller's promise.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) })
}

pub(crate) fn at_line(file: &CStr, line: c_int, label: Option<&str>) -> Site {
    Site::new(&file.to_string_lossy(), line.max(0).unsigned_abs(), label)
}

/// The caller's line if it gave one, and otherwise its callback's name.
///
/// # Safety
/// `file` must be null or a string.
pub(crate) unsafe fn site(
    file: *const c_char,
    line: c_int,
    callback: *const c_void,
) -> InternedSite {
    // SAFETY: the caller's promise.
    let file = unsafe { string(file) };
    let make = || match file {
        Some(file) => at_line(file, line, None).intern(),
        None => of_function(callback).intern(),
    };
    let cached = |cache: &RefCell<Cache>| {
        let Cache { lines, functions } = &mut *cache.borrow_mut();
        let Some(file) = file else {
            return *functions.entry(callback).or_insert_with(make);
        };
        let known = lines.get(file).and_then(|lines| lines.get(&line)).copied();
        known.unwrap_or_else(|| {
            *lines
                .entry(file.into())
                .or_default()
                .entry(line)
                .or_insert_with(make)
        })
    };
    CACHE.try_with(cached).unwrap_or_else(|_| make())
}

/// The program or library that a function is in, and its name if that is exported, or else its offset.
fn of_function(address: *const c_void) -> Site {
    // SAFETY: zeroes are a valid `Dl_info`. Its strings are null, or last while the code is loaded.
    let (object, name, base) = unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        libc::dladdr(address, &mut info);
        let name = string(info.dli_sname).filter(|_| info.dli_saddr.cast_const() == address);
        (string(info.dli_fname), name, info.dli_fbase)
    };
    let Some(object) = object.map(CStr::to_string_lossy) else {
        return Site::new(&program_name(), 0, None);
    };
    let offset = || format!("+{:#x}", address.addr().wrapping_sub(base.addr())).into();
    let object = Path::new(&*object).file_name().unwrap_or_default();
    let label = name.map_or_else(offset, CStr::to_string_lossy);
    Site::new(&object.to_string_lossy(), 0, Some(&label))
}

pub(crate) fn program_name() -> String {
    let path = std::env::current_exe().unwrap_or_default();
    let name = path.file_name().unwrap_or("program".as_ref());
    name.to_string_lossy().into()
}
