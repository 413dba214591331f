//! Reaching a compositor from any thread.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use super::composition::{CompositorThread, ToCompositor};
use super::display::{DisplayEvent, DisplayFeed};
use super::event_thread::ToEvents;
use super::options::check_geometry;
use super::policy::AppInfo;
use super::protocol::{ClientId, Connection, Control, Event, Limits, Sink};
use super::shared::{RequestSink, Shared};
use super::{CompositorError, Screenshot, Stats};
use crate::geometry::Size;
use crate::input::InputEvent;
use crate::looper::StateHandler;
use crate::vsync::{self, Pacing};
use crate::watchdog::{Watchdog, Watched};

/// Reaches a [`Compositor`](super::Compositor) from any thread, without keeping it running.
#[derive(Clone)]
pub struct CompositorHandle {
    pub(super) shared: Arc<Shared>,
    pub(super) thread: StateHandler<Rc<RefCell<CompositorThread>>>,
}

impl CompositorHandle {
    /// Routes an event as if the display had sent it just now. Positions are on the display.
    pub fn inject(&self, event: impl Into<InputEvent>) {
        let mut event = event.into();
        event.set_time(self.shared.clock.now());
        self.shared.inject(DisplayEvent::Input(event));
    }

    /// The way in for the events of a [display](super::Display) of your own.
    pub fn feed(&self) -> DisplayFeed {
        self.shared.feed()
    }

    /// Acts as if the display had changed its size, which may be empty, or its scale. It is for
    /// a headless display: a window follows its window system.
    ///
    /// # Errors
    /// If either is out of range.
    pub fn resize(&self, size: impl Into<Size>, scale: f32) -> Result<(), CompositorError> {
        let size = size.into();
        check_geometry(size, scale)?;
        self.shared.inject(DisplayEvent::Resized { size, scale });
        Ok(())
    }

    /// Acts as if the display had changed its refresh rate.
    ///
    /// # Errors
    /// If that is not from 1 to 1,000 Hz.
    pub fn set_refresh(&self, hertz: f64) -> Result<(), CompositorError> {
        let period = super::period_of(hertz)?;
        self.shared.inject(DisplayEvent::Refresh(period));
        Ok(())
    }

    /// Acts as if the window had been uncovered, or hidden.
    pub fn set_visible(&self, visible: bool) {
        self.shared.inject(DisplayEvent::Visible(visible));
    }

    /// Acts as if the window had gained the keyboard, or lost it.
    pub fn set_focused(&self, focused: bool) {
        self.shared.inject(DisplayEvent::Focused(focused));
    }

    /// Does what the window's close button does.
    pub fn request_close(&self) {
        self.shared.inject(DisplayEvent::CloseRequested);
    }

    /// Changes the pacing, from the next frame on.
    pub fn set_pacing(&self, pacing: Pacing) {
        self.shared
            .tell_events(ToEvents::Control(None, Control::Pacing(pacing)));
    }

    /// Tints the pixels that change in each frame, or stops.
    pub fn set_damage_flash(&self, flash: bool) {
        self.shared
            .tell_compositor(ToCompositor::DamageFlash(flash));
    }

    /// The display's state, and what it has shown. They can still be read after the end.
    pub fn stats(&self) -> Stats {
        self.shared.status.lock().stats
    }

    /// The last composed frame, even after the compositor has ended.
    ///
    /// # Errors
    /// If there is no memory for it, or the compositor's thread has panicked.
    pub fn screenshot(&self) -> Result<Screenshot, CompositorError> {
        let take = |thread: &mut Rc<RefCell<CompositorThread>>| thread.borrow_mut().screenshot();
        match self.thread.call(Duration::MAX, take) {
            Ok(taken) => taken.map_err(CompositorError::System),
            Err(_) => (self.shared.status.lock().last_frame.clone()).ok_or(CompositorError::Ended),
        }
    }

    /// Has `watchdog` report either of the compositor's two threads if it is stuck.
    #[track_caller]
    pub fn watch(&self, watchdog: &Watchdog, timeout: Duration) -> Vec<Watched> {
        let mut watched = vec![watchdog.watch(self.thread.handler(), timeout)];
        if let Some(events) = self.shared.events.get() {
            watched.push(watchdog.watch(events.handler(), timeout));
        }
        watched
    }

    /// Stops composing, and has every app quit. It does not wait for that.
    pub fn quit(&self) {
        self.shared.quit();
    }

    /// Has `hook` run within each composition from now on.
    #[cfg(feature = "jank")]
    pub(crate) fn set_compose_hook(&self, hook: super::composition::ComposeHook) {
        self.shared.tell_compositor(ToCompositor::Hook(hook));
    }

    /// How many messages wait for its two threads.
    #[cfg(feature = "remote")]
    pub(crate) fn backlog(&self) -> usize {
        let events = self.shared.events.get();
        self.thread.handler().pending() + events.map_or(0, |events| events.handler().pending())
    }

    /// Resizes a headless display, or asks a window's system to.
    #[cfg(feature = "jank")]
    pub(crate) fn request_size(&self, size: Size) {
        let stats = self.stats();
        match stats.display {
            super::DisplayKind::Headless => _ = self.resize(size, stats.scale),
            _ => self.shared.tell_events(ToEvents::RequestSize(size)),
        }
    }

    #[cfg(all(feature = "wayland-server", feature = "stacks"))]
    pub(crate) fn on_display_event(&self, listener: super::event_thread::DisplayListener) {
        self.shared.tell_events(ToEvents::Listen(listener));
    }

    /// Waits until the input so far has been sent to the apps.
    #[cfg(feature = "wayland-server")]
    pub(crate) fn flush_input(&self) {
        if let Some(events) = self.shared.events.get() {
            let _ = events.handler().call(Duration::MAX, || ());
        }
    }

    #[cfg(any(
        feature = "remote",
        all(feature = "wayland-server", feature = "stacks")
    ))]
    pub(crate) fn has_quit(&self) -> bool {
        self.shared.status.lock().has_quit
    }

    /// From now on it quits when it has no app, unless it is kept alive.
    pub(crate) fn quit_when_empty(&self) {
        self.shared.tell_events(ToEvents::QuitWhenEmpty);
    }

    /// Connects an app, until it sends `Request::Disconnect` or is sent `Event::Closed`.
    /// Either of the compositor's threads may call `events`.
    pub(crate) fn connect(
        &self,
        name: &str,
        pid: u32,
        limits: Limits,
        events: Arc<dyn Sink<Event>>,
    ) -> io::Result<Connection> {
        let (server_end, vsync) = vsync::tube()?;
        let shared = Arc::clone(&self.shared);
        let mut status = shared.status.lock();
        let (client, display) = (ClientId(status.next_client), status.display);
        status.next_client += 1;
        drop(status);
        let app = AppInfo {
            name: name.into(),
            pid,
            events: Arc::clone(&events),
        };
        shared.tell_compositor(ToCompositor::Connect(client, limits, app));
        shared.tell_events(ToEvents::Connect {
            id: client,
            name: name.into(),
            events,
            vsync: server_end,
        });

        // Checked last: if it has not quit yet, the event thread is sure to tell the app when.
        if shared.status.lock().has_quit {
            return Err(io::Error::other(CompositorError::Ended));
        }
        Ok(Connection {
            requests: Arc::new(RequestSink { shared, client }),
            vsync,
            display,
            shares_buffers: false,
        })
    }
}

impl fmt::Debug for CompositorHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CompositorHandle")
            .field(&self.stats())
            .finish()
    }
}
