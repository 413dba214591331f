//! The compositor's thread: it latches transactions, composes, and says what became of each frame.

mod client;
mod cursor;
mod feedback;
mod latch;
mod output;
mod state;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::{io, mem};

use self::client::{Client, Violation};
use self::cursor::CursorLayer;
pub(super) use self::feedback::Report;
use self::feedback::{AppFrame, Outcome};
use self::latch::Slot;
use self::output::Output;
use self::state::SceneState;
use super::display::{Display, DisplayMode};
use super::event_thread::ToEvents;
use super::policy::{AppInfo, Notice, POLICY_CLIENT, SharedPolicy};
use super::protocol::{Change, ClientId, DisplayState, Event, LayerKey, Limits, Stream, Timing};
use super::shared::Shared;
use super::target::Target;
use super::{CompositorError, Screenshot};
use crate::geometry::Point;
use crate::input::Cursor;
use crate::looper::{Alarm, Local};
use crate::record::Composition;
use crate::render::Scene;
use crate::time::Timestamp;
use crate::vsync::Tick;

/// Runs within each composition, and is told the numbers of the apps' frames in it.
pub(crate) type ComposeHook = Box<dyn FnMut(&[u64]) + Send>;

pub(super) enum ToCompositor {
    /// Both threads can now be reached.
    Start,
    Connect(ClientId, Limits, AppInfo),
    Notice(Notice),
    Change(ClientId, Stream, LayerKey, Change),
    Commit(ClientId, Stream, Timing, Option<u64>),
    Disconnect(ClientId),
    Compose(Tick),
    Reported(u64, Report),
    AwaitReports(bool),
    /// The software cursor's shape, place and scale.
    Cursor(Cursor, Point, f32),
    Display(DisplayState),
    Exposed,
    DamageFlash(bool),
    #[cfg_attr(not(feature = "jank"), allow(dead_code))]
    Hook(ComposeHook),
    Alarm,
    Quit,
}

pub(super) struct CompositorThread {
    shared: Arc<Shared>,
    local: Local,
    cursor: Option<CursorLayer>,
    output: Output,
    state: SceneState,
    clients: BTreeMap<ClientId, Client>,
    showing: bool,
    /// Whether any layer has been on screen yet. The black frames before that are not counted.
    has_begun: bool,
    /// The earliest vsync that a composition has been asked for, if one has.
    requested: Option<Timestamp>,
    last_composed: Timestamp,
    targets: Vec<Target>,
    alarm: Alarm,
    hook: Option<(ComposeHook, Vec<u64>)>,
    /// Once it has quit the scene stays as it is, for a last screenshot.
    quit: bool,
}

impl CompositorThread {
    pub(super) fn new(
        local: &Local,
        shared: Arc<Shared>,
        mode: DisplayMode,
        display: Box<dyn Display>,
    ) -> Self {
        let mut state = SceneState::default();
        Self {
            shared,
            local: local.clone(),
            cursor: mode
                .software_cursor
                .then(|| CursorLayer::new(&mut state.scene))
                .flatten(),
            output: Output::new(display, mode.rotation),
            state,
            clients: BTreeMap::new(),
            showing: false,
            has_begun: false,
            requested: None,
            last_composed: Timestamp::ZERO,
            targets: Vec::new(),
            alarm: Alarm::default(),
            hook: None,
            quit: false,
        }
    }

