//! Plays a scenario's ops on a system.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use frameloop::compositor::HeadlessOptions;
use frameloop::looper::{Local, LooperThread};
use frameloop::time::Simulation;
use frameloop_system::{
    ActivityInfo, Bind, Connection, Context, Filter, Intent, Registration, System,
};

use super::Result;
use super::components::Shared;
use super::packages::{self, HOME, REGISTER, UNREGISTER};
use super::script::{Op, Script};

/// Longer than any transition, and shorter than any restart delay.
const TRANSITION: Duration = Duration::from_millis(900);
/// What any other op is given. It is short, so that a restart comes only if the scenario waits.
const MOMENT: Duration = Duration::from_millis(5);
const RECEIVER_TIMEOUT: Duration = Duration::from_secs(10);

/// The fields are dropped in this order: the simulation must outlive its threads.
pub struct Player {
    bindings: BTreeMap<String, Registration>,
    /// Where connections and final receivers are called.
    looper: LooperThread<Local>,
    system: System,
    shared: Arc<Shared>,
    filter: Filter,
    display_height: u32,
    simulation: Simulation,
}

impl Player {
    pub fn start(script: &Script) -> Result<Self> {
        let simulation = Simulation::new();
        let shared = Arc::new(Shared::new(script.hooks.clone()));
        let options = packages::system_options(&script.components, &shared)?;
        let system = System::headless(options, HeadlessOptions::new().size((32, 24)))?;
        let looper = LooperThread::spawn("player", |local| Ok(local.clone()))?;
        simulation.advance(TRANSITION)?;
        Ok(Self {
            bindings: BTreeMap::new(),
            looper,
            system,
            shared,
            filter: Filter::default(),
            display_height: 32,
            simulation,
        })
    }

    /// Does an op and lets the system settle. Returns the line that the op prints, if any.
    pub fn play(&mut self, op: Op) -> Result<Option<String>> {
        let cx = self.system.context().clone();
        let mut settling = match op {
            Op::Launch(_) | Op::Activity(_) | Op::Back | Op::Home | Op::Config => TRANSITION,
            Op::Filter(_) | Op::Clear | Op::Wait(_) => Duration::ZERO,
            _ => MOMENT,
        };
        match op {
            Op::Match(intent) => return Ok(Some(self.grade(&intent))),
            Op::Trace(names) => return Ok(Some(line("trace", self.shared.events_of(&names)))),
            Op::Stack => {
                let shown = self
                    .front_task()?
                    .into_iter()
                    .filter(|activity| activity.package != HOME);
                return Ok(Some(line("stack", shown.map(|activity| activity.name))));
            }
            Op::Filter(filter) => self.filter = filter,
            Op::Clear => self.shared.clear(),
            Op::Wait(time) => settling = time,
            Op::Launch(intent) => cx.start_activity(&intent)?,
            Op::Activity(op) => self.shared.perform(op),
            Op::Back => cx.back()?,
            Op::Home => cx.home()?,
            Op::Config => {
                self.display_height += 1;
                self.system
                    .compositor()
                    .resize((24, self.display_height), 1.0)?;
            }
            Op::StartService(intent) => cx.start_service(&intent)?,
            Op::StopService(intent) => cx.stop_service(&intent)?,
            Op::Bind {
                connection,
                service,
                creates,
            } => self.bind(connection, service, creates)?,
            Op::Unbind(connection) => drop(self.bindings.remove(&connection)),
            Op::Register(receiver) => {
                cx.broadcast(&packages::registrar_intent(REGISTER, &receiver))?
            }
            Op::Unregister(receiver) => {
                cx.broadcast(&packages::registrar_intent(UNREGISTER, &receiver))?
            }
            Op::Broadcast(intent) => cx.broadcast(&intent)?,
            Op::OrderedBroadcast(intent) => self.broadcast_ordered(intent)?,
            Op::Kill(package) => {
                let before = self.front_task()?;
                cx.kill(&package)?;
                if self.front_task()? != before {
                    settling = TRANSITION;
                }
            }
        }
        self.simulation.advance(settling)?;
        Ok(None)
    }

    fn grade(&self, intent: &Intent) -> String {
        match self.filter.matches(intent) {
            Some(grade) => format!("{grade:?}").to_lowercase(),
            None => "none".into(),
        }
    }

    fn front_task(&self) -> Result<Vec<ActivityInfo>> {
        let tasks = self.system.context().dump()?.tasks;
        Ok(tasks.into_iter().next().unwrap_or_default())
    }

    fn bind(&mut self, connection: String, service: Intent, creates: bool) -> Result<()> {
        let shared = Arc::clone(&self.shared);
        let name = connection.clone();
        let on_change = move |change| match change {
            Connection::Connected(_) => shared.record(&name, "connected"),
            Connection::Disconnected => shared.record(&name, "disconnected"),
            _ => {}
        };
        let bind = if creates {
            Bind::Create
        } else {
            Bind::IfRunning
        };
        let binding =
            self.on_looper(move |cx, local| cx.bind_service(local, &service, bind, on_change))?;
        self.bindings.insert(connection, binding);
        Ok(())
    }

    fn broadcast_ordered(&self, intent: Intent) -> Result<()> {
        let shared = Arc::clone(&self.shared);
        let on_end = move |_| shared.record("sender", "receive");
        self.on_looper(move |cx, local| {
            cx.broadcast_ordered(local, &intent, RECEIVER_TIMEOUT, on_end)
        })
    }

    fn on_looper<T: Send + 'static>(
        &self,
        request: impl FnOnce(&Context, &Local) -> frameloop_system::Result<T> + Send + 'static,
    ) -> Result<T> {
        let cx = self.system.context().clone();
        Ok(self
            .looper
            .call(Duration::MAX, move |local| request(&cx, local))??)
    }
}

fn line(first: &str, words: impl IntoIterator<Item = String>) -> String {
    let mut line = vec![first.to_owned()];
    line.extend(words);
    line.join(" ")
}
