//! Components that log their callbacks, and do what a scenario says.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use frameloop::binder::{self, Object};
use frameloop::looper::Handler;
use frameloop_system::{
    Activity, ActivityContext, Broadcast, Bundle, Intent, Restart, Service, ServiceContext,
};
use parking_lot::Mutex;

use super::script::{Action, ActivityOp, Declaration, Hook};

/// What the player and the components share.
#[derive(Default)]
pub struct Shared {
    log: Mutex<Vec<Event>>,
    /// The hooks that have yet to run.
    hooks: Mutex<Vec<Hook>>,
    /// The looper of each activity's package.
    loopers: Mutex<BTreeMap<String, Handler>>,
}

struct Event {
    who: String,
    what: String,
}

thread_local! {
    /// The instances of each activity on this looper, oldest first. Each is kept by its own window.
    static INSTANCES: RefCell<BTreeMap<String, Vec<Weak<ActivityContext>>>> = RefCell::default();
}

fn latest_instance(name: &str) -> Option<Rc<ActivityContext>> {
    INSTANCES.with_borrow(|all| all.get(name)?.iter().rev().find_map(Weak::upgrade))
}

impl Shared {
    pub fn new(hooks: Vec<Hook>) -> Self {
        Self {
            hooks: Mutex::new(hooks),
            ..Self::default()
        }
    }

    pub fn record(&self, who: &str, what: &str) {
        self.log.lock().push(Event {
            who: who.into(),
            what: what.into(),
        });
    }

    pub fn clear(&self) {
        self.log.lock().clear();
    }

    /// The logged events of these components, each as `NAME.EVENT`.
    pub fn events_of(&self, names: &[String]) -> Vec<String> {
        let log = self.log.lock();
        let events = log.iter().filter(|event| names.contains(&event.who));
        events
            .map(|event| format!("{}.{}", event.who, event.what))
            .collect()
    }

    /// Has an activity do an op: at once if it is on this looper, and else on its own.
    pub fn perform(&self, op: ActivityOp) {
        if latest_instance(&op.actor).is_some() {
            perform_here(&op);
        } else if let Some(looper) = self.loopers.lock().get(&op.actor) {
            // An activity whose process has been killed does nothing.
            let _ = looper.post(move || perform_here(&op));
        }
    }

    fn take_hooks(&self, activity: &str, callback: &str) -> Vec<Hook> {
        let is_due = |hook: &mut Hook| hook.activity == activity && hook.callback == callback;
        self.hooks.lock().extract_if(.., is_due).collect()
    }
}

fn perform_here(op: &ActivityOp) {
    let Some(cx) = latest_instance(&op.actor) else {
        return;
    };
    let done = match &op.action {
        Action::Start(intent) => cx.start_activity(intent),
        Action::StartForResult(intent) => cx.start_for_result(intent, 1),
        Action::Finish => cx.finish(Some(Bundle::new())),
        Action::Recreate => cx.recreate(),
    };
    if let Err(error) = done {
        eprintln!("{op:?}: {error}");
    }
}

/// An activity, a service or a receiver.
#[derive(Clone)]
pub struct Logged {
    pub shared: Arc<Shared>,
    pub declaration: Declaration,
}

impl Logged {
    fn event(&self, event: &str) {
        let name = &self.declaration.name;
        self.shared.record(name, event);
        for hook in self.shared.take_hooks(name, event) {
            self.shared.perform(hook.op);
        }
    }

    pub fn receive(&self, broadcast: Broadcast) {
        self.event("receive");
        if self.declaration.has("aborts") {
            broadcast.abort();
        }
    }
}

impl Activity for Logged {
    fn create(&mut self, cx: &ActivityContext, _: Option<&Bundle>) {
        let name = &self.declaration.name;
        let instance = Rc::new(cx.clone());
        INSTANCES.with_borrow_mut(|all| {
            all.entry(name.clone())
                .or_default()
                .push(Rc::downgrade(&instance))
        });
        cx.keep(instance);
        let looper = cx.app().local().handler().clone();
        self.shared.loopers.lock().insert(name.clone(), looper);
        self.event("create");
    }

    fn restart(&mut self, _: &ActivityContext) {
        self.event("restart");
    }

    fn start(&mut self, _: &ActivityContext) {
        self.event("start");
    }

    fn restore(&mut self, _: &ActivityContext, _: &Bundle) {
        if self.declaration.has("saves") {
            self.event("restore");
        }
    }

    fn result(&mut self, _: &ActivityContext, _: u32, _: Option<&Bundle>) {
        self.event("result");
    }

    fn new_intent(&mut self, _: &ActivityContext, _: &Intent) {
        self.event("new-intent");
    }

    fn resume(&mut self, _: &ActivityContext) {
        self.event("resume");
    }

    fn pause(&mut self, _: &ActivityContext) {
        self.event("pause");
    }

    fn stop(&mut self, _: &ActivityContext) {
        self.event("stop");
    }

    fn save(&mut self, _: &ActivityContext, _: &mut Bundle) {
        if self.declaration.has("saves") {
            self.event("save");
        }
    }

    fn display_changed(&mut self, _: &ActivityContext) {
        self.event("config");
    }

    fn destroy(&mut self, _: &ActivityContext) {
        self.event("destroy");
    }
}

#[binder::interface]
trait Nothing {}

impl Nothing for () {}

impl Service for Logged {
    fn create(&mut self, _: &ServiceContext) {
        self.event("create");
    }

    fn command(&mut self, _: &ServiceContext, intent: Option<&Intent>, _: u64) -> Restart {
        let label = intent.and_then(|intent| intent.extras.get::<String>("label"));
        self.event(&format!("command({})", label.unwrap_or_default()));
        if self.declaration.has("not-sticky") {
            Restart::NotSticky
        } else if self.declaration.has("redeliver") {
            Restart::Redeliver
        } else {
            Restart::Sticky
        }
    }

    fn bind(&mut self, cx: &ServiceContext, _: &Intent) -> Option<Object> {
        self.event("bind");
        Some(NothingProxy::on_looper(cx.local(), ()).into())
    }

    fn unbind(&mut self, _: &ServiceContext, _: &Intent) -> bool {
        self.event("unbind");
        self.declaration.has("rebinds")
    }

    fn rebind(&mut self, _: &ServiceContext, _: &Intent) {
        self.event("rebind");
    }

    fn destroy(&mut self, _: &ServiceContext) {
        self.event("destroy");
    }
}
