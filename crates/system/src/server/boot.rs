//! Starting a system, and ending it.

use std::fmt;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use frameloop::binder::{Binder, Manager, ManagerOptions};
use frameloop::compositor::{Compositor, CompositorHandle, CompositorOptions, HeadlessOptions};
use frameloop::looper::LooperThread;
use frameloop::time::Clock;
use frameloop::watchdog::{Watchdog, Watched};
use frameloop::wm::{WindowManager, WindowManagerOptions};
use frameloop::{remote, wayland};
use tempfile::TempDir;

use super::driver::Driver;
use super::supervisor::{STUCK, Supervisor};
use super::{Parts, Phase, SystemOptions};
use crate::environment::{PublishedSockets, Sockets};
use crate::package::Store;
use crate::protocol::SYSTEM;
use crate::{Context, Error, Intent, Result};

/// How many processes may have windows at once.
const MAX_APPS: usize = 256;

/// A running system. Dropping it ends every app, and so does the death of its process.
#[must_use = "the system ends when this is dropped"]
pub struct System {
    // They end in this order.
    _supervisor: Supervisor,
    _driver: LooperThread<Rc<Driver>>,
    _servers: Option<(wayland::Server, remote::Server)>,
    compositor: CompositorHandle,
    own_compositor: Option<Compositor>,
    context: Context,
    _names: Manager,
    _sockets: PublishedSockets,
    store: Arc<Store>,
    _temporary: Option<TempDir>,
}

impl System {
    /// Starts a compositor that composes into memory, and boots on it.
    ///
    /// # Errors
    /// As for [`System::boot`].
    pub fn headless(options: SystemOptions, display: HeadlessOptions) -> Result<Self> {
        let compositor =
            Compositor::headless(display.compositor(CompositorOptions::new().keep_alive(true)))
                .map_err(Error::system)?;
        let mut system = Self::boot(&compositor, options)?;
        system.own_compositor = Some(compositor);
        Ok(system)
    }

    /// Starts the service manager, the window manager, the package and activity managers, the
    /// system services, and then the home app. The compositor must be kept alive, and have had no app.
    ///
    /// # Errors
    /// If the root cannot be used or has a system running, or any [`Phase`] fails.
    pub fn boot(compositor: &CompositorHandle, options: SystemOptions) -> Result<Self> {
        let mut temporary = None;
        let root = match &options.root {
            Some(root) => root,
            None => temporary.insert(tempfile::tempdir()?).path(),
        };
        let store = Arc::new(Store::open(root)?);
        let published = PublishedSockets::new(&store.root)?;
        let sockets = &published.sockets;
        let watchdog = Watchdog::spawn(|alert| log::warn!("{alert}"))?;
        let watched = compositor.watch(&watchdog, STUCK);
        watched.into_iter().for_each(Watched::detach);

        let names = Manager::start(ManagerOptions::new().folder(&sockets.0))?;
        let binder = Arc::new(Binder::start_with(sockets.binder_options().name(SYSTEM))?);
        let windows = start_window_manager(compositor, &options)?;
        let servers = match Clock::current().is_simulated() {
            true => None,
            false => Some(start_servers(compositor, sockets, &options)?),
        };

        let services = options.services.clone();
        let parts = Parts {
            options,
            compositor: compositor.clone(),
            windows,
            binder: Arc::clone(&binder),
            store: Arc::clone(&store),
            sockets: sockets.clone(),
        };
        let driver = LooperThread::spawn(SYSTEM, move |local| Ok(Driver::start(local, parts)?));
        let driver = driver.map_err(Error::system)?;
        watchdog.watch(driver.handler(), STUCK).detach();
        let system = driver.call(Duration::MAX, |driver| driver.proxy(None));
        let context = Context::outside(system.map_err(Error::system)?, binder);

        let supervisor = Supervisor::start(services, &context, watchdog)?;
        supervisor.enter(Phase::ServicesReady)?;
        let start_home = |driver: &mut Rc<Driver>| driver.with(|manager| manager.boot());
        (driver.call(Duration::MAX, start_home)).map_err(Error::system)?;
        context.binder.add(SYSTEM, &context.system)?;
        supervisor.enter(Phase::AppsMayStart)?;
        context.broadcast(&Intent::new(Intent::BOOT_COMPLETED))?;
        supervisor.enter(Phase::BootCompleted)?;
        Ok(Self {
            _supervisor: supervisor,
            _driver: driver,
            _servers: servers,
            compositor: compositor.clone(),
            own_compositor: None,
            context,
            _names: names,
            _sockets: published,
            store,
            _temporary: temporary,
        })
    }

    /// The way to it, with every right.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// Its compositor, for input and screenshots.
    pub fn compositor(&self) -> &CompositorHandle {
        &self.compositor
    }

    /// Where it keeps its state.
    pub fn root(&self) -> &Path {
        &self.store.root
    }
}

fn start_window_manager(
    compositor: &CompositorHandle,
    options: &SystemOptions,
) -> Result<WindowManager> {
    let mut windows = WindowManagerOptions::new();
    if let Some(listener) = options.on_record.clone() {
        windows = windows.on_record(move |record| listener(record));
    }
    WindowManager::start_with(compositor, windows).map_err(Error::system)
}

/// The two ways in for apps in other processes.
fn start_servers(
    compositor: &CompositorHandle,
    sockets: &Sockets,
    options: &SystemOptions,
) -> Result<(wayland::Server, remote::Server)> {
    let foreign = wayland::ServerOptions::new().socket(sockets.wayland());
    let mut own = remote::ServerOptions::new()
        .address(sockets.compositor())
        .max_apps(MAX_APPS);
    if let Some(listener) = options.on_record.clone() {
        own = own.on_record(move |_, record| listener(record));
    }
    Ok((
        wayland::Server::start(compositor, foreign)?,
        remote::Server::start(compositor, own).map_err(Error::system)?,
    ))
}

impl fmt::Debug for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("System").field(&self.root()).finish()
    }
}
