//! Vsync from Wayland's presentation-time protocol, and visibility from its frame callbacks.

mod visibility;

use std::collections::HashMap;
use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use wayland_client::backend::{ReadEventsGuard, WaylandError};
use wayland_client::globals::{GlobalListContents, registry_queue_init};
use wayland_client::protocol::wl_callback::{self, WlCallback};
use wayland_client::protocol::wl_output::{self, WlOutput};
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::{Connection, Dispatch, EventQueue, QueueHandle, WEnum};
use wayland_protocols::wp::presentation_time::client::wp_presentation::{self, WpPresentation};
use wayland_protocols::wp::presentation_time::client::wp_presentation_feedback::{
    self as feedback, WpPresentationFeedback,
};

use self::visibility::{HIDDEN_AFTER, Step, Visibility};
use super::probe::{Probe, Sink, period_of};
use crate::compositor::DisplayEvent;
use crate::looper::{Interest, Local, Mailbox, MessageId, Repeat, Watch};
use crate::sys::wayland::{ForeignSurface, to_monotonic};
use crate::time::Timestamp;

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
    /// The period that was last reported.
    period: Option<Duration>,
    binds_outputs: bool,
    /// The period of each output's mode, and the output that showed the last frame.
    modes: HashMap<WlOutput, Duration>,
    output: Option<WlOutput>,
    awaited: u32,
    /// Is sent a value when a frame callback is overdue.
    alarm: Option<Mailbox<()>>,
    /// While a frame callback is awaited, the alarm's message.
    callback: Option<MessageId>,
    visibility: Visibility,
    step: Option<Step>,
    reports: Vec<DisplayEvent>,
}

impl WaylandProbe {
    /// With `binds_outputs` it learns the mode of the window's output, for feedback that states no
    /// rate. That is not for a window of the program's own: a surface enters each output that is
    /// bound, and winit's `current_monitor` panics at one that it did not bind itself.
    pub(super) fn new(foreign: ForeignSurface, binds_outputs: bool) -> io::Result<Self> {
        let (globals, queue) =
            registry_queue_init(&foreign.connection).map_err(io::Error::other)?;
        let handle = queue.handle();
        let state = State {
            binds_outputs,
            ..State::default()
        };
        for global in globals.contents().clone_list() {
            state.bind_output(globals.registry(), global.name, &global.interface, &handle);
        }
        // At version 1, an output whose rate varies states none.
        let presentation = globals.bind(&handle, 1..=2, ());
        let presentation =
            presentation.inspect_err(|error| log::info!("Wayland gives no vsync: {error}"));
        Ok(Self {
            presentation: presentation.ok(),
            handle,
            queue: Mutex::new((queue, state)),
            foreign,
        })
    }

    /// Passes on the events that any thread has read from the socket for us.
    pub(super) fn dispatch(&self, sink: &dyn Fn(DisplayEvent)) -> io::Result<()> {
        let (queue, state) = &mut *self.queue.lock();
        queue.dispatch_pending(state).map_err(io::Error::other)?;
        state.reports.drain(..).for_each(sink);
        match state.step.take() {
            Some(Step::Report(visible)) => sink(DisplayEvent::Visible(visible)),
            Some(Step::AskAgain) => {
                self.ask_for_callback(state);
                self.foreign.surface.commit();
                // What finds no room now goes with winit's next flush.
                let _ = self.foreign.connection.flush();
            }
            None => {}
        }
        Ok(())
    }

    fn ask_for_callback(&self, state: &mut State) {
        if let (Some(alarm), None) = (&state.alarm, state.callback) {
            self.foreign.surface.frame(&self.handle, ());
            state.callback = alarm.send_delayed(HIDDEN_AFTER, ()).ok();
        }
    }

