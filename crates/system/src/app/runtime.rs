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
    Application, ApplicationProxy, Command, ContentProxy, Id, Outcome, ServiceCall, Step,
    SystemProxy,
};
use crate::{ActivityState, Error, Result};

/// The app's watchdog names the line after half of this, which is before the system would ask.
const STUCK: Duration = Duration::from_secs(6);

struct Runtime {
    app: App,
    program: Program,
    context: Context,
    /// Set when an app on a thread is killed, so that it gets no more callbacks.
    is_killed: Arc<AtomicBool>,
    activities: BTreeMap<Id, Instance>,
    services: BTreeMap<String, (Box<dyn Service>, ServiceContext)>,
    pool: Option<Pool>,
}

pub(crate) fn start(
    app: &App,
    program: Program,
    system: &SystemProxy,
    process: Id,
    binder: Arc<Binder>,
    is_killed: Arc<AtomicBool>,
) -> Result<()> {
    let slot = Rc::<RefCell<Option<Runtime>>>::default();
    let attached = system.attach(
        process,
        ApplicationProxy::on_looper(app.local(), Rc::downgrade(&slot)),
    )??;
    let context = Context::of(attached, binder);
    let theirs = context.system.clone();
    let watchdog = Watchdog::spawn(move |alert| {
        _ = theirs.stuck((alert.stage != Stage::Recovered).then(|| alert.to_string()))
    })?;
    if !app.clock().is_simulated() {
        watchdog.sample_stacks(StackOptions::new());
    }
    watchdog.watch(app.local().handler(), STUCK).detach();
    let (activities, services) = Default::default();
    slot.replace(Some(Runtime {
        app: app.clone(),
        program,
        context,
        is_killed,
        activities,
        services,
        pool: None,
    }));
    app.keep((slot, watchdog));
    Ok(())
}

/// Binder would turn a callback's panic into a failed call, and leave the app running in an unknown state.
pub(super) fn or_crash(callback: impl FnOnce()) {
    if let (Err(panic), Some(local)) = (
        panic::catch_unwind(AssertUnwindSafe(callback)),
        Local::current(),
    ) {
        let _ = local
            .handler()
            .post_front(move || panic::resume_unwind(panic));
    }
}

impl Application for Weak<RefCell<Option<Runtime>>> {
    fn run(&mut self, work: Id, command: Command) {
        let Some(slot) = self.upgrade() else { return };
        // After a panic the slot stays empty, so no further command runs.
        or_crash(|| {
            let Some(mut runtime) = slot.take().filter(|it| !it.is_killed.load(SeqCst)) else {
                return;
            };
            match runtime.run(work, command) {
                Ok(outcome) => outcome
                    .into_iter()
                    .for_each(|outcome| _ = runtime.context.system.done(work, outcome)),
                Err(error) => panic!("{} cannot go on: {error}", runtime.app.name()),
            }
            slot.replace(Some(runtime));
        });
    }
}

fn find<T: ?Sized>(table: &BTreeMap<String, Arc<T>>, kind: &str, name: &str) -> Result<Arc<T>> {
    table
        .get(name)
        .cloned()
        .ok_or_else(|| Error::NotFound(format!("{kind} named {name} in its program")))
}

impl Runtime {
    /// A receiver answers for itself.
    fn run(&mut self, work: Id, command: Command) -> Result<Option<Outcome>> {
        match command {
            Command::Activity(step) => self.step(*step).map(Some),
            Command::Service(name, call) => self.serve(name, &call).map(Some),
            Command::Receiver(name, intent, result) => {
                find(&self.program.receivers, "receiver", &name)?(
                    &self.context,
                    Broadcast::new(self.context.system.clone(), work, intent, result),
                );
                Ok(None)
            }
            Command::Provider(name) => {
                let provider = find(&self.program.providers, "provider", &name)?(&self.context)?;
                let pool = self.pool.take().map_or_else(Pool::start, Ok)?;
                Ok(Some(Outcome::Object(Some(
                    ContentProxy::on_pool(self.pool.insert(pool), provider).into(),
                ))))
            }
        }
    }

    fn step(&mut self, mut step: Step) -> Result<Outcome> {
        let (mut instance, is_new) = (
            self.activities.remove(&step.activity),
            step.launch.is_some(),
        );
        if let Some(mut launch) = step.launch.take() {
            if let Some(mut old) = instance {
                old.lower(ActivityState::Absent, true);
                launch.saved = old.saved.take().or(launch.saved);
            }
            let activity = find(&self.program.activities, "activity", &launch.name)?();
            instance = Some(
                Instance::launch(activity, &self.app, &self.context, step.activity, launch)
                    .map_err(Error::system)?,
            );
        }
        let Some(mut instance) = instance else {
            return Ok(Outcome::Activity(ActivityState::Absent, None));
        };
        instance.take(&step, is_new);
        let outcome = Outcome::Activity(
            instance.state,
            instance
                .saved
                .clone()
                .filter(|_| instance.state == ActivityState::Stopped),
        );
        self.activities
            .extend((instance.state != ActivityState::Absent).then_some((step.activity, instance)));
        Ok(outcome)
    }

    fn serve(&mut self, name: String, call: &ServiceCall) -> Result<Outcome> {
        if *call == ServiceCall::Create {
            let cx = ServiceContext {
                context: self.context.clone(),
                local: self.app.local().clone(),
                name: name.clone(),
            };
            self.services.insert(
                name.clone(),
                (find(&self.program.services, "service", &name)?(), cx),
            );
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
