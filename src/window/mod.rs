//! Apps in a real window, on X11 or Wayland.
//!
//! ```no_run
//! use frameloop::geometry::Color;
//! use frameloop::surface::Canvas;
//! use frameloop::view::View;
//! use frameloop::window::{self, WindowOptions};
//!
//! struct Sky;
//!
//! impl View for Sky {
//!     fn draw(&mut self, canvas: &mut Canvas) {
//!         canvas.clear(Color::rgb(120, 180, 240));
//!     }
//! }
//!
//! window::run(WindowOptions::new("Sky"), |app| app.show(Sky))?;
//! # Ok::<(), window::WindowError>(())
//! ```

mod backend;
mod error;
#[cfg(feature = "raw-window-handle-0_6")]
mod foreign;
mod host;
mod input;
mod options;
mod probe;
mod screen;
mod wayland;
mod x11;

use std::error::Error;

pub use error::WindowError;
#[cfg(feature = "raw-window-handle-0_6")]
pub use foreign::follow_vsync;
pub use options::WindowOptions;

use crate::compositor::CompositorHandle;
use crate::view::{App, Setup};

/// Opens a window with one app in it, and returns when the app has ended.
///
/// `setup` runs on the app's own thread. The calling thread serves the window system, and three
/// more are started: for the app, for the compositor, and for vsync and input. A process can open
/// one window in its life.
///
/// # Errors
/// If the window cannot be opened or is lost, or if the app fails or panics.
pub fn run<R: Setup>(
    options: WindowOptions,
    setup: impl FnOnce(&App) -> R + Send + 'static,
) -> Result<(), WindowError> {
    let name = options.title.clone();
    run_with(options, |compositor| compositor.spawn_app(&name, setup)).map(drop)
}

/// Opens a window, lets `setup` start any number of apps in it, and returns when the compositor
/// has quit: by default, with its last app.
///
/// `setup` runs on the calling thread, and no input is read until it returns. Its value is kept
/// until the end, and then returned. Otherwise this is like [`run`].
///
/// # Errors
/// If the window cannot be opened or is lost, if `setup` fails, or if an app fails or panics.
pub fn run_with<T, E: Into<Box<dyn Error + Send + Sync>>>(
    options: WindowOptions,
    setup: impl FnOnce(&CompositorHandle) -> Result<T, E>,
) -> Result<T, WindowError> {
    options.check()?;
    let mut value = None;
    host::run(
        options,
        Box::new(|compositor| {
            value = Some(setup(compositor).map_err(|error| WindowError::Setup(error.into()))?);
            Ok(())
        }),
    )?;
    value.ok_or_else(|| WindowError::system("the event loop ended before the window opened"))
}
