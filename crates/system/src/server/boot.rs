//! Starting a system, and ending it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use frameloop::binder::{Binder, BinderOptions, Manager, ManagerOptions};
use frameloop::compositor::{Compositor, CompositorHandle, CompositorOptions, HeadlessOptions};
use frameloop::looper::LooperThread;
use frameloop::record::FrameRecord;
use frameloop::remote::{self, Address};
use frameloop::time::Clock;
use frameloop::watchdog::Watchdog;
use frameloop::wayland;
use frameloop::wm::{WindowManager, WindowManagerOptions};
use tempfile::TempDir;

use super::driver::{Driver, Parts};
use super::supervisor::Supervisor;
use super::{Phase, SystemOptions};
use crate::app::socket_folder;
use crate::package::Store;
use crate::protocol::SYSTEM;
use crate::{Context, Error, Intent, Result};

/// How long one of the system's own loopers may be stuck before the watchdog says so.
pub(super) const STUCK: Duration = Duration::from_secs(10);
pub(super) const WAYLAND_SOCKET: &str = "wayland-0";

/// A running system. Dropping it ends every app, and so does the death of its process.
#[must_use = "the system ends when this is dropped"]
pub struct System {
    // They end in this order.
    _services: Supervisor,
    _driver: LooperThread<Rc<Driver>>,
    _servers: Option<(wayland::Server, remote::Server)>,
    compositor: CompositorHandle,
    own_compositor: Option<Compositor>,
    context: Context,
    _names: Manager,
    _sockets: SocketFolder,
    store: Arc<Store>,
    _temporary: Option<TempDir>,
}

/// It is removed if it is empty.
struct SocketFolder(PathBuf);

impl Drop for SocketFolder {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(self.0.join("@services.socket"));
        let _ = std::fs::remove_dir(&self.0);
    }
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
        let temporary = options.root.is_none().then(tempfile::tempdir).transpose()?;
        let root = options
            .root
            .as_deref()
            .or(temporary.as_ref().map(TempDir::path));
        let store = Arc::new(Store::open(root.unwrap_or(Path::new("")))?);
        let sockets = SocketFolder(socket_folder(&store.root));
        let watchdog = Watchdog::spawn(|alert| log::warn!("{alert}"))?;
        // The socket of a system that was killed would make this one wait for that one's names.
        let _ = std::fs::remove_file(sockets.0.join("@services.socket"));
        let names = Manager::start(ManagerOptions::new().folder(&sockets.0))?;
        let binder = Arc::new(Binder::start_with(
            BinderOptions::new()
                .folder(&sockets.0)
                .name(SYSTEM)
                .may_manage(false),
        )?);

        let (mut windows, mut apps) = (
            WindowManagerOptions::new(),
            remote::ServerOptions::new().address(Address::new(SYSTEM).folder(&sockets.0)),
        );
        if let Some(listener) = options.on_record.clone() {
            let theirs = Arc::clone(&listener);
            windows = windows.on_record(move |record| theirs(record));
            apps = apps.on_record(move |_, record: &FrameRecord| listener(record));
        }
        let windows = WindowManager::start_with(compositor, windows).map_err(Error::system)?;
        let listen = || {
            let wayland = wayland::Server::start(
                compositor,
                wayland::ServerOptions::new().socket(sockets.0.join(WAYLAND_SOCKET)),
            )?;
            Ok::<_, Error>((
                wayland,
                remote::Server::start(compositor, apps.max_apps(256)).map_err(Error::system)?,
            ))
        };
        let servers = (!Clock::current().is_simulated())
            .then(listen)
            .transpose()?;

        let services = options.services.clone();
        let parts = Parts {
            options,
            compositor: compositor.clone(),
            windows,
            binder: Arc::clone(&binder),
            store: Arc::clone(&store),
            sockets: sockets.0.clone(),
        };
        let driver = LooperThread::spawn(SYSTEM, move |local| Ok(Driver::start(local, parts)?))
            .map_err(Error::system)?;
        watchdog.watch(driver.handler(), STUCK).detach();
        let system = driver
            .call(Duration::MAX, |driver| driver.proxy(None))
            .map_err(Error::system)?;
        let context = Context {
            system,
            binder,
            package: None,
        };

        let services = Supervisor::start(services, &context, watchdog)?;
        services.enter(Phase::ServicesReady)?;
        driver
            .call(Duration::MAX, |driver| {
                driver.with(|manager| manager.boot())
            })
            .map_err(Error::system)?;
        context.binder.add(SYSTEM, &context.system)?;
        services.enter(Phase::AppsMayStart)?;
        context.broadcast(&Intent::new(Intent::BOOT_COMPLETED))?;
        services.enter(Phase::BootCompleted)?;
        let compositor = compositor.clone();
        Ok(Self {
            _services: services,
            _driver: driver,
            _servers: servers,
            compositor,
            own_compositor: None,
            context,
            _names: names,
            _sockets: sockets,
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

impl fmt::Debug for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("System").field(&self.root()).finish()
    }
}
