//! Pacing a choreographer by a window that the program made itself.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use winit::raw_window_handle::{HasDisplayHandle, HasWindowHandle};
use x11rb::rust_connection::RustConnection;

use super::WindowError;
use super::probe::Probe;
use super::wayland::WaylandProbe;
use super::x11::{self, X11Probe};
use crate::choreographer::Choreographer;
use crate::compositor::DisplayEvent;
use crate::looper::{Local, Subscription};
use crate::sys::wayland::ForeignSurface;
use crate::time::Timestamp;
use crate::vsync::{SourceSelector, VsyncSource};

/// The most frames whose present times are waited for.
const MAX_AWAITED: usize = 16;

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
    let hook: Rc<dyn Fn()> = if let Some(id) = x11::window_id(&window) {
        let (connection, _) = RustConnection::connect(None).map_err(WindowError::system)?;
        let probe = Arc::new(X11Probe::new(connection, id).map_err(WindowError::system)?);
        let follower = Follower::new(&choreographer, &*probe, VsyncSource::X11Present);
        let own = Rc::clone(&follower);
        let watch = Arc::clone(&probe).watch(local, Box::new(move |event| own.handle(event)));
        let watch = watch.map_err(WindowError::system)?;
        Rc::new(move || {
            let _kept = &watch;
            follower.begin_frame();
            // The program's frames are not seen here, so nothing tells when one is shown.
            probe.after_present(u64::MAX);
        })
    } else {
        let probe = ForeignSurface::new(window).and_then(|it| WaylandProbe::new(it, false));
        let probe = probe.map_err(WindowError::system)?;
        let follower = Follower::new(&choreographer, &probe, VsyncSource::WaylandPresentation);
        // This thread may be the one that reads the socket, so it must not watch it as well.
        Rc::new(move || {
            let frame = follower.begin_frame();
            if probe.dispatch(&|event| follower.handle(event)).is_ok() {
                probe.before_present(frame);
            }
        })
    };
    Ok(choreographer.on_frame_start(hook))
}

/// Tells a choreographer as much of what a probe says as can be believed.
struct Follower {
    choreographer: Choreographer,
    source: RefCell<SourceSelector>,
    frames: Cell<u64>,
    /// The number of each recent frame, and when it ended.
    ended: RefCell<VecDeque<(u64, Timestamp)>>,
}

impl Follower {
    fn new(choreographer: &Choreographer, probe: &dyn Probe, timed: VsyncSource) -> Rc<Self> {
        let period = probe.period().unwrap_or(choreographer.period());
        choreographer.set_period(period);
        choreographer.set_display_margin(probe.margin(period));
        Rc::new(Self {
            choreographer: choreographer.clone(),
            source: RefCell::new(SourceSelector::new(timed, probe.period(), false)),
            frames: Cell::new(0),
            ended: RefCell::default(),
        })
    }

    /// Returns the frame's number.
    fn begin_frame(&self) -> u64 {
        let mut ended = self.ended.borrow_mut();
        ended.truncate(MAX_AWAITED - 1);
        ended.push_front((self.frames.get(), self.choreographer.last_frame_end()));
        self.select(SourceSelector::count_frame);
        self.frames.update(|frames| frames + 1);
        self.frames.get()
    }

    fn handle(&self, event: DisplayEvent) {
        let choreographer = &self.choreographer;
        match event {
            DisplayEvent::Vsync { time, count } if self.select(|it| it.vsync(time, count)) => {
                choreographer.timeline(|it| it.sample(time));
            }
            DisplayEvent::Presented { frame, time } => {
                let ended = self.ended.borrow().iter().find(|it| it.0 == frame).copied();
                if let Some((_, ended)) = ended.filter(|_| self.select(SourceSelector::presented)) {
                    choreographer.timeline(|it| {
                        it.sample(time);
                        it.shown(ended, time);
                    });
                }
            }
            DisplayEvent::Discarded(_) => choreographer.timeline(|it| it.discarded()),
            DisplayEvent::Refresh(period) => self.select(|it| it.set_stated(period)),
            DisplayEvent::Margin(margin) => choreographer.set_display_margin(margin),
            _ => {}
        }
    }

    fn select<R>(&self, act: impl FnOnce(&mut SourceSelector) -> R) -> R {
        let (result, change) = self.source.borrow_mut().watch(act);
        if let Some((period, source)) = change {
            self.choreographer
                .timeline(|it| it.set_source(period, source));
        }
        result
    }
}
