//! The way to the system.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use frameloop::binder::{self, Binder, BinderOptions, Object};
use frameloop::looper::Local;
use frameloop::remote::Address;
use frameloop::wm::Permit;

use super::ProviderClient;
use crate::intent::Uri;
use crate::protocol::{
    Attached, Callback, CallbackProxy, Delivery, Id, Interest, Outcome, Request, SYSTEM,
    SystemProxy,
};
use crate::{BroadcastResult, Bundle, Dump, Error, Filter, Intent, Result};

/// How long copying a package may take.
const INSTALL_TIMEOUT: Duration = Duration::from_secs(600);

/// The folder of a system's sockets. It is not under the root, whose path may be too long for one.
pub(crate) fn socket_folder(root: &Path) -> PathBuf {
    let bytes = root.as_os_str().as_encoded_bytes();
    let hash = bytes.iter().fold(0xCBF2_9CE4_8422_2325_u64, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3)
    });
    let mut folder = Address::new(SYSTEM)
        .path()
        .parent()
        .map(|it| it.as_os_str().to_owned())
        .unwrap_or_default();
    folder.push(format!("-system-{hash:016x}"));
    folder.into()
}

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
    pub(crate) package: Option<Arc<(String, PathBuf)>>,
}

#[allow(clippy::missing_errors_doc)]
impl Context {
    /// Reaches the system that keeps its state under `root`, from outside.
    pub fn connect(root: impl AsRef<Path>) -> Result<Self> {
        let absent = || Error::NotFound(format!("system running in {:?}", root.as_ref()));
        let folder = socket_folder(&root.as_ref().canonicalize().map_err(|_| absent())?);
        let binder = Binder::start_with(BinderOptions::new().folder(folder).may_manage(false))?;
        let system = binder.get(SYSTEM).map_err(|error| {
            if matches!(error, binder::Error::NotFound(_)) {
                absent()
            } else {
                error.into()
            }
        })?;
        Ok(Self {
            system,
            binder: binder.into(),
            package: None,
        })
    }

    pub(crate) fn of(
        Attached {
            system,
            package,
            data,
        }: Attached,
        binder: Arc<Binder>,
    ) -> Self {
        Self {
            system,
            binder,
            package: Some(Arc::new((package, data))),
        }
    }

    /// The package that it speaks for, if any.
    pub fn package(&self) -> Option<&str> {
        Some(&self.package.as_ref()?.0)
    }

    /// The package's own folder, which lasts through updates until it is uninstalled.
    pub fn data_folder(&self) -> Option<&Path> {
        Some(&self.package.as_ref()?.1)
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
        let uri = intent
            .uri
            .as_deref()
            .filter(|it| intent.component.is_none() && Uri::parse(it).scheme == Some("content"));
        Intent {
            media_type: intent
                .media_type
                .clone()
                .or_else(|| self.provider(uri?).media_type().ok()?),
            ..intent.clone()
        }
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

    /// Connects to a service, and tells `on_change` on this looper. A binding that `creates` it also
    /// keeps it running; another only connects while it is.
    #[track_caller]
    pub fn bind_service(
        &self,
        local: &Local,
        intent: &Intent,
        creates: bool,
        mut on_change: impl FnMut(Connection) + 'static,
    ) -> Result<Registration> {
        self.register(
            local,
            Interest::Binding(intent.clone(), creates),
            move |delivery| match delivery {
                Delivery::Connected(object) => on_change(Connection::Connected(object)),
                Delivery::Disconnected => on_change(Connection::Disconnected),
                _ => on_change(Connection::Ended),
            },
        )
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
        self.register(local, Interest::Result(intent.clone(), timeout), finish)
            .map(Registration::detach)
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
        self.register_with(local, interest, move |delivery, is_live| {
            if let Delivery::Broadcast(work, intent, result) = delivery {
                Some(Broadcast::new(system.clone(), work, intent, result))
                    .filter(|_| is_live)
                    .map(&mut receive);
            }
        })
    }

    /// The content at a URI such as `content://notes/1`. Nothing is started until it is used.
    pub fn provider(&self, uri: impl Into<String>) -> ProviderClient {
        ProviderClient::new(self.system.clone(), uri.into())
    }

    /// Calls `on_change` on this looper with each URI that changes: this one, one above it or, with `descendants`, one beneath it.
    #[track_caller]
    pub fn observe(
        &self,
        local: &Local,
        uri: &str,
        descendants: bool,
        mut on_change: impl FnMut(&str) + 'static,
    ) -> Result<Registration> {
        self.register(
            local,
            Interest::Changes(uri.into(), descendants),
            move |delivery| {
                if let Delivery::Changed(uri) = delivery {
                    on_change(&uri);
                }
            },
        )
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

    #[track_caller]
    fn register(
        &self,
        local: &Local,
        interest: Interest,
        mut f: impl FnMut(Delivery) + 'static,
    ) -> Result<Registration> {
        self.register_with(local, interest, move |delivery, is_live| {
            Some(delivery)
                .filter(|_| is_live)
                .into_iter()
                .for_each(&mut f)
        })
    }

    /// `f` is also told whether the registration is still held.
    #[track_caller]
    fn register_with(
        &self,
        local: &Local,
        interest: Interest,
        f: impl FnMut(Delivery, bool) + 'static,
    ) -> Result<Registration> {
        let is_live = Arc::new(AtomicBool::new(true));
        let id = self.system.register(
            interest,
            CallbackProxy::on_looper(local, Listener(f, Arc::clone(&is_live))),
        )??;
        Ok(Registration(Some((self.system.clone(), id, is_live))))
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Context").field(&self.package()).finish()
    }
}

struct Listener<F>(F, Arc<AtomicBool>);

impl<F: FnMut(Delivery, bool)> Callback for Listener<F> {
    fn deliver(&mut self, delivery: Delivery) {
        super::runtime::or_crash(|| (self.0)(delivery, self.1.load(SeqCst)));
    }
}

/// A binding, a receiver or an observer. It ends when this is dropped, or its process does.
#[derive(Debug)]
#[must_use = "it ends when this is dropped"]
pub struct Registration(Option<(SystemProxy, Id, Arc<AtomicBool>)>);

impl Registration {
    /// Keeps it for as long as its process lives.
    pub fn detach(mut self) {
        self.0 = None;
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some((system, id, is_live)) = &self.0 {
            is_live.store(false, SeqCst);
            let _ = system.release(*id);
        }
    }
}

/// News of a [binding](Context::bind_service).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Connection {
    /// Here is the service's object, which converts to its proxy.
    Connected(Object),
    /// That object is dead. If the service comes back, so does the connection.
    Disconnected,
    /// The service has stopped for good, and the binding is spent.
    Ended,
}

/// A broadcast in a receiver's hands. The receiver has finished when this is dropped, on any thread.
#[derive(Debug)]
pub struct Broadcast {
    /// What was sent.
    pub intent: Intent,
    /// In an ordered broadcast, what the earlier receivers have left, and the later ones will get.
    pub result: Bundle,
    is_aborted: bool,
    work: (SystemProxy, Id),
}

impl Broadcast {
    pub(crate) fn new(system: SystemProxy, work: Id, intent: Intent, result: Bundle) -> Self {
        Self {
            intent,
            result,
            is_aborted: false,
            work: (system, work),
        }
    }

    /// Keeps an ordered broadcast from the later receivers.
    pub fn abort(mut self) {
        self.is_aborted = true;
    }
}

impl Drop for Broadcast {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let _ = self.work.0.done(
                self.work.1,
                Outcome::Received(std::mem::take(&mut self.result), self.is_aborted),
            );
        }
    }
}
