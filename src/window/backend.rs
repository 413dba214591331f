//! Choosing between Wayland and X11, and checking first for what would make winit panic.

use std::env;
use std::ffi::OsString;

use winit::error::EventLoopError;
use winit::event_loop::EventLoop;
use winit::platform::wayland::EventLoopBuilderExtWayland;
use winit::platform::x11::EventLoopBuilderExtX11;
use x11rb::rust_connection::RustConnection;

use super::WindowError;
use crate::compositor::DisplayRequest;
use crate::sys;

/// More than winit and softbuffer open for a window. Both panic if they are refused one.
const FDS_TO_OPEN: usize = 20;

/// Each library that is loaded at run time, and its package.
type Libraries = &'static [(&'static str, &'static str)];

const WAYLAND_LIBRARIES: Libraries = &[
    ("libwayland-client.so.0", "libwayland-client0"),
    ("libxkbcommon.so.0", "libxkbcommon0"),
];
const X11_LIBRARIES: Libraries = &[
    ("libxcb.so.1", "libxcb1"),
    ("libX11.so.6", "libx11-6"),
    ("libX11-xcb.so.1", "libx11-xcb1"),
    ("libXcursor.so.1", "libxcursor1"),
    ("libXi.so.6", "libxi6"),
    ("libxkbcommon.so.0", "libxkbcommon0"),
    ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"),
];

/// A window system that answers.
pub(super) enum Backend {
    Wayland {
        /// Weston's software renderer crashes when the memory of a visible decoration grows.
        is_software_weston: bool,
    },
    /// With a connection on which to follow the window's vsync and visibility.
    X11(Box<RustConnection>),
}

impl Backend {
    /// Wayland if it works, or else X11.
    pub(super) fn find() -> Result<Self, WindowError> {
        sys::poll::check_spare_fds(FDS_TO_OPEN).map_err(WindowError::system)?;
        match wayland() {
            Some(Ok(backend)) => Ok(backend),
            Some(Err(error)) => x11().and_then(Result::ok).ok_or(error),
            None => x11().unwrap_or_else(|| {
                let reason = "neither WAYLAND_DISPLAY nor DISPLAY is set";
                Err(WindowError::NoDisplay(reason.into()))
            }),
        }
    }

    pub(super) fn event_loop(&self) -> Result<EventLoop<DisplayRequest>, WindowError> {
        let mut builder = EventLoop::with_user_event();
        EventLoopBuilderExtX11::with_any_thread(&mut builder, true);
        match self {
            Self::Wayland { .. } => builder.with_wayland(),
            Self::X11(_) => builder.with_x11(),
        };
        let event_loop = builder.build().map_err(|error| match error {
            EventLoopError::RecreationAttempt => {
                WindowError::Invalid("a process can open only one window in its life".into())
            }
            error => WindowError::system(error),
        })?;
        sys::x11::survive_disconnection(&event_loop);
        Ok(event_loop)
    }
}

fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

fn wayland() -> Option<Result<Backend, WindowError>> {
    // An inherited socket serves one connection, so it cannot be tried first.
    if variable("WAYLAND_SOCKET").is_some() {
        return Some(load(WAYLAND_LIBRARIES).map(|()| Backend::Wayland {
            is_software_weston: false,
        }));
    }
    let name = variable("WAYLAND_DISPLAY")?;
    Some(load(WAYLAND_LIBRARIES).and_then(|()| {
        let connection = wayland_client::Connection::connect_to_env();
        let unreachable = |error| format!("WAYLAND_DISPLAY is {name:?}: {error}");
        let connection = connection.map_err(|error| WindowError::NoDisplay(unreachable(error)))?;
        Ok(Backend::Wayland {
            is_software_weston: super::wayland::is_software_weston(&connection),
        })
    }))
}

fn x11() -> Option<Result<Backend, WindowError>> {
    let name = variable("DISPLAY")?;
    Some(match RustConnection::connect(None) {
        Ok((connection, _)) => load(X11_LIBRARIES).map(|()| Backend::X11(Box::new(connection))),
        Err(error) => Err(WindowError::NoDisplay(format!(
            "DISPLAY is {name:?}: {error}"
        ))),
    })
}

fn load(libraries: Libraries) -> Result<(), WindowError> {
    match libraries
        .iter()
        .find(|(library, _)| !sys::x11::can_load(library))
    {
        Some(&(library, package)) => Err(WindowError::MissingLibrary { library, package }),
        None => Ok(()),
    }
}
