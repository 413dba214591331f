//! A package's code, and its `main`.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::process::ExitCode;
use std::sync::Arc;
use std::{env, fmt};

use frameloop::binder::Binder;
use frameloop::remote::{self, ClientOptions};
use frameloop::view::App;

use super::{Activity, Attachment, Broadcast, Context, Provider, Service, zygote};
use crate::environment::{PROCESS_VARIABLE, SOCKETS_VARIABLE, Sockets};
use crate::protocol::SYSTEM;
use crate::zygote_protocol::Spawn;
use crate::{Error, Result};

type Table<T> = BTreeMap<String, Arc<T>>;
type OnStart = dyn Fn(&App, &Context) + Send + Sync;
type MakeActivity = dyn Fn() -> Box<dyn Activity> + Send + Sync;
type MakeService = dyn Fn() -> Box<dyn Service> + Send + Sync;
type Receive = dyn Fn(&Context, Broadcast) + Send + Sync;
type MakeProvider = dyn Fn(&Context) -> Result<Box<dyn Provider>> + Send + Sync;

/// The code of the components that a manifest names. Several packages may share one program.
#[derive(Clone, Default)]
#[must_use]
pub struct Program {
    pub(super) on_start: Option<Arc<OnStart>>,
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

    /// What each process does first, on its main looper. Threads and files that a zygote must not
    /// have belong here.
    pub fn on_start(mut self, start: impl Fn(&App, &Context) + Send + Sync + 'static) -> Self {
        self.on_start = Some(Arc::new(start));
        self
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
        let Some(folder) = env::var_os(SOCKETS_VARIABLE) else {
            let why = "this is a package's program, which only a system can start";
            return Err(Error::Refused(why.into()));
        };
        let spawn = match env::var(PROCESS_VARIABLE) {
            Ok(text) => {
                let bad = || Error::Refused(format!("{PROCESS_VARIABLE} names no process"));
                Some(Spawn::parse(&text).ok_or_else(bad)?)
            }
            Err(_) => zygote::serve()
                .map_err(|error| Error::System(format!("the zygote cannot fork: {error}")))?,
        };
        match spawn {
            Some(spawn) => self.run_process(&Sockets(folder.into()), &spawn),
            None => Ok(()),
        }
    }

    fn run_process(self, sockets: &Sockets, spawn: &Spawn) -> Result<()> {
        let name = spawn.package.as_str();
        let _ = rustix::thread::set_name(&CString::new(name).unwrap_or_default());
        let binder = Binder::start_with(sockets.binder_options().name(name))?;
        let attachment = Attachment {
            program: self,
            system: binder.get(SYSTEM)?,
            process: spawn.process,
            binder: Arc::new(binder),
            is_killed: None,
        };
        let options = ClientOptions::new(name).address(sockets.compositor());
        remote::run(options, |app| attachment.start(app)).map_err(Error::system)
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
