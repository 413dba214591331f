//! A package's code, and its `main`.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::Arc;
use std::{env, fmt};

use frameloop::binder::{Binder, BinderOptions};
use frameloop::remote::{self, Address, ClientOptions};

use super::{Activity, Broadcast, Context, Provider, Service, runtime, zygote};
use crate::protocol::{Id, SYSTEM};
use crate::{Error, Result};

/// How the system tells an executable what it is for.
pub(crate) mod variables {
    /// The folder of the system's sockets.
    pub const SOCKETS: &str = "FRAMELOOP_SYSTEM";
    /// A process's number and its package. Without it, the executable is a zygote.
    pub const PROCESS: &str = "FRAMELOOP_PROCESS";
}

type Table<T> = BTreeMap<String, Arc<T>>;
type MakeActivity = dyn Fn() -> Box<dyn Activity> + Send + Sync;
type MakeService = dyn Fn() -> Box<dyn Service> + Send + Sync;
type Receive = dyn Fn(&Context, Broadcast) + Send + Sync;
type MakeProvider = dyn Fn(&Context) -> Result<Box<dyn Provider>> + Send + Sync;

/// The code of the components that a manifest names. Several packages may share one program.
#[derive(Clone, Default)]
#[must_use]
pub struct Program {
    pub(super) activities: Table<MakeActivity>,
    pub(super) services: Table<MakeService>,
    pub(super) receivers: Table<Receive>,
    pub(super) providers: Table<MakeProvider>,
}

impl Program {
    /// One with no components.
    pub fn new() -> Self {
        Self::default()
    }

    /// How to make each instance of an activity.
    pub fn activity<A: Activity>(
        mut self,
        name: &str,
        make: impl Fn() -> A + Send + Sync + 'static,
    ) -> Self {
        self.activities
            .insert(name.into(), Arc::new(move || Box::new(make())));
        self
    }

    /// How to make a service.
    pub fn service<S: Service>(
        mut self,
        name: &str,
        make: impl Fn() -> S + Send + Sync + 'static,
    ) -> Self {
        self.services
            .insert(name.into(), Arc::new(move || Box::new(make())));
        self
    }

    /// What a declared receiver does with each broadcast.
    pub fn receiver(
        mut self,
        name: &str,
        receive: impl Fn(&Context, Broadcast) + Send + Sync + 'static,
    ) -> Self {
        self.receivers.insert(name.into(), Arc::new(receive));
        self
    }

    /// How to make a provider. That is done as its process starts, and an error is a crash.
    pub fn provider<P: Provider>(
        mut self,
        name: &str,
        make: impl Fn(&Context) -> Result<P> + Send + Sync + 'static,
    ) -> Self {
        self.providers
            .insert(name.into(), Arc::new(move |cx| Ok(Box::new(make(cx)?))));
        self
    }

    /// Ends `main`. Whatever was loaded before this is the preloading, which every process of the
    /// package shares: the executable waits here as a zygote, and forks each of them.
    ///
    /// So there must be no other thread, and no looper. A failure is printed to standard error.
    pub fn run(self) -> ExitCode {
        let Err(error) = self.try_run() else {
            return ExitCode::SUCCESS;
        };
        eprintln!("error: {error}");
        ExitCode::from(2)
    }

    fn try_run(self) -> Result<()> {
        let folder = env::var_os(variables::SOCKETS).ok_or_else(|| {
            Error::Refused("this is a package's program, which only a system can start".into())
        })?;
        let Some(request) =
            env::var(variables::PROCESS).map_or_else(|_| zygote::serve(), |it| Ok(Some(it)))?
        else {
            return Ok(());
        };
        let parsed = request
            .split_once(' ')
            .and_then(|(id, package)| Some((Id(id.parse().ok()?), package)));
        let (process, package) =
            parsed.ok_or_else(|| Error::Refused(format!("{request:?} names no process")))?;
        let _ = rustix::thread::set_name(&std::ffi::CString::new(package).unwrap_or_default());
        let binder = Arc::new(Binder::start_with(
            BinderOptions::new()
                .folder(&folder)
                .name(package)
                .may_manage(false),
        )?);
        let (system, options) = (
            binder.get(SYSTEM)?,
            ClientOptions::new(package).address(Address::new(SYSTEM).folder(folder)),
        );
        remote::run(options, |app| {
            runtime::start(app, self, &system, process, binder, Arc::default())
        })
        .map_err(Error::system)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list()
            .entries(self.activities.keys())
            .entries(self.services.keys())
            .entries(self.receivers.keys())
            .entries(self.providers.keys())
            .finish()
    }
}
