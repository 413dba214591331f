//! The parts of the X client libraries that winit and softbuffer do not wrap.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};

use libloading::Library;
use winit::raw_window_handle::{
    DisplayHandle, HasDisplayHandle, RawDisplayHandle, XcbDisplayHandle,
};

type ErrorHandler = unsafe extern "C" fn(*mut c_void) -> c_int;
type ExitHandler = unsafe extern "C" fn(*mut c_void, *mut c_void);
type SetErrorHandler = unsafe extern "C" fn(Option<ErrorHandler>) -> Option<ErrorHandler>;
type SetExitHandler = unsafe extern "C" fn(*mut c_void, Option<ExitHandler>, *mut c_void);

static GUARDED: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
static PREVIOUS: OnceLock<Option<ErrorHandler>> = OnceLock::new();
static BROKEN: AtomicBool = AtomicBool::new(false);

/// Whether one of the window system's libraries can be loaded. If so, it stays loaded.
pub(crate) fn can_load(library: &'static str) -> bool {
    // SAFETY: these are the libraries that winit is about to load, so their initialisers are
    // trusted already.
    unsafe { Library::new(library) }
        .map(std::mem::forget)
        .is_ok()
}

/// A display handle that makes softbuffer open a connection of its own.
///
/// On winit's connection, a thread that waits for a reply may read input events into a queue that
/// the sleeping event loop does not look at.
pub(crate) fn separate_connection() -> DisplayHandle<'static> {
    // SAFETY: the handle holds no pointer.
    unsafe { DisplayHandle::borrow_raw(RawDisplayHandle::Xcb(XcbDisplayHandle::new(None, 0))) }
}

/// Keeps Xlib from ending the process when this display's connection breaks; [`is_broken`] tells
/// of it instead. It serves one display, and does nothing before libX11 1.7.
pub(crate) fn survive_disconnection(display: &impl HasDisplayHandle) {
    let Ok(RawDisplayHandle::Xlib(handle)) = display.display_handle().map(|handle| handle.as_raw())
    else {
        return;
    };
    let Some(display) = handle.display else {
        return;
    };
    // SAFETY: the library is loaded already, and stays so, as `display` came from it. The two
    // functions have these types in Xlib.h, and `display` is live while it is borrowed.
    unsafe {
        let Ok(xlib) = Library::new("libX11.so.6") else {
            return;
        };
        if let Ok(set_exit_handler) = xlib.get::<SetExitHandler>(b"XSetIOErrorExitHandler")
            && let Ok(set_error_handler) = xlib.get::<SetErrorHandler>(b"XSetIOErrorHandler")
        {
            GUARDED.store(display.as_ptr(), Ordering::Release);
            set_exit_handler(display.as_ptr(), Some(do_not_exit), ptr::null_mut());
            PREVIOUS.get_or_init(|| set_error_handler(Some(on_error)));
        }
    }
}

/// Whether the connection given to [`survive_disconnection`] has broken.
pub(crate) fn is_broken() -> bool {
    BROKEN.load(Ordering::Acquire)
}

extern "C" fn do_not_exit(_display: *mut c_void, _data: *mut c_void) {}

unsafe extern "C" fn on_error(display: *mut c_void) -> c_int {
    if display == GUARDED.load(Ordering::Acquire) {
        BROKEN.store(true, Ordering::Release);
    } else if let Some(Some(previous)) = PREVIOUS.get() {
        // SAFETY: Xlib would have made this very call had its handler not been replaced.
        return unsafe { previous(display) };
    }
    0
}
