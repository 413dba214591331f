//! The way to the system.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use frameloop::binder::{self, Binder};
use frameloop::looper::Local;
use frameloop::wm::Permit;

use super::{Bind, Broadcast, Connection, Observe, ProviderClient, Registration};
use crate::environment::Sockets;
use crate::intent::Uri;
use crate::protocol::{Attached, Delivery, Interest, Request, SYSTEM, SystemProxy};
use crate::{BroadcastResult, Dump, Error, Filter, Intent, Result};

/// How long copying a package may take.
const INSTALL_TIMEOUT: Duration = Duration::from_secs(600);

/// The way to the system, for a package or for a program outside any. Clones are cheap, and any thread may use one.
///
/// A package reaches only the exported components of others. A program outside any package reaches
/// them all, and only it may install, uninstall or stop a package.
///
/// Each method that returns a result waits for the system's thread, which never waits for an app.
/// It fails if nothing suits its intent, if that is not exported, or if the system has ended.
#[derive(Clone)]
pub struct Context {
    pub(crate) system: SystemProxy,
    pub(crate) binder: Arc<Binder>,
    package: Option<Arc<Package>>,
}

struct Package {
    name: String,
    data: PathBuf,
}

#[allow(clippy::missing_errors_doc)]
impl Context {
    /// Reaches the system that keeps its state under `root`, from outside.
    pub fn connect(root: impl AsRef<Path>) -> Result<Self> {
        let root = root.as_ref();
        let absent = || Error::NotFound(format!("system running in {root:?}"));
        let sockets = Sockets::of(root).ok_or_else(absent)?;
        let binder = Binder::start_with(sockets.binder_options())?;
        match binder.get(SYSTEM) {
            Err(binder::Error::NotFound(_)) => Err(absent()),
            system => Ok(Self::outside(system?, binder.into())),
        }
    }

    pub(crate) fn outside(system: SystemProxy, binder: Arc<Binder>) -> Self {
        Self {
            system,
            binder,
            package: None,
        }
    }

    pub(super) fn attached(attached: Attached, binder: Arc<Binder>) -> Self {
        let package = Package {
            name: attached.package,
            data: attached.data,
        };
        Self {
            system: attached.system,
            binder,
            package: Some(Arc::new(package)),
        }
    }

    /// The package that it speaks for, if any.
    pub fn package(&self) -> Option<&str> {
        Some(&self.package.as_ref()?.name)
    }

    /// The package's own folder, which lasts through updates until it is uninstalled.
    pub fn data_folder(&self) -> Option<&Path> {
        Some(&self.package.as_ref()?.data)
    }

    /// Finds the objects that system services have named.
    pub fn binder(&self) -> &Binder {
        &self.binder
    }

    #[track_caller]
    pub(crate) fn request(&self, request: Request) -> Result<()> {
        self.system.request(request)?
    }

    /// A `content` URI with no type gets its provider's.
    pub(crate) fn with_type(&self, intent: &Intent) -> Intent {
        let mut intent = intent.clone();
        if let Some(uri) = &intent.uri
            && Uri::parse(uri).scheme == Some("content")
            && intent.component.is_none()
            && intent.media_type.is_none()
        {
            intent.media_type = self.provider(uri).media_type().unwrap_or_default();
        }
        intent
    }

    /// Starts an activity, in a task of its own package's.
    #[track_caller]
    pub fn start_activity(&self, intent: &Intent) -> Result<()> {
        self.request(Request::StartActivity(self.with_type(intent), None, None))
    }

    /// Does what the Back key does: it finishes the front activity, or puts a task that the home screen opened behind the others.
    #[track_caller]
    pub fn back(&self) -> Result<()> {
        self.request(Request::Back)
    }

    /// Does what the Home key does.
    #[track_caller]
    pub fn home(&self) -> Result<()> {
        self.request(Request::Home)
    }

    /// Gives a service a command, making it first if need be. It then runs until it is stopped.
    #[track_caller]
    pub fn start_service(&self, intent: &Intent) -> Result<()> {
        self.request(Request::StartService(intent.clone()))
    }

    /// Undoes every start of a service. It still runs while it has a binding that creates it.
    #[track_caller]
    pub fn stop_service(&self, intent: &Intent) -> Result<()> {
        self.request(Request::StopService(intent.clone()))
    }

