//! The builder's own system services: their phases, and their restarts.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use frameloop::looper::{Local, LooperThread, StateHandler};
use frameloop::time::Timestamp;
use frameloop::watchdog::Watchdog;

use super::boot::STUCK;
use crate::{Context, Error, Result};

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
struct OnEnd(Option<StateHandler<Services>>, usize);

impl Drop for OnEnd {
    fn drop(&mut self) {
        let index = self.1;
        self.0
            .iter()
            .for_each(|it| _ = it.post(move |services| services.restart_later(index)));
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
        let (entry, context, this) = (
            &mut self.entries[index],
            self.context.clone(),
            self.this.clone(),
        );
        let make = Arc::clone(&entry.make);
        let thread = LooperThread::spawn(&entry.name, move |local| {
            Ok((make(local, &context)?, OnEnd(this, index)))
        });
        let thread = thread.map_err(|error| entry.failure(error))?;
        self.watchdog.watch(thread.handler(), STUCK).detach();
        (entry.started, entry.thread) = (thread.handler().clock().now(), Some(thread));
        // Its end asks for the next restart.
        let told = self.phases.iter().try_for_each(|&phase| entry.tell(phase));
        told.unwrap_or_else(|error| {
            entry
                .thread
                .iter()
                .for_each(|it| (log::warn!("{error}"), it.handler().quit()).1)
        });
        Ok(())
    }

    fn restart_later(&mut self, index: usize) {
        let (entry, Some(this)) = (&mut self.entries[index], &self.this) else {
            return;
        };
        let had_run = entry.thread.take().map(|it| {
            (
                it.join(),
                frameloop::time::Clock::current().now() - entry.started,
            )
                .1
        });
        entry.delay = if had_run >= Some(LONGEST_DELAY) {
            FIRST_DELAY
        } else {
            (entry.delay * 2).clamp(FIRST_DELAY, LONGEST_DELAY)
        };
        log::warn!(
            "the system service {} has ended, and starts again in {:?}",
            entry.name,
            entry.delay
        );
        let _ = this.post_delayed(entry.delay, move |services| {
            if let Err(error) = services.start(index) {
                log::warn!("{error}");
                services.restart_later(index);
            }
        });
    }
}
