//! The main looper of a package's process: it runs the system's commands.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use frameloop::binder::{Binder, Pool};
use frameloop::looper::Local;
use frameloop::stacks::StackOptions;
use frameloop::view::App;
use frameloop::watchdog::{Stage, Watchdog};

use super::activity::Instance;
use super::{Broadcast, Context, Program, Service, ServiceContext};
use crate::protocol::{
    Application, ApplicationProxy, Command, ContentProxy, Id, Launch, Outcome, ServiceCall, Step,
    SystemProxy,
};
use crate::{ActivityState, Error, Result};

/// The app's watchdog names the line after half of this, which is before the system would ask.
const STUCK: Duration = Duration::from_secs(6);

/// What a new app needs to join its system.
pub(crate) struct Attachment {
    pub program: Program,
    pub system: SystemProxy,
    pub process: Id,
    pub binder: Arc<Binder>,
    /// An app on a thread cannot be killed. Once this is set, it gets no more callbacks.
    pub is_killed: Option<Arc<AtomicBool>>,
}

struct Runtime {
    app: App,
    program: Program,
    context: Context,
    is_killed: Option<Arc<AtomicBool>>,
    activities: BTreeMap<Id, Instance>,
    services: BTreeMap<String, (Box<dyn Service>, ServiceContext)>,
    pool: Option<Pool>,
}

impl Attachment {
    pub fn start(self, app: &App) -> Result<()> {
        let slot = Rc::<RefCell<Option<Runtime>>>::default();
        let application = ApplicationProxy::on_looper(app.local(), Rc::downgrade(&slot));
        let attached = self.system.attach(self.process, application)??;
        // An app on a thread shares its working folder with the system.
        if self.is_killed.is_none() {
            std::env::set_current_dir(&attached.data)
                .map_err(Error::at("enter", &attached.data))?;
        }
        let context = Context::attached(attached, self.binder);
        let watchdog = start_watchdog(app, context.system.clone())?;
        if let Some(on_start) = &self.program.on_start {
            on_start(app, &context);
        }
        slot.replace(Some(Runtime {
            app: app.clone(),
            program: self.program,
            context,
            is_killed: self.is_killed,
            activities: BTreeMap::new(),
            services: BTreeMap::new(),
            pool: None,
        }));
        app.keep((slot, watchdog));
        Ok(())
    }
}

/// The watchdog tells the system which line holds the main looper, since a stuck app cannot be asked.
fn start_watchdog(app: &App, system: SystemProxy) -> Result<Watchdog> {
    let watchdog = Watchdog::spawn(move |alert| {
        let is_stuck = alert.stage != Stage::Recovered;
        let _ = system.stuck(is_stuck.then(|| alert.to_string()));
    })?;
    if !app.clock().is_simulated() {
        watchdog.sample_stacks(StackOptions::new());
    }
    watchdog.watch(app.local().handler(), STUCK).detach();
    Ok(watchdog)
}

/// Binder would turn a callback's panic into a failed call, and leave the app running in an unknown state.
pub(super) fn or_crash(callback: impl FnOnce()) {
    if let Err(panic) = panic::catch_unwind(AssertUnwindSafe(callback))
        && let Some(local) = Local::current()
    {
        let crash = move || panic::resume_unwind(panic);
        let _ = local.handler().post_front(crash);
    }
}

impl Application for Weak<RefCell<Option<Runtime>>> {
    fn run(&mut self, work: Id, command: Command) {
        let Some(slot) = self.upgrade() else { return };
        // After a panic the slot stays empty, so no further command runs.
        or_crash(|| {
            let Some(mut runtime) = slot.take().filter(Runtime::is_alive) else {
                return;
            };
            match runtime.run(work, command) {
                Ok(Some(outcome)) => _ = runtime.context.system.done(work, outcome),
                Ok(None) => {}
                Err(error) => panic!("{} cannot go on: {error}", runtime.app.name()),
            }
            slot.replace(Some(runtime));
        });
    }
}

