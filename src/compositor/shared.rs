//! What the compositor's threads and handles have in common.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::composition::ToCompositor;
use super::display::{DisplayEvent, DisplayFeed, DisplayMode};
use super::event_thread::ToEvents;
use super::protocol::{ClientId, DisplayState, Request, Sink};
use super::target::Target;
use super::{CompositorError, CompositorOptions, Screenshot, Stats};
use crate::looper::Mailbox;
use crate::time::{Clock, Signal, Timestamp, Wait};

pub(super) struct Shared {
    pub(super) options: CompositorOptions,
    pub(super) clock: Clock,
    /// Each thread sets its own mailbox as it starts.
    pub(super) compositor: OnceLock<Mailbox<ToCompositor>>,
    pub(super) events: OnceLock<Mailbox<ToEvents>>,
    /// The layers that take input, as last composed.
    pub(super) targets: Mutex<Vec<Target>>,
    pub(super) status: Mutex<Status>,
    pub(super) changed: Signal,
}

pub(super) struct Status {
    pub(super) display: DisplayState,
    pub(super) stats: Stats,
    pub(super) next_client: u64,
    pub(super) has_quit: bool,
    pub(super) failure: Option<CompositorError>,
    pub(super) last_frame: Option<Screenshot>,
    /// The names of the apps' threads that have not ended.
    pub(super) app_threads: Vec<String>,
    /// How many of them have left their looper, and are delivering their last records.
    pub(super) finishing: usize,
}

impl Shared {
    pub(super) fn new(options: CompositorOptions, mode: DisplayMode) -> Self {
        let status = Status {
            display: DisplayState {
                size: mode.picture_size(),
                scale: mode.scale,
                visible: true,
                focused: mode.focused,
            },
            stats: Stats::new(mode, options.pacing),
            next_client: 0,
            has_quit: false,
            failure: None,
            last_frame: None,
            app_threads: Vec::new(),
            finishing: 0,
        };
        Self {
            options,
            clock: Clock::current(),
            compositor: OnceLock::new(),
            events: OnceLock::new(),
            targets: Mutex::default(),
            status: Mutex::new(status),
            changed: Signal::new(),
        }
    }

    pub(super) fn tell_compositor(&self, message: ToCompositor) {
        if let Some(mailbox) = self.compositor.get() {
            let _ = mailbox.send(message);
        }
    }

    pub(super) fn tell_events(&self, message: ToEvents) {
        if let Some(mailbox) = self.events.get() {
            let _ = mailbox.send(message);
        }
    }

    pub(super) fn feed(self: &Arc<Self>) -> DisplayFeed {
        let shared = Arc::clone(self);
        DisplayFeed::new(move |event| shared.tell_events(ToEvents::Display(event)))
    }

    pub(super) fn inject(&self, event: DisplayEvent) {
        self.tell_events(ToEvents::Injected(event));
    }

    /// Counts a frame that reached the screen. Returns whether that was the last one wanted.
    pub(super) fn count_frame(&self, presented: Timestamp) -> bool {
        let stats = &mut self.status.lock().stats;
        if stats.frames < self.options.max_frames {
            stats.frames += 1;
            stats.first_present.get_or_insert(presented);
            stats.last_present = Some(presented);
        }
        stats.frames == self.options.max_frames
    }

    /// Keeps the first failure, for `Compositor::join`.
    pub(super) fn note(&self, error: CompositorError) {
        self.status.lock().failure.get_or_insert(error);
    }

    pub(super) fn fail(&self, error: CompositorError) {
        self.note(error);
        self.quit();
    }

    pub(super) fn quit(&self) {
        // The scene is frozen before any app hears of it, and so before any takes its layers away.
        self.tell_compositor(ToCompositor::Quit);
        self.tell_events(ToEvents::Quit);
        self.update(|status| status.has_quit = true);
    }

    pub(super) fn update(&self, change: impl FnOnce(&mut Status)) {
        self.clock.settle();
        change(&mut self.status.lock());
        self.changed.notify_all();
    }

    /// Waits until `check` has an answer, or the deadline.
    pub(super) fn wait<T>(
        &self,
        deadline: Timestamp,
        mut check: impl FnMut(&mut Status) -> Option<T>,
    ) -> Option<T> {
        self.clock.settle();
        let mut status = self.status.lock();
        loop {
            if let Some(answer) = check(&mut status) {
                return Some(answer);
            }
            if self.changed.wait(&mut status, deadline) != Wait::Woken {
                return check(&mut status);
            }
        }
    }
}

/// The compositor's end of a connection: it hands each request to the thread that it is for.
pub(super) struct RequestSink {
    pub(super) shared: Arc<Shared>,
    pub(super) client: ClientId,
}

impl Sink<Request> for RequestSink {
    fn send(&self, request: Request) {
        let (shared, id) = (&self.shared, self.client);
        match request {
            Request::Change {
                stream,
                layer,
                change,
            } => {
                shared.tell_compositor(ToCompositor::Change(id, stream, layer, change));
            }
            Request::Commit {
                stream,
                timing,
                frame,
            } => {
                shared.tell_compositor(ToCompositor::Commit(id, stream, timing, frame));
            }
            Request::Control(control) => shared.tell_events(ToEvents::Control(Some(id), control)),
            Request::Disconnect => shared.tell_events(ToEvents::Disconnect(id)),
        }
    }
}
