//! The driver on the compositor's thread. It keeps the tree in step with the apps and the shell,
//! and the layers in step with the tree.

mod apps;
mod frames;
mod input;
mod layers;
mod outbox;
mod service;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use self::apps::{App, AppWindow};
use self::frames::{Hold, Records};
use self::layers::Layers;
use self::outbox::Outbox;
use super::interface::AuthorityProxy;
use super::policy::layout::Layout;
use super::policy::stack::Stack;
use super::policy::sync::{Showing, Sync};
use super::policy::tree::Tree;
use super::{Permit, TaskId, TransactionId, WindowAttributes, WindowId, WindowManagerOptions};
use crate::binder::random_id;
use crate::compositor::policy::{AppInfo, Needs, Notice, PolicyHost, SharedPolicy, WindowPolicy};
use crate::compositor::{Address, ClientId, DisplayState, Target};
use crate::geometry::Size;
use crate::looper::Local;
use crate::record::Shown;
use crate::render::{NodeId, Scene, SceneError};
use crate::time::{Clock, Timestamp};
use crate::vsync::Tick;

struct Manager {
    host: PolicyHost,
    clock: Clock,
    options: WindowManagerOptions,
    permit: Permit,
    display: DisplayState,

    apps: BTreeMap<ClientId, App>,
    windows: BTreeMap<WindowId, AppWindow>,
    last_window: u64,
    shell: Outbox,
    last_transaction: TransactionId,

    tree: Tree,
    /// The tree's layout, which input follows.
    current: Layout,
    /// What has changed since the last sync began.
    pending: Option<Showing>,
    sync: Option<Sync>,
    /// The layout that is on screen, or that a transition is leading to.
    shown: Layout,
    /// The last transaction in that, until the shell has heard that it has finished.
    unfinished: Option<TransactionId>,
    stack: Stack,
    hold: Option<Hold>,
    layers: Layers,
    records: Records,

    /// What is out of date.
    stale: Stale,
    /// The task, or else the window, for which keys wait while it cannot take them.
    awaited_focus: Option<(Option<TaskId>, Option<WindowId>)>,
    is_moving: bool,
}

#[derive(Debug, Default)]
struct Stale {
    layout: bool,
    apps: bool,
    layers: bool,
    targets: bool,
}

pub(super) fn start(
    local: &Local,
    host: PolicyHost,
    options: WindowManagerOptions,
) -> (SharedPolicy, AuthorityProxy) {
    let manager = Rc::new(RefCell::new(Manager {
        host,
        clock: local.clock().clone(),
        options,
        permit: Permit(random_id()),
        display: DisplayState {
            size: Size::ZERO,
            scale: 1.0,
            visible: false,
            focused: false,
        },
        apps: BTreeMap::new(),
        windows: BTreeMap::new(),
        last_window: 0,
        shell: Outbox::default(),
        last_transaction: TransactionId::default(),
        tree: Tree::default(),
        current: Layout::default(),
        pending: None,
        sync: None,
        shown: Layout::default(),
        unfinished: None,
        stack: Stack::default(),
        hold: None,
        layers: Layers::default(),
        records: Records::default(),
        stale: Stale::default(),
        awaited_focus: None,
        is_moving: false,
    }));
    let authority = service::authority(local, &manager);
    (manager, authority)
}

impl WindowPolicy for Manager {
    fn connect(
        &mut self,
        scene: &mut Scene,
        client: ClientId,
        app: AppInfo,
    ) -> Result<(), SceneError> {
        self.add_app(scene, client, app)
    }

    fn disconnect(&mut self, scene: &mut Scene, client: ClientId) {
        self.remove_app(scene, client);
    }

    fn set_display(&mut self, display: DisplayState) {
        if std::mem::replace(&mut self.display, display).scale != display.scale {
            self.current = Layout::default();
        }
        self.stale.layout = true;
    }

    fn notice(&mut self, notice: Notice) {
        self.follow(notice);
    }

    fn parent_for(&self, layer: Address) -> Option<NodeId> {
        let windows = &self.apps.get(&layer.client)?.windows;
        let main = || windows.first_key_value().map(|it| it.1);
        self.layers.frame(*windows.get(&layer.layer).or_else(main)?)
    }

    fn add_window(
        &mut self,
        scene: &mut Scene,
        layer: Address,
        node: NodeId,
        attributes: WindowAttributes,
    ) -> Result<(), SceneError> {
        self.make_window(scene, layer, node, attributes)
    }

    fn will_remove(&mut self, scene: &mut Scene, layer: Address, node: NodeId) {
        self.lose_layer(scene, layer, node);
    }

    fn arrived(&mut self, window: Address, serial: u64) -> bool {
        self.pixels_arrived(window, serial).unwrap_or(false)
    }

    fn drawn(&mut self, window: Address, serial: u64) {
        self.pixels_applied(window, serial);
    }

    fn applied(&mut self, scene: &mut Scene, client: ClientId) {
        self.open_or_close_main(scene, client);
    }

    fn update(&mut self, now: Timestamp) -> Needs {
        self.plan(now)
    }

    fn before_latch(&mut self, scene: &mut Scene, now: Timestamp) -> bool {
        self.end_sync(scene, now)
    }

    fn after_latch(&mut self, scene: &mut Scene, tick: Tick, now: Timestamp) -> Option<u64> {
        self.move_layers(scene, tick, now)
    }

    fn feedback(&mut self, frame: u64, shown: Option<Shown>) {
        if let Some((record, listener)) = self
            .records
            .finish(frame, shown)
            .zip(self.options.on_record.as_ref())
        {
            listener(&record);
        }
    }

    fn filter_targets(&mut self, scene: &Scene, targets: &mut Vec<Target>) {
        self.route(scene, targets);
    }
}