fn find<T: ?Sized>(table: &BTreeMap<String, Arc<T>>, kind: &str, name: &str) -> Result<Arc<T>> {
    table.get(name).cloned().ok_or_else(|| {
        let known = Vec::from_iter(table.keys());
        Error::NotFound(format!(
            "{kind} named {name:?} in its program, which has {known:?}"
        ))
    })
}

impl Runtime {
    fn is_alive(&self) -> bool {
        !(self.is_killed.as_ref()).is_some_and(|is_killed| is_killed.load(SeqCst))
    }

    /// Returns `None` for a receiver, which answers when it drops its broadcast.
    fn run(&mut self, work: Id, command: Command) -> Result<Option<Outcome>> {
        match command {
            Command::Activity(step) => self.step(*step).map(Some),
            Command::Service(name, call) => self.serve(name, &call).map(Some),
            Command::Provider(name) => self.publish(&name).map(Some),
            Command::Receiver(name, intent, result) => {
                let receive = find(&self.program.receivers, "receiver", &name)?;
                let system = self.context.system.clone();
                receive(&self.context, Broadcast::new(system, work, intent, result));
                Ok(None)
            }
        }
    }

    fn publish(&mut self, name: &str) -> Result<Outcome> {
        let make = find(&self.program.providers, "provider", name)?;
        let provider = make(&self.context)?;
        let pool = self.pool.take().map_or_else(Pool::start, Ok)?;
        let content = ContentProxy::on_pool(self.pool.insert(pool), provider);
        Ok(Outcome::Object(Some(content.into())))
    }

    fn step(&mut self, mut step: Step) -> Result<Outcome> {
        let id = step.activity;
        let is_new = step.launch.is_some();
        let mut instance = match (self.activities.remove(&id), step.launch.take()) {
            (old, Some(launch)) => self.launch(id, launch, old)?,
            (Some(instance), None) => instance,
            (None, None) => return Ok(Outcome::Activity(ActivityState::Absent, None)),
        };
        instance.take(&step, is_new);
        let state = instance.state;
        let is_stopped = state == ActivityState::Stopped;
        let saved = instance.saved.clone().filter(|_| is_stopped);
        if state != ActivityState::Absent {
            self.activities.insert(id, instance);
        }
        Ok(Outcome::Activity(state, saved))
    }

    /// An `old` instance is destroyed first, and hands its state to the new one.
    fn launch(&self, id: Id, mut launch: Launch, old: Option<Instance>) -> Result<Instance> {
        if let Some(mut old) = old {
            old.lower(ActivityState::Absent, true);
            launch.saved = old.saved.take().or(launch.saved);
        }
        let make = find(&self.program.activities, "activity", &launch.name)?;
        Instance::launch(make(), &self.app, &self.context, id, launch).map_err(Error::system)
    }

    fn serve(&mut self, name: String, call: &ServiceCall) -> Result<Outcome> {
        if *call == ServiceCall::Create {
            let make = find(&self.program.services, "service", &name)?;
            let cx = ServiceContext {
                context: self.context.clone(),
                local: self.app.local().clone(),
                name: name.clone(),
            };
            self.services.insert(name.clone(), (make(), cx));
        }
        let Some((service, cx)) = self.services.get_mut(&name) else {
            return Ok(Outcome::Nothing);
        };
        match call {
            ServiceCall::Create => service.create(cx),
            ServiceCall::Command(intent, id) => {
                return Ok(Outcome::Restart(service.command(cx, intent.as_ref(), *id)));
            }
            ServiceCall::Bind(intent) => return Ok(Outcome::Object(service.bind(cx, intent))),
            ServiceCall::Rebind(intent) => service.rebind(cx, intent),
            ServiceCall::Unbind(intent) => {
                return Ok(Outcome::WantsRebind(service.unbind(cx, intent)));
            }
            ServiceCall::Destroy => {
                service.destroy(cx);
                self.services.remove(&name);
            }
        }
        Ok(Outcome::Nothing)
    }
}
