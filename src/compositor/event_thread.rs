//! The event thread: vsync and input, which no composition may delay.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use super::alarm::Alarm;
use super::compositor_thread::ToCompositor;
use super::display::{DisplayControl, DisplayEvent, DisplayMode, DisplayRequest};
use super::protocol::{ClientId, Control, DisplayState, Event, Sink};
use super::router::{Routed, Router, Target};
use super::shared::Shared;
use super::unanswered::{Step, Unanswered};
use super::{CompositorError, Unresponsive};
use crate::geometry::{MAX_SIDE, Rect, Size};
use crate::input::{Cursor, InputEvent, PointerAction};
use crate::looper::Local;
use crate::record::{CallbackKind, Site, Stack};
use crate::time::{Clock, Timestamp};
use crate::vsync::{Tick, VsyncClient, VsyncServer};

/// Is told of each of the display's events, for as long as it returns `true`.
pub(super) type DisplayListener = Box<dyn FnMut(&DisplayEvent) -> bool + Send>;

pub(super) enum ToEvents {
    /// Both threads can now be reached.
    Start,
    Connect {
        id: ClientId,
        name: String,
        events: Arc<dyn Sink<Event>>,
        vsync: OwnedFd,
    },
    Disconnect(ClientId),
    /// From an app, or with none from the compositor's owner.
    Control(Option<ClientId>, Control),
    Display(DisplayEvent),
    RequestComposition(Timestamp),
    Composed(Tick, Timestamp),
    Presented(Tick, Timestamp, Timestamp),
    #[cfg_attr(not(feature = "jank"), allow(dead_code))]
    RequestSize(Size),
    #[cfg_attr(
        not(all(feature = "wayland-server", feature = "stacks")),
        allow(dead_code)
    )]
    Listen(DisplayListener),
    TargetsChanged,
    QuitWhenEmpty,
    Alarm,
    Quit,
}

struct Peer {
    name: String,
    events: Arc<dyn Sink<Event>>,
    input: Unanswered,
    _vsync: VsyncClient,
}

pub(super) struct EventThread {
    shared: Arc<Shared>,
    clock: Clock,
    control: Box<dyn DisplayControl>,
    vsync: VsyncServer,
    peers: BTreeMap<ClientId, Peer>,
    router: Router,
    targets: Vec<Target>,
    display: DisplayState,
    /// What the display has been given.
    cursor: Cursor,
    text_input: Option<Rect>,
    listeners: Vec<DisplayListener>,
    alarm: Alarm,
    quit_when_empty: bool,
    quit: bool,
}

impl EventThread {
    pub(super) fn new(
        local: &Local,
        shared: Arc<Shared>,
        mode: DisplayMode,
        control: Box<dyn DisplayControl>,
    ) -> Self {
        let (waker, ringer) = (Arc::clone(&shared), Arc::clone(&shared));
        let compose = move |tick| waker.tell_compositor(ToCompositor::Compose(tick));
        let vsync = VsyncServer::new(local, mode.period, shared.options.pacing, compose);
        vsync.set_nominal(mode.period, mode.source);
        let display = shared.status.lock().display;
        vsync.set_hidden(!display.is_showing());
        Self {
            shared,
            clock: local.clock().clone(),
            control,
            vsync,
            peers: BTreeMap::new(),
            router: Router::default(),
            targets: Vec::new(),
            display,
            cursor: Cursor::default(),
            text_input: None,
            listeners: Vec::new(),
            alarm: Alarm::new(local, move || ringer.tell_events(ToEvents::Alarm)),
            quit_when_empty: false,
            quit: false,
        }
    }

