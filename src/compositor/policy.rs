//! Where a window manager joins the compositor. It runs on the compositor's thread, and owns the
//! parent of each app's top-level layers.

#![cfg_attr(not(feature = "wm"), allow(dead_code))]

use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use super::composition::CompositorThread;
use super::event_thread::{Grabs, ToEvents};
use super::protocol::{ClientId, DisplayState, Event, Sink};
use super::target::{Address, Target};
use super::window::{Edge, WindowAttributes};
use super::{CompositorError, CompositorHandle, Unresponsive};
use crate::input::{Key, Modifiers};
use crate::looper::Local;
use crate::record::Shown;
use crate::render::{NodeId, Scene, SceneError};
use crate::time::Timestamp;
use crate::vsync::Tick;

/// The window manager's frames and input targets are those of a client that no app is.
pub(crate) const POLICY_CLIENT: ClientId = ClientId(u64::MAX);

pub(crate) type SharedPolicy = Rc<RefCell<dyn WindowPolicy>>;

pub(crate) struct AppInfo {
    pub(crate) name: String,
    pub(crate) pid: u32,
    pub(crate) events: Arc<dyn Sink<Event>>,
}

/// What the event thread has seen.
#[derive(Debug, PartialEq)]
pub(crate) enum Notice {
    Key(Key, Modifiers),
    /// Its distance from the edge, its speed, and whether it has ended.
    Swipe(Edge, f32, f32, bool),
    /// A press on a [target](Target::window) of this window.
    Pressed(u64),
    Title(ClientId, String),
    Fullscreen(ClientId, bool),
    Unresponsive(ClientId, Unresponsive),
}

/// What a window manager needs next.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Needs {
    pub(crate) composition: bool,
    /// Input must go elsewhere at once.
    pub(crate) targets: bool,
    pub(crate) alarm: Option<Timestamp>,
}

pub(crate) trait WindowPolicy {
    fn connect(
        &mut self,
        scene: &mut Scene,
        client: ClientId,
        app: AppInfo,
    ) -> Result<(), SceneError>;
    /// The app's layers are still there.
    fn disconnect(&mut self, scene: &mut Scene, client: ClientId);
    fn set_display(&mut self, display: DisplayState);
    fn notice(&mut self, notice: Notice);

    /// The parent of this layer while it is at its app's top level.
    fn parent_for(&self, layer: Address) -> Option<NodeId>;
    fn add_window(
        &mut self,
        scene: &mut Scene,
        layer: Address,
        node: NodeId,
        attributes: WindowAttributes,
    ) -> Result<(), SceneError>;
    fn will_remove(&mut self, scene: &mut Scene, layer: Address, node: NodeId);
    /// A window's pixels for a configuration have arrived. Returns whether they must wait for others'.
    fn arrived(&mut self, window: Address, serial: u64) -> bool;
    /// They have been applied.
    fn drawn(&mut self, window: Address, serial: u64);
    /// A whole transaction of the app's has been applied.
    fn applied(&mut self, scene: &mut Scene, client: ClientId);

    /// It is called after every message, so it must be quick when nothing has changed.
    fn update(&mut self, now: Timestamp) -> Needs;
    /// Returns whether the transactions that are waiting go into this composition.
    fn before_latch(&mut self, scene: &mut Scene, now: Timestamp) -> bool;
    /// Places the windows. Returns a frame's number if anything is moving.
    fn after_latch(&mut self, scene: &mut Scene, tick: Tick, now: Timestamp) -> Option<u64>;
    fn feedback(&mut self, frame: u64, shown: Option<Shown>);
    /// Leaves, from front to back, the targets that may have input.
    fn filter_targets(&mut self, scene: &Scene, targets: &mut Vec<Target>);
}

/// A window manager's way to the compositor, from the compositor's own thread.
#[derive(Clone)]
pub(crate) struct PolicyHost {
    thread: Weak<RefCell<CompositorThread>>,
    compositor: CompositorHandle,
}

impl PolicyHost {
    /// Lends the scene between two of the compositor's messages. It gives `None` once that has ended.
    pub(crate) fn with_scene<R>(&self, act: impl FnOnce(&mut Scene) -> R) -> Option<R> {
        self.thread
            .upgrade()?
            .try_borrow_mut()
            .ok()?
            .with_scene(act)
    }

    /// Stops or resumes an app's vsync.
    pub(crate) fn set_paused(&self, client: ClientId, is_paused: bool) {
        self.compositor
            .shared
            .tell_events(ToEvents::Pause(client, is_paused));
    }

    pub(crate) fn set_grabs(&self, grabs: Grabs) {
        self.compositor.shared.tell_events(ToEvents::Grabs(grabs));
    }

    /// Whether keys should wait for a window that is about to take them. Those that were waiting
    /// for another are dropped.
    pub(crate) fn set_awaits_focus(&self, awaits: bool) {
        self.compositor
            .shared
            .tell_events(ToEvents::AwaitFocus(awaits));
    }

    pub(crate) fn disconnect(&self, client: ClientId) {
        self.compositor
            .shared
            .tell_events(ToEvents::Disconnect(client));
    }
}

impl CompositorHandle {
    /// Runs `make` on the compositor's thread, unless it has had an app or a window manager.
    pub(crate) fn set_policy<T: Send + 'static>(
        &self,
        make: impl FnOnce(&Local, PolicyHost) -> (SharedPolicy, T) + Send + 'static,
    ) -> Result<Option<T>, CompositorError> {
        let compositor = self.clone();
        let install = move |thread: &mut Rc<RefCell<CompositorThread>>| {
            let (shared, local) = (Arc::clone(&compositor.shared), Local::current()?);
            let status = shared.status.lock();
            if status.next_client > 0 || thread.borrow().has_policy() {
                return None;
            }
            // Under the lock, so that the event thread hears of this before any app.
            shared.tell_events(ToEvents::Manage);
            drop(status);
            let host = PolicyHost {
                thread: Rc::downgrade(thread),
                compositor,
            };
            let (policy, made) = make(&local, host);
            thread.borrow_mut().set_policy(policy);
            Some(made)
        };
        self.thread
            .call(Duration::MAX, install)
            .map_err(|_| CompositorError::Ended)
    }
}
