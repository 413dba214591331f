//! The event thread's side of vsync: one timer wakes every app, and the compositor, on request.

use std::cell::RefCell;
use std::os::fd::OwnedFd;
use std::rc::{Rc, Weak};
use std::time::Duration;
use std::{fmt, io};

use slab::Slab;

use super::margin::DisplayMargin;
use super::model::Rate;
use super::timeline::{AppTiming, Timeline};
use super::tube::{Event, ServerEnd, Status};
use super::{Pacing, Request, Tick, VsyncSource};
use crate::looper::{Alarm, Interest, Local, Ready, Repeat, Watch};
use crate::time::Timestamp;

/// Serves vsync to apps over their tubes, and tells the compositor when to compose.
///
/// With no request outstanding it has no timer, and wakes nothing.
#[derive(Clone)]
pub(crate) struct VsyncServer(Rc<Shared>);

struct Shared {
    local: Local,
    on_compose: Box<dyn Fn(Tick)>,
    state: RefCell<State>,
}

struct State {
    timeline: Timeline,
    margin: DisplayMargin,
    hidden: bool,
    clients: Slab<Client>,
    composition: Option<Tick>,
    alarm: Alarm,
}

struct Client {
    end: Rc<ServerEnd>,
    /// `None` once the tube is broken.
    watch: Option<Watch>,
    interest: Interest,
    timing: AppTiming,
    /// The request, with its serial number. It stays until its answer has been sent.
    request: Option<(u64, Request)>,
    tick: Option<Tick>,
    /// It asked again before it was answered, so it is not read until it has been.
    impatient: bool,
    /// Its socket has no room.
    full: bool,
    /// None of its windows can be seen.
    is_paused: bool,
    told: Option<Status>,
}

/// An app that a [`VsyncServer`] serves until this is dropped.
#[derive(Debug)]
#[must_use = "the app gets no more vsyncs once this is dropped"]
pub(crate) struct VsyncClient {
    server: Weak<Shared>,
    key: usize,
}

impl VsyncServer {
    /// A server on `local`. It calls `on_compose` at each composition's wake-up.
    pub(crate) fn new(
        local: &Local,
        period: Duration,
        pacing: Pacing,
        on_compose: impl Fn(Tick) + 'static,
    ) -> Self {
        let mut timeline = Timeline::with_compositor(period);
        timeline.pacing = pacing;
        Self(Rc::new(Shared {
            local: local.unbounded().asynchronous().labelled("vsync"),
            on_compose: Box::new(on_compose),
            state: RefCell::new(State {
                timeline,
                margin: DisplayMargin::default(),
                hidden: false,
                clients: Slab::new(),
                composition: None,
                alarm: Alarm::default(),
            }),
        }))
    }

    /// Serves the app at the other end of a [`tube`](super::tube).
    pub(crate) fn add_client(&self, end: OwnedFd) -> io::Result<VsyncClient> {
        let end = Rc::new(ServerEnd(end));
        let key = self.0.state.borrow().clients.vacant_key();
        let server = Rc::downgrade(&self.0);
        let on_ready = move |_: &mut _, ready| {
            if let Some(shared) = server.upgrade() {
                Self(shared).update(|state, _| state.clients[key].on_ready(ready));
            }
            Repeat::Again
        };
        let watch = self
            .0
            .local
            .watch(Rc::clone(&end), Interest::Read, on_ready)?;
        let client = Client {
            end,
            watch: Some(watch),
            interest: Interest::Read,
            timing: AppTiming::default(),
            request: None,
            tick: None,
            impatient: false,
            full: false,
            is_paused: false,
            told: None,
        };
        self.update(|state, _| _ = state.clients.insert(client));
        let server = Rc::downgrade(&self.0);
        Ok(VsyncClient { server, key })
    }

    /// The display refreshed at `time`.
    pub(crate) fn sample(&self, time: Timestamp) {
        let model = &mut self.0.state.borrow_mut().timeline.model;
        model.add_at(time, Rate::Stated);
    }

    /// The display states its period, and where its timestamps come from.
    pub(crate) fn set_nominal(&self, period: Duration, source: VsyncSource) {
        self.update(|state, _| state.timeline.set_source(period, source));
    }

    pub(crate) fn source(&self) -> VsyncSource {
        self.0.state.borrow().timeline.source
    }

    pub(crate) fn period(&self) -> Duration {
        self.0.state.borrow().timeline.model.period()
    }

    /// Takes effect with the frames that are asked for from now on.
    pub(crate) fn set_pacing(&self, pacing: Pacing) {
        self.0.state.borrow_mut().timeline.pacing = pacing;
    }

    /// While hidden, apps' requests wait. Compositions go on, so that buffers come back.
    pub(crate) fn set_hidden(&self, hidden: bool) {
        self.update(|state, _| state.hidden = hidden);
    }

    /// The window system needs the pixels at least this long before a vsync.
    pub(crate) fn set_display_margin(&self, margin: Duration) {
        self.update(|state, _| state.margin.set_least(margin));
    }

