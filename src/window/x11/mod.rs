//! Vsync from the X server's Present extension, the monitor's mode and visibility, on a connection
//! of our own.

mod images;
mod monitors;
mod ticks;
mod wheel;

use std::cell::{Cell, RefCell};
use std::error::Error;
use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use winit::raw_window_handle::{HasWindowHandle, RawWindowHandle};
use x11rb::connection::Connection;
use x11rb::errors::{ConnectionError, ReplyError, ReplyOrIdError};
use x11rb::protocol::Event;
use x11rb::protocol::present::{self, CompleteKind, ConnectionExt as _};
use x11rb::protocol::xproto::{
    AtomEnum, ChangeWindowAttributesAux, ConnectionExt as _, CreateWindowAux, EventMask,
    Visibility, WindowClass,
};
use x11rb::rust_connection::RustConnection;

pub(super) use self::images::ImageSender;
use self::monitors::Monitor;
use self::ticks::Ticks;
pub(super) use self::wheel::WheelFilter;
use super::probe::{Probe, Sink};
use crate::compositor::DisplayEvent;
use crate::geometry::Rect;
use crate::looper::{Alarm, Interest, Local, Repeat, Watch};
use crate::time::{Clock, Timestamp, Wait};

/// How long to wait at the start for a timestamp.
const FIRST_VSYNC: Duration = Duration::from_millis(40);
/// The server is asked about a change this long after it, so that a drag costs few round trips.
const SETTLE: Duration = Duration::from_millis(100);
/// The ICCCM's state of a window that is minimised.
const ICONIC: u32 = 3;

/// What to say when the server has gone.
pub(super) const LOST: &str = "the connection to the X server broke";

x11rb::atom_manager! {
    Atoms: AtomsCookie { WM_STATE, _NET_WM_STATE, _NET_WM_STATE_HIDDEN, }
}

pub(super) struct X11Probe {
    connection: RustConnection,
    window: u32,
    root: u32,
    atoms: Atoms,
    has_present: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    monitor: Option<Monitor>,
    /// The window whose vsyncs are asked for. Present keeps to the monitor that a window was first
    /// on until it is given a pixmap, so each monitor gets a new one.
    child: u32,
    ticks: Ticks,
}

/// The window's id, if it is an X window.
pub(super) fn window_id(window: &impl HasWindowHandle) -> Option<u32> {
    match window.window_handle().ok()?.as_raw() {
        RawWindowHandle::Xlib(handle) => handle.window.try_into().ok(),
        RawWindowHandle::Xcb(handle) => Some(handle.window.get()),
        _ => None,
    }
}

impl X11Probe {
    pub(super) fn new(connection: RustConnection, window: u32) -> io::Result<Self> {
        Self::open(connection, window).map_err(io::Error::other)
    }

    fn open(connection: RustConnection, window: u32) -> Result<Self, Box<dyn Error + Send + Sync>> {
        let events =
            EventMask::STRUCTURE_NOTIFY | EventMask::VISIBILITY_CHANGE | EventMask::PROPERTY_CHANGE;
        let attributes = ChangeWindowAttributesAux::new().event_mask(events);
        connection
            .change_window_attributes(window, &attributes)?
            .check()?;
        let root = connection.get_geometry(window)?.reply()?.root;
        let atoms = Atoms::new(&connection)?.reply()?;
        if let Err(error) = monitors::subscribe(&connection, root) {
            log::info!("X11 RandR gives no monitors: {error}");
        }
        let present =
            || -> Result<_, ReplyError> { connection.present_query_version(1, 0)?.reply() };
        let present =
            present().inspect_err(|error| log::info!("X11 Present gives no vsync: {error}"));
        let probe = Self {
            has_present: present.is_ok() && !monitors::is_xwayland(&connection, root),
            connection,
            window,
            root,
            atoms,
            state: Mutex::default(),
        };
        probe.find_monitor(&probe.monitors())?;
        Ok(probe)
    }

    fn monitors(&self) -> Vec<Monitor> {
        monitors::list(&self.connection, self.root).unwrap_or_default()
    }

    /// Moves to the monitor that has most of the window. Returns its period if that is news.
    fn find_monitor(&self, monitors: &[Monitor]) -> Result<Option<Duration>, ReplyOrIdError> {
        let connection = &self.connection;
        let (monitor, part) =
            monitors::under(connection, monitors, self.window, self.root)?.unzip();
        let (old, old_child) = (self.state.lock()).place();
        // A window that is on no monitor keeps the one that it had.
        if old_child != 0 && (monitor == old || part.is_none_or(Rect::is_empty)) {
            return Ok(None);
        }
        let (child, at) = (connection.generate_id()?, part.unwrap_or_default().origin());
        let (x, y, class) = (at.x as i16, at.y as i16, WindowClass::INPUT_ONLY);
        connection.create_window(
            0,
            child,
            self.window,
            x,
            y,
            1,
            1,
            0,
            class,
            0,
            &CreateWindowAux::new(),
        )?;
        if self.has_present {
            connection.present_select_input(
                connection.generate_id()?,
                child,
                present::EventMask::COMPLETE_NOTIFY,
            )?;
        }
        *self.state.lock() = State {
            monitor,
            child,
            ticks: Ticks::default(),
        };
        if old_child != 0 {
            connection.destroy_window(old_child)?;
        }
        connection.flush()?;
        Ok(monitor.and_then(|it| it.period))
    }