    pub(super) fn handle(&mut self, message: ToEvents) {
        match message {
            ToEvents::Connect { events, .. } if self.quit => events.send(Event::Closed(None)),
            _ if self.quit => {}
            ToEvents::Start => self.control.attach(self.shared.feed()),
            ToEvents::Connect {
                id,
                name,
                events,
                vsync,
            } => self.connect(id, name, events, vsync),
            ToEvents::Disconnect(id) => self.disconnect(id),
            ToEvents::Control(id, control) => self.control(id, control),
            ToEvents::Display(event) => self.display_event(event),
            ToEvents::RequestComposition(not_before) => self.vsync.request_composition(not_before),
            ToEvents::Composed(tick, finished) => {
                self.vsync.composed(tick, finished);
                self.publish_stats();
            }
            ToEvents::Presented(tick, finished, time) => self.vsync.presented(tick, finished, time),
            ToEvents::RequestSize(size) => self.control.request(DisplayRequest::Size(size)),
            ToEvents::Listen(listener) => self.listeners.push(listener),
            ToEvents::TargetsChanged => {
                let mut targets = std::mem::take(&mut self.targets);
                targets.clone_from(&self.shared.targets.lock());
                let now = self.clock.now();
                self.route(|router, emit| router.set_targets(&targets, now, emit));
                self.targets = targets;
            }
            ToEvents::QuitWhenEmpty => {
                self.quit_when_empty = !self.shared.options.keep_alive;
                self.quit_if_empty();
            }
            ToEvents::Alarm => self.check_answers(),
            ToEvents::Quit => self.finish(),
        }
    }

    fn connect(
        &mut self,
        id: ClientId,
        name: String,
        events: Arc<dyn Sink<Event>>,
        vsync: OwnedFd,
    ) {
        match self.vsync.add_client(vsync) {
            Ok(_vsync) => {
                events.send(Event::Display(self.display));
                let input = Unanswered::new(self.shared.options.input_timeout);
                self.peers.insert(
                    id,
                    Peer {
                        name,
                        events,
                        input,
                        _vsync,
                    },
                );
                self.publish_stats();
            }
            Err(error) => {
                events.send(Event::Closed(Some(format!("cannot serve vsync: {error}"))));
                self.disconnect(id);
            }
        }
    }

    fn disconnect(&mut self, id: ClientId) {
        self.peers.remove(&id);
        // Quitting comes first, so that the last app's last frame is the last frame.
        self.quit_if_empty();
        self.shared.tell_compositor(ToCompositor::Disconnect(id));
        self.publish_stats();
        self.set_alarm();
    }

    fn quit_if_empty(&self) {
        if self.quit_when_empty && self.peers.is_empty() {
            self.shared.quit();
        }
    }

    fn finish(&mut self) {
        if !std::mem::replace(&mut self.quit, true) {
            self.broadcast(&Event::Closed(None));
            self.alarm.set(None);
            self.control.request(DisplayRequest::Quit);
        }
    }

    fn control(&mut self, id: Option<ClientId>, control: Control) {
        let now = self.clock.now();
        let peer = id.and_then(|id| self.peers.get_mut(&id));
        match (control, peer) {
            (_, None) if id.is_some() => {}
            (Control::InputHandled(serial), Some(peer)) => {
                peer.input.handled(serial, now);
                self.set_alarm();
            }
            (Control::InputHandled(_), None) => {}
            (Control::Running(running), _) => self.probe_answered(id, running, None),
            (Control::RunningAt(running, stack), _) => {
                self.probe_answered(id, Some(running), Some(stack))
            }
            (Control::Title(title), _) => self.control.request(DisplayRequest::Title(title)),
            (Control::Fullscreen(on), _) => self.control.request(DisplayRequest::Fullscreen(on)),
            (Control::Pacing(pacing), _) => {
                self.vsync.set_pacing(pacing);
                self.shared.status.lock().stats.pacing = pacing;
            }
            (Control::DamageFlash(on), _) => {
                self.shared.tell_compositor(ToCompositor::DamageFlash(on));
            }
            (Control::Close, _) => self.display_event(DisplayEvent::CloseRequested),
        }
    }

    fn probe_answered(
        &mut self,
        id: Option<ClientId>,
        running: Option<(CallbackKind, Site)>,
        stack: Option<Stack>,
    ) {
        if let Some(peer) = id.and_then(|id| self.peers.get_mut(&id))
            && let Some(waited) = peer.input.probe_answered(self.clock.now())
        {
            peer.report(&self.shared, waited, running, stack);
        }
        self.set_alarm();
    }