    pub(super) fn handle(&mut self, message: ToCompositor) {
        if self.quit {
            return;
        }
        match message {
            ToCompositor::Start => {
                if let Err(error) = self.output.display.attach(self.shared.feed()) {
                    self.shared.fail(CompositorError::Display(error));
                }
            }
            ToCompositor::Connect(id, limits, app) => {
                self.clients
                    .insert(id, Client::new(id, limits, Arc::clone(&app.events)));
                self.with_client(id, |_, state| {
                    let connected =
                        state.with_policy(|policy, scene| policy.connect(scene, id, app));
                    Ok(connected.unwrap_or(Ok(()))?)
                });
            }
            ToCompositor::Notice(notice) => {
                _ = self.state.with_policy(|policy, _| policy.notice(notice))
            }
            ToCompositor::Change(id, stream, layer, change) => {
                if self.with_client(id, |client, _| client.push(stream, layer, change)) {
                    return;
                }
            }
            ToCompositor::Commit(id, stream, timing, frame) => {
                self.with_client(id, |client, state| {
                    client.commit(stream, timing, frame, state)?;
                    client.latch(None, state)
                });
                if !self.showing {
                    // No composition may come, to tell a surface whose first frame this is.
                    self.tell_visibility();
                }
            }
            ToCompositor::Disconnect(id) => {
                if let Some(client) = self.clients.remove(&id) {
                    client.remove_layers(&mut self.state);
                }
            }
            ToCompositor::Compose(tick) => self.compose(tick),
            ToCompositor::Reported(frame, report) => self.state.feedback.reported(frame, report),
            ToCompositor::AwaitReports(awaits) => self.output.awaits_reports = awaits,
            ToCompositor::Cursor(cursor, at, scale) => {
                if let Some(layer) = &mut self.cursor
                    && let Err(error) = layer.set(&mut self.state.scene, cursor, at, scale)
                {
                    log::warn!("the cursor cannot be drawn: {error}");
                }
                self.state.changed = true;
            }
            ToCompositor::Display(display) => {
                if let Err(error) = self.state.scene.resize(display.size) {
                    self.shared
                        .fail(CompositorError::Display(io::Error::other(error)));
                }
                self.showing = display.is_showing();
                self.state
                    .with_policy(|policy, _| policy.set_display(display));
                self.expose();
                self.tell_visibility();
            }
            ToCompositor::Exposed => self.expose(),
            ToCompositor::DamageFlash(flash) => self.output.flash = flash,
            ToCompositor::Hook(hook) => self.hook = Some((hook, Vec::new())),
            ToCompositor::Alarm => {}
            ToCompositor::Quit => {
                self.quit = true;
                self.set_alarm(None);
                self.shared.status.lock().last_frame = self.screenshot().ok();
                return;
            }
        }
        self.settle();
    }

    /// Does what the last message has made due.
    fn settle(&mut self) {
        let now = self.local.clock().now();
        let needs = self
            .state
            .with_policy(|policy, _| policy.update(now))
            .unwrap_or_default();
        self.state.changed |= needs.composition;
        if needs.targets {
            self.publish_targets();
        }
        self.report();
        self.set_alarm(
            self.state
                .feedback
                .next_due()
                .into_iter()
                .chain(needs.alarm)
                .min(),
        );
        self.request_composition();
    }

    pub(super) fn has_policy(&self) -> bool {
        self.state.policy.is_some()
    }

    pub(super) fn set_policy(&mut self, policy: SharedPolicy) {
        let display = self.shared.status.lock().display;
        policy.borrow_mut().set_display(display);
        self.state.policy = Some(policy);
    }

    pub(super) fn with_scene<R>(&mut self, act: impl FnOnce(&mut Scene) -> R) -> Option<R> {
        let result = (!self.quit).then(|| act(&mut self.state.scene))?;
        self.settle();
        Some(result)
    }

    pub(super) fn screenshot(&mut self) -> io::Result<Screenshot> {
        self.output.screenshot(&mut self.state.scene)
    }

    fn expose(&mut self) {
        self.state.scene.damage_all();
        self.state.changed |= self.showing;
    }

    /// Returns whether the client is still there.
    fn with_client(
        &mut self,
        id: ClientId,
        act: impl FnOnce(&mut Client, &mut SceneState) -> Result<(), Violation>,
    ) -> bool {
        let Some(client) = self.clients.get_mut(&id) else {
            return false;
        };
        let Err(violation) = act(client, &mut self.state) else {
            return true;
        };
        client.send(Event::Closed(Some(violation.to_string())));
        if let Some(client) = self.clients.remove(&id) {
            client.remove_layers(&mut self.state);
        }
        self.shared.tell_events(ToEvents::Disconnect(id));
        false
    }

    fn request_composition(&mut self) {
        let now = self.local.clock().now();
        let due = self.state.changed || self.output.is_tinted() && self.showing;
        let waiting = self
            .clients
            .values()
            .filter_map(|c| c.wanted(now, self.showing));
        if let Some(wanted) = waiting.chain(due.then_some(Timestamp::ZERO)).min()
            && self.requested.is_none_or(|requested| wanted < requested)
        {
            self.requested = Some(wanted);
            self.shared
                .tell_events(ToEvents::RequestComposition(wanted));
        }
    }

