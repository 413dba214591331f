//! Vsync from Wayland's presentation-time protocol, and visibility from its frame callbacks.

use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use wayland_client::backend::{ReadEventsGuard, WaylandError};
use wayland_client::globals::{GlobalListContents, registry_queue_init};
use wayland_client::protocol::wl_callback::{self, WlCallback};
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::{Connection, Dispatch, EventQueue, QueueHandle};
use wayland_protocols::wp::presentation_time::client::wp_presentation::{self, WpPresentation};
use wayland_protocols::wp::presentation_time::client::wp_presentation_feedback::{
    self as feedback, WpPresentationFeedback,
};

use super::probe::{Probe, Report};
use crate::looper::{Interest, Local, Mailbox, MessageId, Repeat, Watch};
use crate::sys::wayland::{ForeignSurface, to_monotonic};
use crate::time::Timestamp;
use crate::vsync::VsyncSource;

/// Wayland never says that a window is hidden, but it withholds frame callbacks for this long.
const HIDDEN_AFTER: Duration = Duration::from_millis(500);
/// A compositor that leaves this many requests for feedback unanswered is asked no more.
const MAX_AWAITED: u32 = 64;

/// What to say when the compositor has gone.
pub(super) const LOST: &str = "the connection to the Wayland compositor broke";

pub(super) struct WaylandProbe {
    presentation: Option<WpPresentation>,
    handle: QueueHandle<State>,
    queue: Mutex<(EventQueue<State>, State)>,
    /// Dropped last.
    foreign: ForeignSurface,
}

#[derive(Default)]
struct State {
    clock: Option<u32>,
    refresh: u32,
    awaited: u32,
    /// Reports the window hidden.
    alarm: Option<Mailbox<()>>,
    /// While a frame callback is awaited, the alarm's message.
    callback: Option<MessageId>,
    reports: Vec<Report>,
}

impl WaylandProbe {
    pub(super) fn new(foreign: ForeignSurface) -> io::Result<Self> {
        let (globals, queue) =
            registry_queue_init(&foreign.connection).map_err(io::Error::other)?;
        let handle = queue.handle();
        let presentation = globals.bind(&handle, 1..=1, ());
        let presentation =
            presentation.inspect_err(|error| log::info!("Wayland gives no vsync: {error}"));
        Ok(Self {
            presentation: presentation.ok(),
            handle,
            queue: Mutex::new((queue, State::default())),
            foreign,
        })
    }

    /// Passes on the events that any thread has read from the socket for us.
    pub(super) fn dispatch(&self, sink: &dyn Fn(Report)) -> io::Result<()> {
        let (queue, state) = &mut *self.queue.lock();
        queue.dispatch_pending(state).map_err(io::Error::other)?;
        state.reports.drain(..).for_each(sink);
        Ok(())
    }

    /// Dispatches, and declares that this thread will read the socket. The other readers then wait
    /// for it, so none can take our events and leave us asleep.
    fn prepare_read(&self, sink: &dyn Fn(Report)) -> io::Result<ReadEventsGuard> {
        loop {
            self.dispatch(sink)?;
            if let Some(guard) = self.foreign.connection.prepare_read() {
                return Ok(guard);
            }
        }
    }
}

/// Its fields are dropped in this order, so the connection outlives the guard.
struct Reader {
    guard: Option<ReadEventsGuard>,
    probe: Arc<WaylandProbe>,
}

impl Reader {
    fn read(&mut self, sink: &dyn Fn(Report)) -> io::Result<()> {
        match self.guard.take().map(ReadEventsGuard::read) {
            Some(Err(WaylandError::Io(error))) if error.kind() == io::ErrorKind::WouldBlock => {}
            Some(Err(error)) => return Err(io::Error::other(error)),
            _ => {}
        }
        self.guard = Some(self.probe.prepare_read(sink)?);
        Ok(())
    }
}

impl Probe for WaylandProbe {
    fn source(&self) -> VsyncSource {
        VsyncSource::WaylandPresentation
    }

    /// Weston, for one, composes 7 ms before a 60 Hz vsync.
    fn margin(&self, period: Duration) -> Duration {
        period / 2
    }

    fn watch(self: Arc<Self>, local: &Local, sink: Box<dyn Fn(Report)>) -> io::Result<Watch> {
        let socket = self.foreign.connection.as_fd().try_clone_to_owned()?;
        let sink = Rc::<dyn Fn(Report)>::from(sink);
        let tell = Rc::clone(&sink);
        self.queue.lock().1.alarm = Some(local.mailbox(move |(), _| tell(Report::Visible(false))));
        let mut reader = Reader {
            guard: None,
            probe: self,
        };
        reader.read(&*sink)?;
        local.watch(socket, Interest::Read, move |_, _| {
            match reader.read(&*sink) {
                Ok(()) => Repeat::Again,
                Err(error) => {
                    sink(Report::Lost(format!("{LOST}: {error}")));
                    Repeat::Stop
                }
            }
        })
    }

    fn before_present(&self, frame: u64) {
        let surface = &self.foreign.surface;
        let state = &mut self.queue.lock().1;
        if let Some(presentation) = &self.presentation
            && state.awaited < MAX_AWAITED
        {
            state.awaited += 1;
            presentation.feedback(surface, &self.handle, frame);
        }
        if let (Some(alarm), None) = (&state.alarm, state.callback) {
            surface.frame(&self.handle, ());
            state.callback = alarm.send_delayed(HIDDEN_AFTER, ()).ok();
        }
    }

    fn after_present(&self, _frame: u64) -> bool {
        self.presentation.is_some()
    }
}

impl Dispatch<WpPresentationFeedback, u64> for State {
    fn event(
        state: &mut Self,
        _: &WpPresentationFeedback,
        event: feedback::Event,
        &frame: &u64,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        match event {
            feedback::Event::Presented {
                tv_sec_hi,
                tv_sec_lo,
                tv_nsec,
                refresh,
                ..
            } => {
                state.awaited -= 1;
                // Zero stands for a rate that is unknown or variable.
                if refresh != 0 && refresh != state.refresh {
                    state.refresh = refresh;
                    state
                        .reports
                        .push(Report::Period(Duration::from_nanos(refresh.into())));
                }
                let seconds = u64::from(tv_sec_hi) << 32 | u64::from(tv_sec_lo);
                let nanos = seconds
                    .saturating_mul(1_000_000_000)
                    .saturating_add(tv_nsec.into());
                if let Some(nanos) = state.clock.and_then(|clock| to_monotonic(clock, nanos)) {
                    let time = Timestamp::from_nanos(nanos);
                    state
                        .reports
                        .extend([Report::Vsync(time), Report::Presented(frame, Some(time))]);
                }
            }
            feedback::Event::Discarded => {
                state.awaited -= 1;
                state.reports.push(Report::Presented(frame, None));
            }
            _ => {}
        }
    }
}

impl Dispatch<WpPresentation, ()> for State {
    fn event(
        state: &mut Self,
        _: &WpPresentation,
        event: wp_presentation::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let wp_presentation::Event::ClockId { clk_id } = event {
            state.clock = Some(clk_id);
        }
    }
}

impl Dispatch<WlCallback, ()> for State {
    fn event(
        state: &mut Self,
        _: &WlCallback,
        _: wl_callback::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let (Some(alarm), Some(message)) = (&state.alarm, state.callback.take())
            && !alarm.handler().cancel(message)
        {
            state.reports.push(Report::Visible(true));
        }
    }
}

impl Dispatch<WlRegistry, GlobalListContents> for State {
    fn event(
        _: &mut Self,
        _: &WlRegistry,
        _: wl_registry::Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
    }
}