    fn display_event(&mut self, event: DisplayEvent) {
        self.listeners.retain_mut(|listener| listener(&event));
        let old = self.display;
        match event {
            DisplayEvent::Input(event) => self.route(|router, emit| router.route(event, emit)),
            DisplayEvent::Resized { size, scale } => {
                let size = Size::new(size.width.min(MAX_SIDE), size.height.min(MAX_SIDE));
                (self.display.size, self.display.scale) = (size, scale);
            }
            DisplayEvent::Focused(focused) => {
                self.display.focused = focused;
                let now = self.clock.now();
                self.route(|router, emit| router.set_display_focus(focused, now, emit));
            }
            DisplayEvent::Visible(visible) => self.display.visible = visible,
            DisplayEvent::Exposed => self.shared.tell_compositor(ToCompositor::Exposed),
            DisplayEvent::CloseRequested if self.shared.options.keep_alive => self.shared.quit(),
            DisplayEvent::CloseRequested => self.broadcast(&Event::CloseRequested),
            DisplayEvent::Vsync(time) => self.vsync.sample(time),
            DisplayEvent::Presented { frame, time } => {
                self.shared
                    .tell_compositor(ToCompositor::Presented(frame, time));
            }
            DisplayEvent::Refresh { period, source } => {
                self.vsync.set_nominal(period, source);
                self.publish_stats();
            }
            DisplayEvent::Margin(margin) => self.vsync.set_display_margin(margin),
            DisplayEvent::Lost(reason) => {
                self.shared
                    .fail(CompositorError::Display(io::Error::other(reason)));
            }
        }
        let new = self.display;
        if new != old {
            if (new.size, new.visible) != (old.size, old.visible) {
                self.shared.tell_compositor(ToCompositor::Display(new));
            }
            self.publish_stats();
            self.broadcast(&Event::Display(new));
            self.vsync.set_hidden(!new.is_showing());
        }
    }

    /// Lends the router, delivers what it decides, and keeps the display in step with it.
    fn route(&mut self, act: impl FnOnce(&mut Router, &mut dyn FnMut(Routed))) {
        let (now, peers) = (self.clock.now(), &mut self.peers);
        act(&mut self.router, &mut |routed| match routed {
            Routed::Input(to, event) => {
                let is_move =
                    matches!(&event, InputEvent::Pointer(it) if it.action == PointerAction::Move);
                if let Some(peer) = peers.get_mut(&to.client)
                    && let Some(serial) = peer.input.send(now, is_move)
                {
                    let layer = to.layer;
                    peer.events.send(Event::Input {
                        serial,
                        layer,
                        event,
                    });
                }
            }
            Routed::Focus(to, focused) => {
                if let Some(peer) = peers.get(&to.client) {
                    let layer = to.layer;
                    peer.events.send(Event::Focus { layer, focused });
                }
            }
        });
        let (cursor, text_input) = (self.router.cursor(), self.router.text_input());
        if std::mem::replace(&mut self.cursor, cursor) != cursor {
            self.control.request(DisplayRequest::Cursor(cursor));
        }
        if std::mem::replace(&mut self.text_input, text_input) != text_input {
            self.control.request(DisplayRequest::TextInput(text_input));
        }
        self.set_alarm();
    }

    fn check_answers(&mut self) {
        let now = self.clock.now();
        for peer in self.peers.values_mut() {
            match peer.input.poll(now) {
                Some(Step::Probe) => peer.events.send(Event::Probe),
                Some(Step::Report(waited)) => peer.report(&self.shared, waited, None, None),
                None => {}
            }
        }
        self.set_alarm();
    }

    fn set_alarm(&mut self) {
        let dues = self.peers.values().filter_map(|peer| peer.input.next_due());
        self.alarm.set(dues.min());
    }

    fn broadcast(&self, event: &Event) {
        for peer in self.peers.values() {
            peer.events.send(event.clone());
        }
    }

    fn publish_stats(&self) {
        let status = &mut *self.shared.status.lock();
        status.display = self.display;
        let stats = &mut status.stats;
        (stats.size, stats.scale) = (self.display.size, self.display.scale);
        (stats.period, stats.vsync_source) = (self.vsync.period(), self.vsync.source());
        stats.apps = self.peers.len();
    }
}

impl Peer {
    fn report(
        &self,
        shared: &Shared,
        waited: Duration,
        running: Option<(CallbackKind, Site)>,
        stack: Option<Stack>,
    ) {
        let app = self.name.clone();
        let report = Unresponsive {
            app,
            waited,
            running,
            stack,
        };
        log::warn!("{report}");
        if let Some(listener) = &shared.options.on_unresponsive {
            listener(&report);
        }
    }
}

impl Drop for EventThread {
    /// After a panic, nobody must be left waiting.
    fn drop(&mut self) {
        self.shared.quit();
        self.finish();
    }
}
