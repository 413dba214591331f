//! Components that log their callbacks, and do what a scenario says.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use frameloop::binder::{self, Object};
use frameloop::looper::Handler;
use frameloop::view::App;
use frameloop_system::{
    Activity, ActivityContext, Broadcast, Bundle, Filter, Flag, Intent, Registration, Restart,
    Service, ServiceContext,
};

/// What the driver and the components share.
#[derive(Default)]
pub struct Stage {
    pub log: Mutex<Vec<(String, String)>>,
    /// Each component's package.
    pub packages: BTreeMap<String, String>,
    /// What an activity does inside a callback, the first time: its name, the callback and the op.
    pub hooks: Mutex<Vec<(String, String, Vec<String>)>>,
    /// The looper of each activity's latest instance.
    pub loopers: Mutex<BTreeMap<String, Handler>>,
}

thread_local! {
    static INSTANCES: std::cell::RefCell<Vec<(String, ActivityContext)>> = const { std::cell::RefCell::new(Vec::new()) };
}

impl Stage {
    pub fn note(&self, name: &str, event: impl Into<String>) {
        self.log.lock().unwrap().push((name.into(), event.into()));
    }

    pub fn intent(&self, name: &str, flags: &[String]) -> Intent {
        let flag = |word: &String| match word.as_str() {
            "clear-top" => Some(Flag::ClearTop),
            "clear-task" => Some(Flag::ClearTask),
            "single-top" => Some(Flag::SingleTop),
            "new-task" => Some(Flag::NewTask),
            "multiple-task" => Some(Flag::MultipleTask),
            "reorder-to-front" => Some(Flag::ReorderToFront),
            "forward-result" => Some(Flag::ForwardResult),
            _ => None,
        };
        flags.iter().filter_map(flag).fold(
            Intent::to(self.packages.get(name).cloned().unwrap_or_default(), name),
            Intent::flag,
        )
    }

    /// Does an activity's op, on that activity's looper.
    pub fn act(&self, op: &[String]) {
        let Some(cx) = INSTANCES
            .with_borrow(|all| all.iter().rfind(|it| it.0 == op[1]).map(|it| it.1.clone()))
        else {
            return;
        };
        let done = match (op[0].as_str(), &op[2..]) {
            ("start", [target, flags @ ..]) => cx.start_activity(&self.intent(target, flags)),
            ("start-for-result", [target, flags @ ..]) => {
                cx.start_for_result(&self.intent(target, flags), 1)
            }
            ("recreate", _) => cx.recreate(),
            _ => cx.finish(Some(Bundle::new())),
        };
        done.unwrap_or_else(|error| eprintln!("{op:?}: {error}"));
    }
}

#[derive(Clone)]
pub struct Logged {
    pub stage: Arc<Stage>,
    pub name: String,
    pub options: Vec<String>,
}

impl Logged {
    pub fn has(&self, option: &str) -> bool {
        self.options.iter().any(|it| it == option)
    }

    pub fn value(&self, key: &str) -> Option<&str> {
        self.options
            .iter()
            .find_map(|it| it.strip_prefix(key)?.strip_prefix('='))
    }

    fn event(&self, event: &str) {
        self.stage.note(&self.name, event);
        let hooks = Vec::from_iter(
            self.stage
                .hooks
                .lock()
                .unwrap()
                .extract_if(.., |it| it.0 == self.name && it.1 == event),
        );
        for (_, _, op) in hooks {
            match op.get(1) == Some(&self.name) {
                true => self.stage.act(&op),
                false => self.stage.post(op),
            }
        }
    }

    pub fn filter(&self) -> Filter {
        let mut filter = Filter::new(self.value("action").unwrap_or_default());
        filter.priority = self
            .value("priority")
            .and_then(|it| it.parse().ok())
            .unwrap_or(0);
        filter
    }

    pub fn receive(&self, broadcast: Broadcast) {
        self.event("receive");
        if self.has("aborts") {
            broadcast.abort();
        }
    }
}

