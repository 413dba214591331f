//! Pacing a choreographer by a window that the program made itself.

use std::rc::Rc;
use std::sync::Arc;

use winit::raw_window_handle::{HasDisplayHandle, HasWindowHandle};
use x11rb::rust_connection::RustConnection;

use super::WindowError;
use super::probe::{Probe, Report};
use super::wayland::WaylandProbe;
use super::x11::{self, X11Probe};
use crate::choreographer::Choreographer;
use crate::looper::{Local, Subscription};
use crate::sys::wayland::ForeignSurface;

/// Paces this looper's [`Choreographer`] by the vsync of a window of your own, until the guard is
/// dropped. It starts no thread, and wakes none while no frames run.
///
/// Any window with the traits of `raw-window-handle` 0.6 will do, such as winit's. On Wayland,
/// timestamps come only for frames in which you present, and only while the window's event loop
/// runs. [`Choreographer::vsync_source`] tells whether any have come.
///
/// ```no_run
/// # use std::sync::Arc;
/// # use frameloop::choreographer::{Choreographer, Phase};
/// # use frameloop::looper::{Local, Repeat};
/// # fn pace(local: &Local, window: Arc<winit::window::Window>) -> Result<(), frameloop::window::WindowError> {
/// frameloop::window::follow_vsync(local, window)?.detach();
/// Choreographer::of(local).every_frame(Phase::Traversal, |frame| {
///     // Draw and present.
///     Repeat::Again
/// }).detach();
/// # Ok(()) }
/// ```
///
/// # Errors
/// If the window is neither an X11 nor a Wayland one, or its server cannot be reached.
pub fn follow_vsync<W>(local: &Local, window: Arc<W>) -> Result<Subscription, WindowError>
where
    W: HasDisplayHandle + HasWindowHandle + Send + Sync + 'static,
{
    let choreographer = Choreographer::of(local);
    let period = choreographer.period();
    let hook: Rc<dyn Fn()> = if let Some(id) = x11::window_id(&window) {
        let (connection, _) = RustConnection::connect(None).map_err(WindowError::system)?;
        let probe = Arc::new(X11Probe::new(connection, id, period).map_err(WindowError::system)?);
        let sink = Box::new(follow(&choreographer, &*probe));
        let watch = Arc::clone(&probe)
            .watch(local, sink)
            .map_err(WindowError::system)?;
        Rc::new(move || {
            let _kept = &watch;
            probe.after_present(0);
        })
    } else {
        let probe = ForeignSurface::new(window).and_then(WaylandProbe::new);
        let probe = probe.map_err(WindowError::system)?;
        let sink = follow(&choreographer, &probe);
        // This thread may be the one that reads the socket, so it must not watch it as well.
        Rc::new(move || {
            if probe.dispatch(&sink).is_ok() {
                probe.before_present(0);
            }
        })
    };
    Ok(choreographer.on_frame_start(hook))
}

fn follow(choreographer: &Choreographer, probe: &dyn Probe) -> impl Fn(Report) + use<> {
    choreographer.set_display_margin(probe.margin(choreographer.period()));
    let (choreographer, source) = (choreographer.clone(), probe.source());
    move |report| match report {
        Report::Vsync(time) => choreographer.sample(time, source),
        Report::Period(period) => choreographer.set_period(period),
        _ => {}
    }
}