    /// Connects to a service, and tells `on_change` on this looper.
    #[track_caller]
    pub fn bind_service(
        &self,
        local: &Local,
        intent: &Intent,
        bind: Bind,
        mut on_change: impl FnMut(Connection) + 'static,
    ) -> Result<Registration> {
        let interest = Interest::Binding(intent.clone(), bind == Bind::Create);
        Registration::new(&self.system, local, interest, move |delivery| {
            on_change(match delivery {
                Delivery::Connected(object) => Connection::Connected(object),
                Delivery::Disconnected => Connection::Disconnected,
                _ => Connection::Ended,
            });
        })
    }

    /// Sends a broadcast, and waits for no receiver. A declared receiver gets it only if it names that one's package.
    #[track_caller]
    pub fn broadcast(&self, intent: &Intent) -> Result<()> {
        self.request(Request::Broadcast(intent.clone()))
    }

    /// Sends a broadcast to one receiver at a time, giving each `timeout`, and then calls `on_end` on this looper.
    #[track_caller]
    pub fn broadcast_ordered(
        &self,
        local: &Local,
        intent: &Intent,
        timeout: Duration,
        on_end: impl FnOnce(BroadcastResult) + 'static,
    ) -> Result<()> {
        let mut on_end = Some(on_end);
        let finish = move |delivery| {
            if let (Delivery::Finished(result), Some(on_end)) = (delivery, on_end.take()) {
                on_end(result);
            }
        };
        let interest = Interest::Result(intent.clone(), timeout);
        Registration::new(&self.system, local, interest, finish).map(Registration::detach)
    }

    /// Calls `receive` on this looper with each broadcast that passes a filter.
    #[track_caller]
    pub fn register_receiver(
        &self,
        local: &Local,
        filter: Filter,
        mut receive: impl FnMut(Broadcast) + 'static,
    ) -> Result<Registration> {
        let system = self.system.clone();
        let interest = Interest::Broadcasts(filter);
        Registration::new(&self.system, local, interest, move |delivery| {
            if let Delivery::Broadcast(work, intent, result) = delivery {
                receive(Broadcast::new(system.clone(), work, intent, result));
            }
        })
    }

    /// The content at a URI such as `content://notes/1`. Nothing is started until it is used.
    pub fn provider(&self, uri: impl Into<String>) -> ProviderClient {
        ProviderClient::new(self.system.clone(), uri.into())
    }

    /// Calls `on_change` on this looper with each URI that changes.
    #[track_caller]
    pub fn observe(
        &self,
        local: &Local,
        uri: &str,
        observe: Observe,
        mut on_change: impl FnMut(&str) + 'static,
    ) -> Result<Registration> {
        let interest = Interest::Changes(uri.into(), observe == Observe::Descendants);
        Registration::new(&self.system, local, interest, move |delivery| {
            if let Delivery::Changed(uri) = delivery {
                on_change(&uri);
            }
        })
    }

    /// Tells the observers of a URI that it has changed.
    #[track_caller]
    pub fn notify_change(&self, uri: &str) -> Result<()> {
        self.request(Request::Changed(uri.into()))
    }

    /// Kills a package's process, as when memory is short. What has saved its state comes back.
    #[track_caller]
    pub fn kill(&self, package: &str) -> Result<()> {
        self.request(Request::Kill(package.into()))
    }

    /// Kills a package's process, and ends its activities and its services. It gets no broadcast until it is started again.
    #[track_caller]
    pub fn force_stop(&self, package: &str) -> Result<()> {
        self.request(Request::ForceStop(package.into()))
    }

    /// Installs or updates the package in a folder, whole or not at all, and returns its name. It
    /// fails for a bad manifest, an earlier version, or an authority that another package has.
    #[track_caller]
    pub fn install(&self, folder: impl AsRef<Path>) -> Result<String> {
        self.system
            .with_timeout(INSTALL_TIMEOUT)
            .install(std::path::absolute(folder)?)?
    }

    /// Removes an installed package, and its data.
    #[track_caller]
    pub fn uninstall(&self, package: &str) -> Result<()> {
        self.system
            .with_timeout(INSTALL_TIMEOUT)
            .uninstall(package.into())?
    }

    /// The state of the system.
    #[track_caller]
    pub fn dump(&self) -> Result<Dump> {
        Ok(self.system.state()?)
    }

    /// The right to make a status bar or a system dialog. A package does not get it.
    #[track_caller]
    pub fn permit(&self) -> Result<Permit> {
        self.system.permit()?
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Context").field(&self.package()).finish()
    }
}
