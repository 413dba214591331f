//! The compositor's thread: it latches transactions, composes, and says what became of each frame.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::{io, mem};

use super::alarm::Alarm;
use super::client::{Client, Violation, World};
use super::display::Display;
use super::event_thread::ToEvents;
use super::feedback::Outcome;
use super::latch::Slot;
use super::output::Output;
use super::protocol::{
    Change, ClientId, DisplayState, Event, LayerKey, Limits, Sink, Stream, Timing,
};
use super::router::{Target, Wishes};
use super::shared::Shared;
use super::{CompositorError, Screenshot};
use crate::geometry::Rect;
use crate::input::Position;
use crate::looper::Local;
use crate::record::Composition;
use crate::time::{Clock, Timestamp};
use crate::vsync::Tick;

/// Runs within each composition, and is told the numbers of the apps' frames in it.
pub(crate) type ComposeHook = Box<dyn FnMut(&[u64]) + Send>;

pub(super) enum ToCompositor {
    Connect(ClientId, Limits, Arc<dyn Sink<Event>>),
    Change(ClientId, Stream, LayerKey, Change),
    Commit(ClientId, Stream, Timing, Option<u64>),
    Disconnect(ClientId),
    Compose(Tick),
    Presented(u64, Option<Timestamp>),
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
    clock: Clock,
    output: Output,
    world: World,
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
    pub(super) fn new(local: &Local, shared: Arc<Shared>, mut display: Box<dyn Display>) -> Self {
        display.attach(shared.feed());
        let ringer = Arc::clone(&shared);
        Self {
            shared,
            clock: local.clock().clone(),
            output: Output::new(display),
            world: World::default(),
            clients: BTreeMap::new(),
            showing: false,
            has_begun: false,
            requested: None,
            last_composed: Timestamp::ZERO,
            targets: Vec::new(),
            alarm: Alarm::new(local, move || ringer.tell_compositor(ToCompositor::Alarm)),
            hook: None,
            quit: false,
        }
    }

    pub(super) fn handle(&mut self, message: ToCompositor) {
        if self.quit {
            return;
        }
        match message {
            ToCompositor::Connect(id, limits, events) => {
                self.clients.insert(id, Client::new(id, limits, events));
            }
            ToCompositor::Change(id, stream, layer, change) => {
                if self.with_client(id, |client, _| client.push(stream, layer, change)) {
                    return;
                }
            }
            ToCompositor::Commit(id, stream, timing, frame) => {
                self.with_client(id, |client, world| {
                    client.commit(stream, timing, frame)?;
                    client.latch(None, world)
                });
            }
            ToCompositor::Disconnect(id) => {
                if let Some(client) = self.clients.remove(&id) {
                    client.remove_layers(&mut self.world);
                }
            }
            ToCompositor::Compose(tick) => self.compose(tick),
            ToCompositor::Presented(frame, time) => self.world.feedback.reported(frame, time),
            ToCompositor::Display(display) => {
                if let Err(error) = self.world.scene.resize(display.size) {
                    self.shared
                        .fail(CompositorError::Display(io::Error::other(error)));
                }
                self.showing = display.is_showing();
                self.expose();
            }
            ToCompositor::Exposed => self.expose(),
            ToCompositor::DamageFlash(flash) => self.output.flash = flash,
            ToCompositor::Hook(hook) => self.hook = Some((hook, Vec::new())),
            ToCompositor::Alarm => {}
            ToCompositor::Quit => {
                self.quit = true;
                self.alarm.set(None);
                self.shared.status.lock().last_frame = self.screenshot().ok();
                return;
            }
        }
        self.report();
        self.request_composition();
    }

    pub(super) fn screenshot(&mut self) -> io::Result<Screenshot> {
        self.output.screenshot(&mut self.world.scene)
    }

    fn expose(&mut self) {
        self.world.scene.damage_all();
        self.world.changed |= self.showing;
    }