impl Stage {
    pub fn post(self: &Arc<Self>, op: Vec<String>) {
        let (stage, looper) = (
            Arc::clone(self),
            op.get(1)
                .and_then(|it| self.loopers.lock().unwrap().get(it).cloned()),
        );
        looper.map(|it| it.post(move || stage.act(&op)));
    }
}

/// It forgets its instance however that ends.
struct Known(ActivityContext);

impl Drop for Known {
    fn drop(&mut self) {
        let _ = INSTANCES.try_with(|all| {
            all.borrow_mut()
                .retain(|it| !std::ptr::eq(it.1.intent(), self.0.intent()))
        });
    }
}

macro_rules! logged {
    ($context:ty: $($method:ident $event:literal ($($argument:ty),*);)*) => {$(
        fn $method(&mut self, _: &$context, $(_: $argument),*) {
            self.event($event);
        }
    )*};
}

impl Activity for Logged {
    fn create(&mut self, cx: &ActivityContext, _: Option<&Bundle>) {
        INSTANCES.with_borrow_mut(|all| all.push((self.name.clone(), cx.clone())));
        cx.keep(Known(cx.clone()));
        self.stage
            .loopers
            .lock()
            .unwrap()
            .insert(self.name.clone(), cx.app().local().handler().clone());
        self.event("create");
    }

    fn save(&mut self, _: &ActivityContext, _: &mut Bundle) {
        self.has("saves").then(|| self.event("save"));
    }

    fn restore(&mut self, _: &ActivityContext, _: &Bundle) {
        self.has("saves").then(|| self.event("restore"));
    }

    logged! { ActivityContext:
        start "start" (); restart "restart" (); resume "resume" (); pause "pause" (); stop "stop" (); destroy "destroy" ();
        new_intent "new-intent" (&Intent); result "result" (u32, Option<&Bundle>); display_changed "config" ();
    }
}

#[binder::interface]
trait Nothing {}

impl Nothing for () {}

impl Service for Logged {
    fn command(&mut self, _: &ServiceContext, intent: Option<&Intent>, _: u64) -> Restart {
        self.event(&format!(
            "command({})",
            intent
                .and_then(|it| it.extras.get::<String>("label"))
                .unwrap_or_default()
        ));
        let chosen = [
            ("not-sticky", Restart::NotSticky),
            ("redeliver", Restart::Redeliver),
        ]
        .into_iter()
        .find(|it| self.has(it.0));
        chosen.map_or(Restart::Sticky, |it| it.1)
    }

    fn bind(&mut self, cx: &ServiceContext, _: &Intent) -> Option<Object> {
        self.event("bind");
        Some(NothingProxy::on_looper(cx.local(), ()).into())
    }

    fn unbind(&mut self, _: &ServiceContext, _: &Intent) -> bool {
        self.event("unbind");
        self.has("rebinds")
    }

    logged! { ServiceContext: create "create" (); rebind "rebind" (&Intent); destroy "destroy" (); }
}

/// The name of the declared receiver through which the driver has a package register and unregister receivers.
pub const REGISTRAR: &str = "Registrar";

thread_local! {
    static REGISTERED: std::cell::RefCell<BTreeMap<String, Registration>> = const { std::cell::RefCell::new(BTreeMap::new()) };
}

pub fn register(receivers: &[Logged], cx: &frameloop_system::Context, broadcast: &Broadcast) {
    let name: String = broadcast.intent.extras.get("name").unwrap_or_default();
    let receiver = receivers
        .iter()
        .find(|it| it.name == name)
        .filter(|_| broadcast.intent.action.as_deref() == Some("register"))
        .cloned();
    let registered = receiver.zip(App::current()).and_then(|(it, app)| {
        cx.register_receiver(app.local(), it.filter(), move |broadcast| {
            it.receive(broadcast)
        })
        .ok()
    });
    REGISTERED.with_borrow_mut(|all| match registered {
        Some(registration) => all.insert(name, registration),
        None => all.remove(&name),
    });
}
