//! `ATrace_*`.

use std::ffi::{CStr, c_char, c_int};
use std::ptr;
use std::sync::LazyLock;

use frameloop::record::{Site, span_at};

use crate::call::{guarded, invalid};
use crate::sites::{at_line, program_name, string};
use crate::thread::Thread;

#[unsafe(no_mangle)]
extern "C" fn ATrace_isEnabled() -> bool {
    Thread::current().is_some_and(|thread| thread.recording.borrow().is_some())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ATrace_beginSection(name: *const c_char) {
    // SAFETY: the header's contract.
    unsafe { frameloop_begin_section_at_line(name, ptr::null(), 0) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn frameloop_begin_section_at_line(
    name: *const c_char,
    file: *const c_char,
    line: c_int,
) {
    static PROGRAM: LazyLock<String> = LazyLock::new(program_name);
    guarded((), || {
        // SAFETY: the header's contract.
        let (name, file) = unsafe { (string(name), string(file)) };
        let begin = |name: &CStr| {
            let name = name.to_string_lossy();
            span_at(match file {
                Some(file) => at_line(file, line, Some(&name)),
                None => Site::new(&PROGRAM, 0, Some(&name)),
            })
        };
        if let Some(thread) = Thread::current() {
            // Even a section with no name is pushed, so that its end does not end another.
            let span = name.filter(|_| ATrace_isEnabled()).map(begin);
            thread.sections.borrow_mut().push(span);
        }
        name.map(drop).ok_or_else(|| invalid("the name is NULL"))
    });
}

#[unsafe(no_mangle)]
extern "C" fn ATrace_endSection() {
    guarded((), || {
        if let Some(thread) = Thread::current() {
            thread.sections.borrow_mut().pop();
        }
        Ok(())
    });
}

// A recording has no place for the next three. They exist so that a program which calls them links.

#[unsafe(no_mangle)]
extern "C" fn ATrace_beginAsyncSection(_name: *const c_char, _cookie: i32) {}

#[unsafe(no_mangle)]
extern "C" fn ATrace_endAsyncSection(_name: *const c_char, _cookie: i32) {}

#[unsafe(no_mangle)]
extern "C" fn ATrace_setCounter(_name: *const c_char, _value: i64) {}
