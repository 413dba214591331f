//! The builder's own system services: their phases, and their restarts.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use frameloop::looper::{Local, LooperThread, StateHandler};
use frameloop::time::{Clock, Timestamp};
use frameloop::watchdog::Watchdog;

use crate::{Context, Error, Result};

/// How long one of the system's own loopers may be stuck before the watchdog says so.
pub(super) const STUCK: Duration = Duration::from_secs(10);
/// The pause before a restart. It doubles each time, until the service has run for the longest.
const FIRST_DELAY: Duration = Duration::from_millis(250);
const LONGEST_DELAY: Duration = Duration::from_secs(30);

/// How far the boot has got. The display and the managers are there before the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Phase {
    /// Every system service has been made.
    ServicesReady,
    /// The home app is starting.
    AppsMayStart,
    /// [`Intent::BOOT_COMPLETED`](crate::Intent::BOOT_COMPLETED) has been sent.
    BootCompleted,
}

/// A part of the system that its builder adds. To be found, it names an object with its context's `binder`.
#[allow(unused_variables)]
pub trait SystemService: Any {
    /// Each service is told of each phase in turn. One that has been restarted is told of them all again.
    ///
    /// # Errors
    /// An error ends the boot.
    fn phase(&mut self, phase: Phase) -> Result<()> {
        Ok(())
    }
}

impl SystemService for () {}

pub(super) type MakeService =
    dyn Fn(&Local, &Context) -> Result<Box<dyn SystemService>> + Send + Sync;

/// Its thread waits for the services, so that the managers' never does.
pub(super) struct Supervisor(LooperThread<Services>);

struct Services {
    entries: Vec<Entry>,
    phases: Vec<Phase>,
    context: Context,
    watchdog: Watchdog,
    this: Option<StateHandler<Services>>,
}

struct Entry {
    name: String,
    make: Arc<MakeService>,
    thread: Option<LooperThread<(Box<dyn SystemService>, OnEnd)>>,
    started: Timestamp,
    delay: Duration,
}

/// Tells the supervisor when a service's thread ends, however it does.
struct OnEnd {
    supervisor: Option<StateHandler<Services>>,
    index: usize,
}

impl Drop for OnEnd {
    fn drop(&mut self) {
        let index = self.index;
        if let Some(supervisor) = &self.supervisor {
            let _ = supervisor.post(move |services| services.restart_later(index));
        }
    }
}

impl Supervisor {
    pub(super) fn start(
        services: Vec<(String, Arc<MakeService>)>,
        context: &Context,
        watchdog: Watchdog,
    ) -> Result<Self> {
        let entries = services.into_iter().map(|(name, make)| Entry {
            name,
            make,
            thread: None,
            started: Timestamp::ZERO,
            delay: Duration::ZERO,
        });
        let context = context.clone();
        let make = move |_: &Local| {
            Ok(Services {
                entries: entries.collect(),
                phases: Vec::new(),
                context,
                watchdog,
                this: None,
            })
        };
        let thread = LooperThread::spawn("system-services", make).map_err(Error::system)?;
        let this = thread.state_handler();
        let start = move |services: &mut Services| {
            services.this = Some(this);
            (0..services.entries.len()).try_for_each(|index| services.start(index))
        };
        thread.call(Duration::MAX, start).map_err(Error::system)??;
        Ok(Self(thread))
    }

    pub(super) fn enter(&self, phase: Phase) -> Result<()> {
        let enter = move |services: &mut Services| {
            services.phases.push(phase);
            services
                .entries
                .iter()
                .try_for_each(|entry| entry.tell(phase))
        };
        self.0.call(Duration::MAX, enter).map_err(Error::system)?
    }
}

impl Entry {
    fn failure(&self, error: impl std::fmt::Display) -> Error {
        Error::Failed(format!(
            "the system service {} has failed: {error}",
            self.name
        ))
    }

    fn tell(&self, phase: Phase) -> Result<()> {
        let thread = self
            .thread
            .as_ref()
            .ok_or_else(|| self.failure("its thread has ended"))?;
        let told = thread.call(STUCK * 3, move |(service, _)| service.phase(phase));
        told.map_err(|error| self.failure(error))?
            .map_err(|error| self.failure(error))
    }
}

impl Services {
    fn start(&mut self, index: usize) -> Result<()> {
        let entry = &mut self.entries[index];
        let make = Arc::clone(&entry.make);
        let context = self.context.clone();
        let supervisor = self.this.clone();
        let thread = LooperThread::spawn(&entry.name, move |local| {
            Ok((make(local, &context)?, OnEnd { supervisor, index }))
        });
        let thread = thread.map_err(|error| entry.failure(error))?;
        let handler = thread.handler().clone();
        self.watchdog.watch(&handler, STUCK).detach();
        entry.started = Clock::current().now();
        entry.thread = Some(thread);
        if let Err(error) = self.phases.iter().try_for_each(|&phase| entry.tell(phase)) {
            log::warn!("{error}");
            // The end of its thread asks for the next restart.
            handler.quit();
        }
        Ok(())
    }

    fn restart_later(&mut self, index: usize) {
        let Some(this) = &self.this else { return };
        let entry = &mut self.entries[index];
        let has_run_long = entry.thread.take().is_some()
            && Clock::current().now() - entry.started >= LONGEST_DELAY;
        entry.delay = match has_run_long {
            true => FIRST_DELAY,
            false => (entry.delay * 2).clamp(FIRST_DELAY, LONGEST_DELAY),
        };
        let Entry { name, delay, .. } = entry;
        log::warn!("the system service {name} has ended, and starts again in {delay:?}");
        let _ = this.post_delayed(*delay, move |services| {
            if let Err(error) = services.start(index) {
                log::warn!("{error}");
                services.restart_later(index);
            }
        });
    }
}
