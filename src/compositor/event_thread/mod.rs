//! The event thread: vsync and input, which no composition may delay.

mod apps;
mod grabs;
mod keyboard;
mod panel;
mod router;
mod unanswered;

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::{io, mem};

use self::apps::Apps;
pub(crate) use self::grabs::Grabs;
use self::grabs::{Filtered, GrabFilter, WaitingKeys};
use self::panel::Panel;
use self::router::{Routed, Router};
pub use self::unanswered::Unresponsive;
use super::CompositorError;
use super::composition::{Report, ToCompositor};
use super::display::{DisplayControl, DisplayEvent, DisplayMode, DisplayRequest};
use super::policy::Notice;
use super::protocol::{ClientId, Control, DisplayState, Event, Sink};
use super::shared::Shared;
use super::target::Target;
use crate::geometry::{Point, Size};
use crate::input::{Cursor, InputEvent};
use crate::looper::{Alarm, Local};
use crate::time::Timestamp;
use crate::vsync::{SourceSelector, Tick, VsyncServer};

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
    /// From the display, in the panel's coordinates.
    Display(DisplayEvent),
    /// From the compositor's owner, in the apps' coordinates.
    Injected(DisplayEvent),
    RequestComposition(Timestamp),
    /// A composition was handed to the display at this time. It may have had to wait for a buffer until the second.
    Composed(Tick, Timestamp, Option<Timestamp>),
    /// It was handed over at the first time, and reached the screen at the second time.
    Presented(Tick, Timestamp, Timestamp),
    Discarded,
    #[cfg_attr(not(feature = "jank"), allow(dead_code))]
    RequestSize(Size),
    #[cfg_attr(
        not(all(feature = "wayland-server", feature = "stacks")),
        allow(dead_code)
    )]
    Listen(DisplayListener),
    TargetsChanged,
    /// From now on a window manager tells apps where they are. The next three are from it.
    Manage,
    Pause(ClientId, bool),
    Grabs(Grabs),
    AwaitFocus(bool),
    QuitWhenEmpty,
    Alarm,
    Quit,
}