    /// Asks for one composition, for no earlier vsync than the one nearest to `not_before`.
    /// Of several requests, the earliest is kept.
    pub(crate) fn request_composition(&self, not_before: Timestamp) {
        self.update(|state, now| {
            let tick = state.timeline.plan_composition(not_before, now);
            let sooner = |old: Tick| tick.present + tick.period / 2 < old.present;
            if state.composition.is_none_or(sooner) {
                state.composition = Some(tick);
            }
        });
    }

    /// The composition for `tick` had been handed to the display at `finished`.
    pub(crate) fn composed(&self, tick: Tick, finished: Timestamp, held_until: Option<Timestamp>) {
        let mut state = self.0.state.borrow_mut();
        state.timeline.composed(tick, finished, held_until);
    }

    /// The display says that this composition reached the screen at `presented`.
    pub(crate) fn presented(&self, tick: Tick, finished: Timestamp, presented: Timestamp) {
        self.update(|state, _| {
            state.timeline.shown(finished, presented);
            if !state.timeline.is_variable() {
                state.margin.presented(tick, finished, presented);
            }
        });
    }

    /// The display says that a composition never reached the screen.
    pub(crate) fn discarded(&self) {
        self.0.state.borrow_mut().timeline.discarded();
    }

    fn ring(server: &Weak<Shared>) {
        if let Some(shared) = server.upgrade() {
            Self(shared).update(|_, _| {});
        }
    }

    /// Makes a change, sends whatever is due, and sets the timer for what is not.
    fn update(&self, change: impl FnOnce(&mut State, Timestamp)) {
        let local = &self.0.local;
        local.clock().settle();
        let now = local.clock().now();
        let mut guard = self.0.state.borrow_mut();
        let state = &mut *guard;
        change(state, now);
        state.timeline.display_margin = state.margin.get(state.timeline.model.period());

        let composition = state.composition.take_if(|tick| tick.due <= now);
        if let Some(tick) = composition {
            state.timeline.latch(tick, now);
        }
        let status = Status {
            paused: state.hidden,
            period: state.timeline.model.nominal(),
            source: state.timeline.source,
        };
        for (_, client) in &mut state.clients {
            if let Err(error) = client.serve(&mut state.timeline, status, now) {
                client.disconnect(&error);
            }
        }

        let ticks = state.clients.iter().filter_map(|(_, client)| client.tick);
        let next = ticks.chain(state.composition).map(|tick| tick.due).min();
        let server = Rc::downgrade(&self.0);
        state.alarm.set(local, next, move || Self::ring(&server));
        drop(guard);
        if let Some(tick) = composition {
            (self.0.on_compose)(tick);
        }
    }
}

impl Client {
    fn on_ready(&mut self, ready: Ready) {
        self.full &= !ready.is_writable();
        if ready.is_hung_up() || ready.is_error() {
            return self.disconnect(&io::ErrorKind::UnexpectedEof.into());
        }
        if !ready.is_readable() {
            return;
        }
        match self.end.receive() {
            Ok(None) => {}
            Ok(request) => {
                self.impatient = self.request.is_some();
                self.request = request;
            }
            Err(error) => self.disconnect(&error),
        }
    }

    fn serve(&mut self, timeline: &mut Timeline, status: Status, now: Timestamp) -> io::Result<()> {
        let Some(watch) = &self.watch else {
            return Ok(());
        };
        let status = Status {
            paused: status.paused || self.is_paused,
            ..status
        };
        if self.told != Some(status) && !self.full {
            self.full = !self.end.send(Event::Status(status))?;
            self.told = (!self.full).then_some(status);
        }
        if status.paused || self.full {
            self.tick = None;
        } else if let Some((serial, request)) = self.request {
            let plan = || timeline.plan_frame(&mut self.timing, request, now);
            let tick = *self.tick.get_or_insert_with(plan);
            if tick.due <= now {
                self.tick = None;
                self.full = !self.end.send(Event::Vsync { serial, tick })?;
                if !self.full {
                    (self.request, self.impatient) = (None, false);
                }
            }
        }
        let interest = match (self.full, self.impatient) {
            (true, _) => Interest::Write,
            (false, true) => Interest::None,
            (false, false) => Interest::Read,
        };
        if interest != self.interest {
            self.interest = interest;
            watch.set_interest(interest)?;
        }
        Ok(())
    }

    fn disconnect(&mut self, error: &io::Error) {
        if error.kind() == io::ErrorKind::InvalidData {
            log::warn!("an app gets no more vsyncs: {error}");
        }
        (self.watch, self.request, self.tick) = (None, None, None);
    }
}

impl VsyncClient {
    /// Stops or resumes this app's vsyncs.
    #[cfg(feature = "graphics")]
    pub(crate) fn set_paused(&self, is_paused: bool) {
        if let Some(shared) = self.server.upgrade() {
            VsyncServer(shared).update(|state, _| state.clients[self.key].is_paused = is_paused);
        }
    }
}

impl Drop for VsyncClient {
    fn drop(&mut self) {
        if let Some(shared) = self.server.upgrade() {
            VsyncServer(shared).update(|state, _| drop(state.clients.remove(self.key)));
        }
    }
}

impl fmt::Debug for VsyncServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VsyncServer").finish_non_exhaustive()
    }
}