    fn compose(&mut self, tick: Tick) {
        self.requested = None;
        let (latched, usage) = (self.local.clock().now(), self.local.clock().thread_usage());
        let slot = Slot {
            present: tick.present,
            period: tick.period,
            showing: self.showing,
        };
        if self
            .state
            .with_policy(|policy, scene| policy.before_latch(scene, latched))
            == Some(true)
        {
            self.clients.values_mut().for_each(Client::release);
        }
        let mut next = ClientId(0);
        while let Some((&id, _)) = self.clients.range(next..).next() {
            self.with_client(id, |client, state| client.latch(Some(slot), state));
            next = ClientId(id.0 + 1);
        }
        let moved = self
            .state
            .with_policy(|policy, scene| policy.after_latch(scene, tick, latched));
        if let Some(number) = moved.flatten() {
            self.state.feedback.latched(AppFrame {
                client: POLICY_CLIENT,
                stream: Stream::App,
                number,
            });
        }
        if mem::take(&mut self.state.changed) || self.has_policy() {
            self.publish_targets();
            self.tell_visibility();
        }
        if let Some((hook, frames)) = &mut self.hook {
            frames.clear();
            frames.extend(self.state.feedback.coming().map(|frame| frame.number));
            hook(frames);
        }
        let painted = match self
            .showing
            .then(|| self.output.present(&mut self.state.scene))
        {
            Some(Err(error)) => return self.shared.fail(CompositorError::Display(error)),
            Some(Ok(painted)) => painted,
            None => None,
        };

        self.has_begun = self.has_begun || !self.state.scene.placements().is_empty();
        let painted = painted.filter(|_| self.has_begun);

        let composed = self.local.clock().now();
        let waited = self
            .local
            .clock()
            .thread_usage()
            .run_queue
            .saturating_sub(usage.run_queue);
        let woke_late = latched - tick.due.max(self.last_composed);
        self.last_composed = composed;
        let composition = Composition {
            due: tick.due,
            expected_present: tick.present,
            period: tick.period,
            latched,
            composed,
            preempted: woke_late + waited,
        };
        let output = painted
            .as_ref()
            .map(|painted| (painted.frame, painted.time));
        self.state
            .feedback
            .composed(tick, composition, output, self.showing);
        let mut status = self.shared.status.lock();
        status.stats.layers = self.clients.values().map(Client::layer_count).sum();
        status.stats.pixels_composed += painted.as_ref().map_or(0, |painted| painted.pixels);
        drop(status);
        if let Some(painted) = painted {
            self.shared
                .tell_events(ToEvents::Composed(tick, composed, painted.held_until));
        }
    }

    /// Tells the event thread where input should go, if that has changed.
    fn publish_targets(&mut self) {
        self.state.list_targets(&mut self.targets);
        let mut published = self.shared.targets.lock();
        if *published != self.targets {
            published.clone_from(&self.targets);
            drop(published);
            self.shared.tell_events(ToEvents::TargetsChanged);
        }
    }

    fn tell_visibility(&mut self) {
        for client in self.clients.values_mut() {
            client.tell_visibility(&self.state.scene, self.showing);
        }
    }

    fn set_alarm(&self, due: Option<Timestamp>) {
        let shared = Arc::clone(&self.shared);
        self.alarm.set(&self.local, due, move || {
            shared.tell_compositor(ToCompositor::Alarm)
        });
    }

    /// Sends the feedback that is due.
    fn report(&mut self) {
        let (shared, clients, policy) = (&self.shared, &self.clients, &self.state.policy);
        let mut is_done = false;
        self.state
            .feedback
            .settle(self.local.clock().now(), |outcome| match outcome {
                Outcome::Frame(frame, shown) => {
                    if let Some(client) = clients.get(&frame.client) {
                        client.send(frame.feedback(shown));
                    } else if let (POLICY_CLIENT, Some(policy)) = (frame.client, policy) {
                        policy.borrow_mut().feedback(frame.number, shown);
                    }
                }
                Outcome::Discarded => shared.tell_events(ToEvents::Discarded),
                Outcome::Presented(tick, shown) => {
                    is_done = shared.count_frame(shown.presented);
                    if let Some(composition) = shown.composition.filter(|_| shown.measured) {
                        shared.tell_events(ToEvents::Presented(
                            tick,
                            composition.composed,
                            shown.presented,
                        ));
                    }
                }
            });
        if is_done {
            shared.quit();
        }
    }
}

impl Drop for CompositorThread {
    /// After a panic, nobody must be left waiting.
    fn drop(&mut self) {
        self.shared.quit();
    }
}
