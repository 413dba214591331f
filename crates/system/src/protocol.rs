//! What the system and its apps say to each other. The system never waits for an app.

use std::path::PathBuf;
use std::time::Duration;

use frameloop::binder::{self, Object, Reply};
use frameloop::wm::{Permit, TaskId};
use serde::{Deserialize, Serialize};

use crate::{ActivityState, Bundle, Dump, Filter, Intent, Result};

/// The names of the system's own service, and of its compositor.
pub(crate) const SYSTEM: &str = "system";

/// The number of an activity, a process, a registration or a piece of work. None is ever reused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Id(pub u64);

/// What becomes of a started service whose process is killed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Restart {
    /// It is made again, and gets a command with no intent.
    #[default]
    Sticky,
    /// It stays down.
    NotSticky,
    /// It is made again, and gets each command that it had not [finished](crate::ServiceContext::stop_at).
    Redeliver,
}

/// How an ordered broadcast ended.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BroadcastResult {
    /// What the receivers have left.
    pub result: Bundle,
    /// Whether one of them aborted it.
    pub is_aborted: bool,
    /// The packages of the receivers that died or ran out of time. One outside any package is an empty text.
    pub skipped: Vec<String>,
}

/// Takes an activity from where it is to `to`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Step {
    pub activity: Id,
    pub to: ActivityState,
    /// It is made with this first, after any instance that there is has been destroyed.
    pub launch: Option<Launch>,
    pub has_new_display: bool,
    /// These come just before it resumes.
    pub results: Vec<(u32, Option<Bundle>)>,
    pub intents: Vec<Intent>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Launch {
    pub name: String,
    pub intent: Intent,
    pub saved: Option<Bundle>,
    pub task: Option<TaskId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum ServiceCall {
    Create,
    Command(Option<Intent>, u64),
    Bind(Intent),
    Rebind(Intent),
    Unbind(Intent),
    Destroy,
}

/// Work for an app's main looper.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Command {
    Activity(Box<Step>),
    Service(String, ServiceCall),
    Receiver(String, Intent, Bundle),
    Provider(String),
}

/// What came of a piece of work.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Outcome {
    Nothing,
    Activity(ActivityState, Option<Bundle>),
    Restart(Restart),
    Object(Option<Object>),
    WantsRebind(bool),
    /// The result, and whether to abort.
    Received(Bundle, bool),
}

/// News for whoever made a registration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Delivery {
    Connected(Object),
    Disconnected,
    Ended,
    /// With the number of the work.
    Broadcast(Id, Intent, Bundle),
    Finished(BroadcastResult),
    Changed(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Interest {
    /// With whether the service is to be made for it.
    Binding(Intent, bool),
    Broadcasts(Filter),
    /// With whether what is beneath the URI counts.
    Changes(String, bool),
    /// Sends an ordered broadcast, and gives each receiver this long.
    Result(Intent, Duration),
}

/// A request that has no answer but success or failure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Request {
    /// With the activity that starts it, and the number under which that awaits a result.
    StartActivity(Intent, Option<Id>, Option<u32>),
    Finish(Id, Option<Bundle>),
    Recreate(Id),
    Back,
    Home,
    StartService(Intent),
    StopService(Intent),
    /// A service of the caller's, and the command up to which it has finished.
    StopSelf(String, Option<u64>),
    Notice(String, Option<String>),
    Broadcast(Intent),
    Changed(String),
    Kill(String),
    ForceStop(String),
}

/// What a process needs to know of its package.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Attached {
    pub system: SystemProxy,
    pub package: String,
    pub data: PathBuf,
}

/// Under another name, since `interface` takes a plain `Result` for Binder's own.
type Answer<T> = Result<T>;

/// The one that has a name speaks for no package, and may reach any component.
#[binder::interface(name = "frameloop.System")]
pub(crate) trait System {
    fn attach(&self, process: Id, application: ApplicationProxy) -> Answer<Attached>;
    fn request(&self, request: Request) -> Answer<()>;
    fn register(&self, interest: Interest, callback: CallbackProxy) -> Answer<Id>;
    fn provider(&self, authority: String, reply: Reply<Answer<ContentProxy>>);
    fn install(&self, folder: PathBuf, reply: Reply<Answer<String>>);
    fn uninstall(&self, package: String) -> Answer<()>;
    fn state(&self) -> Dump;
    fn permit(&self) -> Answer<Permit>;
    #[one_way]
    fn release(&self, registration: Id);
    #[one_way]
    fn done(&self, work: Id, outcome: Outcome);
    /// What the app's own watchdog says holds its main looper, or `None` once nothing does.
    #[one_way]
    fn stuck(&self, report: Option<String>);
}

#[binder::interface(name = "frameloop.Application")]
pub(crate) trait Application {
    #[one_way]
    fn run(&mut self, work: Id, command: Command);
}

#[binder::interface(name = "frameloop.Callback")]
pub(crate) trait Callback {
    #[one_way]
    fn deliver(&mut self, delivery: Delivery);
}

#[binder::interface(name = "frameloop.Content")]
pub(crate) trait Content {
    fn query(&self, uri: &str) -> Answer<Vec<Bundle>>;
    fn insert(&self, uri: &str, values: &Bundle) -> Answer<String>;
    fn update(&self, uri: &str, values: &Bundle) -> Answer<usize>;
    fn delete(&self, uri: &str) -> Answer<usize>;
    fn media_type(&self, uri: &str) -> Option<String>;
}