    /// Mutter, for one, leaves a minimised window mapped, and says so only in these properties.
    fn is_minimised(&self) -> Result<bool, ReplyError> {
        let read = |name| {
            self.connection
                .get_property(false, self.window, name, AtomEnum::ANY, 0, 64)
        };
        let (state, hints) = (read(self.atoms.WM_STATE)?, read(self.atoms._NET_WM_STATE)?);
        let (state, hints) = (state.reply()?, hints.reply()?);
        let mut hints = hints.value32().into_iter().flatten();
        let is_iconic = state.value32().and_then(|mut it| it.next()) == Some(ICONIC);
        Ok(is_iconic || hints.any(|it| it == self.atoms._NET_WM_STATE_HIDDEN))
    }

    fn ask_for_next_vsync(&self, child: u32) -> Result<(), ConnectionError> {
        self.connection.present_notify_msc(child, 0, 0, 1, 0)?;
        self.connection.flush()
    }
}

impl State {
    fn place(&self) -> (Option<Monitor>, u32) {
        (self.monitor, self.child)
    }
}

/// Reads a probe's events, on the looper that watches it.
struct Reader {
    probe: Arc<X11Probe>,
    local: Local,
    sink: Sink,
    /// `None` once they have changed.
    monitors: RefCell<Option<Vec<Monitor>>>,
    is_covered: Cell<bool>,
    is_minimised: Cell<bool>,
    /// When to ask the server where the window is.
    due: Cell<Option<Timestamp>>,
    alarm: Alarm,
}

impl Reader {
    fn read(self: &Rc<Self>) -> Result<(), ConnectionError> {
        let probe = &*self.probe;
        while let Some(event) = probe.connection.poll_for_event()? {
            match event {
                Event::PresentCompleteNotify(event) if event.kind == CompleteKind::NOTIFY_MSC => {
                    let time = Timestamp::ZERO + Duration::from_micros(event.ust);
                    let mut state = probe.state.lock();
                    let now = Clock::real().now();
                    if event.window == state.child
                        && state.ticks.vsync(time, event.msc, now, &self.sink)
                    {
                        drop(state);
                        probe.ask_for_next_vsync(event.window)?;
                    }
                }
                Event::UnmapNotify(_) => self.set(&self.is_covered, true),
                Event::MapNotify(_) => self.set(&self.is_covered, false),
                Event::VisibilityNotify(event) => {
                    self.set(&self.is_covered, event.state == Visibility::FULLY_OBSCURED)
                }
                Event::PropertyNotify(event)
                    if [probe.atoms.WM_STATE, probe.atoms._NET_WM_STATE].contains(&event.atom) =>
                {
                    self.set(&self.is_minimised, probe.is_minimised().unwrap_or(false));
                }
                Event::RandrNotify(_) | Event::RandrScreenChangeNotify(_) => {
                    self.monitors.take();
                    self.look_soon();
                }
                Event::ConfigureNotify(_) | Event::ReparentNotify(_) => self.look_soon(),
                _ => {}
            }
        }
        Ok(())
    }

    fn set(&self, reason: &Cell<bool>, is_hidden: bool) {
        reason.set(is_hidden);
        (self.sink)(DisplayEvent::Visible(
            !self.is_covered.get() && !self.is_minimised.get(),
        ));
    }

    fn look_soon(self: &Rc<Self>) {
        self.due
            .update(|due| due.or(Some(self.local.clock().now() + SETTLE)));
        let own = Rc::downgrade(self);
        self.alarm.set(&self.local, self.due.get(), move || {
            own.upgrade().iter().for_each(Self::look)
        });
    }

    /// Errors are left to the watch, and to the window's thread if the window has gone.
    fn look(self: &Rc<Self>) {
        self.due.set(None);
        let monitors = self
            .monitors
            .take()
            .unwrap_or_else(|| self.probe.monitors());
        if let Ok(Some(period)) = self.probe.find_monitor(&monitors) {
            (self.sink)(DisplayEvent::Refresh(period));
            (self.sink)(DisplayEvent::Margin(self.probe.margin(period)));
        }
        self.monitors.replace(Some(monitors));
        // Events that came with the replies no longer make the socket readable.
        let _ = self.read();
    }
}

impl Probe for X11Probe {
    fn period(&self) -> Option<Duration> {
        self.state.lock().monitor?.period
    }

    fn margin(&self, period: Duration) -> Duration {
        period / 16
    }

    fn watch(self: Arc<Self>, local: &Local, sink: Sink) -> io::Result<Watch> {
        let socket = self.connection.stream().as_fd().try_clone_to_owned()?;
        let reader = Rc::new(Reader {
            probe: Arc::clone(&self),
            local: local.unbounded().asynchronous(),
            sink,
            monitors: RefCell::default(),
            is_covered: Cell::default(),
            is_minimised: Cell::default(),
            due: Cell::default(),
            alarm: Alarm::default(),
        });
        // Frames that are planned before the phase is known would have to shift to it.
        self.after_present(0);
        let deadline = local.clock().now() + FIRST_VSYNC;
        loop {
            reader.read().map_err(io::Error::other)?;
            let awaited = self.has_present && !self.state.lock().ticks.has_begun();
            if !awaited || local.clock().wait_readable(socket.as_fd(), deadline) != Wait::Woken {
                break;
            }
        }
        local.watch(socket, Interest::Read, move |_, _| match reader.read() {
            Ok(()) => Repeat::Again,
            Err(_) => {
                (reader.sink)(DisplayEvent::Lost(LOST.into()));
                Repeat::Stop
            }
        })
    }

    fn after_present(&self, frame: u64) -> bool {
        if !self.has_present {
            return false;
        }
        let mut state = self.state.lock();
        let (running, child) = (
            state.ticks.presented(frame, Clock::real().now()),
            state.child,
        );
        drop(state);
        if !running {
            // The watch reports a broken connection.
            let _ = self.ask_for_next_vsync(child);
        }
        running
    }
}