pub(super) struct EventThread {
    shared: Arc<Shared>,
    local: Local,
    panel: Panel,
    display: DisplayState,
    vsync: VsyncServer,
    source: SourceSelector,
    /// What the compositor's thread has been told of that.
    awaits_reports: bool,
    apps: Apps,
    router: Router,
    targets: Vec<Target>,
    is_managed: bool,
    grabs: GrabFilter,
    waiting_keys: WaitingKeys,
    /// The cursor that the compositor's thread has been given, if it draws one.
    software_cursor: Option<(Cursor, Point)>,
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
        control: Option<Box<dyn DisplayControl>>,
    ) -> Self {
        let waker = Arc::clone(&shared);
        let compose = move |tick| waker.tell_compositor(ToCompositor::Compose(tick));
        let source = mode.source_selector();
        let vsync = VsyncServer::new(local, source.period(), shared.options.pacing, compose);
        vsync.set_nominal(source.period(), source.source());
        let display = shared.status.lock().display;
        vsync.set_hidden(!display.is_showing());
        let mut router = Router::default();
        router.set_display_focus(display.focused, Timestamp::ZERO, &mut |_| {});
        Self {
            apps: Apps::new(shared.options.clone()),
            shared,
            local: local.clone(),
            panel: Panel::new(mode, control),
            display,
            vsync,
            source,
            awaits_reports: true,
            router,
            targets: Vec::new(),
            is_managed: false,
            grabs: GrabFilter::default(),
            waiting_keys: WaitingKeys::default(),
            software_cursor: mode
                .software_cursor
                .then_some((Cursor::Hidden, Point::ZERO)),
            listeners: Vec::new(),
            alarm: Alarm::default(),
            quit_when_empty: false,
            quit: false,
        }
    }

    pub(super) fn handle(&mut self, message: ToEvents) {
        match message {
            ToEvents::Connect { events, .. } if self.quit => events.send(Event::Closed(None)),
            _ if self.quit => {}
            ToEvents::Start => {
                if let Err(error) = self.panel.attach(self.shared.feed()) {
                    self.shared.fail(CompositorError::Display(error));
                }
            }
            ToEvents::Connect {
                id,
                name,
                events,
                vsync,
            } => self.connect(id, name, events, vsync),
            ToEvents::Disconnect(id) => self.disconnect(id),
            ToEvents::Control(id, control) => self.control(id, control),
            ToEvents::Display(event) => {
                if let Some(event) = self.panel.accept(event, self.now()) {
                    self.display_event(event);
                }
            }
            ToEvents::Injected(event) => self.display_event(event),
            ToEvents::RequestComposition(not_before) => self.vsync.request_composition(not_before),
            ToEvents::Composed(tick, finished, held_until) => {
                self.vsync.composed(tick, finished, held_until);
                self.select_source(SourceSelector::count_frame);
                self.publish_stats();
            }
            ToEvents::Presented(tick, finished, time) => self.vsync.presented(tick, finished, time),
            ToEvents::Discarded => self.vsync.discarded(),
            ToEvents::RequestSize(size) => self.panel.request_size(size),
            ToEvents::Listen(listener) => self.listeners.push(listener),
            ToEvents::TargetsChanged => {
                let mut targets = mem::take(&mut self.targets);
                targets.clone_from(&self.shared.targets.lock());
                self.route(|router, now, emit| router.set_targets(&targets, now, emit));
                self.targets = targets;
                self.release_keys();
            }
            ToEvents::Manage => {
                self.is_managed = true;
                self.shared
                    .tell_compositor(ToCompositor::Display(self.display));
            }
            ToEvents::Pause(id, is_paused) => self.apps.set_paused(id, is_paused),
            ToEvents::Grabs(grabs) => self.grabs.grabs = grabs,
            ToEvents::AwaitFocus(awaits) => self.waiting_keys = WaitingKeys::new(awaits),
            ToEvents::QuitWhenEmpty => {
                self.quit_when_empty = !self.shared.options.keep_alive;
                self.quit_if_empty();
            }
            ToEvents::Alarm => {
                self.apps.check_answers(self.now());
                self.pass_on_reports();
                self.set_alarm();
            }
            ToEvents::Quit => self.finish(),
        }
    }

    fn now(&self) -> Timestamp {
        self.local.clock().now()
    }

    fn connect(
        &mut self,
        id: ClientId,
        name: String,
        events: Arc<dyn Sink<Event>>,
        vsync: OwnedFd,
    ) {
        match self.vsync.add_client(vsync) {
            Ok(vsync) => {
                if !self.is_managed {
                    events.send(Event::Display(self.display));
                }
                self.apps.add(id, name, events, vsync);
                self.publish_stats();
            }
            Err(error) => {
                events.send(Event::Closed(Some(format!("cannot serve vsync: {error}"))));
                self.disconnect(id);
            }
        }
    }

    fn disconnect(&mut self, id: ClientId) {
        self.apps.remove(id);
        // Quitting comes first, so that the last app's last frame is the last frame.
        self.quit_if_empty();
        self.shared.tell_compositor(ToCompositor::Disconnect(id));
        self.publish_stats();
        self.set_alarm();
    }

    fn quit_if_empty(&self) {
        if self.quit_when_empty && self.apps.count() == 0 {
            self.shared.quit();
        }
    }

    fn finish(&mut self) {
        if !mem::replace(&mut self.quit, true) {
            self.apps.broadcast(&Event::Closed(None));
            self.set_alarm();
            self.panel.request(DisplayRequest::Quit);
        }
    }

    fn control(&mut self, id: Option<ClientId>, control: Control) {
        let now = self.now();
        match (control, id) {
            (_, Some(id)) if !self.apps.contains(id) => {}
            (Control::InputHandled(serial), Some(id)) => self.apps.input_handled(id, serial, now),
            (Control::Running(running), Some(id)) => {
                self.apps.probe_answered(id, running, None, now)
            }
            (Control::RunningAt(running, stack), Some(id)) => {
                self.apps
                    .probe_answered(id, Some(running), Some(stack), now);
            }
            (Control::InputHandled(_) | Control::Running(_) | Control::RunningAt(..), None) => {}
            (control, Some(id)) if self.is_managed => match control {
                Control::Title(title) => self.notify(Notice::Title(id, title)),
                Control::Fullscreen(on) => self.notify(Notice::Fullscreen(id, on)),
                Control::Close => self.apps.send(id, Event::CloseRequested),
                _ => {}
            },
            (Control::Title(title), _) => self.panel.request(DisplayRequest::Title(title)),
            (Control::Fullscreen(on), _) => self.panel.request(DisplayRequest::Fullscreen(on)),
            (Control::Pacing(pacing), _) => {
                self.vsync.set_pacing(pacing);
                self.shared.status.lock().stats.pacing = pacing;
            }
            (Control::DamageFlash(on), _) => {
                self.shared.tell_compositor(ToCompositor::DamageFlash(on));
            }
            (Control::Close, _) => self.display_event(DisplayEvent::CloseRequested),
        }
        self.pass_on_reports();
        self.set_alarm();
    }

    /// Tells the window manager, if there is one.
    fn notify(&self, notice: Notice) {
        if self.is_managed {
            self.shared.tell_compositor(ToCompositor::Notice(notice));
        }
    }

    fn pass_on_reports(&mut self) {
        for (id, report) in mem::take(&mut self.apps.reports) {
            self.notify(Notice::Unresponsive(id, report));
        }
    }

    fn input(&mut self, event: InputEvent) {
        let mut grabs = mem::take(&mut self.grabs);
        grabs.filter(event, self.display, &mut |filtered| match filtered {
            Filtered::Shell(notice) => self.notify(notice),
            Filtered::Apps(event) => {
                if let Some(event) = self.waiting_keys.hold(event, self.router.has_focus()) {
                    self.route(|router, _, emit| router.route(event, emit));
                }
            }
        });
        self.grabs = grabs;
    }

    fn release_keys(&mut self) {
        for event in self
            .waiting_keys
            .release(self.router.has_focus(), self.now())
        {
            self.route(|router, _, emit| router.route(event, emit));
        }
    }

    fn display_event(&mut self, event: DisplayEvent) {
        self.listeners.retain_mut(|listener| listener(&event));
        let old = self.display;
        match event {
            DisplayEvent::Input(event) => self.input(event),
            DisplayEvent::Resized { size, scale } => {
                (self.display.size, self.display.scale) = (size, scale)
            }
            DisplayEvent::Focused(focused) => {
                self.display.focused = focused;
                if let Some(ended) = (!focused).then(|| self.grabs.cancel()).flatten() {
                    self.notify(ended);
                }
                self.route(|router, now, emit| router.set_display_focus(focused, now, emit));
            }
            DisplayEvent::Visible(visible) => self.display.visible = visible,
            DisplayEvent::Exposed => self.shared.tell_compositor(ToCompositor::Exposed),
            DisplayEvent::CloseRequested if self.shared.options.keep_alive => self.shared.quit(),
            DisplayEvent::CloseRequested => self.apps.broadcast(&Event::CloseRequested),
            DisplayEvent::Vsync { time, count } => {
                if self.select_source(|source| source.vsync(time, count)) {
                    self.vsync.sample(time);
                }
            }
            DisplayEvent::Presented { frame, time } => {
                let is_believed = self.select_source(SourceSelector::presented);
                if is_believed && !self.source.has_vsyncs() {
                    self.vsync.sample(time);
                }
                let report = if is_believed {
                    Report::Shown(time)
                } else {
                    Report::Unknown
                };
                self.shared
                    .tell_compositor(ToCompositor::Reported(frame, report));
            }
            DisplayEvent::Discarded(frame) => {
                self.shared
                    .tell_compositor(ToCompositor::Reported(frame, Report::Discarded));
            }
            DisplayEvent::Refresh(period) => self.select_source(|source| source.set_stated(period)),
            DisplayEvent::Margin(margin) => self.vsync.set_display_margin(margin),
            DisplayEvent::Lost(reason) => {
                self.shared
                    .fail(CompositorError::Display(io::Error::other(reason)));
            }
        }
        let new = self.display;
        if new != old {
            if self.is_managed || (new.size, new.visible) != (old.size, old.visible) {
                self.shared.tell_compositor(ToCompositor::Display(new));
            }
            self.publish_stats();
            if !self.is_managed {
                self.apps.broadcast(&Event::Display(new));
            }
            self.vsync.set_hidden(!new.is_showing());
        }
    }

    /// Lends the selector, and passes on what it has changed.
    fn select_source<R>(&mut self, act: impl FnOnce(&mut SourceSelector) -> R) -> R {
        let (result, change) = self.source.watch(act);
        if let Some((period, source)) = change {
            self.vsync.set_nominal(period, source);
            self.publish_stats();
        }
        let awaits = self.source.awaits_reports();
        if mem::replace(&mut self.awaits_reports, awaits) != awaits {
            self.shared
                .tell_compositor(ToCompositor::AwaitReports(awaits));
        }
        result
    }

    /// Lends the router, delivers what it decides, and keeps the display in step with it.
    fn route(&mut self, act: impl FnOnce(&mut Router, Timestamp, &mut dyn FnMut(Routed))) {
        let now = self.now();
        act(&mut self.router, now, &mut |routed| match routed {
            Routed::Input(to, event) => self.apps.send_input(to, event, now),
            Routed::Focus(to, focused) => self.apps.send_focus(to, focused),
            Routed::Pressed(window) => self
                .shared
                .tell_compositor(ToCompositor::Notice(Notice::Pressed(window))),
            Routed::ResetInputMethod => self.panel.set_caret(None),
        });
        let cursor = self.router.cursor();
        self.panel.set_cursor(cursor);
        self.panel.set_caret(self.router.caret());
        let wanted = self
            .router
            .cursor_position()
            .map_or((Cursor::Hidden, Point::ZERO), |at| (cursor, at.pixel()));
        if let Some(given) = &mut self.software_cursor
            && mem::replace(given, wanted) != wanted
        {
            self.shared.tell_compositor(ToCompositor::Cursor(
                wanted.0,
                wanted.1,
                self.display.scale,
            ));
        }
        self.set_alarm();
    }

    fn set_alarm(&self) {
        let (due, shared) = (
            self.apps.next_due().filter(|_| !self.quit),
            Arc::clone(&self.shared),
        );
        self.alarm.set(&self.local, due, move || {
            shared.tell_events(ToEvents::Alarm)
        });
    }

    fn publish_stats(&self) {
        let status = &mut *self.shared.status.lock();
        status.display = self.display;
        let stats = &mut status.stats;
        (stats.size, stats.scale) = (self.display.size, self.display.scale);
        (stats.period, stats.vsync_source) = (self.vsync.period(), self.vsync.source());
        stats.apps = self.apps.count();
    }
}

impl Drop for EventThread {
    /// After a panic, nobody must be left waiting.
    fn drop(&mut self) {
        self.shared.quit();
        self.finish();
    }
}
