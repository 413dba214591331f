//! Sharing the Wayland connection of a window that another library made, and reading its clock.

use std::io;
use std::sync::Arc;

use wayland_backend::client::{Backend, ObjectId};
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Proxy};
use winit::raw_window_handle::{
    HasDisplayHandle, HasWindowHandle, RawDisplayHandle, RawWindowHandle,
};

/// A window's surface and connection. Whatever is made from them must be dropped before this is.
pub(crate) struct ForeignSurface {
    pub(crate) surface: WlSurface,
    pub(crate) connection: Connection,
    /// Keeps both alive, so it is dropped last.
    _window: Arc<dyn Send + Sync>,
}

impl ForeignSurface {
    pub(crate) fn new<W>(window: Arc<W>) -> io::Result<Self>
    where
        W: HasDisplayHandle + HasWindowHandle + Send + Sync + 'static,
    {
        let handles = window
            .display_handle()
            .ok()
            .zip(window.window_handle().ok());
        let Some((RawDisplayHandle::Wayland(display), RawWindowHandle::Wayland(surface))) =
            handles.map(|(display, window)| (display.as_raw(), window.as_raw()))
        else {
            return Err(io::Error::other("the window has no Wayland surface"));
        };
        // SAFETY: the handle points to a live `wl_display` for as long as `window` lives, and
        // `window` is kept until after the connection is dropped.
        let backend = unsafe { Backend::from_foreign_display(display.display.as_ptr().cast()) };
        let connection = Connection::from_backend(backend);
        // SAFETY: likewise, the handle points to a live `wl_surface`.
        let id =
            unsafe { ObjectId::from_ptr(WlSurface::interface(), surface.surface.as_ptr().cast()) };
        let surface = id.and_then(|id| WlSurface::from_id(&connection, id));
        Ok(Self {
            surface: surface.map_err(io::Error::other)?,
            connection,
            _window: window,
        })
    }
}

/// Converts a recent time on the POSIX clock `clock` to `CLOCK_MONOTONIC`, in nanoseconds.
pub(crate) fn to_monotonic(clock: u32, nanos: u64) -> Option<u64> {
    use rustix::time::{ClockId, clock_gettime};
    let clock = match i32::try_from(clock).ok()? {
        libc::CLOCK_MONOTONIC => return Some(nanos),
        libc::CLOCK_MONOTONIC_RAW => ClockId::MonotonicRaw,
        libc::CLOCK_MONOTONIC_COARSE => ClockId::MonotonicCoarse,
        libc::CLOCK_REALTIME => ClockId::Realtime,
        libc::CLOCK_BOOTTIME => ClockId::Boottime,
        _ => return None,
    };
    let now = std::time::Duration::try_from(clock_gettime(clock)).ok()?;
    let ahead = now.as_nanos() as i128 - i128::from(super::clock::monotonic());
    u64::try_from(i128::from(nanos) - ahead).ok()
}