    /// Returns whether the client is still there.
    fn with_client(
        &mut self,
        id: ClientId,
        act: impl FnOnce(&mut Client, &mut World) -> Result<(), Violation>,
    ) -> bool {
        let Some(client) = self.clients.get_mut(&id) else {
            return false;
        };
        let Err(violation) = act(client, &mut self.world) else {
            return true;
        };
        client.send(Event::Closed(Some(violation.to_string())));
        if let Some(client) = self.clients.remove(&id) {
            client.remove_layers(&mut self.world);
        }
        self.shared.tell_events(ToEvents::Disconnect(id));
        false
    }

    fn request_composition(&mut self) {
        let now = self.clock.now();
        let due = self.world.changed || self.output.is_tinted() && self.showing;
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
        let (latched, usage) = (self.clock.now(), self.clock.thread_usage());
        let slot = Slot {
            present: tick.present,
            period: tick.period,
            showing: self.showing,
        };
        let mut next = ClientId(0);
        while let Some((&id, _)) = self.clients.range(next..).next() {
            self.with_client(id, |client, world| client.latch(Some(slot), world));
            next = ClientId(id.0 + 1);
        }
        if mem::take(&mut self.world.changed) {
            self.publish_targets();
        }
        if let Some((hook, frames)) = &mut self.hook {
            frames.clear();
            frames.extend(self.world.feedback.coming().map(|frame| frame.number));
            hook(frames);
        }
        let painted = match self
            .showing
            .then(|| self.output.present(&mut self.world.scene))
        {
            Some(Err(error)) => return self.shared.fail(CompositorError::Display(error)),
            Some(Ok(painted)) => painted,
            None => None,
        };

        self.has_begun = self.has_begun || !self.world.scene.placements().is_empty();
        let painted = painted.filter(|_| self.has_begun);

        let composed = self.clock.now();
        let waited = self
            .clock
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
        self.world
            .feedback
            .composed(tick, composition, output, self.showing);
        let mut status = self.shared.status.lock();
        status.stats.layers = self.clients.values().map(Client::layer_count).sum();
        status.stats.pixels_composed += painted.map_or(0, |painted| painted.pixels);
        drop(status);
        if output.is_some() {
            self.shared.tell_events(ToEvents::Composed(tick, composed));
        }
    }

    /// Tells the event thread where input should go, if that has changed.
    fn publish_targets(&mut self) {
        let World {
            scene,
            listeners,
            touch_regions,
            ..
        } = &mut self.world;
        self.targets.clear();
        let display = Rect::from(scene.size());
        // A layer that is dragged past the display's edge keeps the drag, and the keyboard.
        scene.each_placement_unclipped(|placement| {
            if let Some(&(address, wishes)) = listeners.get(&placement.id)
                && (wishes.touchable || wishes.focusable)
            {
                let region = touch_regions.get(&placement.id);
                let whole = Target {
                    address,
                    bounds: placement.bounds.intersection(display),
                    origin: Position::from(placement.origin),
                    scale: placement.scale,
                    wishes: Wishes {
                        touchable: wishes.touchable && region.is_none(),
                        ..wishes
                    },
                };
                self.targets.push(whole);
                // Each rectangle of a region is a target of its own, with the same address.
                let corner = whole.origin.pixel();
                let rects = region.iter().flat_map(|it| it.rects());
                self.targets.extend(rects.map(|rect| {
                    Target {
                        bounds: rect
                            .translated(corner.x, corner.y)
                            .intersection(whole.bounds),
                        wishes,
                        ..whole
                    }
                }));
            }
        });
        let mut published = self.shared.targets.lock();
        if *published != self.targets {
            published.clone_from(&self.targets);
            drop(published);
            self.shared.tell_events(ToEvents::TargetsChanged);
        }
    }

    /// Sends the feedback that is due.
    fn report(&mut self) {
        let (shared, clients) = (&self.shared, &self.clients);
        let mut is_done = false;
        self.world
            .feedback
            .settle(self.clock.now(), |outcome| match outcome {
                Outcome::Frame(frame, shown) => {
                    if let Some(client) = clients.get(&frame.client) {
                        client.send(frame.feedback(shown));
                    }
                }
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
        self.alarm.set(self.world.feedback.next_due());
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
