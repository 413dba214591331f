//! The connected apps, and whether each answers its input.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::unanswered::{Step, Unanswered, Unresponsive};
use crate::compositor::CompositorOptions;
use crate::compositor::protocol::{ClientId, Event, Sink};
use crate::compositor::target::Address;
use crate::input::{InputEvent, PointerAction};
use crate::record::{CallbackKind, Site, Stack};
use crate::time::Timestamp;
use crate::vsync::VsyncClient;

struct App {
    name: String,
    events: Arc<dyn Sink<Event>>,
    input: Unanswered,
    vsync: VsyncClient,
}

pub(super) struct Apps {
    options: CompositorOptions,
    apps: BTreeMap<ClientId, App>,
    /// Those that the window manager has yet to hear of.
    pub reports: Vec<(ClientId, Unresponsive)>,
}

impl Apps {
    pub fn new(options: CompositorOptions) -> Self {
        Self {
            options,
            apps: BTreeMap::new(),
            reports: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        id: ClientId,
        name: String,
        events: Arc<dyn Sink<Event>>,
        vsync: VsyncClient,
    ) {
        let input = Unanswered::new(self.options.input_timeout);
        self.apps.insert(
            id,
            App {
                name,
                events,
                input,
                vsync,
            },
        );
    }

    pub fn remove(&mut self, id: ClientId) {
        self.apps.remove(&id);
    }

    pub fn contains(&self, id: ClientId) -> bool {
        self.apps.contains_key(&id)
    }

    pub fn count(&self) -> usize {
        self.apps.len()
    }

    pub fn broadcast(&self, event: &Event) {
        self.apps
            .values()
            .for_each(|app| app.events.send(event.clone()));
    }

    pub fn send(&self, id: ClientId, event: Event) {
        if let Some(app) = self.apps.get(&id) {
            app.events.send(event);
        }
    }

    pub fn set_paused(&self, id: ClientId, is_paused: bool) {
        if let Some(app) = self.apps.get(&id) {
            app.vsync.set_paused(is_paused);
        }
    }

    pub fn send_focus(&self, Address { client, layer }: Address, focused: bool) {
        self.send(client, Event::Focus { layer, focused });
    }

    pub fn send_input(
        &mut self,
        Address { client, layer }: Address,
        event: InputEvent,
        now: Timestamp,
    ) {
        let is_move = matches!(&event, InputEvent::Pointer(it) if it.action == PointerAction::Move);
        if let Some(app) = self.apps.get_mut(&client)
            && let Some(serial) = app.input.send(now, is_move)
        {
            app.events.send(Event::Input {
                serial,
                layer,
                event,
            });
        }
    }

    pub fn input_handled(&mut self, id: ClientId, serial: u64, now: Timestamp) {
        if let Some(app) = self.apps.get_mut(&id) {
            app.input.handled(serial, now);
        }
    }

    pub fn probe_answered(
        &mut self,
        id: ClientId,
        running: Option<(CallbackKind, Site)>,
        stack: Option<Stack>,
        now: Timestamp,
    ) {
        if let Some(app) = self.apps.get_mut(&id)
            && let Some(waited) = app.input.probe_answered(now)
        {
            self.reports
                .push((id, app.report(&self.options, waited, running, stack)));
        }
    }

    /// When `check_answers` will next have something to do.
    pub fn next_due(&self) -> Option<Timestamp> {
        self.apps
            .values()
            .filter_map(|app| app.input.next_due())
            .min()
    }

    pub fn check_answers(&mut self, now: Timestamp) {
        for (&id, app) in &mut self.apps {
            match app.input.poll(now) {
                Some(Step::Probe) => app.events.send(Event::Probe),
                Some(Step::Report(waited)) => self
                    .reports
                    .push((id, app.report(&self.options, waited, None, None))),
                None => {}
            }
        }
    }
}

impl App {
    fn report(
        &self,
        options: &CompositorOptions,
        waited: Duration,
        running: Option<(CallbackKind, Site)>,
        stack: Option<Stack>,
    ) -> Unresponsive {
        let app = self.name.clone();
        let report = Unresponsive {
            app,
            waited,
            running,
            stack,
        };
        log::warn!("{report}");
        if let Some(listener) = &options.on_unresponsive {
            listener(&report);
        }
        report
    }
}