    /// Dispatches, and declares that this thread will read the socket. The other readers then wait
    /// for it, so none can take our events and leave us asleep.
    fn prepare_read(&self, sink: &dyn Fn(DisplayEvent)) -> io::Result<ReadEventsGuard> {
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
    fn read(&mut self, sink: &dyn Fn(DisplayEvent)) -> io::Result<()> {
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
    fn period(&self) -> Option<Duration> {
        self.queue.lock().1.period
    }

    /// Weston, for one, composes 7 ms before a 60 Hz vsync.
    fn margin(&self, period: Duration) -> Duration {
        period / 2
    }

    fn watch(self: Arc<Self>, local: &Local, sink: Sink) -> io::Result<Watch> {
        let socket = self.foreign.connection.as_fd().try_clone_to_owned()?;
        let sink = Rc::<dyn Fn(DisplayEvent)>::from(sink);
        let (tell, probe) = (Rc::clone(&sink), Arc::downgrade(&self));
        self.queue.lock().1.alarm = Some(local.mailbox(move |(), _| {
            let step = probe
                .upgrade()
                .and_then(|it| it.queue.lock().1.visibility.overdue());
            if let Some(Step::Report(visible)) = step {
                tell(DisplayEvent::Visible(visible));
            }
        }));
        let mut reader = Reader {
            guard: None,
            probe: self,
        };
        reader.read(&*sink)?;
        local.watch(socket, Interest::Read, move |_, _| {
            match reader.read(&*sink) {
                Ok(()) => Repeat::Again,
                Err(error) => {
                    sink(DisplayEvent::Lost(format!("{LOST}: {error}")));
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
        state.visibility.needs_frame = false;
        self.ask_for_callback(state);
    }

    fn resized(&self) {
        self.queue.lock().1.visibility.needs_frame = true;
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
                let of_mode = || state.modes.get(state.output.as_ref()?).copied();
                let period = period_of(1e9 / f64::from(refresh)).or_else(of_mode);
                if let Some(period) = period.filter(|&it| state.period != Some(it)) {
                    state.period = Some(period);
                    state.reports.push(DisplayEvent::Refresh(period));
                }
                let seconds = u64::from(tv_sec_hi) << 32 | u64::from(tv_sec_lo);
                let nanos = seconds
                    .saturating_mul(1_000_000_000)
                    .saturating_add(tv_nsec.into());
                if let Some(nanos) = state.clock.and_then(|clock| to_monotonic(clock, nanos)) {
                    let time = Timestamp::from_nanos(nanos);
                    state.reports.push(DisplayEvent::Presented { frame, time });
                }
            }
            feedback::Event::Discarded => {
                state.awaited -= 1;
                state.reports.push(DisplayEvent::Discarded(frame));
            }
            feedback::Event::SyncOutput { output } if state.modes.contains_key(&output) => {
                state.output = Some(output);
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
        if let (Some(alarm), Some(message)) = (&state.alarm, state.callback.take()) {
            alarm.handler().cancel(message);
            state.step = state.visibility.called_back();
        }
    }
}

impl Dispatch<WlOutput, ()> for State {
    fn event(
        state: &mut Self,
        output: &WlOutput,
        event: wl_output::Event,
        _: &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let wl_output::Event::Mode {
            flags: WEnum::Value(flags),
            refresh,
            ..
        } = event
            && flags.contains(wl_output::Mode::Current)
            && let Some(period) = period_of(f64::from(refresh) / 1e3)
        {
            state.modes.insert(output.clone(), period);
        }
    }
}

impl Dispatch<WlRegistry, GlobalListContents> for State {
    fn event(
        state: &mut Self,
        registry: &WlRegistry,
        event: wl_registry::Event,
        _: &GlobalListContents,
        _: &Connection,
        handle: &QueueHandle<Self>,
    ) {
        if let wl_registry::Event::Global {
            name, interface, ..
        } = event
        {
            state.bind_output(registry, name, &interface, handle);
        }
    }
}

impl State {
    /// Feedback names only an output that has been bound.
    fn bind_output(
        &self,
        registry: &WlRegistry,
        name: u32,
        interface: &str,
        handle: &QueueHandle<Self>,
    ) {
        if self.binds_outputs && interface == "wl_output" {
            let _: WlOutput = registry.bind(name, 1, handle, ());
        }
    }
}

/// Weston offers its shell's interface to all, and takes no dmabuf unless it draws with a GPU.
pub(super) fn is_software_weston(connection: &Connection) -> bool {
    let Ok((globals, _)) = registry_queue_init::<State>(connection) else {
        return false;
    };
    let globals = globals.contents().clone_list();
    let has = |interface| globals.iter().any(|it| it.interface == interface);
    has("weston_desktop_shell") && !has("zwp_linux_dmabuf_v1")
}
